"""Summaries of sampled partitions, given as labels in which each 0 is a point on its own.

An estimate numbers its blocks from 0, largest first, and each singleton has a number of its own.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from cgpy.mixture.partitions.loss import (
    Labels,
    Sampled,
    Samples,
    chunks,
    compact,
    distances,
    evenly,
    known_loss,
)
from cgpy.mixture.partitions.search import search
from cgpy.runtime.checks import whole_number


class CredibleBall(NamedTuple):
    """The smallest ball around a point estimate that holds a given share of the posterior.

    After Wade and Ghahramani (2018). The three bounds are sampled partitions inside the ball.

    Attributes:
        radius: The variation of information in bits; for Binder's loss, a share of all pairs.
        center: The point estimate.
        coarsest, finest: Of those with the fewest blocks, and the most, the one farthest out.
        farthest: The one farthest out of all.
    """

    radius: Any
    center: np.ndarray
    coarsest: np.ndarray
    finest: np.ndarray
    farthest: np.ndarray


def point_estimate(samples: Samples, loss: str = "vi") -> Labels:
    """The partition of least mean loss that a search from several starts finds."""
    return _by_size(search(samples, known_loss(loss)))


def best_sampled(samples: Samples, loss: str = "vi", draws: int = 250) -> Labels:
    """Of `draws` evenly spaced samples, the one with the least mean loss to them all."""
    chosen = evenly(samples, whole_number("draws", draws, 1))
    return _by_size(min(chosen, key=Sampled(chosen, known_loss(loss)).cost))


def credible_ball(samples: Samples, estimate: Labels, level: float, loss: str) -> CredibleBall:
    distance = distances(samples, estimate + 1, loss)
    radius = np.quantile(distance, level, method="inverted_cdf")
    # Equally distant samples can differ by rounding.
    inside = np.flatnonzero(distance <= radius * (1 + 1e-9))
    inside = inside[np.argsort(-distance[inside], kind="stable")]
    blocks = np.concatenate([_block_counts(part) for part in chunks(samples, 0 * estimate)])[inside]
    bounds = inside[blocks.argmin()], inside[blocks.argmax()], inside[0]
    return CredibleBall(radius, estimate.copy(), *(_by_size(samples[i]) for i in bounds))


def uncertainty(samples: Samples, estimate: Labels) -> Float[np.ndarray, " n"]:
    """The share of the samples that place each point otherwise than the estimate does.

    A singleton must be alone. Any other point must be in the cluster that stands for its block:
    the two share two points or more, and neither shares more with another.
    """
    labels, agreed = compact(estimate + 1), np.zeros(len(estimate))
    for part in chunks(samples, labels):
        table = part.overlaps(labels)
        largest = np.zeros((part.count, table.shape[1]), int)
        np.maximum.at(largest, part.sample_of, table)
        rivals = np.maximum(largest[part.sample_of], table.max(axis=1, keepdims=True))
        matched = table >= np.maximum(rivals, 2)
        matched[:, 0] = part.sizes == 0
        agreed += matched[part.cells, labels[:, None]].sum(axis=1)
    return 1 - agreed / len(samples)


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


def _block_counts(sampled: Sampled) -> Float[np.ndarray, " samples"]:
    joined = np.maximum(sampled.sizes - 1, 0)
    return sampled.n - np.bincount(sampled.sample_of, joined, sampled.count)


def _by_size(labels: Labels) -> Labels:
    """Number the blocks from 0 by falling size, then by their first point."""
    separate = np.where(labels == 0, -1 - np.arange(len(labels)), labels)
    _, first, block, sizes = np.unique(
        separate, return_index=True, return_inverse=True, return_counts=True
    )
    return np.argsort(np.lexsort((first, -sizes)))[block]
