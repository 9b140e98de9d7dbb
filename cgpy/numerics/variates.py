"""Beta variates for a whole array at once. JAX's own take seconds to compile, and go one by one.

A Beta(a, b) variable is G_a / (G_a + G_b), for independent Gamma variables of those shapes. By
Marsaglia and Tsang's method, a Gamma variable of shape s >= 1 is d v, where

    d = s - 1/3,    v = (1 + x / sqrt(9 d))^3,    x ~ Normal(0, 1),

accepted with probability exp(x^2 / 2 + d (1 - v + log v)), which averages over 0.95. A smaller
shape is raised by 1, and its variable then multiplied by U^(1 / s) for a uniform U.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray, UInt32

from cgpy.runtime.xla.fusion import computed_once
from cgpy.runtime.xla.vector_math import log


class _State(NamedTuple):
    attempts: UInt32[Array, ""]
    log_gammas: Float[Array, "2 *shape"]
    pending: Bool[Array, "2 *shape"]


def beta_variates(
    key: PRNGKeyArray, a: Float[Array, "*shape"], b: Float[Array, "*shape"]
) -> Float[Array, "*shape"]:
    """Independent draws of Beta(a, b); NaN where a or b is."""
    shapes = jnp.stack([a, b])
    is_small = shapes < 1
    d = shapes + is_small - 1 / 3

    def propose(state: _State) -> _State:
        attempts, log_gammas, pending = state
        uniforms = jax.random.uniform(jax.random.fold_in(key, attempts), (3, *d.shape), d.dtype)
        u_normal, u_accept, u_shrink = computed_once(uniforms)
        x = computed_once(2**0.5 * lax.erf_inv(2 * u_normal - 1))
        root = 1 + x * lax.rsqrt(9 * d)
        log_v = computed_once(3 * log(root))
        # A comparison with NaN is false, so a NaN shape ends the loop.
        is_rejected = (root <= 0) | (log(u_accept) > x**2 / 2 + d * (1 - root**3 + log_v))
        proposals = log(d) + log_v + jnp.where(is_small, log(1 - u_shrink) / shapes, 0)
        log_gammas = jnp.where(pending, proposals, log_gammas)
        return _State(attempts + 1, log_gammas, pending & is_rejected)

    start = _State(jnp.uint32(0), jnp.zeros_like(d), jnp.ones(d.shape, bool))
    log_first, log_second = lax.while_loop(lambda s: s.pending.any(), propose, start).log_gammas
    return jax.nn.sigmoid(log_first - log_second)
