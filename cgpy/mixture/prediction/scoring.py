"""The outlier score: how far a point is from every large cluster. It is not in the paper.

In one draw, let D_j(y) be twice the amount by which y's log predictive density under cluster j
falls short of that of the cluster's most typical member, or 0 if it does not fall short. The score
is the posterior mean of

    -log sum_j (n_j / n)^3 / (1 + D_j(y) / d)^2,

over the clusters of two points or more. In a draw with no such cluster, Q0 stands in as a cluster
with n_j = 1, whose most typical member is sought among all the points.

D is nearly a squared Mahalanobis distance and has no units, so a tight clump of anomalies gains
nothing by being dense. The cube makes its members score high although they are near each other.

For points with errors or gaps, D is measured from the cluster's centre, with the point's own errors
added to the cluster's covariance. So an imprecise point does not score high for that alone.
"""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from cgpy.mixture.components.measure import AnyPoints, ParameterMeasure
from cgpy.mixture.components.observed import Observed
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
    def of(cls, predictive: Predictive, fitted: AnyPoints) -> Self:
        clusters = predictive.clusters
        log_peaks = np.full(len(clusters.sizes), -np.inf)
        if isinstance(fitted, Observed):
            # Every point that such a fit is asked about is `Observed` too, and needs no peaks.
            return cls(predictive, log_peaks, np.full(len(clusters.cluster_of), -np.inf))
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

    def score(self, points: AnyPoints) -> Float[np.ndarray, " m"]:
        """The outlier score of each point."""
        clusters = self.predictive.clusters
        n = clusters.cluster_of.shape[1]
        shares = np.where(clusters.sizes > 1, clusters.sizes / n, 0)
        terms = shares[:, None] ** SIZE_POWER * _closeness(clusters.laws, self.log_peaks, points)
        totals = clusters.by_draw(terms)
        if self.log_peaks_of_base is not None:
            base = self.predictive.base.law
            stand_in = _closeness(base, self.log_peaks_of_base, points) / n**SIZE_POWER
            totals = np.where(clusters.by_draw(shares)[:, None] > 0, totals, stand_in)
        return -np.log(totals).mean(axis=0)


def _closeness(
    laws: ParameterMeasure, log_peaks: Float[np.ndarray, " laws"], points: AnyPoints
) -> Float[np.ndarray, "laws m"]:
    """1 / (1 + D_j(y) / d)^2."""
    if isinstance(points, Observed):
        distance = laws._student().distances(points)
    else:
        distance = 2 * np.maximum(log_peaks[:, None] - laws.log_predictive(points), 0)
    # The ceiling keeps the score of an impossible point finite.
    distance = np.fmin(distance, -2 * LOWEST_LOG_DENSITY)
    return 1 / (1 + distance / points.shape[1]) ** DISTANCE_POWER
