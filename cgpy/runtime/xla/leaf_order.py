"""NumPyro's distributions as pytrees whose arrays come in the same order in every process.

NumPyro flattens a distribution in the order of a set of names, which each process hashes anew.
A kernel's arguments would follow that order, and so would its key in JAX's persistent cache.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, Self

import jax
from numpyro.distributions import Distribution


@jax.tree_util.register_pytree_node_class
class Ordered:
    """Holds a pytree, and flattens each distribution in it by the names of its attributes."""

    def __init__(self, tree: Any) -> None:
        self.tree = tree

    def tree_flatten(self) -> tuple[list[Any], Any]:
        leaves, structure = jax.tree.flatten(self.tree)
        order, _ = _permutation(structure)
        return [leaves[i] for i in order], structure

    @classmethod
    def tree_unflatten(cls, structure: Any, leaves: Sequence[Any]) -> Self:
        _, inverse = _permutation(structure)
        return cls(structure.unflatten([leaves[i] for i in inverse]))


@lru_cache(256)
def _permutation(structure: Any) -> tuple[list[int], list[int]]:
    """The order that sorts the leaves by name, and the order that puts them back."""
    places = range(structure.num_leaves)
    marks = [object() for _ in places]
    rank = {id(x): i for i, x in enumerate(_by_name(structure.unflatten(marks)))}
    order = sorted(places, key=lambda i: rank.get(id(marks[i]), -1))
    return order, sorted(places, key=order.__getitem__)


def _by_name(tree: Any) -> Iterator[Any]:
    for item in jax.tree.leaves(tree, is_leaf=lambda x: isinstance(x, Distribution)):
        # JAX sorts a dict by its keys.
        yield from _by_name(vars(item)) if isinstance(item, Distribution) else [item]
