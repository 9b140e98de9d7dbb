"""Which iterations a chain runs, which of them it keeps, and how they are cut into segments.

A segment is one call of compiled code. Between two segments come the splits and merges, the
progress report, and the chance to interrupt.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from cgpy.mixture.components.custom import UncollapsedKernel
from cgpy.mixture.sampler.allocation import Data

MOST_STORED_LABELS = 2**26
"""The most labels that a fit keeps of one data set; beyond that it keeps fewer allocations."""
UPDATES_PER_SEGMENT = 2**17
"""The number of rows times the number of sweeps, which bounds a segment's time and memory."""
LONGEST_SEGMENT = 512
LONGEST_SEGMENT_WITH_SPLIT_MERGE = 64
SWEEPS_PER_SPLIT_MERGE = 8

# Up to this size single moves mix well, and a fit is spared compiling the splits and merges.
MOST_ROWS_WITHOUT_SPLIT_MERGE = 256
MOST_COLUMNS_WITHOUT_SPLIT_MERGE = 7


class Segmentation(NamedTuple):
    """How the chains of one data set are cut."""

    length: int
    """The number of iterations in a full segment."""
    split_merge_moves: int
    """How many are tried together; 0 for none."""

    def moves_after(self, segment: range) -> int:
        """The number of splits and merges that follow a segment."""
        if not self.split_merge_moves:
            return 0
        period = self.split_merge_moves * SWEEPS_PER_SPLIT_MERGE
        return self.split_merge_moves if segment.stop % period == 0 else 0


@dataclass(frozen=True)
class Schedule:
    """The options of `fit_mixture` with the same names, once their defaults are filled in."""

    chains: int
    warmup: int
    draws: int
    thin: int
    largest_n: int
    """The number of points in the largest data set."""
    split_merge: bool | None
    """None leaves the choice to the size of each data set."""

    @property
    def iterations(self) -> int:
        return self.warmup + self.draws * self.thin

    @property
    def label_stride(self) -> int:
        """The labels are stored for one draw in so many."""
        all_labels = self.chains * self.draws * self.largest_n
        return (all_labels + MOST_STORED_LABELS - 1) // MOST_STORED_LABELS

    def kept_rows(self, segment: range, stride: int = 1) -> slice:
        """The rows of a segment's trace that give every `stride`-th draw of the chain."""
        step = self.thin * stride
        first_kept_iteration = self.warmup + self.thin - 1
        first_row = first_kept_iteration - segment.start
        if first_row < 0:
            first_row %= step
        return slice(first_row, len(segment), step)

    def segmentation(self, data: Data) -> Segmentation:
        length = min(max(1, UPDATES_PER_SEGMENT // len(data.points)), LONGEST_SEGMENT)
        if not self._uses_split_merge(data):
            return Segmentation(length, split_merge_moves=0)
        length = min(length, LONGEST_SEGMENT_WITH_SPLIT_MERGE)
        return Segmentation(length, split_merge_moves=max(1, length // SWEEPS_PER_SPLIT_MERGE))

    def segments(self, length: int) -> list[range]:
        """The iterations in segments of up to `length`, one of which ends with the warm-up."""
        edges = sorted({*range(0, self.iterations, length), self.warmup, self.iterations})
        return [range(start, stop) for start, stop in pairwise(edges)]

    def _uses_split_merge(self, data: Data) -> bool:
        if isinstance(data.kernel, UncollapsedKernel):
            return False
        if self.split_merge is not None:
            return self.split_merge
        rows, columns = data.points.shape
        return rows > MOST_ROWS_WITHOUT_SPLIT_MERGE or columns > MOST_COLUMNS_WITHOUT_SPLIT_MERGE
