"""Three ways to lower the loss of a partition: move points, merge blocks, and split blocks.

Over S draws, whose clusters are b_j, a block a costs (see `loss`)

    cost(a) = S f(|a|) - 2 sum_j f(|a and b_j|).

Each function here returns canonical labels of a lower total cost, or else those that it was given.
"""

import numpy as np
from jaxtyping import Float, Int

from cgpy.mixture.partitions.loss import (
    Labels,
    Overlaps,
    PointIndices,
    SampledPartitions,
    block_sizes,
    canonical,
    row_chunks,
)

TOLERANCE = 1e-6
"""A change of the cost that is smaller than this may be rounding."""

FEWEST_WATCHED = 512
"""Between its passes over all the points, `move_points` looks at this many or more."""

MOST_PAIRED = 32
"""How many singletons one round of merges tries to join to each other."""

PAIRING_WORK = 2**26
"""Pairs become blocks, so none is tried once points x draws x blocks is this large."""


def move_points(sampled: SampledPartitions, labels: Labels) -> Labels:
    """Move points, to another block or to be alone, until no move of one point lowers the loss."""
    overlaps = sampled.overlaps(labels)
    block_count = overlaps.shape[1]
    cost = sampled.block_costs(labels, overlaps).sum()
    all_points = np.arange(sampled.n)
    watched = all_points
    while True:
        points = watched
        is_full_pass = len(points) == sampled.n
        targets, gains = _best_moves(sampled, labels, overlaps, points)
        by_gain = np.argsort(-gains, kind="stable")
        gainful = by_gain[: np.count_nonzero(gains > TOLERANCE)]
        if not gainful.size:
            if is_full_pass:
                return canonical(labels)
            watched = all_points
            continue
        if is_full_pass:
            # Until they settle, look only at the points that are nearest to moving.
            watched_count = max(2 * len(gainful), sampled.n // 16, FEWEST_WATCHED)
            watched = np.sort(by_gain[:watched_count])

        # Moves that each lower the loss may raise it together, so keep the better half of them
        # until they do lower it. The best move alone always does.
        while True:
            movers = points[gainful]
            new_labels = labels.copy()
            new_labels[movers] = targets[gainful]
            arrivals = sampled.overlaps(new_labels, movers, block_count)
            departures = sampled.overlaps(labels, movers, block_count)
            new_overlaps = overlaps + arrivals - departures
            new_cost = sampled.block_costs(new_labels, new_overlaps).sum()
            if new_cost < cost - TOLERANCE or len(movers) == 1:
                break
            gainful = gainful[: len(gainful) // 2]
        labels = new_labels
        overlaps = new_overlaps
        cost = new_cost


def _best_moves(
    sampled: SampledPartitions, labels: Labels, overlaps: Overlaps, points: PointIndices
) -> tuple[Int[np.ndarray, " points"], Float[np.ndarray, " points"]]:
    """The best other block for each of the points, and how much moving there lowers the loss.

    With g(x) = f(x + 1) - f(x), a point that joins the block a adds

        S g(|a|) - 2 sum g(|a and b_j|),

    summed over the clusters b_j that hold the point. A point that leaves its block saves the same,
    with each count lower by 1. "Block" 0, of being alone, has counts of 0 and so costs nothing.
    """
    block_count = overlaps.shape[1]
    sizes = block_sizes(labels, block_count)
    # One product gives both: the first half of the columns is for joining each block, and the
    # second for leaving it. Clipping reads g(-1) as g(0), which is 0.
    size_steps = sampled.f_step.take(np.hstack([sizes, sizes - 1]), mode="clip")
    overlap_steps = sampled.f_step.take(np.hstack([overlaps, overlaps - 1]), mode="clip")

    targets = np.empty(len(points), int)
    gains = np.empty(len(points))
    for chunk in row_chunks(len(points), 2 * block_count):
        shared = sampled.sum_over_draws(overlap_steps, points[chunk])
        costs = sampled.draw_count * size_steps - 2 * shared
        joining = costs[:, :block_count]
        leaving = costs[:, block_count:]
        rows = np.arange(len(costs))
        current = labels[points[chunk]]
        joining[rows, current] = np.inf
        targets[chunk] = joining.argmin(axis=1)
        gains[chunk] = leaving[rows, current] - joining[rows, targets[chunk]]
    return targets, gains


def merge_blocks(sampled: SampledPartitions, labels: Labels) -> Labels:
    """Merge disjoint pairs of blocks or singletons, the best pairs first, where the loss falls.

    A block that joins no pair is dissolved into singletons, if that lowers the loss.
    """
    # Only what has a label above 0 can merge, so some singletons get one.
    singletons = _singletons_worth_pairing(sampled, labels)
    block_of = labels.copy()
    block_of[singletons] = labels.max() + 1 + np.arange(len(singletons))

    overlaps = sampled.overlaps(block_of)
    changes = _merge_changes(sampled, overlaps, block_sizes(block_of))
    gainful_pairs = np.argwhere(np.tril(changes, -1) < -TOLERANCE)
    new_labels = np.arange(len(changes))
    unmerged = np.ones(len(changes), bool)
    for a, b in sorted(gainful_pairs, key=lambda pair: changes[*pair]):
        if unmerged[a] and unmerged[b]:
            new_labels[a] = b
            unmerged[[a, b]] = False

    better_dissolved = sampled.block_costs(block_of, overlaps) > TOLERANCE
    new_labels[unmerged & better_dissolved] = 0
    return canonical(new_labels[block_of])


def _singletons_worth_pairing(sampled: SampledPartitions, labels: Labels) -> Int[np.ndarray, " m"]:
    """The singletons of `labels` that are most often in a cluster."""
    singletons = np.flatnonzero(labels == 0)
    if sampled.cluster_of.size * labels.max() >= PAIRING_WORK:
        return singletons[:0]
    times_clustered = np.count_nonzero(sampled.cluster_of[singletons], axis=1)
    most_often = np.argsort(-times_clustered, kind="stable")[:MOST_PAIRED]
    # Two points belong together only if they share a cluster in over half of the draws.
    often_enough = 2 * times_clustered[most_often] > sampled.draw_count
    return singletons[most_often[often_enough]]


def _merge_changes(
    sampled: SampledPartitions, overlaps: Overlaps, sizes: Int[np.ndarray, " blocks"]
) -> Float[np.ndarray, "blocks blocks"]:
    """cost(a or b) - cost(a) - cost(b) for each two blocks, in the entries below the diagonal."""
    f = sampled.f
    changes = sampled.draw_count * (f[sizes[:, None] + sizes] - f[sizes][:, None] - f[sizes])
    for a in range(2, len(sizes)):
        # A cluster that misses block a adds nothing.
        meeting = overlaps[np.flatnonzero(overlaps[:, a]), : a + 1]
        with_a = meeting[:, a:]
        with_b = meeting[:, :a]
        changes[a, :a] -= 2 * np.einsum("cb->b", f[with_a + with_b] - f[with_a] - f[with_b])
    return changes


def split_blocks(
    sampled: SampledPartitions,
    labels: Labels,
    block_costs: Float[np.ndarray, " blocks"],
    guide: Labels,
) -> Labels:
    """Cut each block as the partition `guide` does, where that lowers the loss.

    The singletons count as block 0, so they gather as they do in `guide`.
    """
    # Two points share a piece if they have the same label in both partitions.
    joint_labels = labels * (guide.max() + 1) + guide
    pieces = canonical(np.where(guide > 0, joint_labels, 0))
    if np.array_equal(pieces, labels):
        return labels
    piece_costs = sampled.block_costs(pieces)
    block_of_piece = np.zeros(len(piece_costs), int)
    block_of_piece[pieces] = labels

    # Any other piece does at least as well as singletons.
    is_kept = piece_costs < -TOLERANCE
    kept_costs = np.where(is_kept, piece_costs, 0)
    costs_if_cut = np.bincount(block_of_piece, kept_costs, len(block_costs))
    is_cut = costs_if_cut < block_costs - TOLERANCE
    labels_if_cut = np.where(is_kept[pieces], len(block_costs) + pieces, 0)
    return canonical(np.where(is_cut[labels], labels_if_cut, labels))
