"""Tied values, which a base measure that learns its scale would take for clusters of no width.

A value that was rounded stands for an interval around it. So in a column where over a tenth of the
values repeat another, each is moved by a triangular amount of up to the column's step: the median
gap between its distinct values, but at most half its standard deviation. Unlike a uniform amount,
that leaves no edges or ripples for the mixture to fit.

The amounts depend on a point's row and column alone, so a fit need not store them.
"""

from typing import TypeVar, cast

import numpy as np

from cgpy.mixture.components.measure import Points
from cgpy.mixture.components.observed import Observed
from cgpy.mixture.sampler.randomness import uniform_at

Spread = TypeVar("Spread", bound=np.ndarray | Observed)

FEWEST_TIES = 0.1
LARGEST_STEP = 0.5
SEED = np.array([1, 1], np.uint32)
"""Stored fits rely on it."""


def with_ties_spread(points: Spread) -> Spread:
    """The points that the sampler is given under a learnt base measure."""
    if isinstance(points, Observed):
        return cast(Spread, Observed(_spread(points.values), points.errors))
    return cast(Spread, _spread(cast(np.ndarray, points)))


def _spread(points: Points) -> Points:
    n, d = points.shape
    gaps = np.diff(np.sort(points, axis=0), axis=0)
    is_tied = ((gaps == 0).sum(axis=0) > FEWEST_TIES * n) & (gaps > 0).any(axis=0)
    if not is_tied.any():
        return points
    steps = np.zeros(d)
    for column in np.flatnonzero(is_tied):
        step = np.median(gaps[gaps[:, column] > 0, column])
        steps[column] = min(step, LARGEST_STEP * np.nanstd(points[:, column]))
    uniforms = np.asarray(uniform_at(SEED, np.arange(2 * n * d))).reshape(n, d, 2)
    return points + steps * (uniforms.sum(axis=2) - 1)
