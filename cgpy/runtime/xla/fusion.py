"""Small loops compiled to one CPU kernel, instead of one dispatch for each operation."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Float

Function = TypeVar("Function", bound=Callable[..., Any])

# The attributes below are XLA's own and undocumented, so only versions known to read them get them.
SUPPORTED = (0, 10) <= jax.__version_info__[:2] <= (0, 12)
WIDE_VECTORS = {"xla_cpu_prefer_vector_width": 512} if SUPPORTED else None
"""Compiler options for a kernel of vector loops. By default XLA leaves AVX-512 unused."""


def fused(function: Function) -> Function:
    """Make `function` one XLA kernel when it is called under `jit` on the CPU.

    Its arguments are positional pytrees of arrays, and it may close over traced values. Under
    `vmap`, on other devices and on untested versions of JAX it is the plain function.
    Differentiate inside it, not through it.

    Keep these outside it. On JAX 0.10 they fail to compile; on 0.12 sorts and calls unfuse it.

    - A scatter: `x.at[indices]` with an array of indices, or the gradient of `x[indices]`.
      A scalar index is fine, and so is a gather.
    - A sort.
    - A `lax.cond` with a branch that returns all its operands untouched.
    - A library call: `jnp.linalg`, `jax.scipy.linalg`, FFTs, host callbacks, and a reduction of
      4,096 or more elements.

    Random numbers do fuse, but cost far less when drawn in bulk beforehand.
    """
    if not SUPPORTED:
        return function

    @wraps(function)
    def call(*arguments: Any) -> Any:
        # Tracing first turns closed-over values into arguments, as `custom_vmap` requires.
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)

        inputs, split = [*traced.consts, *jax.tree.leaves(arguments)], len(traced.consts)

        # XLA 0.10 aborts on a parameter that nothing uses once the kernel is optimised. So each
        # parameter is also a result, and empty arrays, which XLA optimises away, are not passed.
        @jax.jit
        def plain(passed: list[Any]) -> list[Any]:
            values = [
                jnp.zeros(jnp.shape(given), jnp.result_type(given)) if value is None else value
                for given, value in zip(inputs, passed, strict=True)
            ]
            results = jax.core.eval_jaxpr(traced.jaxpr, values[:split], *values[split:])
            return [*results, *lax.optimization_barrier(jax.tree.leaves(passed))]

        # Without the barrier XLA moves a constant into the kernel, and leaves its parameter unused.
        passed = lax.optimization_barrier([value if jnp.size(value) else None for value in inputs])
        results = _as_one_kernel(plain)(passed)
        return jax.tree.unflatten(jax.tree.structure(shapes), results[: len(traced.out_avals)])

    return cast(Function, call)


def computed_once(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """x, which XLA then stores instead of repeating the arithmetic behind it for each use."""
    # XLA never repeats a division, and 0.10 drops an optimisation barrier too early to serve.
    return x / jnp.where(jnp.isnan(x), 2, 1)


def _as_one_kernel(plain: Callable[..., list[Any]]) -> Callable[..., list[Any]]:
    from jax.experimental.xla_metadata import set_xla_metadata

    def marked(*arguments: Any) -> list[Any]:
        # Marking the results marks the one call that makes them, and no call nested in it.
        return set_xla_metadata(plain(*arguments), xla_cpu_small_call="true", inlineable="false")

    @custom_vmap
    def kernel(*arguments: Any) -> list[Any]:
        return lax.platform_dependent(*arguments, cpu=marked, default=plain)

    @kernel.def_vmap
    def unmarked(size: int, batched: Any, *arguments: Any) -> tuple[list[Any], list[bool]]:
        # Batching turns an indexed update into a scatter, which a marked call cannot hold.
        axes = jax.tree.map(lambda flag: 0 if flag else None, tuple(batched))
        results = jax.vmap(plain, axes, axis_size=size)(*arguments)
        return results, [True] * len(results)

    return kernel
