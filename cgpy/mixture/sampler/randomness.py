"""A chain's random numbers.

NumPy draws them in bulk before each segment, so a segment can be run again with the same ones. A
step that cannot know in advance how many it needs gets a seed instead, and hashes it.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, UInt64

from cgpy.mixture.components.kernel import host_array
from cgpy.mixture.sampler import hyperparameters
from cgpy.runtime.seeds import substream
from cgpy.runtime.types import KeyData

HashSeed = UInt64[Array, ""]


class RandomNumbers(NamedTuple):
    """What a segment uses, with a row for each iteration."""

    sweep_uniforms: Float[Array, "length rows"]
    hyperparameter_normals: Float[Array, "length normals"]
    hyperparameter_uniforms: Float[Array, "length uniforms"]
    auxiliary_seed: UInt64[Array, " length"]


class RandomStreams:
    """One chain's generators, which depend on the data set's key and the chain's index alone.

    Each use has its own, so the numbers do not depend on where the segments end.
    """

    def __init__(self, key: KeyData, chain_index: int) -> None:
        self.sweep_uniforms = substream(key, chain_index, 0)
        self.hyperparameter_normals = substream(key, chain_index, 1)
        self.hyperparameter_uniforms = substream(key, chain_index, 2)
        self.auxiliary_seeds = substream(key, chain_index, 3).bit_generator
        self.split_merge_seeds = substream(key, chain_index, 4).bit_generator

    def draw(
        self, iterations: int, *, length: int, n: int, rows: int, hmc_dimension: int
    ) -> RandomNumbers:
        """The numbers of the next `iterations`, for n points.

        So that shapes never change, the arrays are padded to `length` iterations and `rows` points.
        """
        sweep_uniforms = np.empty((length, rows))
        sweep_uniforms[:iterations, :n] = self.sweep_uniforms.random((iterations, n))
        normals = np.empty((length, hyperparameters.BETA_NORMALS + hmc_dimension))
        self.hyperparameter_normals.standard_normal(out=normals[:iterations])
        uniforms = np.empty((length, hyperparameters.HMC_UNIFORMS + hyperparameters.BETA_UNIFORMS))
        self.hyperparameter_uniforms.random(out=uniforms[:iterations])
        seeds = np.zeros(length, np.uint64)
        seeds[:iterations] = self.auxiliary_seeds.random_raw(iterations)
        return RandomNumbers(
            host_array(sweep_uniforms), host_array(normals), host_array(uniforms), host_array(seeds)
        )


def uniform_at(seed: HashSeed, position: ArrayLike) -> Float[Array, "..."]:
    """Output number `position` of Steele, Lea and Flood's SplitMix64, as a float in (0, 1).

    It is a few operations, which compile and run far faster in a scalar loop than JAX's generator.
    """
    word = np.uint64
    z = seed + (jnp.asarray(position).astype(word) + word(1)) * word(0x9E3779B97F4A7C15)
    z = (z ^ (z >> word(30))) * word(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> word(27))) * word(0x94D049BB133111EB)
    z = z ^ (z >> word(31))
    top_52_bits = z >> word(12)
    return (top_52_bits.astype(float) + 0.5) * 2.0**-52
