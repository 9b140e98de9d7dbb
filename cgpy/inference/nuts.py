"""One chain of NumPyro's NUTS, in whitened coordinates, as a single compiled loop.

The whitening does the work of a mass matrix, so the warm-up has only the step size to learn. After
transition t of the warm-up,

    log step += (acceptance probability - its target) / sqrt(t).

NumPyro's own warm-up restarts the step size for each window of its mass matrix, which in a short
run leaves it off by a factor of two.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.util import ParamInfo

from cgpy.inference.hyperprior import Unconstrained
from cgpy.inference.starts import Start
from cgpy.runtime.types import Numeric, Scalar
from cgpy.runtime.xla.guarded_fusion import fused_if_possible

_DEEPEST_TREE = 8


class StepTuning(NamedTuple):
    """The acceptance rate to tune for, and the longest step, in posterior sds."""

    acceptance: Numeric
    longest_step: Numeric


STEP_TUNINGS = (StepTuning(0.8, 1.0), StepTuning(0.95, 0.3), StepTuning(0.99, 0.08))
"""Most posteriors are near normal once whitened. One that diverges is run again with the next."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ChainLength:
    """The lengths of a chain's two phases, which fix the shapes of compiled code."""

    warmup: int = field(metadata={"static": True})
    draws: int = field(metadata={"static": True})


class SampleStats(NamedTuple):
    """What NUTS reports of each transition, under the names that ArviZ reads."""

    diverging: Bool[Array, "*draws"]
    energy: Float[Array, "*draws"]


def run_nuts(
    key: PRNGKeyArray,
    log_density: Callable[[Unconstrained], Scalar],
    start: Start,
    length: ChainLength,
    tuning: StepTuning,
) -> tuple[Float[Array, "draws free"], SampleStats]:
    """Draws of z, and what NUTS reports of each."""
    whitening, first_u = start

    def potential(u: Float[Array, " free"]) -> Scalar:
        z, log_jacobian = whitening.forward(u)
        return -(log_density(z) + log_jacobian)

    initialize, transition = hmc(potential, algo="NUTS")
    # The start is given a potential so high that the first transition leaves it. Evaluating the
    # true one would compile the likelihood and its gradient a second time.
    state = initialize(
        ParamInfo(first_u, jnp.asarray(jnp.finfo(first_u.dtype).max / 100), 0 * first_u),
        num_warmup=0,
        step_size=tuning.longest_step / 2,
        adapt_step_size=False,
        adapt_mass_matrix=False,
        trajectory_length=None,
        max_tree_depth=_DEEPEST_TREE,
        rng_key=key,
    )

    def step(state: HMCState, gain: Scalar) -> tuple[HMCState, tuple[Array, SampleStats]]:
        state = transition(state)
        factor = jnp.exp(gain * (state.accept_prob - tuning.acceptance))
        step_size = jnp.minimum(state.adapt_state.step_size * factor, tuning.longest_step)
        state = state._replace(adapt_state=state.adapt_state._replace(step_size=step_size))
        return state, (state.z, SampleStats(state.diverging, state.energy))

    def run(state: HMCState, gains: Array) -> tuple[Array, SampleStats]:
        _, history = lax.scan(step, state, gains)
        return history

    # That first transition is no valid one, so it is discarded even without a warm-up.
    warmup = max(length.warmup, 1)
    gains = np.pad(np.arange(1, warmup + 1) ** -0.5, (0, length.draws))
    history = fused_if_possible(run)(state, gains)
    u, stats = jax.tree.map(lambda leaf: leaf[warmup:], history)
    z, _ = jax.vmap(whitening.forward)(u)
    return z, stats
