"""The distance from one partition to many sampled ones, from counts and never an n x n matrix.

Between a partition with blocks a_i and one with blocks b_j, both losses are a multiple of

    sum_i f(|a_i|) + sum_j f(|b_j|) - 2 sum_ij f(|a_i and b_j|),

with f(x) = x log x for the variation of information, which the paper uses in Section 5, and
f(x) = x (x - 1) / 2 for Binder's loss. As f(1) = 0, singletons add nothing. The terms that depend
on the first partition are a sum over its blocks, so each block has a cost of its own.

A partition is written as a label for each point. Equal labels above 0 share a block, and each 0 is
a singleton. To tell the two sides apart, the blocks of a sampled partition are called clusters.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int, Integer
from scipy.sparse import csr_array
from scipy.special import xlogy

from cgpy.errors import InputError

Labels = Integer[np.ndarray, " n"]
"""One partition."""

Allocations = Integer[np.ndarray, "draws n"]
"""The sampled partitions, a row of labels for each draw."""

PointIndices = Int[np.ndarray, " points"]
"""The positions of some different points. If all n are there, they are in order."""

Overlaps = Int[np.ndarray, "clusters blocks"]
"""How many points each sampled cluster shares with each block of one partition."""

LOSSES = {"vi": lambda x: xlogy(x, x), "binder": lambda x: x * (x - 1) / 2}
"""The function f of each loss."""

CHUNK = 2**22
"""The most numbers in a temporary array."""


def known_loss(loss: object) -> str:
    """The name of a loss in lower case, once it is known to be one of `LOSSES`."""
    if not isinstance(loss, str) or loss.lower() not in LOSSES:
        raise InputError(f"loss must be 'vi' (variation of information) or 'binder'; got {loss!r}")
    return loss.lower()


class SampledPartitions:
    """Sampled partitions, arranged so that the loss of any other partition is quick to find.

    The clusters of all the draws are numbered in one sequence from 1. The number 0 stands for
    being alone, whether as a contaminant or in a cluster of one.

    Attributes:
        draw_count, n: The number of draws, and of points.
        f: The loss's f(x), at x = 0, 1, ..., 2 n.
        f_step: f(x + 1) - f(x).
        cluster_of: The cluster of each point in each draw, with shape (n, draws).
        draw_of: The draw that each cluster is from.
        sizes: The number of points in each cluster, with 0 for number 0.
    """

    def __init__(self, allocations: Allocations, loss: str = "vi") -> None:
        self.draw_count, self.n = allocations.shape
        self.f = LOSSES[loss](np.arange(2.0 * self.n + 1))
        self.f_step = np.diff(self.f)

        # Shift each draw's labels past those of the draws before it.
        label_counts = allocations.max(axis=1).astype(np.intp) + 1
        shifts = label_counts.cumsum() - label_counts
        shifted = np.add(allocations.T, shifts[None, :], dtype=np.intp, order="C")
        sizes = np.bincount(shifted.ravel())
        # The contaminants of a draw share the label 0, but they are not a cluster.
        sizes[shifts] = 0

        is_cluster = sizes > 1
        cluster_numbers = np.where(is_cluster, is_cluster.cumsum(), 0).astype(np.int32)
        draw_of_label = np.repeat(np.arange(self.draw_count), label_counts)
        self.cluster_of = cluster_numbers.take(shifted)
        self.draw_of = np.append(0, draw_of_label[is_cluster])
        self.sizes = np.append(0, sizes[is_cluster])

    def overlaps(
        self, labels: Labels, points: PointIndices | None = None, block_count: int | None = None
    ) -> Overlaps:
        """How many of `points` (all by default) each cluster shares with each block of `labels`.

        Row 0 and column 0, which stand for singletons, are zero.
        """
        chosen = slice(None) if points is None else points
        cluster_of = self.cluster_of[chosen]
        block_of = labels[chosen].astype(np.int32)
        if block_count is None:
            block_count = int(labels.max()) + 1

        # A block at a time, since counting is far quicker than the arithmetic of joint indices.
        by_block = np.argsort(block_of, kind="stable")
        ends = np.bincount(block_of).cumsum()
        occupied_blocks = np.flatnonzero(np.diff(ends)) + 1
        counts = np.zeros((block_count, len(self.sizes)), int)
        for block in occupied_blocks:
            members = by_block[ends[block - 1] : ends[block]]
            counts[block] = np.bincount(cluster_of[members].ravel(), minlength=len(self.sizes))
        counts[:, 0] = 0
        return np.ascontiguousarray(counts.T)

    def block_costs(
        self, labels: Labels, overlaps: Overlaps | None = None
    ) -> Float[np.ndarray, " blocks"]:
        """Each block's part of the loss: f(|a_i|) - 2 sum_j f(|a_i and b_j|), over all draws.

        A block whose cost is positive would do better as singletons, which cost nothing.
        """
        if overlaps is None:
            overlaps = self.overlaps(labels)
        sizes = block_sizes(labels, overlaps.shape[1])
        shared = np.einsum("cb->b", self.f.take(overlaps))
        return self.draw_count * self.f[sizes] - 2 * shared

    def cost(self, labels: Labels) -> float:
        """The loss summed over the draws, less a constant that is the same for every partition."""
        return float(self.block_costs(labels).sum())

    def sum_over_draws(
        self, by_cluster: Float[np.ndarray, "clusters columns"], points: PointIndices
    ) -> Float[np.ndarray, "points columns"]:
        """For each of the points, the sum of the rows of the clusters that hold it."""
        if len(points) == self.n:
            return self._membership_of_all @ by_cluster
        return self._membership(self.cluster_of[points]) @ by_cluster

    @cached_property
    def _membership_of_all(self) -> csr_array:
        return self._membership(self.cluster_of)

    def _membership(self, cluster_of: Int[np.ndarray, "points draws"]) -> csr_array:
        """A sparse matrix of points by clusters, with a 1 for each draw's cluster of the point."""
        row_starts = np.arange(len(cluster_of) + 1, dtype=np.int32) * self.draw_count
        entries = (np.ones(cluster_of.size), cluster_of.ravel(), row_starts)
        return csr_array(entries, shape=(len(cluster_of), len(self.sizes)))


