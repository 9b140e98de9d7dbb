"""A function at many values of z, each of which belongs to one sample of a chunk.

Searches and grids are steered from NumPy, so one small compiled function serves them all, for any
number of points.
"""

from collections.abc import Callable
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import PyTreeDef
from jaxtyping import Array, Float, Int, PyTree

from cgpy.runtime.batching import vectorized
from cgpy.runtime.padding import pad_rows
from cgpy.runtime.placement import current_devices, row_sharding
from cgpy.runtime.xla.guarded_fusion import fused_if_possible
from cgpy.runtime.xla.wide_vectors import jit_with_wide_vectors

ParameterPoints = Float[np.ndarray, "samples points free"]
"""Some values of z for each of some samples."""

SampleIndices = Int[np.ndarray, " samples"]
"""Which samples of the chunk those are. One may come several times."""

Target = Callable[[ParameterPoints, SampleIndices], Float[np.ndarray, "samples points values"]]
"""The log density at each point, followed by whatever else is wanted there."""

POINTS_AT_ONCE = 8
"""The points that a CPU takes together, to fill its vector registers."""


def samples_per_chunk() -> int:
    """The number of samples that are worked on together."""
    return 1024 if vectorized() else 64


def evaluator(
    function: Callable[..., Array], data: PyTree, shared: PyTree, at_once: int = POINTS_AT_ONCE
) -> Callable[[PyTree, SampleIndices], np.ndarray]:
    """The `Target` that evaluates `function(point, one sample's data, shared)`.

    `data` has a row for each sample of one chunk. A point may be any pytree of arrays.
    """
    # Flattening a hyperprior takes longer than a small call, so it is done once, here.
    shared_leaves, structure = jax.tree.flatten(shared)
    compiled = over_points(function, structure, None if vectorized() else at_once)
    points_per_call = 16384 * len(current_devices()) if vectorized() else 2048
    sharding = row_sharding() if vectorized() else None
    data = jax.tree.map(lambda leaf: pad_rows(leaf, samples_per_chunk()), data)
    data, shared_leaves = jax.device_put((data, shared_leaves))

    def evaluate(points: PyTree, samples: SampleIndices) -> np.ndarray:
        points_per_sample = jax.tree.leaves(points)[0].shape[1]
        owners = np.repeat(samples, points_per_sample)
        points = jax.tree.map(lambda leaf: leaf.reshape(len(owners), *leaf.shape[2:]), points)

        def call(start: int) -> np.ndarray:
            part = slice(start, start + points_per_call)
            padded = jax.tree.map(lambda x: pad_rows(x[part], points_per_call), (points, owners))
            if sharding is not None:
                padded = jax.device_put(padded, sharding)
            count = np.int64(len(owners[part]))
            return np.asarray(compiled(*padded, count, data, shared_leaves))[:count]

        values = np.concatenate([call(start) for start in range(0, len(owners), points_per_call)])
        return values.reshape(len(samples), points_per_sample, -1)

    return evaluate


@cache
def over_points(
    function: Callable[..., Array], structure: PyTreeDef, at_once: int | None
) -> Callable[..., Array]:
    """The compiled function at the first `count` points: `at_once` at a time, or all together."""

    def run(
        points: PyTree, owners: Int[Array, " size"], count: Array, data: PyTree, leaves: list[Array]
    ) -> Float[Array, "size values"]:
        shared = jax.tree.unflatten(structure, leaves)

        @jax.jit
        @jax.vmap
        def at_points(point: PyTree, owner: Array) -> Array:
            return function(point, jax.tree.map(lambda leaf: leaf[owner], data), shared)

        if at_once is None:
            return at_points(points, owners)
        rows = len(owners) // at_once
        table = jax.tree.map(lambda x: x.reshape(rows, at_once, *x.shape[1:]), (points, owners))

        def at_row(row: Array) -> Array:
            return at_points(*jax.tree.map(lambda leaf: leaf[row], table))

        def at_first_rows(used_rows: Array) -> Array:
            one_row = jax.eval_shape(at_row, used_rows)
            empty = jnp.zeros((rows, *one_row.shape), one_row.dtype)
            return lax.fori_loop(0, used_rows, lambda i, done: done.at[i].set(at_row(i)), empty)

        used_rows = (count + at_once - 1) // at_once
        return fused_if_possible(at_first_rows)(used_rows).reshape(len(owners), -1)

    return jit_with_wide_vectors(run) if at_once else jax.jit(run)
