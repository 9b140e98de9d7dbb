"""How closely the clusters of one draw are joined: by the valleys of the density between them.

Every peak and saddle of a mixture of two Gaussians lies on their ridgeline (Ray and Lindsay 2005),

    x(t) = ((1 - t) P_a + t P_b)^-1 ((1 - t) P_a mu_a + t P_b mu_b),    0 <= t <= 1,

where P is a precision matrix. The saddle between two clusters is the lowest density along it. As
the level falls from the highest saddle, the hills join one by one, and each join has the height

    log (the density at the saddle / that at the lower of the two hills' peaks),

which is 0 where there is no valley at all. The closeness of two clusters is the lowest height among
the joins that lead from one to the other. Two corrections bring this nearer to what a person sees:

- Gaussians that tile an even bar or ring leave valleys that the points do not have. So a valley
  counts only if the points between the two centres thin out by more than chance.
- A compact cluster inside a broad field need make no valley. The two count as parted by the
  difference of their peaks.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from cgpy.mixture.components.measure import Points

SAME = 1.0
"""The closeness of a cluster to itself, which is above that of any two."""
RIDGE_POINTS = 11
FAR = 50.0
"""Beyond this squared Mahalanobis distance D, the valley is taken to be D / 8 deep."""
SIGNIFICANT = 2.0
"""The standard errors by which the points must thin out."""

# A width is the geometric mean of a cluster's sds. A cluster is parted from one that is far wider.
# It is parted from one that is only wider if such clusters around it have many times its points,
# and it makes most of the density at its own centre.
FAR_WIDER = 7.0
WIDER = 1.5
FIELD_OVER_CLUSTER = 7.0
OWN_SHARE = 0.8
FEWEST_NESTED = 10

VALLEY = 0.88
"""Two clusters are one hill if their saddle has over this share of the lower peak's density."""

# A valley is in doubt unless it is very deep, or the two clusters are no tiles of one even shape:
# their peaks differ, or the numbers of points around their centres differ or are tiny.
DEEPEST_IN_DOUBT = 0.1
UNLIKE_PEAKS = 2.0
UNLIKE_COUNTS = 3.0
FEWEST_AROUND = 3


class Hills(NamedTuple):
    """Some clusters, as Gaussians, with their weights and their numbers of points."""

    means: Float[np.ndarray, "k d"]
    covariances: Float[np.ndarray, "k d d"]
    weights: Float[np.ndarray, " k"]
    sizes: Int[np.ndarray, " k"]

    @property
    def log_widths(self) -> Float[np.ndarray, " k"]:
        return np.linalg.slogdet(self.covariances).logabsdet / (2 * self.means.shape[1])

    def log_density(self, points: Points) -> Float[np.ndarray, " m"]:
        """That of their own mixture, up to a constant."""
        roots = np.linalg.inv(np.linalg.cholesky(self.covariances))
        whitened = roots @ (points.T - self.means[:, :, None])
        log_heights = np.log(self.weights) - points.shape[1] * self.log_widths
        logs = log_heights[:, None] - np.einsum("kdm,kdm->km", whitened, whitened) / 2
        largest = logs.max(axis=0, initial=-np.inf)
        return largest + np.log(np.exp(logs - largest).sum(axis=0))


class Ridges(NamedTuple):
    """Each pair a, b of one draw's clusters, and the `points` at which their density is needed.

    Those are the k centres, and then the ridgeline of each pair that `is_near`.
    """

    hills: Hills
    a: Int[np.ndarray, " pairs"]
    b: Int[np.ndarray, " pairs"]
    directions: Float[np.ndarray, "pairs d"]
    distances: Float[np.ndarray, " pairs"]
    is_near: Bool[np.ndarray, " pairs"]
    points: Points

    @classmethod
    def of(cls, hills: Hills) -> Self:
        k, d = hills.means.shape
        a, b = np.nonzero(np.tri(k, k, -1))
        gaps = hills.means[b] - hills.means[a]
        pooled = (hills.covariances[a] + hills.covariances[b]) / 2
        directions = np.linalg.solve(pooled, gaps[:, :, None])[:, :, 0]
        distances = (gaps * directions).sum(axis=1)
        is_near = (distances > 0) & (distances < FAR)
        points = hills.means
        if is_near.any():
            precisions = np.linalg.inv(hills.covariances)
            offsets = _ridgelines(precisions[a[is_near]], precisions[b[is_near]], gaps[is_near])
            points = np.vstack([points, (points[a[is_near], None] + offsets).reshape(-1, d)])
        return cls(hills, a, b, directions, distances, is_near, points)

    def closeness(
        self,
        log_densities: Float[np.ndarray, " points"],
        members: Sequence[Points],
        are_one: Bool[np.ndarray, "k k"] | None = None,
    ) -> Float[np.ndarray, "k k"]:
        """That of each two clusters, which is at most 0; on the diagonal it is `SAME`.

        If given, `are_one` settles the valleys that are in doubt, in place of the `members`.
        """
        hills, a, b, _, distances, is_near, _ = self
        peaks, on_ridges = np.split(log_densities, [len(hills.means)])
        lower_peaks = np.minimum(peaks[a], peaks[b])
        differences = np.abs(peaks[a] - peaks[b])
        heights = -distances / 8
        lowest = on_ridges.reshape(-1, RIDGE_POINTS).min(axis=1)
        heights[is_near] = np.minimum(lowest - lower_peaks[is_near], 0)

        is_in_doubt = is_near & (heights > np.log(DEEPEST_IN_DOUBT))
        (pairs,) = np.nonzero(is_in_doubt & (differences < np.log(UNLIKE_PEAKS)))
        if are_one is not None:
            heights[pairs[are_one[a[pairs], b[pairs]]]] = 0
        elif len(pairs):
            heights[pairs[self._is_even(pairs, members)]] = 0

        parting = np.where(self._is_nested(), differences, 0)
        return _flood(peaks, a, b, lower_peaks + heights - parting)

    def _is_nested(self) -> Bool[np.ndarray, " pairs"]:
        """Whether one of each pair is a compact cluster in a field, of which the other is part."""
        means, _, weights, sizes = self.hills
        k, d = means.shape
        log_widths = self.hills.log_widths
        log_ratios = np.abs(log_widths[self.a] - log_widths[self.b])
        is_a_narrower = log_widths[self.a] < log_widths[self.b]
        narrow = np.where(is_a_narrower, self.a, self.b)
        wide = np.where(is_a_narrower, self.b, self.a)

        is_wider = log_ratios > np.log(WIDER)
        covers = is_wider & (self.distances < 4 * d)
        is_compact = np.bincount(narrow, covers * sizes[wide], k) >= FIELD_OVER_CLUSTER * sizes
        if is_compact.any():
            own_peaks = np.log(weights) - d * log_widths
            is_compact &= own_peaks - self.hills.log_density(means) > np.log(OWN_SHARE)
        is_far_narrower = (log_ratios > np.log(FAR_WIDER)) & (sizes[wide] >= FEWEST_NESTED)
        is_nested = is_far_narrower | (is_wider & is_compact[narrow])
        return is_nested & (sizes[narrow] >= FEWEST_NESTED)

    def _is_even(
        self, pairs: Int[np.ndarray, " some"], members: Sequence[Points]
    ) -> Bool[np.ndarray, " some"]:
        """Whether the points of each of those pairs show no valley."""
        slopes = self.directions[pairs] / self.distances[pairs, None]
        counts = _counts_between(self.hills.means, members, self.a[pairs], self.b[pairs], slopes)
        fewer, more = np.sort(counts[:, [0, -1]], axis=1).T
        middle = counts[:, 2:-2].min(axis=1)
        are_alike = (fewer >= FEWEST_AROUND) & (more <= UNLIKE_COUNTS * fewer)
        return are_alike & (fewer - middle <= SIGNIFICANT * np.sqrt(fewer + middle))


