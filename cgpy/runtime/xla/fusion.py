"""Control over which operations XLA compiles together, into one kernel.

On the CPU, XLA dispatches each operation of a loop separately, which costs far more than a small
operation itself. `fused` makes the whole loop one kernel. `computed_once` does the opposite for one
array, whose arithmetic XLA would otherwise copy into every kernel that uses it.
"""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from cgpy.runtime.xla.trials import tried_once

Function = TypeVar("Function", bound=Callable[..., object])

# The inputs of a kernel, with None in place of each empty array.
_Operands = Sequence[Array | None]
_FlatFunction = Callable[[_Operands], list[Array]]


def fused(function: Function) -> Function:
    """Make `function` one XLA kernel when it is called under `jit` on the CPU.

    Its arguments are positional pytrees of arrays, and it may close over traced values. Under
    `vmap`, on other devices and where JAX fails the trial below, it is the plain function.
    Differentiate inside it, not through it.

    Keep the following outside it. On JAX 0.10 they fail to compile, and on 0.12 a sort or a library
    call leaves the function unfused.

    - A scatter: `x.at[indices]` with an array of indices, or the gradient of `x[indices]`.
      A scalar index is fine, and so is a gather.
    - A sort.
    - A `lax.cond` with a branch that returns all its operands untouched.
    - A library call: `jnp.linalg`, `jax.scipy.linalg`, FFTs, host callbacks, and a reduction of
      4,096 or more elements.

    Random numbers do fuse, but cost far less when drawn in bulk beforehand.
    """
    return _fuse(function) if can_fuse() else function


def _a_loop_becomes_one_kernel() -> bool:
    """The trial. Only the compiled program shows whether XLA still reads the attributes."""

    def count_up(values: Array) -> Array:
        return lax.fori_loop(0, 100, lambda _, x: x + 1, values)

    # XLA would make one kernel of a loop over a smaller array by itself.
    values = np.ones(4096, np.float32)
    compiled = jax.jit(_fuse(count_up)).lower(values).compile()
    _, main_program = str(compiled.as_text()).split("ENTRY")
    # XLA 0.12 makes one kernel of so short a loop at any size, but does not add this attribute.
    is_one_kernel = " while(" not in main_program and 'inlineable="false"' in main_program
    return is_one_kernel and bool(np.all(np.asarray(compiled(values)) == 101))


can_fuse = tried_once("the fusion of loops", _a_loop_becomes_one_kernel)


def _fuse(function: Function) -> Function:
    @wraps(function)
    def call(*arguments: object) -> object:
        # Tracing first turns closed-over values into arguments, as `custom_vmap` requires.
        traced, result_shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        inputs = [*traced.consts, *jax.tree.leaves(arguments)]
        constant_count = len(traced.consts)

        # XLA 0.10 aborts on an operand that nothing uses once the kernel is optimised. So each
        # operand is also returned, and empty arrays, which XLA optimises away, are made inside.
        @jax.jit
        def flat_function(operands: _Operands) -> list[Array]:
            values = [
                _empty_like(original) if operand is None else operand
                for original, operand in zip(inputs, operands, strict=True)
            ]
            constants = values[:constant_count]
            results = jax.core.eval_jaxpr(traced.jaxpr, constants, *values[constant_count:])
            return [*results, *lax.optimization_barrier(jax.tree.leaves(operands))]

        operands = [value if jnp.size(value) else None for value in inputs]
        # Without the barrier XLA moves a constant into the kernel, and leaves its operand unused.
        outputs = _as_one_kernel(flat_function)(lax.optimization_barrier(operands))
        results = outputs[: len(traced.out_avals)]
        return jax.tree.unflatten(jax.tree.structure(result_shapes), results)

    return cast(Function, call)


def computed_once(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """x, which XLA then stores instead of repeating the arithmetic behind it for each use."""
    # XLA never repeats a division, and cannot tell that this one changes nothing. An optimisation
    # barrier would not do: XLA 0.10 drops it before it decides what to repeat.
    return x / jnp.where(jnp.isnan(x), 2, 1)


def _empty_like(empty: Array) -> Array:
    return jnp.zeros(jnp.shape(empty), jnp.result_type(empty))


def _as_one_kernel(function: _FlatFunction) -> _FlatFunction:
    """Mark the call of a jitted function as one kernel: on the CPU, and unless it is batched."""
    from jax.custom_batching import custom_vmap
    from jax.experimental.xla_metadata import set_xla_metadata

    def marked(operands: _Operands) -> list[Array]:
        # Marking the results marks the one call that makes them, and no call nested in it.
        return set_xla_metadata(function(operands), xla_cpu_small_call="true", inlineable="false")

    @custom_vmap
    def kernel(operands: _Operands) -> list[Array]:
        return lax.platform_dependent(operands, cpu=marked, default=function)

    @kernel.def_vmap
    def unmarked(
        batch_size: int, is_batched: Sequence[object], operands: _Operands
    ) -> tuple[list[Array], list[bool]]:
        # Batching turns an indexed update into a scatter, which a marked call cannot hold.
        axes = jax.tree.map(lambda flag: 0 if flag else None, tuple(is_batched))
        results = jax.vmap(function, axes, axis_size=batch_size)(operands)
        return results, [True] * len(results)

    return kernel
