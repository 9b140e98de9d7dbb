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

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from cgpy.mixture.components.measure import ParameterMeasure, Points
from cgpy.mixture.prediction.predictive import LOWEST_LOG_DENSITY, Predictive

SIZE_POWER = 3
DISTANCE_POWER = 2

DRAW_STRIDE = 4
"""The score varies less between draws than a density's band does, so it uses one in so many."""


class ReferenceCluster(NamedTuple):
    """A cluster from which the score measures distance.

    Attributes:
        share: n_j / n.
        law: The law of the cluster's parameters.
        log_peak: The log predictive density of its most typical member.
    """

    share: float
    law: ParameterMeasure
    log_peak: float

    def closeness(self, points: Points) -> Float[np.ndarray, " n"]:
        """The cluster's term of the sum: (n_j / n)^3 / (1 + D_j(y) / d)^2."""
        d = points.shape[1]
        # The floor keeps the score of an impossible point finite.
        log_density = np.fmax(self.law.log_predictive(points), LOWEST_LOG_DENSITY)
        distance = 2 * np.maximum(self.log_peak - log_density, 0)
        return self.share**SIZE_POWER / (1 + distance / d) ** DISTANCE_POWER


def reference_clusters(predictive: Predictive, fitted: Points) -> list[list[ReferenceCluster]]:
    """The clusters of two or more of the `fitted` points, for each draw that the score uses."""
    n = len(fitted)
    by_draw = []
    for draw in predictive.draws[::DRAW_STRIDE]:
        clusters = []
        for law, members in zip(draw.posteriors, draw.members, strict=True):
            if len(members) > 1:
                log_peak = law.log_predictive(fitted[members]).max()
                clusters.append(ReferenceCluster(len(members) / n, law, log_peak))
        by_draw.append(clusters)
    if all(by_draw):
        return by_draw
    log_peak = predictive.base.log_predictive(fitted).max()
    stand_in = ReferenceCluster(1 / n, predictive.base, log_peak)
    return [clusters or [stand_in] for clusters in by_draw]


def score(by_draw: Sequence[Sequence[ReferenceCluster]], points: Points) -> Float[np.ndarray, " n"]:
    """The outlier score of each point, from the reference clusters of each draw."""
    total = np.zeros(len(points))
    for clusters in by_draw:
        total -= np.log(sum(cluster.closeness(points) for cluster in clusters))
    return total / len(by_draw)
