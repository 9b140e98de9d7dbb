"""Gradients for kernels whose loops run until they converge.

JAX differentiates such a loop in forward mode only, but `jax.grad` needs reverse mode. These
wrappers compute the Jacobian J in forward mode, which is cheap for a few parameters, and declare

    d kernel = J d parameters.

That is a plain product, which JAX can reverse.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from cgpy.runtime.precision import standard_promotion

Kernel = Callable[..., Array]


def with_forward_gradient(kernel: Kernel) -> Kernel:
    """Make `kernel(parameters, *counts)` differentiable in its pytree of parameters.

    The counts are treated as constants.
    """
    differentiable = jax.custom_jvp(kernel)

    @differentiable.defjvp
    @standard_promotion
    def jvp(primals: tuple[object, ...], tangents: tuple[object, ...]) -> tuple[Array, Array]:
        parameters, *counts = primals
        parameter_tangents, *_ = tangents
        vector, to_parameters = ravel_pytree(parameters)
        value, jacobian = _value_and_jacobian(lambda x: kernel(to_parameters(x), *counts), vector)
        tangent_vector, _ = ravel_pytree(parameter_tangents)
        return value, jacobian @ tangent_vector

    def call_with_floats(*arguments: object) -> Array:
        floats = jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype=float), arguments)
        return differentiable(*floats)

    return call_with_floats


def with_entrywise_gradient(kernel: Kernel) -> Kernel:
    """Make differentiable a kernel that maps arrays of one shape to a stack of such arrays.

    Each entry of a result must depend only on the same entry of the arguments. Then adding one
    number to a whole argument gives the derivatives of all its entries in one forward pass.
    """
    differentiable = jax.custom_jvp(kernel)

    @standard_promotion
    def jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
        # JAX gives a SymbolicZero as the tangent of an argument that is held constant.
        varying = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]

        def shifted_kernel(shifts: Float[Array, " varying"]) -> Array:
            arguments = list(primals)
            for i, shift in zip(varying, shifts, strict=True):
                arguments[i] += shift
            return kernel(*arguments)

        value, jacobian = _value_and_jacobian(shifted_kernel, jnp.zeros(len(varying)))
        change = jnp.zeros_like(value)
        for column, i in enumerate(varying):
            change += jacobian[..., column] * tangents[i][None]
        return value, change

    differentiable.defjvp(jvp, symbolic_zeros=True)
    return differentiable


def _value_and_jacobian(
    function: Callable[[Array], Array], x: Float[Array, " parameters"]
) -> tuple[Array, Float[Array, "... parameters"]]:
    """Both from one forward pass."""

    def value_twice(x: Array) -> tuple[Array, Array]:
        # `jacfwd` differentiates the first result, and hands the second back as it is.
        value = function(x)
        return value, value

    jacobian, value = jax.jacfwd(value_twice, has_aux=True)(x)
    return value, jacobian
