"""Uniform numbers by position, for the steps whose need of them is not known in advance."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, UInt64

Seed = UInt64[Array, ""]


def uniform(seed: Seed, position: ArrayLike) -> Float[Array, "..."]:
    """Output number `position` of Steele, Lea and Flood's SplitMix64, as a float in (0, 1).

    It is a few operations, which compile and run far faster in a scalar loop than JAX's generator.
    """
    word = np.uint64
    z = seed + (jnp.asarray(position).astype(word) + word(1)) * word(0x9E3779B97F4A7C15)
    z = (z ^ (z >> word(30))) * word(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> word(27))) * word(0x94D049BB133111EB)
    return (((z ^ (z >> word(31))) >> word(12)).astype(float) + 0.5) * 2.0**-52
