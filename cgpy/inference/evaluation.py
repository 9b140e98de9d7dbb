"""A kernel at many points, each of which belongs to one sample of a block.

Searches and grids are steered from NumPy, so one small compiled function serves them all, for any
number of points.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, Int

from cgpy.runtime.batching import vectorized
from cgpy.runtime.padding import pad_rows
from cgpy.runtime.xla.fusion import WIDE_VECTORS
from cgpy.runtime.xla.guarded_fusion import fused_if_possible

Points = Float[np.ndarray, "samples points free"]
# Values for each point of each chosen sample; the first of them is the log density.
Target = Callable[[Points, Int[np.ndarray, " samples"]], Float[np.ndarray, "samples points values"]]

LANES = 8
"""The points that a CPU takes at once: their searches overlap, and fill its vectors."""


def block_size() -> int:
    """The number of samples that are worked on together."""
    return 1024 if vectorized() else 64


@cache
def over_points(kernel: Callable[..., Any], structure: Any, lanes: int | None) -> Any:
    """`kernel(point, data, shared)` at the first `count` points: `lanes` at a time, or all at once.

    `shared` comes as its leaves, since flattening a hyperprior takes longer than a small call.
    """

    def run(points: Any, owners: Any, count: Any, data: Any, leaves: list[Any]) -> Any:
        shared = jax.tree.unflatten(structure, leaves)

        @jax.jit
        @jax.vmap
        def at(point: Any, owner: Any) -> Any:
            return kernel(point, jax.tree.map(lambda leaf: leaf[owner], data), shared)

        if lanes is None:
            return at(points, owners)
        rows = len(owners) // lanes
        inputs = jax.tree.map(lambda x: x.reshape(rows, lanes, *x.shape[1:]), (points, owners))

        def group(i: Any) -> Any:
            return at(*jax.tree.map(lambda leaf: leaf[i], inputs))

        def loop(groups: Any) -> Any:
            shape = jax.eval_shape(group, groups)
            empty = jnp.zeros((rows, *shape.shape), shape.dtype)
            return lax.fori_loop(0, groups, lambda i, done: done.at[i].set(group(i)), empty)

        return fused_if_possible(loop)(-(-count // lanes)).reshape(len(owners), -1)

    return jax.jit(run, compiler_options=WIDE_VECTORS if lanes else None)


def evaluator(
    kernel: Callable[..., Any], data: Any, shared: Any, lanes: int = LANES
) -> Callable[..., np.ndarray]:
    """A `Target` for one block of `data`, whose points may also be a pytree of arrays."""
    leaves, structure = jax.tree.flatten(shared)
    compiled = over_points(kernel, structure, None if vectorized() else lanes)
    size = 16384 if vectorized() else 2048
    data, leaves = jax.device_put((jax.tree.map(lambda x: pad_rows(x, block_size()), data), leaves))

    def evaluate(points: Any, samples: Int[np.ndarray, " samples"]) -> np.ndarray:
        each = jax.tree.leaves(points)[0].shape[1]
        owners = np.repeat(samples, each)
        flat = jax.tree.map(lambda x: x.reshape(len(owners), *x.shape[2:]), points), owners

        def call(start: int) -> np.ndarray:
            part = jax.tree.map(lambda x: pad_rows(x[start : start + size], size), flat)
            count = np.int64(min(size, len(owners) - start))
            return np.asarray(compiled(*part, count, data, leaves))[:count]

        values = np.concatenate([call(start) for start in range(0, len(owners), size)])
        return values.reshape(len(samples), each, -1)

    return evaluate
