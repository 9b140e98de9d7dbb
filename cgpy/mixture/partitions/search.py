"""The search for the partition of least mean loss: point moves, merges and splits.

Many starts descend under a few of the samples. The best ends then descend under all the samples
that memory allows, and take over any split that another end or a sample suggests.
"""

from collections.abc import Iterable

import numpy as np
from jaxtyping import Float, Int

from cgpy.mixture.partitions.loss import (
    Labels,
    Points,
    Sampled,
    Samples,
    Table,
    block_sizes,
    compact,
    evenly,
    slices,
)

ROUGH_LABELS, FEWEST_ROUGH = 2**14, 32
FINE_LABELS, FINE_TABLE, FEWEST_FINE = 2**23, 2**18, 128
LARGEST_TABLE = 2**24
CANDIDATES, STARTS, FINALISTS = 24, 8, 2
MANY_POINTS = 2**14
"""Beyond this a start is dear, and the samples agree on all but the borders of clusters."""
FEWEST_WATCHED = 512
MOST_PAIRED = 32
"""The singletons that one round of merges tries to join to each other."""
PAIRING_WORK = 2**26
"""Pairs become blocks, so none is tried once points x samples x blocks is this large."""
TOLERANCE = 1e-6


def search(samples: Samples, loss: str) -> Labels:
    """A partition that no point move or merge improves; the same for the same samples."""
    n = samples.shape[1]
    thrift = 4 if n > MANY_POINTS else 1
    candidates = _distinct(map(compact, evenly(samples, CANDIDATES // thrift)))
    clusters = max(int(labels.max()) for labels in candidates) + 1
    most = max(8, LARGEST_TABLE // clusters**2)
    rough = Sampled(evenly(samples, min(most, max(ROUGH_LABELS // n, FEWEST_ROUGH))), loss)

    # The best samples resemble each other, so half the starts are spread over the rest.
    ranked, half = sorted(candidates, key=rough.cost), STARTS // thrift // 2
    spread = ranked[half :: max(1, len(ranked) // half - 1)][:half]
    settled = _distinct(_moved(rough, x) for x in [*ranked[:half], *spread, np.ones(n, int)])
    ends = sorted(_distinct(_descended(rough, labels) for labels in settled), key=rough.cost)
    ends = _distinct(
        [_refined(rough, ends[0], _distinct([*ends, *settled, *ranked[:half]])), *ends]
    )

    table = len(rough.sizes) * (int(ends[0].max()) + 1)
    affordable = min(FINE_LABELS // n, FINE_TABLE * rough.count // table)
    fine = Sampled(evenly(samples, min(most, max(affordable, rough.count, FEWEST_FINE))), loss)
    finalists = _distinct(_moved(fine, x) for x in ends[: max(1, FINALISTS // thrift)])
    best = min((_descended(fine, labels) for labels in finalists), key=fine.cost)
    return _refined(fine, best, ends[: STARTS // thrift // 2])


def _distinct(partitions: Iterable[Labels]) -> list[Labels]:
    return list({labels.tobytes(): labels for labels in partitions}.values())


def _descended(sampled: Sampled, labels: Labels) -> Labels:
    """From a partition that no point move improves, to one that no merge improves either."""
    while not np.array_equal(changed := _merged(sampled, labels), labels):
        labels = _moved(sampled, changed)
    return labels


def _refined(sampled: Sampled, labels: Labels, guides: Iterable[Labels]) -> Labels:
    """Split by each guide in turn, descending after each split that pays."""
    costs = sampled.costs(labels)
    for guide in guides:
        if not np.array_equal(changed := _split(sampled, labels, costs, guide), labels):
            labels = _descended(sampled, _moved(sampled, changed))
            costs = sampled.costs(labels)
    return labels


def _moved(sampled: Sampled, labels: Labels) -> Labels:
    """Move points, to another block or to be alone, until no move lowers the loss."""
    table = sampled.overlaps(labels)
    blocks, cost = table.shape[1], sampled.costs(labels, table).sum()
    watched = everyone = np.arange(sampled.n)
    while True:
        points = watched
        targets, gains = _best_moves(sampled, labels, table, points)
        order = np.argsort(-gains, kind="stable")
        paying = order[: np.count_nonzero(gains > TOLERANCE)]
        if not paying.size:
            if len(points) == sampled.n:
                return compact(labels)
            watched = everyone
            continue
        if len(points) == sampled.n:
            # Until they settle, look only at the points that are nearest to moving.
            watched = np.sort(order[: max(2 * len(paying), sampled.n // 16, FEWEST_WATCHED)])
        # Moves that each pay may not pay together; the best one alone always does.
        while True:
            trial, movers = labels.copy(), points[paying]
            trial[movers] = targets[paying]
            arrived, left = (sampled.overlaps(x, movers, blocks) for x in (trial, labels))
            new_table = table + arrived - left
            new_cost = sampled.costs(trial, new_table).sum()
            if new_cost < cost - TOLERANCE or len(movers) == 1:
                break
            paying = paying[: len(paying) // 2]
        labels, table, cost = trial, new_table, new_cost


def _best_moves(
    sampled: Sampled, labels: Labels, table: Table, points: Points
) -> tuple[Int[np.ndarray, " points"], Float[np.ndarray, " points"]]:
    """The best other block for each of the points, and how much moving there lowers the loss."""
    blocks = table.shape[1]
    sizes = block_sizes(labels, blocks)
    # The first half of the columns is for a newcomer to each block, and the second for a member.
    shared, sizes = (
        sampled.growth.take(np.hstack([x, x - 1]), mode="clip") for x in (table, sizes)
    )
    targets, gains = np.empty(len(points), int), np.empty(len(points))
    for part in slices(len(points), 2 * blocks):
        costs = sampled.count * sizes - 2 * sampled.summed(shared, points[part])
        own, rows = labels[points[part]], np.arange(len(costs))
        costs[rows, own] = np.inf
        targets[part] = costs[:, :blocks].argmin(axis=1)
        gains[part] = costs[rows, own + blocks] - costs[rows, targets[part]]
    return targets, gains


def _merged(sampled: Sampled, labels: Labels) -> Labels:
    """Merge disjoint pairs of blocks or singletons where it pays, or else dissolve blocks."""
    # Two points belong together only if they share a cluster in over half of the samples.
    alone = np.flatnonzero(labels == 0)
    company = np.count_nonzero(sampled.cells[alone], axis=1)
    affordable = sampled.cells.size * labels.max() < PAIRING_WORK
    sociable = np.argsort(-company, kind="stable")[: MOST_PAIRED * affordable]
    sociable = alone[sociable[2 * company[sociable] > sampled.count]]
    numbered = labels.copy()
    numbered[sociable] = labels.max() + 1 + np.arange(len(sociable))

    f, table, sizes = sampled.f, sampled.overlaps(numbered), block_sizes(numbered)
    changes = sampled.count * (f[sizes[:, None] + sizes] - f[sizes][:, None] - f[sizes])
    for a in range(2, len(sizes)):
        rows = table[np.flatnonzero(table[:, a]), : a + 1]
        own, others = rows[:, a:], rows[:, :a]
        changes[a, :a] -= 2 * np.einsum("cb->b", f[own + others] - f[own] - f[others])
    pairs = np.argwhere(np.tril(changes, -1) < -TOLERANCE)
    numbers, free = np.arange(len(sizes)), np.ones(len(sizes), bool)
    for a, b in sorted(pairs, key=lambda pair: changes[*pair]):
        if free[a] and free[b]:
            numbers[a], free[[a, b]] = b, False
    numbers[free & (sampled.costs(numbered, table) > TOLERANCE)] = 0
    return compact(numbers[numbered])


def _split(
    sampled: Sampled, labels: Labels, costs: Float[np.ndarray, " blocks"], guide: Labels
) -> Labels:
    """Cut blocks as `guide` does, and gather singletons as it does, wherever that pays."""
    pieces = compact((labels * (guide.max() + 1) + guide) * (guide > 0))
    if np.array_equal(pieces, labels):
        return labels
    piece_costs = sampled.costs(pieces)
    parents = np.zeros(len(piece_costs), int)
    parents[pieces] = labels
    worthwhile = piece_costs < -TOLERANCE
    cut = np.bincount(parents, piece_costs * worthwhile, len(costs)) < costs - TOLERANCE
    return compact(np.where(cut[labels], (len(costs) + pieces) * worthwhile[pieces], labels))
