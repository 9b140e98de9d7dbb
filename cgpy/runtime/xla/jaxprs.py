"""Reading and rewriting a jaxpr, JAX's list of a function's operations, for `guarded_fusion.py`."""

import math
import re
from collections.abc import Callable, Iterator
from typing import TypeVar

import jax
from jax import lax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var, jaxpr_as_fun
from jaxtyping import Array, Int

from cgpy.runtime.xla.fusion import fused

Result = TypeVar("Result")

# The operations inside which conditionals are replaced, and the parameters that hold their bodies.
_BODY_PARAMETERS = {"while": ("cond_jaxpr", "body_jaxpr"), "scan": ("jaxpr",), "jit": ("jaxpr",)}
_LIBRARY_CALLS = re.compile(
    "callback|debug|ffi|fft|sort|top_k|conv_|cholesky|eig|^lu$|^qr$|schur|svd|triangular|tridiagonal"
)
_REDUCTION_PREFIXES = ("reduce", "cum", "arg", "dot")
# XLA hands a larger reduction to a library.
_LARGEST_REDUCTION = 4095


def fused_where_safe(function: Callable[..., Result]) -> Callable[..., Result]:
    """`function` without its conditionals, and fused unless an operation might not compile."""

    def call(*arguments: object) -> Result:
        traced, result_shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        traced = _without_conditionals(traced)
        flat_function = jaxpr_as_fun(traced)
        if not any(map(_may_not_compile, _all_equations(traced.jaxpr))):
            flat_function = fused(flat_function)
        results = flat_function(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(result_shapes), results)

    return call


def _all_equations(jaxpr: Jaxpr | ClosedJaxpr) -> Iterator[JaxprEqn]:
    """The equations of a jaxpr, and of every jaxpr nested in it."""
    for equation in jaxpr.eqns:
        yield equation
        parameters = jax.tree.leaves(list(equation.params.values()), is_leaf=_is_jaxpr)
        for nested in filter(_is_jaxpr, parameters):
            yield from _all_equations(nested)


def _is_jaxpr(value: object) -> bool:
    return hasattr(value, "eqns")


def _may_not_compile(equation: JaxprEqn) -> bool:
    """Whether the operation is among those that `fused` warns against."""
    name = equation.primitive.name
    if name.startswith("scatter"):
        _, indices, *_ = equation.invars
        index_count = math.prod(_shape(indices)[:-1])
        # With a single index, XLA makes it an update in place.
        return index_count > 1
    if name.startswith(_REDUCTION_PREFIXES):
        sizes = [math.prod(_shape(operand)) for operand in equation.invars]
        return max(sizes) > _LARGEST_REDUCTION
    return _is_conditional(equation) or bool(_LIBRARY_CALLS.search(name))


def _shape(operand: Var | Literal) -> tuple[int, ...]:
    return getattr(operand.aval, "shape", ())


def _is_conditional(equation: JaxprEqn) -> bool:
    """Whether it branches at run time. A choice by platform is settled before XLA sees it."""
    return equation.primitive.name == "cond" and equation.params.get("branches_platforms") is None


def _without_conditionals(closed: ClosedJaxpr) -> ClosedJaxpr:
    """The jaxpr with selections in place of conditionals; the very same object if it has none."""
    equations = [_replace_conditionals(equation) for equation in closed.jaxpr.eqns]
    if all(new is old for new, old in zip(equations, closed.jaxpr.eqns, strict=True)):
        return closed
    return ClosedJaxpr(closed.jaxpr.replace(eqns=equations), closed.consts)


def _replace_conditionals(equation: JaxprEqn) -> JaxprEqn:
    if _is_conditional(equation):
        return _as_selection(equation)
    keys = _BODY_PARAMETERS.get(equation.primitive.name, ())
    bodies = {key: _without_conditionals(equation.params[key]) for key in keys}
    if all(body is equation.params[key] for key, body in bodies.items()):
        return equation
    return equation.replace(params=equation.params | bodies)


def _as_selection(conditional: JaxprEqn) -> JaxprEqn:
    """An equation that runs every branch, and keeps the results of the chosen one."""
    branches = [
        jaxpr_as_fun(_without_conditionals(branch)) for branch in conditional.params["branches"]
    ]

    def select(chosen: Int[Array, ""], *operands: Array) -> list[Array]:
        results_by_branch = [branch(*operands) for branch in branches]
        return [lax.select_n(chosen, *cases) for cases in zip(*results_by_branch, strict=True)]

    # Tracing the jitted selection gives one call equation, which takes the conditional's place.
    operand_types = [operand.aval for operand in conditional.invars]
    (call,) = jax.make_jaxpr(jax.jit(select))(*operand_types).eqns
    return call.replace(invars=conditional.invars, outvars=conditional.outvars)
