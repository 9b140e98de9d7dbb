"""The search for the partition of least mean loss to the sampled ones.

It is a local search in two stages. In the rough stage, several starts descend to local optima,
judged on a few of the draws. In the fine stage the best of those descend again, judged on as many
draws as memory allows. Each stage ends by trying the splits that other good partitions suggest.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cgpy.mixture.partitions.loss import (
    Allocations,
    Labels,
    SampledPartitions,
    canonical,
    evenly_spaced,
)
from cgpy.mixture.partitions.moves import merge_blocks, move_points, split_blocks


class Effort(NamedTuple):
    """How widely the search looks.

    Attributes:
        candidates: How many draws are considered as starts.
        best: How many of the best candidates become starts; as many of the others do too. It is
            also how many rough optima suggest splits in the fine stage.
        finalists: How many rough optima descend in the fine stage.
    """

    candidates: int
    best: int
    finalists: int


FULL_EFFORT = Effort(candidates=24, best=4, finalists=2)
REDUCED_EFFORT = Effort(candidates=6, best=1, finalists=1)
MANY_POINTS = 2**14
"""Beyond this the effort is reduced: a start is slow, and draws differ only at clusters' edges."""

# A stage uses as many draws as hold its number of labels (draws x points), but not too few.
ROUGH_LABELS = 2**14
FEWEST_ROUGH_DRAWS = 32
FINE_LABELS = 2**23
FEWEST_FINE_DRAWS = 128

FINE_OVERLAPS = 2**18
"""The fine stage takes fewer draws if its overlaps (clusters x blocks) would be more than this."""

MOST_OVERLAPS = 2**24
"""A bound on the overlaps of both stages, which overrides their fewest draws down to 8."""


def search(allocations: Allocations, loss: str) -> Labels:
    """A partition that no point move or merge improves. It uses no random numbers."""
    n = allocations.shape[1]
    effort = REDUCED_EFFORT if n > MANY_POINTS else FULL_EFFORT
    candidates = _distinct(map(canonical, evenly_spaced(allocations, effort.candidates)))
    block_count = max(int(labels.max()) for labels in candidates) + 1
    most_draws = max(8, MOST_OVERLAPS // block_count**2)

    rough_draws = min(most_draws, max(ROUGH_LABELS // n, FEWEST_ROUGH_DRAWS))
    rough = SampledPartitions(evenly_spaced(allocations, rough_draws), loss)
    optima = _rough_optima(rough, candidates, effort)

    rough_overlaps = len(rough.sizes) * (int(optima[0].max()) + 1)
    affordable_draws = min(FINE_LABELS // n, FINE_OVERLAPS * rough.draw_count // rough_overlaps)
    fine_draws = min(most_draws, max(affordable_draws, rough.draw_count, FEWEST_FINE_DRAWS))
    fine = SampledPartitions(evenly_spaced(allocations, fine_draws), loss)
    finalists = _distinct(move_points(fine, labels) for labels in optima[: effort.finalists])
    best = min((_descend(fine, labels) for labels in finalists), key=fine.cost)
    return _try_splits(fine, best, optima[: effort.best])


def _rough_optima(
    rough: SampledPartitions, candidates: list[Labels], effort: Effort
) -> list[Labels]:
    """The local optima that some of the candidates and a single block lead to, the best first."""
    ranked = sorted(candidates, key=rough.cost)
    best_candidates = ranked[: effort.best]
    # The best candidates resemble each other, so half the starts are spread over the rest.
    step = max(1, len(ranked) // effort.best - 1)
    other_candidates = ranked[effort.best :: step][: effort.best]
    single_block = np.ones(rough.n, int)
    starts = [*best_candidates, *other_candidates, single_block]

    settled = _distinct(move_points(rough, labels) for labels in starts)
    optima = _distinct(_descend(rough, labels) for labels in settled)
    optima.sort(key=rough.cost)
    guides = _distinct([*optima, *settled, *best_candidates])
    best = _try_splits(rough, optima[0], guides)
    return _distinct([best, *optima])


def _descend(sampled: SampledPartitions, labels: Labels) -> Labels:
    """From a partition that no point move improves, to one that no merge improves either."""
    while True:
        merged = merge_blocks(sampled, labels)
        if np.array_equal(merged, labels):
            return labels
        labels = move_points(sampled, merged)


def _try_splits(sampled: SampledPartitions, labels: Labels, guides: Iterable[Labels]) -> Labels:
    """Split blocks as each guide does in turn, and descend after a split that lowers the loss."""
    block_costs = sampled.block_costs(labels)
    for guide in guides:
        split = split_blocks(sampled, labels, block_costs, guide)
        if not np.array_equal(split, labels):
            labels = _descend(sampled, move_points(sampled, split))
            block_costs = sampled.block_costs(labels)
    return labels


def _distinct(partitions: Iterable[Labels]) -> list[Labels]:
    """Canonical partitions without repeats, in the order of their first appearance."""
    return list({labels.tobytes(): labels for labels in partitions}.values())
