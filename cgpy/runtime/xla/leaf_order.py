"""NumPyro's distributions as pytrees whose arrays come in the same order in every process.

NumPyro flattens a distribution in the order of a set of names, which each process hashes anew.
A kernel's arguments would follow that order, and so would its key in JAX's persistent cache: one
process would not find what another had compiled.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Generic, NamedTuple, Self, TypeVar

import jax
from jax.tree_util import PyTreeDef
from numpyro.distributions import Distribution

Tree = TypeVar("Tree")


@jax.tree_util.register_pytree_node_class
class Ordered(Generic[Tree]):
    """Holds a pytree, and flattens each distribution in it by the names of its attributes."""

    def __init__(self, tree: Tree) -> None:
        self.tree = tree

    def tree_flatten(self) -> tuple[list[object], PyTreeDef]:
        leaves, structure = jax.tree.flatten(self.tree)
        return [leaves[i] for i in _permutation(structure).to_sorted], structure

    @classmethod
    def tree_unflatten(cls, structure: PyTreeDef, leaves: Sequence[object]) -> Self:
        original_leaves = [leaves[i] for i in _permutation(structure).to_original]
        return cls(jax.tree.unflatten(structure, original_leaves))


class _Permutation(NamedTuple):
    """The indices that sort a tree's leaves by name, and those that put them back."""

    to_sorted: list[int]
    to_original: list[int]


@lru_cache(256)
def _permutation(structure: PyTreeDef) -> _Permutation:
    # Fill the tree with distinct markers, and see in which order a walk by name meets them.
    positions = range(structure.num_leaves)
    markers = [object() for _ in positions]
    by_name = _leaves_by_name(jax.tree.unflatten(structure, markers))
    rank = {id(marker): i for i, marker in enumerate(by_name)}
    to_sorted = sorted(positions, key=lambda i: rank.get(id(markers[i]), -1))
    to_original = sorted(positions, key=lambda i: to_sorted[i])
    return _Permutation(to_sorted, to_original)


def _leaves_by_name(tree: object) -> Iterator[object]:
    for item in jax.tree.leaves(tree, is_leaf=lambda x: isinstance(x, Distribution)):
        if isinstance(item, Distribution):
            # JAX sorts a dict, here that of the attributes, by its keys.
            yield from _leaves_by_name(vars(item))
        else:
            yield item
