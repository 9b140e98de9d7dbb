"""Which iterations a chain runs, which of them it keeps, and how they are cut into segments.

A segment is one call of compiled code. Between two segments come the progress report, and the
chance to interrupt.
"""

from dataclasses import dataclass
from itertools import pairwise

import jax

from cgpy.mixture.sampler.allocation import Data

MOST_STORED_LABELS = 2**26
"""The most labels that a fit keeps of one data set; beyond that it keeps fewer allocations."""
UPDATES_PER_SEGMENT = 2**19
"""The number of rows times the number of sweeps, which bounds a segment's time and memory."""
UPDATES_PER_SEGMENT_OF_A_STACK = 2**22
"""The same, of all the chains that run side by side."""
SMALL_CLUSTER = 32
"""An update counts for more if a cluster's statistics are more numbers than this."""
LONGEST_SEGMENT = 512


@dataclass(frozen=True)
class Schedule:
    """The options of `fit_mixture` with the same names, once their defaults are filled in."""

    chains: int
    warmup: int
    draws: int
    thin: int
    draw_size: int
    """The bytes of one stored draw of the largest data set: a label is one."""
    start: int = 0
    """The iterations that the chains have already run, which are part of the warm-up."""

    @property
    def iterations(self) -> int:
        return self.warmup + self.draws * self.thin

    @property
    def label_stride(self) -> int:
        """The labels are stored for one draw in so many."""
        all_labels = self.chains * self.draws * self.draw_size
        return (all_labels + MOST_STORED_LABELS - 1) // MOST_STORED_LABELS

    def kept_rows(self, segment: range, stride: int = 1) -> slice:
        """The rows of a segment's trace that give every `stride`-th draw of the chain."""
        step = self.thin * stride
        first_kept_iteration = self.warmup + self.thin - 1
        first_row = first_kept_iteration - segment.start
        if first_row < 0:
            first_row %= step
        return slice(first_row, len(segment), step)

    def segments(self, length: int) -> list[range]:
        """The iterations in segments of up to `length`, one of which ends with the warm-up."""
        edges = {*range(self.start, self.iterations, length), self.warmup, self.iterations}
        return [range(start, stop) for start, stop in pairwise(sorted(edges))]


def cluster_cost(data: Data) -> int:
    """The cost of weighing a point against a cluster, which is 1 in a few columns."""
    return max(1, sum(leaf.size for leaf in jax.tree.leaves(data.kernel.empty)) // SMALL_CLUSTER)


def segment_length(data: Data, side_by_side: int) -> int:
    """The iterations in a full segment, for chains on data of this shape."""
    sweep_cost = len(data.points) * cluster_cost(data)
    updates = min(UPDATES_PER_SEGMENT, UPDATES_PER_SEGMENT_OF_A_STACK // side_by_side)
    # A power of two, so that batches of similar sizes share their compiled code.
    return min(2 ** max(1, updates // sweep_cost).bit_length() // 2, LONGEST_SEGMENT)
