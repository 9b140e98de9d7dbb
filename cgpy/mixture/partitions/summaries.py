"""Summaries of the sampled partitions of one data set.

They take the sampler's labels, in which each 0 is a point on its own. An estimate is numbered as
users see it: blocks from 0, largest first, with a number of its own for each singleton. So
`estimate + 1` is the same partition in the sampler's form.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from cgpy.mixture.partitions.loss import (
    Allocations,
    Labels,
    SampledPartitions,
    canonical,
    chunks_of_draws,
    distances,
    evenly_spaced,
    known_loss,
)
from cgpy.mixture.partitions.search import search
from cgpy.runtime.checks import whole_number


class CredibleBall(NamedTuple):
    """The smallest ball around a point estimate that holds a given share of the posterior.

    After Wade and Ghahramani (2018). The three bounds are sampled partitions inside the ball,
    numbered as `MixtureFit.partition` numbers its blocks. In a batch, each field has the batch's
    axis first.

    Attributes:
        radius: The variation of information in bits; for Binder's loss, a share of all pairs.
        center: The point estimate.
        coarsest: Of the draws with the fewest blocks, the farthest from the center.
        finest: Of the draws with the most blocks, the farthest from the center.
        farthest: The farthest draw of all.

    Example:
        >>> import numpy as np
        >>> import cgpy
        >>> simulated = np.random.default_rng(0).normal(size=(101, 2))
        >>> simulated += np.repeat([[-6, 0], [6, 0], [0, 25]], [60, 40, 1], axis=0)
        >>> ball = cgpy.fit_mixture(simulated, seed=0).credible_ball(level=0.9)
        >>> print(np.bincount(ball.center), ball.radius < 1)
        [60 40  1] True
    """

    radius: float | Float[np.ndarray, "*batch"]
    center: Int[np.ndarray, "*batch n"]
    coarsest: Int[np.ndarray, "*batch n"]
    finest: Int[np.ndarray, "*batch n"]
    farthest: Int[np.ndarray, "*batch n"]


def point_estimate(allocations: Allocations, loss: str = "vi") -> Labels:
    """The partition of least mean loss that a search from several starts finds."""
    return _numbered_by_size(search(allocations, known_loss(loss)))


def best_sampled(allocations: Allocations, loss: str = "vi", draws: int = 250) -> Labels:
    """Of so many evenly spaced `draws`, the one with the least mean loss to them all."""
    chosen = evenly_spaced(allocations, whole_number("draws", draws, 1))
    sampled = SampledPartitions(chosen, known_loss(loss))
    return _numbered_by_size(min(chosen, key=sampled.cost))


def credible_ball(
    allocations: Allocations, estimate: Labels, level: float, loss: str
) -> CredibleBall:
    """The smallest ball around `estimate` that holds the share `level` of the draws."""
    distance = distances(allocations, estimate + 1, loss)
    radius = np.quantile(distance, level, method="inverted_cdf")
    # Equally distant draws can differ by rounding.
    inside = np.flatnonzero(distance <= radius * (1 + 1e-9))
    # With the farthest first, argmin and argmax break their ties in favour of the farthest.
    inside = inside[np.argsort(-distance[inside], kind="stable")]
    block_counts = _block_counts(allocations)[inside]
    return CredibleBall(
        radius=radius,
        center=estimate.copy(),
        coarsest=_numbered_by_size(allocations[inside[block_counts.argmin()]]),
        finest=_numbered_by_size(allocations[inside[block_counts.argmax()]]),
        farthest=_numbered_by_size(allocations[inside[0]]),
    )


def uncertainty(allocations: Allocations, estimate: Labels) -> Float[np.ndarray, " n"]:
    """The share of the draws that place each point otherwise than the estimate does.

    A draw agrees on a singleton if the point is alone in it. It agrees on any other point if the
    point is in the cluster that matches its block: the two share two points or more, and neither
    shares more with another.
    """
    labels = canonical(estimate + 1)
    agreements = np.zeros(len(estimate))
    for chunk in chunks_of_draws(allocations, labels):
        overlaps = chunk.overlaps(labels)
        largest_of_block = np.zeros((chunk.draw_count, overlaps.shape[1]), int)
        np.maximum.at(largest_of_block, chunk.draw_of, overlaps)
        largest_of_cluster = overlaps.max(axis=1, keepdims=True)
        largest = np.maximum(largest_of_block[chunk.draw_of], largest_of_cluster)
        matches = overlaps >= np.maximum(largest, 2)
        # The estimate's singletons match only being alone, which is the cluster of size 0.
        matches[:, 0] = chunk.sizes == 0
        agreements += matches[chunk.cluster_of, labels[:, None]].sum(axis=1)
    return 1 - agreements / len(allocations)


def similarity(allocations: Allocations) -> Float[np.ndarray, "n n"]:
    """The share of the draws in which each two points are in one cluster."""
    by_point = np.ascontiguousarray(allocations.T)
    # A contaminant must match nothing, not even another contaminant. So on one side of each
    # comparison it gets a label that no point has.
    unused_label = int(allocations.max()) + 1
    relabelled = np.where(by_point == 0, unused_label, by_point.astype(np.int32))
    relabelled = relabelled.astype(np.min_scalar_type(relabelled.max()))
    matrix = np.eye(len(by_point))
    for i in range(1, len(by_point)):
        with_earlier_points = (by_point[:i] == relabelled[i]).mean(axis=1)
        matrix[i, :i] = with_earlier_points
        matrix[:i, i] = with_earlier_points
    return matrix


def _block_counts(allocations: Allocations) -> Float[np.ndarray, " draws"]:
    """The number of blocks of each draw, singletons included: n - sum_j (n_j - 1)."""
    all_singletons = np.zeros(allocations.shape[1], int)
    counts = []
    for chunk in chunks_of_draws(allocations, all_singletons):
        later_members = np.maximum(chunk.sizes - 1, 0)
        counts.append(chunk.n - np.bincount(chunk.draw_of, later_members, chunk.draw_count))
    return np.concatenate(counts)


def _numbered_by_size(labels: Labels) -> Labels:
    """Number the blocks from 0, by falling size and then by their first point."""
    singleton_labels = -1 - np.arange(len(labels))
    separate = np.where(labels == 0, singleton_labels, labels)
    _, first_points, block_of, sizes = np.unique(
        separate, return_index=True, return_inverse=True, return_counts=True
    )
    ranks = np.argsort(np.lexsort((first_points, -sizes)))
    return ranks[block_of]
