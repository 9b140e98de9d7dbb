"""The rule of precision: concrete inputs compute in float64 and come back as NumPy arrays.

Inputs that are traced, under the caller's `jit`, `vmap` or `grad`, keep the caller's precision.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from cgpy.runtime.host.forking import refuse_forked_process
from cgpy.runtime.padding import pad_rows, padded_size
from cgpy.runtime.xla.tracing import is_traced, outside_any_trace

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_LARGEST_CHUNK = 256


@contextmanager
def in_float64() -> Iterator[None]:
    """A context in which JAX computes in float64, and mixes dtypes as it does by default."""
    # Every concrete computation passes through here.
    refuse_forked_process()
    with jax.enable_x64(True), jax.numpy_dtype_promotion("standard"):
        yield


@contextmanager
def concretely() -> Iterator[None]:
    """A context in which concrete values are computed at once and in float64, even under `jit`."""
    with in_float64(), outside_any_trace():
        yield


def as_constant(table: np.ndarray) -> Array:
    """A NumPy table that outlives the call, in the precision of the program being traced."""
    # JAX 0.10 remembers the dtype that it first gave an array, even if the precision has changed.
    return jnp.asarray(table.copy())


def double_precision(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Run `function` in float64, whatever the caller's settings."""

    # Written out, since a warning must find only cgpy's frames between itself and the user's line.
    @wraps(function)
    def call(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        with in_float64():
            return function(*arguments, **options)

    return call


def standard_promotion(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Let `function` mix booleans, integers and floats, even if the caller's JAX is strict.

    A custom derivative needs this of its own, since JAX traces it after the call has returned.
    """

    @wraps(function)
    def call(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        with jax.numpy_dtype_promotion("standard"):
            return function(*arguments, **options)

    return call


def elementwise(kernel: Callable[..., PyTree]) -> Callable[..., Any]:
    """Extend a kernel on pytrees of scalars to leaves that broadcast against each other.

    Traced arguments follow the caller's precision. Concrete ones go in float64 through compiled
    chunks of three sizes, so that neither memory nor compilation grows with the batch.
    """
    on_scalars = jax.jit(kernel)
    on_vectors = jax.jit(jax.vmap(kernel))

    def on_tracers(arguments: PyTree, shape: tuple[int, ...]) -> PyTree:
        arguments = jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype=float), arguments)
        if not shape:
            return on_scalars(*arguments)
        vectors = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape).reshape(-1), arguments)
        return _unflattened(on_vectors(*vectors), shape)

    def on_values(arguments: PyTree, shape: tuple[int, ...]) -> PyTree:
        arguments = jax.tree.map(lambda leaf: np.asarray(leaf, dtype=float), arguments)
        if not shape:
            return jax.tree.map(lambda leaf: np.asarray(leaf)[()], on_scalars(*arguments))
        vectors = jax.tree.map(lambda leaf: np.broadcast_to(leaf, shape).reshape(-1), arguments)
        return _unflattened(_in_chunks(on_vectors, vectors, math.prod(shape)), shape)

    @wraps(kernel)
    @standard_promotion
    def call(*arguments: PyTree) -> PyTree:
        shape = np.broadcast_shapes(*map(np.shape, jax.tree.leaves(arguments)))
        if is_traced(arguments):
            return on_tracers(arguments, shape)
        # Concrete values under a caller's `jit` must not become part of its float32 program.
        with concretely():
            return on_values(arguments, shape)

    return call


def _unflattened(results: PyTree, shape: tuple[int, ...]) -> PyTree:
    return jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[1:]), results)


def _in_chunks(kernel: Callable[..., PyTree], vectors: PyTree, count: int) -> PyTree:
    if not count:
        # A call on one made-up row gives the results their structure, dtypes and other axes.
        results = kernel(*jax.tree.map(lambda _: np.ones(1), vectors))
        return jax.tree.map(lambda leaf: np.asarray(leaf)[:0], results)
    size = padded_size(min(count, _LARGEST_CHUNK), factor=16)

    def chunk(start: int) -> PyTree:
        rows = jax.tree.map(lambda leaf: pad_rows(leaf[start : start + size], size), vectors)
        return kernel(*rows)

    chunks = [chunk(start) for start in range(0, count, size)]
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[:count], *chunks)
