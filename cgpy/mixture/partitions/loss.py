"""The distance from one partition to many sampled ones, from counts and never an n x n matrix.

Partitions are labels in which each 0 is a point on its own. Between partitions a and b, both
losses are a multiple of

    sum_i f(|a_i|) + sum_j f(|b_j|) - 2 sum_ij f(|a_i and b_j|),

with f(x) = x log x for the variation of information and x (x - 1) / 2 for Binder's loss.
Singletons add nothing, and the terms that depend on a are a sum over its blocks.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float, Int, Integer
from scipy.sparse import csr_array
from scipy.special import xlogy

from cgpy.errors import InputError

Samples = Integer[np.ndarray, "samples n"]
Labels = Integer[np.ndarray, " n"]
Points = Int[np.ndarray, " points"]
"""Rising indices."""
Table = Int[np.ndarray, "cells blocks"]

LOSSES = {"vi": lambda x: xlogy(x, x), "binder": lambda x: x * (x - 1) / 2}
CHUNK = 2**22
"""The most numbers in a temporary array."""


def known_loss(loss: Any) -> str:
    if not isinstance(loss, str) or loss.lower() not in LOSSES:
        raise InputError(f"loss must be 'vi' (variation of information) or 'binder'; got {loss!r}")
    return loss.lower()


class Sampled:
    """Sampled partitions under a loss. Their clusters, the cells, are numbered in one sequence.

    Attributes:
        cells: The cell of each point in each sample; 0 where it is alone.
        sample_of: The sample that each cell is from.
        sizes: The points in each cell, and 0 for cell 0.
    """

    def __init__(self, samples: Samples, loss: str = "vi") -> None:
        self.count, self.n = samples.shape
        self.f = LOSSES[loss](np.arange(2.0 * self.n + 1))
        self.growth = np.diff(self.f)
        widths = samples.max(axis=1).astype(np.intp) + 1
        firsts = widths.cumsum() - widths
        raw = np.add(samples.T, firsts[None, :], dtype=np.intp, order="C")
        sizes = np.bincount(raw.ravel())
        sizes[firsts] = 0
        kept = sizes > 1
        self.cells = (kept.cumsum() * kept).astype(np.int32).take(raw)
        self.sample_of = np.append(0, np.repeat(np.arange(self.count), widths)[kept])
        self.sizes = np.append(0, sizes[kept])

    def summed(
        self, values: Float[np.ndarray, "cells columns"], points: Points
    ) -> Float[np.ndarray, "points columns"]:
        """For each of the points, the sum of the rows of its cells."""
        members = self._everyone if len(points) == self.n else self._members(self.cells[points])
        return members @ values

    @cached_property
    def _everyone(self) -> Any:
        return self._members(self.cells)

    def _members(self, cells: Int[np.ndarray, "points samples"]) -> Any:
        starts = np.arange(len(cells) + 1, dtype=np.int32) * self.count
        entries = (np.ones(cells.size), cells.ravel(), starts)
        return csr_array(entries, shape=(len(cells), len(self.sizes)))

    def overlaps(self, labels: Labels, points: Points | None = None, blocks: int = 0) -> Table:
        """How many of `points` (all by default) each cell shares with each block but block 0."""
        chosen = slice(None) if points is None else points
        cells, own = self.cells[chosen], labels[chosen].astype(np.int32)
        blocks = blocks or int(labels.max()) + 1
        table = np.zeros((blocks, len(self.sizes)), int)
        # A block at a time, since counting is far quicker than the arithmetic of joint indices.
        order, ends = np.argsort(own, kind="stable"), np.bincount(own).cumsum()
        for block in np.flatnonzero(np.diff(ends)) + 1:
            members = cells[order[ends[block - 1] : ends[block]]]
            table[block] = np.bincount(members.ravel(), minlength=len(self.sizes))
        table[:, 0] = 0
        return np.ascontiguousarray(table.T)

    def costs(self, labels: Labels, table: Table | None = None) -> Float[np.ndarray, " blocks"]:
        """What each block adds to the loss summed over the samples, against its points alone."""
        table = self.overlaps(labels) if table is None else table
        sizes = block_sizes(labels, table.shape[1])
        return self.count * self.f[sizes] - 2 * np.einsum("cb->b", self.f.take(table))

    def cost(self, labels: Labels) -> float:
        return float(self.costs(labels).sum())


def distances(samples: Samples, labels: Labels, loss: str) -> Float[np.ndarray, " samples"]:
    """To each sample: the variation of information in bits, or the share of pairs in dispute."""
    n, labels = len(labels), compact(labels)
    totals = []
    for part in chunks(samples, labels, loss):
        terms = part.f[part.sizes] - 2 * part.f[part.overlaps(labels)].sum(axis=1)
        own = part.f[block_sizes(labels)].sum()
        totals.append(own + np.bincount(part.sample_of, terms, part.count))
    unit = n * np.log(2) if loss == "vi" else max(n * (n - 1) / 2, 1)
    # The nearest other partition is a whole pair away, so anything less is rounding.
    total = np.concatenate(totals)
    return np.where(total < 0.5, 0, total) / unit


def chunks(samples: Samples, labels: Labels, loss: str = "vi") -> Iterator[Sampled]:
    """The samples, so few at a time that their overlaps with `labels` are a small table."""
    width = max(len(labels), int(samples.max()) * int(labels.max()))
    return (Sampled(samples[part], loss) for part in slices(len(samples), width))


def slices(rows: int, width: int) -> Iterator[slice]:
    step = max(1, CHUNK // width)
    return (slice(start, start + step) for start in range(0, rows, step))


def evenly(samples: Samples, count: int) -> Integer[np.ndarray, "fewer n"]:
    if count >= len(samples):
        return samples
    return samples[np.linspace(0, len(samples) - 1, count).astype(int)]


def block_sizes(labels: Labels, blocks: int = 0) -> Int[np.ndarray, " blocks"]:
    """The size of each block, with 0 for label 0."""
    sizes = np.bincount(labels, minlength=blocks)
    sizes[0] = 0
    return sizes


def compact(labels: Labels) -> Labels:
    """The one labelling with singletons 0 and the other blocks from 1, by their first points."""
    values, first, block, sizes = np.unique(
        labels, return_index=True, return_inverse=True, return_counts=True
    )
    kept = np.flatnonzero((values > 0) & (sizes > 1))
    numbers = np.zeros(len(values), int)
    numbers[kept[first[kept].argsort()]] = np.arange(1, len(kept) + 1)
    return numbers[block]
