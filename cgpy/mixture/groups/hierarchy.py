"""The pieces of one draw, the order in which they join, and the groups that a cut of it gives.

The pieces are the draw's clusters of two points or more, and single linkage on their closeness is
the hierarchy. A cluster of any draw belongs to the group that holds most of its points. A lone
point, a new cluster, and a cluster that is mostly in no piece belong to no group.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.cluster.hierarchy import DisjointSet

OUTLIER = -1

GroupOf = Int[np.ndarray, " clusters"]
"""The group of each cluster of each draw, from 0; or `OUTLIER`."""


class Hierarchy(NamedTuple):
    """The closeness of each two pieces, and the points that each cluster shares with each.

    Column 0 of `overlaps` is for the points that are in no piece.
    """

    closeness: Float[np.ndarray, "pieces pieces"]
    overlaps: Int[np.ndarray, "clusters pieces+1"]

    def joins(self) -> list[tuple[float, int, int]]:
        """The steps of single linkage: a closeness and the two pieces that it joins."""
        a, b = np.nonzero(np.tri(len(self.closeness), k=-1))
        joined = DisjointSet(range(len(self.closeness)))
        pairs = sorted(zip(self.closeness[a, b].tolist(), a.tolist(), b.tolist(), strict=True))
        return [(value, i, j) for value, i, j in reversed(pairs) if joined.merge(i, j)]

    def cut(self, joins: Sequence[tuple[float, int, int]]) -> GroupOf:
        """The groups once those joins are made."""
        group_of_piece = np.arange(len(self.closeness))
        for _, i, j in joins:
            group_of_piece[group_of_piece == group_of_piece[i]] = group_of_piece[j]
        _, group_of_piece = np.unique(group_of_piece, return_inverse=True)
        classes = np.append(0, 1 + group_of_piece)
        return (self.overlaps @ np.eye(classes.max() + 1)[classes]).argmax(axis=1) - 1

    def above(self, valley: float) -> GroupOf:
        """The groups once every saddle above that share of the lower peak is crossed."""
        lowest = np.log(valley)
        return self.cut([join for join in self.joins() if join[0] > lowest])


def shares(
    responsibilities: Float[np.ndarray, "clusters m"], group_of: GroupOf, draws: int
) -> Float[np.ndarray, "classes m"]:
    """The membership: a row for each group, and a last one for being in none."""
    is_in_group = np.arange(group_of.max(initial=OUTLIER) + 1)[:, None] == group_of
    of_groups = is_in_group @ responsibilities / draws
    return np.vstack([of_groups, np.maximum(1 - of_groups.sum(axis=0), 0)])


def likeliest(table: Float[np.ndarray, "classes m"]) -> Int[np.ndarray, " m"]:
    """Each point's likeliest group, or `OUTLIER` if it is more probably in none than in any."""
    if len(table) == 1:
        return np.full(table.shape[1], OUTLIER)
    return np.where(table[-1] > 0.5, OUTLIER, table[:-1].argmax(axis=0))


def rand_index(first: Int[np.ndarray, " m"], second: Int[np.ndarray, " m"]) -> float:
    """The adjusted Rand index of two labellings, in which the outliers are one class."""
    shared = shared_points(first, second)
    both, of_first, of_second, of_all = (
        np.sum(x * (x - 1)) for x in (shared, shared.sum(1), shared.sum(0), shared.sum())
    )
    by_chance = of_first * of_second / max(of_all, 1)
    most = (of_first + of_second) / 2
    return 1.0 if most == by_chance else (both - by_chance) / (most - by_chance)


def shared_points(
    first: Int[np.ndarray, " m"], second: Int[np.ndarray, " m"]
) -> Float[np.ndarray, "first second"]:
    """The points in each pair of groups. Row and column 0 are the outliers'."""
    shape = first.max() + 2, second.max() + 2
    pairs = (first + 1) * shape[1] + second + 1
    return 1.0 * np.bincount(pairs, minlength=shape[0] * shape[1]).reshape(shape)
