"""Whether the chains agree on what a user reads: the groups, the outliers and the density.

The number of clusters and the hyperparameters may mix slowly while all of these are settled, since
one group can be covered by Gaussians in many ways. So each chain's own answers are set against
those of all the chains together.
"""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int

from cgpy.mixture.groups.hierarchy import shared_points
from cgpy.mixture.groups.landscape import Candidates, Landscape

SMALLEST_LIKENESS = 0.9
"""The adjusted Rand index at which two labellings agree, if their groups also match."""
SMALLEST_OVERLAP = 0.7
"""Two groups match if they share this much of their union."""
SMALL_GROUP = 0.02
FEWEST_IN_GROUP = 10
"""A group needs no match if it has fewer points, or is both a small share and far below average."""
LARGEST_OUTLIER_DIFFERENCE = 0.5
MOST_DISPUTED_OUTLIERS = 0.05
"""The share of the points whose outlier probabilities may differ by more than that."""
LARGEST_DENSITY_DIFFERENCE = 0.25
"""Of the median absolute difference of the log densities at the points, over the root of d."""


def disagreements(
    landscape: Landscape, outlier_probability: Float[np.ndarray, "chains n"]
) -> Iterator[str]:
    """A phrase for each thing on which the chains disagree. Their draws are in order of chain.

    One chain is cut into halves, and is then judged on its groups and its density alone.
    """
    n, d = landscape.values.shape
    candidates = landscape.candidates
    by_chain = np.array_split(np.arange(landscape.draws), max(len(outlier_probability), 2))
    if not _agree_on_groups(candidates, by_chain):
        counts = sorted({len(np.unique(x[x >= 0])) for x in candidates.labels})
        numbers = f" (they find {counts[0]} to {counts[-1]})" if len(counts) > 1 else ""
        yield f"the groups{numbers}"

    is_disputed = np.ptp(outlier_probability, axis=0) > LARGEST_OUTLIER_DIFFERENCE
    if is_disputed.sum() > MOST_DISPUTED_OUTLIERS * n:
        yield f"whether {is_disputed.sum():,} of the points are outliers"

    logs = candidates.log_densities
    differences = [np.abs(logs[draws].mean(axis=0) - logs.mean(axis=0)) for draws in by_chain]
    if np.median(differences, axis=1).max() > LARGEST_DENSITY_DIFFERENCE * np.sqrt(d):
        yield "the density"


def _agree_on_groups(candidates: Candidates, by_chain: list[Int[np.ndarray, " draws"]]) -> bool:
    """Whether half of the candidates have the groups of the best, and one of each chain has."""
    best = candidates.labels[candidates.best]
    agrees = np.array([_have_same_groups(best, labels) for labels in candidates.labels])
    # The index of two labellings with one group rests on a few outliers, and says nothing.
    if best.max() > 0:
        agrees &= candidates.likeness[candidates.best] >= SMALLEST_LIKENESS
    of_chains = [agrees[np.isin(candidates.draws, draws)] for draws in by_chain]
    return agrees.mean() >= 0.5 and all(some.any() for some in of_chains if len(some))


def _have_same_groups(first: Int[np.ndarray, " m"], second: Int[np.ndarray, " m"]) -> bool:
    """Whether each group of either that is not small has its match in the other."""
    shared = shared_points(first, second)
    sizes = shared.sum(axis=1)[1:], shared.sum(axis=0)[1:]
    shared = shared[1:, 1:]
    overlaps = shared / np.maximum(np.add.outer(*sizes) - shared, 1)
    for of_groups, best in zip(
        sizes, (overlaps.max(1, initial=0), overlaps.max(0, initial=0)), strict=True
    ):
        average = len(first) / max(int(np.count_nonzero(of_groups)), 1)
        smallest = max(min(SMALL_GROUP * len(first), average / 2), FEWEST_IN_GROUP)
        if (best[of_groups >= smallest] < SMALLEST_OVERLAP).any():
            return False
    return True
