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
from cgpy.numerics.padding import pad_rows

Points = Float[np.ndarray, "samples points free"]
# Values for each point of each chosen sample; the first of them is the log density.
Target = Callable[[Points, Int[np.ndarray, " samples"]], Float[np.ndarray, "samples points values"]]


def block_size() -> int:
    """The number of samples that are worked on together."""
    return 1024 if vectorized() else 32


def _layout() -> tuple[int, int]:
    """Rounds in a call and points in a round: those of a round fit a core's cache, or fill a GPU."""
    return (1, 16384) if vectorized() else (64, 32)


@cache
def over_points(kernel: Callable[..., Any]) -> Any:
    """The jitted, vmapped form of `kernel(point, data, shared)`, for the first `rounds` rounds."""

    def run(points: Any, owners: Any, rounds: Any, data: Any, shared: Any) -> Any:
        def one_round(i: Any) -> Any:
            own = jax.tree.map(lambda leaf: leaf[owners[i]], data)
            return values(jax.tree.map(lambda leaf: leaf[i], points), own, shared)

        values = jax.jit(jax.vmap(kernel, (0, 0, None)))
        shape = jax.eval_shape(one_round, rounds)
        empty = jnp.zeros((len(owners), *shape.shape), shape.dtype)
        return lax.fori_loop(0, rounds, lambda i, done: done.at[i].set(one_round(i)), empty)

    return jax.jit(run)


def evaluator(kernel: Callable[..., Any], data: Any, shared: Any) -> Callable[..., np.ndarray]:
    """A `Target` for one block of `data`, whose points may also be a pytree of arrays."""
    rounds, width = _layout()
    size = rounds * width
    data, shared = jax.device_put((jax.tree.map(lambda x: pad_rows(x, block_size()), data), shared))

    def evaluate(points: Any, samples: Int[np.ndarray, " samples"]) -> np.ndarray:
        each = jax.tree.leaves(points)[0].shape[1]
        owners = np.repeat(samples, each)
        flat = jax.tree.map(lambda x: x.reshape(len(owners), *x.shape[2:]), points), owners

        def call(start: int) -> np.ndarray:
            def cut(x: np.ndarray) -> np.ndarray:
                return pad_rows(x[start : start + size], size).reshape(rounds, width, *x.shape[1:])

            count = min(size, len(owners) - start)
            used = np.int64(-(-count // width))
            values = np.asarray(over_points(kernel)(*jax.tree.map(cut, flat), used, data, shared))
            return values.reshape(size, -1)[:count]

        values = np.concatenate([call(start) for start in range(0, len(owners), size)])
        return values.reshape(len(samples), each, -1)

    return evaluate
