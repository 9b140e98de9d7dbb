"""Gradients for kernels whose loops run until they converge, which JAX cannot reverse."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree


def with_forward_gradient(kernel: Callable[..., jax.Array]) -> Callable[..., jax.Array]:
    """Differentiate `kernel(parameters, *counts)` in its few parameters by the forward Jacobian.

    The counts are constants.
    """
    call = jax.custom_jvp(kernel)

    @call.defjvp
    def slope(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
        flat, rebuild = ravel_pytree(primals[0])

        def twice(flat: jax.Array) -> tuple[jax.Array, jax.Array]:
            value = kernel(rebuild(flat), *primals[1:])
            return value, value

        jacobian, value = jax.jacfwd(twice, has_aux=True)(flat)
        return value, jacobian @ ravel_pytree(tangents[0])[0]

    def with_floats(*arguments: Any) -> jax.Array:
        return call(*jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype=float), arguments))

    return with_floats


def with_entrywise_gradient(kernel: Callable[..., jax.Array]) -> Callable[..., jax.Array]:
    """The same for a kernel that maps arrays of one shape, entry by entry, to a stack of them."""
    call = jax.custom_jvp(kernel)

    def slope(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
        moving = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]

        def shifted(shifts: jax.Array) -> tuple[jax.Array, jax.Array]:
            arrays = list(primals)
            for i, shift in zip(moving, shifts, strict=True):
                arrays[i] += shift
            value = kernel(*arrays)
            return value, value

        jacobian, value = jax.jacfwd(shifted, has_aux=True)(jnp.zeros(len(moving)))
        parts = (jacobian[..., place] * tangents[i][None] for place, i in enumerate(moving))
        return value, sum(parts, jnp.zeros_like(value))

    call.defjvp(slope, symbolic_zeros=True)
    return call
