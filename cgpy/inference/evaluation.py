"""A function of the free parameters z, at many points."""

from collections.abc import Callable

import jax
from jaxtyping import Array, Float, PyTree

from cgpy.inference.hyperprior import Unconstrained
from cgpy.runtime.batching import map_first

Target = Callable[[Unconstrained], Float[Array, " values"]]
"""The log density at z, followed by whatever else is wanted there."""

POINTS_AT_ONCE = 8
"""The points that are taken together: they fill a CPU's vector registers, and fit in its cache."""


def at_points(function: Callable[[PyTree], PyTree], points: PyTree, used: Array | int) -> PyTree:
    """`function` at the first `used` of the points, whose number is a multiple of POINTS_AT_ONCE.

    The results at the other points mean nothing, and cost next to nothing.
    """

    def in_blocks(leaf: Array) -> Array:
        return leaf.reshape(len(leaf) // POINTS_AT_ONCE, POINTS_AT_ONCE, *leaf.shape[1:])

    def joined(leaf: Array) -> Array:
        return leaf.reshape(len(leaf) * POINTS_AT_ONCE, *leaf.shape[2:])

    used_blocks = (used + POINTS_AT_ONCE - 1) // POINTS_AT_ONCE
    results = map_first(jax.vmap(function), jax.tree.map(in_blocks, points), used_blocks)
    return jax.tree.map(joined, results)
