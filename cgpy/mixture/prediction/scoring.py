"""The outlier score: how far a point is from every large cluster.

In one draw, let D_j(y) be twice the amount by which y's log predictive density under cluster j
falls short of that of the cluster's most typical member. The score is the posterior mean of

    -log sum_j (n_j / n)^3 / (1 + D_j(y) / d)^2,

over the clusters of two points or more. D is nearly a squared Mahalanobis distance and has no
units, so a tight clump gains nothing by being dense; the cube keeps it from vouching for itself.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from cgpy.mixture.components.law import Law
from cgpy.mixture.inputs.points import Points
from cgpy.mixture.prediction.predictive import LOWEST, Predictive

SIZE_POWER = 3
DISTANCE_POWER = 2
STRIDE = 4
"""The score varies less between draws than a band does, so it uses one in so many."""


class Reference(NamedTuple):
    """A cluster's share of the points, and its law's largest log density among its members."""

    share: float
    law: Law
    log_peak: float

    @classmethod
    def of(cls, law: Law, members: Points, share: float) -> Self:
        return cls(share, law, law.log_predictive(members).max())

    def closeness(self, points: Points) -> Float[np.ndarray, " n"]:
        logs = np.fmax(self.law.log_predictive(points), LOWEST)
        deviance = 2 * np.maximum(self.log_peak - logs, 0)
        return self.share**SIZE_POWER / (1 + deviance / points.shape[1]) ** DISTANCE_POWER


def references(predictive: Predictive, points: Points) -> list[list[Reference]]:
    """The clusters of each draw used; Q0 stands in where there is none."""
    draws = [
        [
            Reference.of(law, points[members], len(members) / len(points))
            for law, members in zip(draw.laws, draw.members, strict=True)
            if len(members) > 1
        ]
        for draw in predictive.draws[::STRIDE]
    ]
    alone = [] if all(draws) else [Reference.of(predictive.base, points, 1 / len(points))]
    return [clusters or alone for clusters in draws]


def score(draws: Sequence[Sequence[Reference]], points: Points) -> Float[np.ndarray, " n"]:
    total = np.zeros(len(points))
    for clusters in draws:
        total -= np.log(sum(cluster.closeness(points) for cluster in clusters))
    return total / len(draws)
