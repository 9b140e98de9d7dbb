"""The search for the partition of least mean loss: point moves, merges and splits.

Many starts descend under a few of the samples. The best ends then descend under all the samples
that memory allows, and take over any split that another end or a sample suggests.
"""

from collections.abc import Iterable

import numpy as np
from jaxtyping import Float, Int

from cgpy.mixture.partition_loss import (
    Labels,
    Sampled,
    Samples,
    Table,
    block_sizes,
    compact,
    evenly,
    slices,
)

ROUGH_LABELS, FEWEST_ROUGH = 2**15, 32
FINE_LABELS, FEWEST_FINE = 2**24, 100
LARGEST_TABLE = 2**24
CANDIDATES = 24
STARTS = 8
FINALISTS = 2
MOST_PAIRED = 32
"""The singletons that one round of merges tries to join to each other."""
TOLERANCE = 1e-6


def search(samples: Samples, loss: str) -> Labels:
    """A partition that no point move or merge improves; the same for the same samples."""
    n = samples.shape[1]
    candidates = _distinct(map(compact, evenly(samples, CANDIDATES)))
    blocks = max(int(labels.max()) for labels in candidates) + 1
    most = max(8, LARGEST_TABLE // blocks**2)
    rough = Sampled(evenly(samples, min(most, max(ROUGH_LABELS // n, FEWEST_ROUGH))), loss)
    fine = Sampled(evenly(samples, min(most, max(FINE_LABELS // n, FEWEST_FINE))), loss)

    # The best samples resemble each other, so half the starts are spread over the rest.
    ranked = sorted(candidates, key=rough.cost)
    best, rest = ranked[: STARTS // 2], ranked[STARTS // 2 :]
    starts = [*best, *rest[:: max(1, 2 * len(rest) // STARTS)], np.ones(n, int)]
    settled = _distinct(_moved(rough, labels) for labels in starts)
    ends = sorted(_distinct(_descended(rough, labels) for labels in settled), key=rough.cost)
    ends = _distinct([_refined(rough, ends[0], [*ends[1:], *settled, *best]), *ends])

    finalists = _distinct(_descended(fine, _moved(fine, labels)) for labels in ends[:FINALISTS])
    return _refined(fine, min(finalists, key=fine.cost), _distinct([*ends, *settled]))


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
    while True:
        targets, gains = _best_moves(sampled, labels, table)
        movers = np.flatnonzero(gains > TOLERANCE)
        if not movers.size:
            return compact(labels)
        movers = movers[np.argsort(-gains[movers], kind="stable")]
        # Moves that each pay may not pay together; the best one alone always does.
        while True:
            trial = labels.copy()
            trial[movers] = targets[movers]
            arrived, left = (sampled.overlaps(x, movers, blocks) for x in (trial, labels))
            new_table = table + arrived - left
            new_cost = sampled.costs(trial, new_table).sum()
            if new_cost < cost - TOLERANCE or len(movers) == 1:
                break
            movers = movers[: len(movers) // 2]
        labels, table, cost = trial, new_table, new_cost


def _best_moves(
    sampled: Sampled, labels: Labels, table: Table
) -> tuple[Int[np.ndarray, " n"], Float[np.ndarray, " n"]]:
    """Each point's best block given all the others, and by how much it lowers the loss."""
    blocks = table.shape[1]
    sizes = block_sizes(labels, blocks)
    # The first half of the columns is for a newcomer to each block, and the second for a member.
    shared, sizes = (sampled.growth[np.hstack([x, np.maximum(x - 1, 0)])] for x in (table, sizes))
    targets, gains = np.empty(sampled.n, int), np.empty(sampled.n)
    for part in slices(sampled.n, 2 * blocks):
        own = labels[part]
        members = sampled.members if len(own) == sampled.n else sampled.members[part]
        costs, rows = sampled.count * sizes - 2 * (members @ shared), np.arange(len(own))
        staying = costs[rows, own] = costs[rows, own + blocks]
        targets[part] = costs[:, :blocks].argmin(axis=1)
        gains[part] = staying - costs[rows, targets[part]]
    return targets, gains


def _merged(sampled: Sampled, labels: Labels) -> Labels:
    """Merge disjoint pairs of blocks or singletons where it pays, or else dissolve blocks."""
    # Two points belong together only if they share a cluster in over half of the samples.
    alone = np.flatnonzero(labels == 0)
    company = np.count_nonzero(sampled.cells[alone], axis=1)
    sociable = np.argsort(-company, kind="stable")[:MOST_PAIRED]
    sociable = alone[sociable[2 * company[sociable] > sampled.count]]
    numbered = labels.copy()
    numbered[sociable] = labels.max() + 1 + np.arange(len(sociable))

    f, table, sizes = sampled.f, sampled.overlaps(numbered), block_sizes(numbered)
    changes = sampled.count * (f[sizes[:, None] + sizes] - f[sizes][:, None] - f[sizes])
    for a in range(2, len(sizes)):
        rows = table[table[:, a] > 0]
        own, others = rows[:, a, None], rows[:, :a]
        changes[a, :a] -= 2 * (f[own + others] - f[own] - f[others]).sum(axis=0)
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
