"""Reading and changing the state of a loop, in the forms that XLA does without copying it.

The state is a pytree, and a row is an entry of the first axis of every array in it. No index may be
negative: unlike `array[index]`, these functions spend no operations on counting from the end.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

Tree = TypeVar("Tree")


class _Pending(NamedTuple, Generic[Tree]):
    """The state of the loop in `when`."""

    tree: Tree
    needs_change: ArrayLike


def take(tree: Tree, index: ArrayLike) -> Tree:
    """`array[index]`, for every array of the tree."""

    def take_from(array: Array) -> Array:
        return lax.dynamic_index_in_dim(
            array, jnp.asarray(index), keepdims=False, allow_negative_indices=False
        )

    return jax.tree.map(take_from, tree)


def put(tree: Tree, index: ArrayLike, row: object) -> Tree:
    """The tree after `array[index] = value`, for every array and its value in the pytree `row`."""

    def put_into(array: Array, value: ArrayLike) -> Array:
        value = jnp.asarray(value, array.dtype)
        return lax.dynamic_update_index_in_dim(array, value, index, 0, allow_negative_indices=False)

    return jax.tree.map(put_into, tree, row)


def take_rows(tree: Tree, start: ArrayLike, count: int) -> Tree:
    """`array[start : start + count]`, for every array of the tree."""

    def take_from(array: Array) -> Array:
        return lax.dynamic_slice_in_dim(array, start, count, allow_negative_indices=False)

    return jax.tree.map(take_from, tree)


def put_rows(array: Array, start: ArrayLike, rows: Array) -> Array:
    """The array after `array[start : start + len(rows)] = rows`."""
    return lax.dynamic_update_slice_in_dim(array, rows, start, 0, allow_negative_indices=False)


def when(condition: ArrayLike, change: Callable[[Tree], Tree], tree: Tree) -> Tree:
    """`change(tree)` if the condition holds, and otherwise `tree`."""

    def change_once(state: _Pending[Tree]) -> _Pending[Tree]:
        return _Pending(change(state.tree), needs_change=False)

    # A loop that runs once or not at all works in place, where `lax.cond` would copy every array.
    start = _Pending(tree, needs_change=condition)
    return lax.while_loop(lambda state: state.needs_change, change_once, start).tree
