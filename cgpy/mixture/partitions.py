"""Summaries of sampled partitions, given as labels in which each 0 is a point on its own.

With f(x) = x log x, n times the variation of information between partitions a and b is

    sum_i f(|a_i|) + sum_j f(|b_j|) - 2 sum_ij f(|a_i and b_j|),

to which singletons add nothing. The search uses these counts, never an n x n matrix.
"""

import numpy as np
from jaxtyping import Float, Int, Integer
from scipy.special import xlogy

Samples = Integer[np.ndarray, "samples n"]
Labels = Int[np.ndarray, " n"]

SEARCH_LABELS = 2**21
"""About how many sampled labels the search for a point estimate works from."""
STARTS = 3


def similarity(samples: Samples) -> Float[np.ndarray, "n n"]:
    """The share of the samples in which two points are together."""
    by_point = np.ascontiguousarray(samples.T)
    # A contaminant must match nothing, not even another contaminant.
    unmatched = np.where(by_point == 0, int(samples.max()) + 1, by_point.astype(np.int32))
    unmatched = unmatched.astype(np.min_scalar_type(unmatched.max()))
    matrix = np.eye(len(by_point))
    for i in range(1, len(by_point)):
        matrix[i, :i] = matrix[:i, i] = (by_point[:i] == unmatched[i]).mean(axis=1)
    return matrix


def point_estimate(samples: Samples) -> Labels:
    """A partition of low mean variation of information to the samples, largest block first.

    The best few of some sampled partitions are each improved one point at a time.
    """
    n = samples.shape[1]
    samples = _evenly(samples, np.clip(SEARCH_LABELS // n, 100, 1000))
    cells = _cells(samples)
    candidates = _evenly(samples, max(STARTS, 4 * SEARCH_LABELS // samples.size))
    distinct = {labels.tobytes(): labels.astype(int) for labels in candidates}.values()
    starts = sorted(distinct, key=lambda labels: _loss(cells, labels))[:STARTS]
    improved = (_improved(cells, labels) for labels in starts)
    return _by_size(min(improved, key=lambda labels: _loss(cells, labels)))


def _evenly(samples: Samples, count: int) -> Integer[np.ndarray, "fewer n"]:
    return samples[np.linspace(0, len(samples) - 1, min(count, len(samples))).astype(int)]


def _cells(samples: Samples) -> Int[np.ndarray, "n samples"]:
    """Number the clusters of all the samples in one sequence from 1; contaminants stay 0."""
    largest = samples.max(axis=1).astype(int)
    return np.ascontiguousarray(
        np.where(samples > 0, samples + (largest.cumsum() - largest)[:, None], 0).T
    )


def _overlaps(
    cells: Int[np.ndarray, "n samples"], labels: Labels
) -> Int[np.ndarray, "cells blocks"]:
    """How many points each sampled cluster shares with each block; row and column 0 are zero."""
    rows, columns = cells.max() + 1, labels.max() + 1
    counts = np.bincount((cells * columns + labels[:, None]).ravel(), minlength=rows * columns)
    table = counts.reshape(rows, columns)
    table[0] = table[:, 0] = 0
    return table


def _loss(cells: Int[np.ndarray, "n samples"], labels: Labels) -> float:
    """n times the mean variation of information, less a constant."""
    labels = _compact(labels)
    sizes, table = np.bincount(labels)[1:], _overlaps(cells, labels)
    shared = table[table > 1]
    return xlogy(sizes, sizes).sum() - 2 * xlogy(shared, shared).sum() / cells.shape[1]


def _improved(cells: Int[np.ndarray, "n samples"], labels: Labels) -> Labels:
    """Move single points, to another block or to be alone, until no move lowers the loss."""
    counts = np.arange(len(labels) + 2)
    growth = np.diff(xlogy(counts, counts))
    settled = False
    while not settled:
        labels, settled = _compact(labels), True
        table, sizes = _overlaps(cells, labels), np.bincount(labels)
        sizes[0] = 0
        for i, row in enumerate(cells):
            own, row = labels[i], row[row > 0]
            others = table[row]
            if own:
                others[:, own] -= 1
                sizes[own] -= 1
            cost = growth[sizes] - 2 / cells.shape[1] * growth[others].sum(axis=0)
            best = cost.argmin() if cost.min() < cost[own] - 1e-9 else own
            sizes[best] += best > 0
            if best != own:
                table[row, own] -= own > 0
                table[row, best] += best > 0
                labels[i], settled = best, False
    return labels


def _compact(labels: Labels) -> Labels:
    """The same partition with no gap among the labels above 0."""
    used = np.bincount(labels) > 0
    used[0] = False
    return used.cumsum()[labels]


def _by_size(labels: Labels) -> Labels:
    """Number the blocks from 0 by falling size, then by their first point."""
    separate = np.where(labels == 0, -1 - np.arange(len(labels)), labels)
    _, first, block, sizes = np.unique(
        separate, return_index=True, return_inverse=True, return_counts=True
    )
    return np.argsort(np.lexsort((first, -sizes)))[block]
