"""Fusion of code that others wrote: NumPyro's NUTS, and users' hyperpriors and families.

Such code may break the rules of `fusion.fused`. XLA 0.10 aborts the process on a fused kernel in
which a branch returns its operand untouched, and rejects several operations. So the function is
traced to a jaxpr, JAX's list of its operations (which it calls equations), and then:

1. Each conditional is replaced by a selection among the results of all its branches.
2. If an operation remains that might not compile, the function stays unfused. It is then slower,
   with the same results.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np
from jax import lax
from jaxtyping import Array

from cgpy.runtime.xla.fusion import can_fuse
from cgpy.runtime.xla.trials import tried_once

Result = TypeVar("Result")


def fused_if_possible(function: Callable[..., Result]) -> Callable[..., Result]:
    """`fused(function)` where that is known to compile. Every `lax.cond` runs all its branches."""
    if can_fuse() and can_rewrite():
        return _rewritten(function)
    return function


def _rewritten(function: Callable[..., Result]) -> Callable[..., Result]:
    # That module imports JAX's internals, so it is first loaded by the trial.
    from cgpy.runtime.xla.jaxprs import fused_where_safe

    return fused_where_safe(function)


def _a_conditional_is_replaced() -> bool:
    """The trial, with a conditional in each kind of nested function. It compiles nothing."""

    def branch(x: Array) -> Array:
        return lax.cond(x > 0, lambda x: x, lambda x: -x, x)

    def nested(x: Array) -> Array:
        x = lax.while_loop(lambda x: x < 0, jax.jit(branch), x)
        return lax.fori_loop(0, 2, lambda _, x: branch(x), x)

    program = jax.jit(_rewritten(nested)).lower(np.float32(1)).as_text()
    # A function in which a conditional was left would not have been marked for fusion.
    return "xla_cpu_small_call" in program and "stablehlo.select" in program


can_rewrite = tried_once("the rewriting of conditionals", _a_conditional_is_replaced)
