"""The sampler's random numbers: number i of a stream is a hash of i and of the stream's seed.

A seed is the two words of a JAX key. So a number depends on neither the padding nor the order of
evaluation, and the two sweeps read the same ones. The hash is a few 32-bit operations, which
compile and run many times faster inside a loop than JAX's own generator, in either precision.
"""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray, UInt32

from cgpy.mixture.components.kernel import Count

Stream = UInt32[Array, "2"]
"""The seed of a stream."""

MOST_GAMMA_ATTEMPTS = 32
"""Each attempt succeeds with a probability above 0.95, so only a shape of NaN uses them all."""


def stream_of(key: PRNGKeyArray | Stream, index: Count | int = 0) -> Stream:
    """The seed of stream number `index` of a JAX key of any kind."""
    if jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key):
        key = jax.random.key_data(key)
    return _hash(key[-2:], 2 * index + jnp.arange(2))


def substream(seed: Stream, index: Count | int) -> Stream:
    """The seed of another stream, by one step of a congruential generator in each word."""
    odd = (2 * jnp.asarray(index) + 1).astype(np.uint32)
    return seed * np.uint32(0x2C9277B5) + odd * np.array([0x9E3779B9, 0x7F4A7C15], np.uint32)


def uniform_at(
    seed: Stream | np.ndarray, position: Array | np.ndarray | int
) -> Float[Array, "..."]:
    """Numbers of the stream, uniform in (0, 1). Given NumPy arrays, it computes in NumPy."""
    bits = _hash(seed, np.array(position) if isinstance(position, int) else position)
    # In float32 the largest would round to 1.
    return ((bits.astype(float) + 0.5) * 2.0**-32).clip(max=_largest_below_one())


def normal_at(seed: Stream, position: ArrayLike) -> Float[Array, "..."]:
    """Standard normals, by Box and Muller's method from the uniforms 2 i and 2 i + 1."""
    first = 2 * jnp.asarray(position, jnp.int32)
    radius = jnp.sqrt(-2 * jnp.log(uniform_at(seed, first)))
    return radius * jnp.cos(2 * np.pi * uniform_at(seed, first + 1))


class _Attempts(NamedTuple):
    made: Count
    log_v: Float[Array, " variates"]
    failed: Bool[Array, " variates"]


def log_gamma_variates(
    seed: Stream, shapes: Float[Array, " variates"]
) -> Float[Array, " variates"]:
    """The logs of independent Gamma(a, 1) variates, for any positive shapes a.

    Marsaglia and Tsang's method draws Gamma(a + 1) as d v, where d = a + 1 - 1/3 and
    v = (1 + x / sqrt(9 d))^3 for a normal x. It accepts if log u < x^2 / 2 + d (1 - v + log v).
    Then Gamma(a) = Gamma(a + 1) u^(1 / a).
    """
    count = len(shapes)
    d = shapes + (1 - 1 / 3)
    index = jnp.arange(count, dtype=jnp.int32)

    def is_unfinished(attempts: _Attempts) -> Bool[Array, ""]:
        return attempts.failed.any() & (attempts.made < MOST_GAMMA_ATTEMPTS)

    def attempt(attempts: _Attempts) -> _Attempts:
        # Each attempt has a block of four uniforms for each variate: two for x, and one for u.
        block = (attempts.made + 1) * count + index
        x = normal_at(seed, 2 * block)
        log_u = jnp.log(uniform_at(seed, 4 * block + 2))
        log_v = 3 * jnp.log(1 + x / jnp.sqrt(9 * d))
        is_accepted = log_u < x**2 / 2 + d * (1 - jnp.exp(log_v) + log_v)
        log_v = jnp.where(attempts.failed, log_v, attempts.log_v)
        return _Attempts(attempts.made + 1, log_v, attempts.failed & ~is_accepted)

    start = _Attempts(jnp.int32(0), jnp.zeros(count), jnp.ones(count, bool))
    log_v = lax.while_loop(is_unfinished, attempt, start).log_v
    return jnp.log(d) + log_v + jnp.log(uniform_at(seed, index)) / shapes


def _hash(seed: Stream | np.ndarray, position: Array | np.ndarray) -> UInt32[Array, "..."]:
    """Two rounds of MurmurHash3's finaliser, with a word of the seed before each."""
    with np.errstate(over="ignore"):
        bits = cast(Array, position.astype(np.uint32)) + np.uint32(0x9E3779B9)
        for word in (seed[0], seed[1]):
            bits = bits ^ word
            bits = (bits ^ (bits >> 16)) * np.uint32(0x85EBCA6B)
            bits = (bits ^ (bits >> 13)) * np.uint32(0xC2B2AE35)
            bits = bits ^ (bits >> 16)
    return bits


def _largest_below_one() -> float:
    return 1 - float(jnp.finfo(jnp.result_type(float)).epsneg)
