"""Fusion of code that others wrote: NumPyro's NUTS, and users' hyperpriors and families.

XLA 0.10 aborts the process on a fused kernel in which a branch returns its operand untouched, and
rejects several operations. So conditionals become selections, and a function that still has
anything doubtful stays unfused: slower, with the same results.
"""

import math
import re
from collections.abc import Callable, Iterator
from typing import Any

import jax
from jax import lax
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from cgpy.runtime.xla.fusion import SUPPORTED, fused

_NESTED = {"while": ("cond_jaxpr", "body_jaxpr"), "scan": ("jaxpr",), "jit": ("jaxpr",)}
_LIBRARY_CALLS = re.compile(
    "callback|debug|ffi|fft|sort|top_k|conv_|cholesky|eig|^lu$|^qr$|schur|svd|triangular|tridiagonal"
)
_LARGEST_REDUCTION = 4095


def fused_if_possible(function: Callable[..., Any]) -> Callable[..., Any]:
    """`fused(function)` where that is known to compile; every `lax.cond` runs all its branches."""
    if not SUPPORTED:
        return function

    def call(*arguments: Any) -> Any:
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        traced = _rewrite(traced)

        run = jaxpr_as_fun(traced)
        if not any(map(_is_doubtful, _equations(traced.jaxpr))):
            run = fused(run)
        return jax.tree.unflatten(jax.tree.structure(shapes), run(*jax.tree.leaves(arguments)))

    return call


def _equations(jaxpr: Any) -> Iterator[Any]:
    for equation in jaxpr.eqns:
        yield equation
        for value in jax.tree.leaves(
            list(equation.params.values()), is_leaf=lambda x: hasattr(x, "eqns")
        ):
            if hasattr(value, "eqns"):
                yield from _equations(value)


def _is_doubtful(equation: Any) -> bool:
    name = equation.primitive.name
    sizes = [math.prod(getattr(value.aval, "shape", ())) for value in equation.invars]
    if name.startswith("scatter"):
        # With a single index it becomes an update in place.
        return math.prod(equation.invars[1].aval.shape[:-1]) > 1
    if name.startswith(("reduce", "cum", "arg", "dot")):
        return max(sizes) > _LARGEST_REDUCTION
    if name == "cond":
        return equation.params.get("branches_platforms") is None
    return bool(_LIBRARY_CALLS.search(name))


def _rewrite(closed: ClosedJaxpr) -> ClosedJaxpr:
    equations = [_rewrite_equation(equation) for equation in closed.jaxpr.eqns]
    if all(new is old for new, old in zip(equations, closed.jaxpr.eqns, strict=True)):
        return closed
    return ClosedJaxpr(closed.jaxpr.replace(eqns=equations), closed.consts)


def _rewrite_equation(equation: Any) -> Any:
    if equation.primitive.name == "cond" and equation.params.get("branches_platforms") is None:
        return _as_selection(equation)
    nested = {
        key: _rewrite(equation.params[key]) for key in _NESTED.get(equation.primitive.name, ())
    }
    if all(value is equation.params[key] for key, value in nested.items()):
        return equation
    return equation.replace(params=equation.params | nested)


def _as_selection(equation: Any) -> Any:
    branches = [jaxpr_as_fun(_rewrite(branch)) for branch in equation.params["branches"]]

    def select(index: Any, *operands: Any) -> list[Any]:
        cases = zip(*(branch(*operands) for branch in branches), strict=True)
        return [lax.select_n(index, *case) for case in cases]

    # Tracing the jitted selection gives one call equation, which takes the conditional's place.
    (call,) = jax.make_jaxpr(jax.jit(select))(*(value.aval for value in equation.invars)).eqns
    return call.replace(invars=equation.invars, outvars=equation.outvars)
