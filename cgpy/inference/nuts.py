"""One chain of NumPyro's NUTS, in whitened coordinates, as a single compiled loop."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, UInt32
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo

from cgpy.inference.transport import Transport
from cgpy.numerics.foreign import fused_if_possible

_TARGET_ACCEPTANCE = 0.85
_DEEPEST_TREE = 8


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Schedule:
    """The lengths of a chain's two phases, which fix the shapes of compiled code."""

    warmup: int = field(metadata={"static": True})
    draws: int = field(metadata={"static": True})


def run_chain(
    log_density: Callable[[Float[Array, " free"]], Float[Array, ""]],
    transport: Transport,
    key: UInt32[Array, "2"],
    schedule: Schedule,
) -> tuple[Float[Array, "draws free"], Bool[Array, " draws"]]:
    """Draws of z, and which of them diverged.

    The transport does the work of a mass matrix, so the warm-up has only the step size to learn.
    """

    def potential(u: Array) -> Array:
        z, log_slope = transport.forward(u[None], jnp)
        return -(log_density(z[0]) + log_slope[0])

    initialize, transition = hmc(potential, algo="NUTS")
    start_key, chain_key = jax.random.split(jax.random.wrap_key_data(key, impl="threefry2x32"))
    u = jax.random.uniform(start_key, transport.center.shape, minval=-2.0, maxval=2.0)
    # The start is given a potential so high that the first transition leaves it. Evaluating the
    # true one would compile the likelihood and its gradient a second time.
    state = initialize(
        ParamInfo(u, jnp.asarray(1e300, u.dtype), jnp.zeros_like(u)),
        schedule.warmup,
        step_size=0.5,
        adapt_mass_matrix=False,
        target_accept_prob=_TARGET_ACCEPTANCE,
        trajectory_length=None,
        max_tree_depth=_DEEPEST_TREE,
        rng_key=chain_key,
    )

    def step(state: Any, _: None) -> tuple[Any, tuple[Array, Array]]:
        state = transition(state)
        return state, (state.z, state.diverging)

    length = max(schedule.warmup, 1) + schedule.draws
    u, diverged = fused_if_possible(lambda state: lax.scan(step, state, length=length)[1])(state)
    return transport.forward(u[-schedule.draws :], jnp)[0], diverged[-schedule.draws :]
