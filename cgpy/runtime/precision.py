"""The rule of precision: concrete inputs compute in float64 and come back as NumPy arrays."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from cgpy.runtime.padding import pad_rows, padded_size

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_CHUNK = 256


def double_precision(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Run `function` with JAX in float64, whatever the caller's setting."""

    @wraps(function)
    def call(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        with jax.enable_x64(True):
            return function(*arguments, **options)

    return call


def is_traced(*trees: Any) -> bool:
    """Whether any leaf is a value under the caller's `jit`, `vmap` or `grad`."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def elementwise(kernel: Callable[..., Any]) -> Callable[..., Any]:
    """Extend a kernel on pytrees of scalars to leaves that broadcast against each other.

    Traced arguments follow the caller's precision. Concrete ones go in float64 through compiled
    chunks of three sizes, so that neither memory nor compilation grows with the batch.
    """
    single, chunked = jax.jit(kernel), jax.jit(jax.vmap(kernel))

    @wraps(kernel)
    def call(*arguments: Any) -> Any:
        leaves = jax.tree.leaves(arguments)
        shape = np.broadcast_shapes(*map(np.shape, leaves))
        traced = is_traced(leaves)
        xp: Any = jnp if traced else np
        arguments = jax.tree.map(lambda leaf: xp.asarray(leaf, dtype=float), arguments)
        rows = jax.tree.map(lambda leaf: xp.broadcast_to(leaf, shape).reshape(-1), arguments)
        if traced and not shape:
            return single(*arguments)
        if traced:
            result = chunked(*rows)
        else:
            # Concrete values under a caller's `jit` must not be staged into its float32 program.
            with jax.enable_x64(True), jax.core.eval_context():
                if not shape:
                    return jax.tree.map(lambda leaf: np.asarray(leaf)[()], single(*arguments))
                result = _in_chunks(chunked, rows, int(np.prod(shape)))
        return jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[1:]), result)

    return call


def _in_chunks(kernel: Callable[..., Any], rows: Any, count: int) -> Any:
    size = padded_size(min(count, _CHUNK), factor=16)

    def chunk(start: int) -> Any:
        part = jax.tree.map(lambda leaf: leaf[start : start + size] if count else np.ones(1), rows)
        return kernel(*jax.tree.map(lambda leaf: pad_rows(leaf, size), part))

    results = [chunk(start) for start in range(0, max(count, 1), size)]
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[:count], *results)