def distances(allocations: Allocations, labels: Labels, loss: str) -> Float[np.ndarray, " draws"]:
    """The distance from `labels` to each draw.

    The variation of information is in bits. Binder's loss is the share of the pairs of points
    that are together in one partition and apart in the other.
    """
    n = len(labels)
    labels = canonical(labels)
    totals = []
    for chunk in chunks_of_draws(allocations, labels, loss):
        f = chunk.f
        block_terms = f[block_sizes(labels)].sum()
        cluster_terms = f[chunk.sizes] - 2 * f[chunk.overlaps(labels)].sum(axis=1)
        totals.append(block_terms + np.bincount(chunk.draw_of, cluster_terms, chunk.draw_count))
    total = np.concatenate(totals)
    # Different partitions are at least f(2) >= 1 apart, so anything much less is rounding.
    total = np.where(total < 0.5, 0, total)
    if loss == "vi":
        return total / (n * np.log(2))
    return total / max(n * (n - 1) / 2, 1)


def chunks_of_draws(
    allocations: Allocations, labels: Labels, loss: str = "vi"
) -> Iterator[SampledPartitions]:
    """The draws in chunks, each so short that its overlaps with `labels` are a small array."""
    overlaps_per_draw = int(allocations.max()) * int(labels.max())
    for rows in row_chunks(len(allocations), max(len(labels), overlaps_per_draw)):
        yield SampledPartitions(allocations[rows], loss)


def row_chunks(rows: int, width: int) -> Iterator[slice]:
    """Slices that cut an array of shape (rows, width) into chunks of about `CHUNK` numbers."""
    step = max(1, CHUNK // width)
    return (slice(start, start + step) for start in range(0, rows, step))


def evenly_spaced(allocations: Allocations, count: int) -> Integer[np.ndarray, "fewer n"]:
    """`count` evenly spaced draws, or all of them if there are no more than that."""
    if count >= len(allocations):
        return allocations
    return allocations[np.linspace(0, len(allocations) - 1, count).astype(int)]


def block_sizes(labels: Labels, block_count: int = 0) -> Int[np.ndarray, " blocks"]:
    """The size of each block, for at least `block_count` labels, with 0 for label 0."""
    sizes = np.bincount(labels, minlength=block_count)
    sizes[0] = 0
    return sizes


def canonical(labels: Labels) -> Labels:
    """The same partition with 0 for every singleton, and the other blocks from 1 by first point.

    Two partitions are equal exactly if their canonical labels are.
    """
    values, first_points, block_of, sizes = np.unique(
        labels, return_index=True, return_inverse=True, return_counts=True
    )
    blocks = np.flatnonzero((values > 0) & (sizes > 1))
    in_order = blocks[first_points[blocks].argsort()]
    new_labels = np.zeros(len(values), int)
    new_labels[in_order] = np.arange(1, len(blocks) + 1)
    return new_labels[block_of]
