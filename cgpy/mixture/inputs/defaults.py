"""The default model, whose two measures follow the location and units of the data.

Two ratios are fixed as ratios of volumes, so in each direction they tend to 1 as columns are added:
that of a cluster's covariance to the data's, and that of P0's predictive covariance to Q0's.
"""

import numpy as np
import numpyro.distributions as dist
from jaxtyping import Bool

from cgpy.errors import InputError
from cgpy.mixture.components.diagonal import NormalInverseGamma
from cgpy.mixture.components.gaussian import NormalInverseWishart
from cgpy.mixture.components.law import Conjugate
from cgpy.mixture.components.poisson import PoissonGamma
from cgpy.mixture.inputs.points import Points, Table
from cgpy.priors import Contaminated, Dirichlet, PitmanYor, Prior
from cgpy.priors.parameters import is_fixed

KAPPA = 0.15
CLUSTER_VOLUME = 0.3
CONTAMINANT_VOLUME = 5.0
LARGEST_EXPONENT = 140
FENCE = 10
"""Points this many 10%-to-90% ranges outside that range do not shape the defaults."""


def sparing(prior: Prior) -> Prior:
    """A Pitman-Yor or Dirichlet prior whose left-out parameters favour few clusters.

    A base that follows the data predicts one Gaussian cloud almost as well as its cluster does. So
    under the paper's hyperpriors, which expect theta near 100, every point of it would be alone.
    """
    family = prior.family if isinstance(prior, Contaminated) else prior
    if not isinstance(family, PitmanYor | Dirichlet):
        return prior
    given = family.parameters()
    laws = {"theta": dist.Gamma(2.0, 10.0, validate_args=False)}
    # A negative theta bounds sigma from below.
    if not (is_fixed(given["theta"]) and np.any(given["theta"] < 0)):
        laws["sigma"] = dist.Beta(1.0, 20.0, validate_args=False)
    return prior._replace(**{name: laws.get(name) for name in given if given[name] is None})


def full_base(table: Table) -> NormalInverseWishart:
    """A cluster's expected covariance is a share of the data's, with the weight of d + 1 points."""
    d = table.values.shape[1]
    bulk = _bulk(table, correlated=True)
    covariance = np.atleast_2d(np.cov(bulk.T))
    if _redundancy(bulk, table, correlated=True):
        covariance = np.diag(covariance)
    scale = (d + 1) * _per_direction(CLUSTER_VOLUME, d) * covariance
    return NormalInverseWishart(bulk.mean(axis=0), KAPPA, 2 * d + 2, scale)


def diagonal_base(table: Table) -> NormalInverseGamma:
    """The same share of each column's variance, with the weight of four points."""
    bulk = _bulk(table, correlated=False)
    scale = 2 * _per_direction(CLUSTER_VOLUME, bulk.shape[1]) * bulk.var(axis=0, ddof=1)
    return NormalInverseGamma(bulk.mean(axis=0), KAPPA, 3, scale)


def poisson_base(table: Table) -> PoissonGamma:
    """The column's mean, and its variance if that is more than an exponential law's."""
    bulk = table.values[_within_fences(table.values)]
    bulk = bulk if len(bulk) and bulk.any(axis=0).all() else table.values
    mean = bulk.mean(axis=0)
    if not mean.all():
        raise InputError(
            f"{table.column_name(int(mean.argmin()))} is all 0: drop it, or pass `base`"
        )
    shape = mean**2 / np.maximum(mean**2, bulk.var(axis=0))
    return PoissonGamma(shape, shape / mean)


def default_contaminant(base: Conjugate) -> Conjugate:
    return base._widened(_per_direction(CONTAMINANT_VOLUME, base._dimension))


def _per_direction(volume: float, d: int) -> float:
    """The ratio of variances that gives a ratio of volumes; one column is treated as two are."""
    return volume ** (2 / max(d, 2))


def _bulk(table: Table, correlated: bool) -> Points:
    """The points that are not wild, or all of them if the rest would lack a direction."""
    points = table.values
    n, d = points.shape
    if n <= (d if correlated else 1):
        advice = 'kernel="diagonal" needs only two rows; or' if n > 1 else "give more rows, or"
        raise InputError(
            f"the default base measure needs more rows than columns, and the shape is {(n, d)}: "
            f"{advice} pass `base`"
        )
    bulk = points[_within_fences(points)]
    if len(bulk) <= (d if correlated else 1) or _redundancy(bulk, table, correlated):
        # Up to d distinct points always lie in a plane, which is no fault of any column.
        bulk, correlated = points, correlated and len(np.unique(points, axis=0)) > d
        if cause := _redundancy(points, table, correlated):
            raise InputError(f"{cause}: drop it, or pass `base`")
    if (extreme := np.abs(np.log10(np.ptp(bulk, axis=0))) > LARGEST_EXPONENT).any():
        name = table.column_name(int(extreme.argmax()))
        raise InputError(f"{name} varies too much or too little to square in float64: rescale it")
    return bulk


def _within_fences(points: Points) -> Bool[np.ndarray, " n"]:
    # Order statistics, since interpolation would let one wild value of a small set move the fence.
    low = np.quantile(points, 0.1, axis=0, method="higher")
    high = np.quantile(points, 0.9, axis=0, method="lower")
    margin = np.where(high > low, FENCE * (high - low), np.inf)
    return ((points >= low - margin) & (points <= high + margin)).all(axis=1)


def _redundancy(points: Points, table: Table, correlated: bool) -> str:
    """The first column that makes the covariance, or its diagonal, singular and why; or nothing."""
    ranges = np.ptp(points, axis=0)
    if not ranges.all():
        return f"{table.column_name(int(ranges.argmin()))} is constant"
    if not correlated:
        return ""
    centred = (points - points.mean(axis=0)) / ranges
    unexplained = np.abs(np.diag(np.linalg.qr(centred, mode="r"))) / np.linalg.norm(centred, axis=0)
    if (dependent := np.flatnonzero(unexplained < 1e-6)).size:
        name = table.column_name(int(dependent[0]))
        return f"{name} is a linear combination of the columns before it"
    return ""