def _ridgelines(
    first: Float[np.ndarray, "pairs d d"],
    second: Float[np.ndarray, "pairs d d"],
    gaps: Float[np.ndarray, "pairs d"],
) -> Float[np.ndarray, "pairs points d"]:
    """x(t) - mu_a between the ends, from the precisions and mu_b - mu_a."""
    gaps = gaps[:, :, None]
    # To rescale a precision only changes the pace of t. This spaces the points about evenly.
    first = first / (gaps.mT @ first @ gaps)
    second = second / (gaps.mT @ second @ gaps)
    t = (np.arange(RIDGE_POINTS)[:, None, None] + 1) / (RIDGE_POINTS + 1)
    precisions = (1 - t) * first[:, None] + t * second[:, None]
    return np.linalg.solve(precisions, t * (second @ gaps)[:, None])[..., 0]


def _counts_between(
    means: Float[np.ndarray, "k d"],
    members: Sequence[Points],
    a: Int[np.ndarray, " pairs"],
    b: Int[np.ndarray, " pairs"],
    slopes: Float[np.ndarray, "pairs d"],
) -> Int[np.ndarray, "pairs 7"]:
    """The points of two clusters in seven windows, from around mu_a to around mu_b.

    A point's position is t = slope' (y - mu_a), which is 1 at mu_b. A window is 1/3 wide.
    """
    counts = np.zeros((len(a), 10), int)
    origins = (slopes * means[a]).sum(axis=1)
    for cluster in np.union1d(a, b):
        (pairs,) = np.nonzero((a == cluster) | (b == cluster))
        t = members[cluster] @ slopes[pairs].T - origins[pairs]
        # Sixths from -1/6 to 7/6, and a bin on either side for the rest.
        bins = np.clip(6 * t + 2, 0, 9).astype(int) + 10 * np.arange(len(pairs))
        counts[pairs] += np.bincount(bins.ravel(), minlength=10 * len(pairs)).reshape(-1, 10)
    return counts[:, 1:-2] + counts[:, 2:-1]


def _flood(
    peaks: Float[np.ndarray, " k"],
    a: Int[np.ndarray, " pairs"],
    b: Int[np.ndarray, " pairs"],
    saddles: Float[np.ndarray, " pairs"],
) -> Float[np.ndarray, "k k"]:
    """Join the hills from the highest saddle down, and keep the closeness of each two."""
    k = len(peaks)
    summit_of = list(range(k))
    result = np.full((k, k), SAME)
    joins = 0
    for pair in np.argsort(-saddles):
        lower, higher = summit_of[a[pair]], summit_of[b[pair]]
        if lower == higher:
            continue
        with_a, with_b = ([j for j in range(k) if summit_of[j] == x] for x in (lower, higher))
        if peaks[lower] > peaks[higher]:
            lower, higher = higher, lower
        to_the_saddle = np.minimum(result[with_a, a[pair]], saddles[pair] - peaks[lower])
        across = np.minimum.outer(to_the_saddle, result[b[pair], with_b])
        result[np.ix_(with_a, with_b)] = across
        result[np.ix_(with_b, with_a)] = across.T
        summit_of = [higher if summit == lower else summit for summit in summit_of]
        joins += 1
        if joins == k - 1:
            break
    return result
