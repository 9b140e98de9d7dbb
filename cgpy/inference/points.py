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

from cgpy.numerics.batching import vectorized
from cgpy.numerics.foreign import fused_if_possible
from cgpy.numerics.padding import pad_rows

Points = Float[np.ndarray, "samples points free"]
# Values for each point of each chosen sample; the first of them is the log density.
Target = Callable[[Points, Int[np.ndarray, " samples"]], Float[np.ndarray, "samples points values"]]


def block_size() -> int:
    """The number of samples that are worked on together."""
    return 1024 if vectorized() else 32


@cache
def over_points(kernel: Callable[..., Any], side_by_side: bool) -> Any:
    """`kernel(point, data, shared)` at the first `count` points: under `vmap`, or in one loop."""

    def run(points: Any, owners: Any, count: Any, data: Any, shared: Any) -> Any:
        @jax.jit
        def at(i: Any) -> Any:
            own = jax.tree.map(lambda leaf: leaf[owners[i]], data)
            return kernel(jax.tree.map(lambda leaf: leaf[i], points), own, shared)

        if side_by_side:
            return jax.vmap(at)(jnp.arange(len(owners)))
        shape = jax.eval_shape(at, count)

        def loop(count: Any) -> Any:
            empty = jnp.zeros((len(owners), *shape.shape), shape.dtype)
            return lax.fori_loop(0, count, lambda i, done: done.at[i].set(at(i)), empty)

        return fused_if_possible(loop)(count)

    return jax.jit(run)


def evaluator(kernel: Callable[..., Any], data: Any, shared: Any) -> Callable[..., np.ndarray]:
    """A `Target` for one block of `data`, whose points may also be a pytree of arrays."""
    compiled, size = over_points(kernel, vectorized()), 16384 if vectorized() else 1024
    data, shared = jax.device_put((jax.tree.map(lambda x: pad_rows(x, block_size()), data), shared))

    def evaluate(points: Any, samples: Int[np.ndarray, " samples"]) -> np.ndarray:
        each = jax.tree.leaves(points)[0].shape[1]
        owners = np.repeat(samples, each)
        flat = jax.tree.map(lambda x: x.reshape(len(owners), *x.shape[2:]), points), owners

        def call(start: int) -> np.ndarray:
            part = jax.tree.map(lambda x: pad_rows(x[start : start + size], size), flat)
            count = np.int64(min(size, len(owners) - start))
            return np.asarray(compiled(*part, count, data, shared))[:count]

        values = np.concatenate([call(start) for start in range(0, len(owners), size)])
        return values.reshape(len(samples), each, -1)

    return evaluate
