"""JAX's own uniform numbers, several times sooner on a CPU.

There JAX runs the rounds of its Threefry-2x32 cipher as a loop, with a pass over memory for each.
Written out, the twenty rounds are one pass that stays in vector registers.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, UInt32

from cgpy.runtime.seeds import jax_key

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)


def uniforms(
    key_data: UInt32[Array | np.ndarray, "2"], number: Int[Array, ""], size: int
) -> Float[Array, " size"]:
    """`jax.random.uniform(jax.random.fold_in(key, number), (size,), float)`."""
    key = jax.random.fold_in(jax_key(key_data), number)
    if not jax.config.values.get("jax_threefry_partitionable", True):
        return jax.random.uniform(key, (size,), float)
    high, low = _encrypted(jax.random.key_data(key), jnp.arange(size, dtype=jnp.uint32))

    # The leading bits become the mantissa of a number in [1, 2).
    dtype = jnp.result_type(float)
    bits = high ^ low
    if dtype == jnp.float64:
        bits = (high.astype(jnp.uint64) << 32) | low.astype(jnp.uint64)
    info = jnp.finfo(dtype)
    one = np.ones((), dtype).view(bits.dtype)
    return lax.bitcast_convert_type((bits >> (info.bits - info.nmant)) | one, dtype) - 1


def _encrypted(
    key: UInt32[Array, "2"], counters: UInt32[Array, " size"]
) -> tuple[UInt32[Array, " size"], UInt32[Array, " size"]]:
    """The two words of Threefry-2x32 of each block (0, counter)."""
    words = key[0], key[1], key[0] ^ key[1] ^ _PARITY
    x, y = jnp.broadcast_to(words[0], counters.shape), counters + words[1]
    for group in range(1, 6):
        for rotation in _ROTATIONS[(group - 1) % 2]:
            x = x + y
            y = ((y << rotation) | (y >> (32 - rotation))) ^ x
        x = x + words[group % 3]
        y = y + (words[(group + 1) % 3] + np.uint32(group))
    return x, y
