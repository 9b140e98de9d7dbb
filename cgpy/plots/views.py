"""The two columns in which a mixture's groups, or else its outliers, stand apart the most.

Each group is taken as a Gaussian. In a pair of columns two of them have the Bhattacharyya distance

    B = (m_a - m_b)' C^-1 (m_a - m_b) / 8 + log(|C| / sqrt(|C_a| |C_b|)) / 2,

where C = (C_a + C_b) / 2. The view is the pair with the largest sum of 1 - exp(-B / 2), so that no
one gap rules it.
"""

from itertools import combinations

import numpy as np
from jaxtyping import Float, Int

MOST_GROUPS = 8
MOST_OUTLIERS = 8
RIDGE = 1e-6


def best_columns(
    points: Float[np.ndarray, "n d"], labels: Int[np.ndarray, " n"], count: int = 2
) -> list[int]:
    """That pair; then, up to `count`, the columns that do best beside one of those chosen."""
    d = points.shape[1]
    if d <= count:
        return list(range(d))
    scores = _separation(points, labels)
    np.fill_diagonal(scores, -np.inf)
    chosen = list(divmod(int(scores.argmax()), d))
    while len(chosen) < count:
        beside = scores[chosen].max(axis=0)
        beside[chosen] = -np.inf
        chosen.append(int(beside.argmax()))
    return sorted(chosen)


def _separation(
    points: Float[np.ndarray, "n d"], labels: Int[np.ndarray, " n"]
) -> Float[np.ndarray, "d d"]:
    d = points.shape[1]
    groups = [points[labels == j] for j in range(min(labels.max() + 1, MOST_GROUPS))]
    total = np.zeros((d, d))
    if not groups:
        return total
    variances = points[labels >= 0].var(axis=0)
    ridge = RIDGE * np.diag(np.where(variances > 0, variances, 1))
    # A small group's covariance leans on the largest one's, as if that gave it two more points.
    largest = np.cov(groups[0].T) + ridge
    gaussians = [
        (x.mean(axis=0), (len(x) * np.cov(x.T, ddof=0) + 2 * largest) / (len(x) + 2))
        for x in groups
    ]
    pairs = list(combinations(gaussians, 2))
    if not pairs:
        pairs = [(gaussians[0], (y, largest)) for y in points[labels < 0][:MOST_OUTLIERS]]
    with np.errstate(all="ignore"):
        for (first_mean, first), (second_mean, second) in pairs:
            pooled = (first + second) / 2
            gap = first_mean - second_mean
            squares = np.outer(gap**2, np.diag(pooled))
            form = (squares + squares.T - 2 * np.outer(gap, gap) * pooled) / _determinants(pooled)
            volumes = _determinants(pooled) / np.sqrt(_determinants(first) * _determinants(second))
            distance = form / 8 + np.log(volumes) / 2
            # Among views that all part the two, the wider gap wins.
            total += np.nan_to_num(-np.expm1(-distance / 2) + 1e-3 * np.log1p(distance))
    return total


def _determinants(covariance: Float[np.ndarray, "d d"]) -> Float[np.ndarray, "d d"]:
    """That of each pair of columns."""
    return np.outer(np.diag(covariance), np.diag(covariance)) - covariance**2
