"""One chain of NumPyro's NUTS, in whitened coordinates, as a single compiled loop."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, UInt32
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo

from cgpy.inference.whitening import Whitening
from cgpy.runtime.xla.guarded_fusion import fused_if_possible

_DEEPEST_TREE = 8


class StepTuning(NamedTuple):
    """The acceptance rate to tune for, and the longest step, in posterior sds."""

    acceptance: Any
    longest_step: Any


# Most posteriors are near normal once whitened. One with a wall diverges, and needs more tuning.
STEP_TUNINGS = (StepTuning(0.8, 1.0), StepTuning(0.95, 0.3), StepTuning(0.99, 0.08))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Schedule:
    """The lengths of a chain's two phases, which fix the shapes of compiled code."""

    warmup: int = field(metadata={"static": True})
    draws: int = field(metadata={"static": True})


def run_chain(
    log_density: Callable[[Float[Array, " free"]], Float[Array, ""]],
    whitening: Whitening,
    key: UInt32[Array, "2"],
    schedule: Schedule,
    tuning: StepTuning,
) -> tuple[Float[Array, "draws free"], Bool[Array, " draws"]]:
    """Draws of z, and which of them diverged.

    The whitening does the work of a mass matrix, so the warm-up has only the step size to learn.
    """

    def potential(u: Array) -> Array:
        z, log_slope = whitening.forward(u[None], jnp)
        return -(log_density(z[0]) + log_slope[0])

    initialize, transition = hmc(potential, algo="NUTS")
    start_key, chain_key = jax.random.split(jax.random.wrap_key_data(key, impl="threefry2x32"))
    u = jax.random.uniform(start_key, whitening.center.shape, minval=-2.0, maxval=2.0)
    # The start is given a potential so high that the first transition leaves it. Evaluating the
    # true one would compile the likelihood and its gradient a second time.
    state = initialize(
        ParamInfo(u, jnp.asarray(1e300, u.dtype), jnp.zeros_like(u)),
        num_warmup=0,
        step_size=tuning.longest_step / 2,
        adapt_step_size=False,
        adapt_mass_matrix=False,
        trajectory_length=None,
        max_tree_depth=_DEEPEST_TREE,
        rng_key=chain_key,
    )

    def step(state: Any, gain: Array) -> tuple[Any, tuple[Array, Array]]:
        state = transition(state)
        size = state.adapt_state.step_size * jnp.exp(gain * (state.accept_prob - tuning.acceptance))
        tuned = state.adapt_state._replace(step_size=jnp.minimum(size, tuning.longest_step))
        return state._replace(adapt_state=tuned), (state.z, state.diverging)

    # Robbins-Monro gains. NumPyro's own warm-up restarts the step size for each mass-matrix window,
    # which in a short run leaves it off by a factor of two.
    gains = np.pad(np.arange(1, max(schedule.warmup, 1) + 1) ** -0.5, (0, schedule.draws))
    u, diverged = fused_if_possible(lambda *inputs: lax.scan(step, *inputs)[1])(state, gains)
    return whitening.forward(u[-schedule.draws :], jnp)[0], diverged[-schedule.draws :]
