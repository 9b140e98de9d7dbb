"""The outlier score: how far a point is from every large cluster. It is not in the paper.

In one draw, let D_j(y) be twice the amount by which y's log predictive density under cluster j
falls short of that of the cluster's most typical member, or 0 if it does not fall short. The score
is the posterior mean of

    -log sum_j (n_j / n)^3 / (1 + D_j(y) / d)^2,

over the clusters of two points or more. In a draw with no such cluster, Q0 stands in as a cluster
with n_j = 1, whose most typical member is sought among all the points.

D is nearly a squared Mahalanobis distance and has no units, so a tight clump of anomalies gains
nothing by being dense. The cube makes its members score high although they are near each other.
"""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from cgpy.mixture.components.measure import Points
from cgpy.mixture.prediction.predictive import LOWEST_LOG_DENSITY, Predictive

SIZE_POWER = 3
DISTANCE_POWER = 2

DRAW_STRIDE = 4
"""The score varies less between draws than a density's band does, so it uses one in so many."""


class Scorer(NamedTuple):
    """The clusters of some draws, and the log density of the most typical member of each.

    Attributes:
        predictive: The clusters.
        log_peaks: Those of the clusters.
        log_peaks_of_base: Those of Q0 in each draw, if any draw needs it to stand in.
    """

    predictive: Predictive
    log_peaks: Float[np.ndarray, " clusters"]
    log_peaks_of_base: Float[np.ndarray, " draws"] | None

    @classmethod
    def of(cls, predictive: Predictive, fitted: Points) -> Self:
        clusters = predictive.clusters
        log_peaks = np.full(len(clusters.sizes), -np.inf)
        with np.errstate(over="ignore", invalid="ignore"):
            for rows in predictive.chunks(fitted):
                logs = clusters.laws.log_predictive(fitted[rows])
                cluster_of = clusters.cluster_of[:, rows]
                draws, members = np.nonzero(cluster_of >= 0)
                own = cluster_of[draws, members]
                np.maximum.at(log_peaks, own, logs[own, members])
        if clusters.by_draw(1.0 * (clusters.sizes > 1)).all():
            return cls(predictive, log_peaks, None)
        of_base = predictive.in_chunks(predictive.base.law.log_predictive, fitted).max(axis=-1)
        return cls(predictive, log_peaks, np.broadcast_to(of_base, len(clusters.cluster_of)))

    def score(self, points: Points) -> Float[np.ndarray, " m"]:
        """The outlier score of each point."""
        clusters = self.predictive.clusters
        n = clusters.cluster_of.shape[1]
        d = points.shape[1]
        shares = np.where(clusters.sizes > 1, clusters.sizes / n, 0)
        logs = clusters.laws.log_predictive(points)
        terms = shares[:, None] ** SIZE_POWER * _closeness(self.log_peaks, logs, d)
        totals = clusters.by_draw(terms)
        if self.log_peaks_of_base is not None:
            logs = self.predictive.base.law.log_predictive(points)
            stand_in = _closeness(self.log_peaks_of_base, logs, d) / n**SIZE_POWER
            totals = np.where(clusters.by_draw(shares)[:, None] > 0, totals, stand_in)
        return -np.log(totals).mean(axis=0)


def _closeness(
    log_peaks: Float[np.ndarray, " laws"], log_densities: Float[np.ndarray, "*stack m"], d: int
) -> Float[np.ndarray, "laws m"]:
    """1 / (1 + D_j(y) / d)^2."""
    # The floor keeps the score of an impossible point finite.
    distance = 2 * np.fmax(log_peaks[:, None] - np.fmax(log_densities, LOWEST_LOG_DENSITY), 0)
    return 1 / (1 + distance / d) ** DISTANCE_POWER
