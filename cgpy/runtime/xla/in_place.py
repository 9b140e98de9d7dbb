"""Reading and changing the state of a loop, in the forms that XLA does without copying it."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

Tree = TypeVar("Tree")


def take(tree: Any, index: ArrayLike) -> Any:
    """Row `index` >= 0 of every leaf."""
    return jax.tree.map(
        lambda leaf: lax.dynamic_index_in_dim(
            leaf, jnp.asarray(index), keepdims=False, allow_negative_indices=False
        ),
        tree,
    )


def put(tree: Tree, index: ArrayLike, row: Any) -> Tree:
    """`tree` with row `index` >= 0 of every leaf replaced."""
    return jax.tree.map(
        lambda leaf, value: lax.dynamic_update_index_in_dim(
            leaf, jnp.asarray(value, leaf.dtype), index, 0, allow_negative_indices=False
        ),
        tree,
        row,
    )


def take_rows(tree: Any, start: ArrayLike, count: int) -> Any:
    """`count` rows of every leaf, from `start` >= 0 on."""
    return jax.tree.map(
        lambda leaf: lax.dynamic_slice_in_dim(leaf, start, count, allow_negative_indices=False),
        tree,
    )


def put_rows(array: Array, start: ArrayLike, rows: Array) -> Array:
    """`array` with the rows from `start` >= 0 on replaced."""
    return lax.dynamic_update_slice_in_dim(array, rows, start, 0, allow_negative_indices=False)


def when(condition: ArrayLike, change: Callable[[Tree], Tree], tree: Tree) -> Tree:
    """`change(tree)` if the condition holds, else `tree`."""
    # A loop of one turn or none works in place, where `lax.cond` would copy every leaf.
    return lax.while_loop(
        lambda carry: carry[1], lambda carry: (change(carry[0]), False), (tree, condition)
    )[0]
