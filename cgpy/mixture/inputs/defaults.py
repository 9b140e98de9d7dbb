"""The default model, whose two measures follow the location and units of the data.

A cluster's expected covariance is 0.3^(2/d) times the data's, and P0's predictive covariance is
5^(2/d) times Q0's. So the ratios of volumes are 0.3 and 5 for any d >= 2.
"""

import numpy as np
import numpyro.distributions as dist
from jaxtyping import Bool

from cgpy.errors import InputError
from cgpy.mixture.components.diagonal import NormalInverseGamma
from cgpy.mixture.components.gaussian import NormalInverseWishart
from cgpy.mixture.components.measure import Conjugate, Points
from cgpy.mixture.components.poisson import PoissonGamma
from cgpy.mixture.inputs.points import Table
from cgpy.priors import Contaminated, Dirichlet, PitmanYor, Prior
from cgpy.priors.parameters import is_fixed

KAPPA = 0.15
CLUSTER_VOLUME = 0.3
"""A cluster's expected volume over that of the data."""
CONTAMINANT_VOLUME = 5.0
"""The volume of P0's predictive over that of Q0's."""
FENCE = 10
"""Points this many 10%-to-90% ranges outside that range do not shape the defaults."""
LARGEST_EXPONENT = 140
"""A column's range must lie between 10^-140 and 10^140, so that its square is a float64."""
SMALLEST_RESIDUAL = 1e-6
"""A column is dependent if regression on the earlier ones leaves less than this share of it."""


def with_few_cluster_hyperpriors(prior: Prior) -> Prior:
    """Give the left-out parameters of Pitman-Yor or Dirichlet hyperpriors that favour few clusters.

    A base that follows the data predicts one Gaussian cloud almost as well as its cluster does. So
    under the paper's hyperpriors, which expect theta near 100, every point of it would be alone.
    """
    family = prior.family if isinstance(prior, Contaminated) else prior
    if not isinstance(family, PitmanYor | Dirichlet):
        return prior
    given = family.parameters()
    hyperpriors: dict[str, dist.Distribution] = {}
    if family.theta is None:
        hyperpriors["theta"] = dist.Gamma(2.0, 10.0, validate_args=False)
    # A negative theta bounds sigma from below, which a hyperprior near 0 would not suit.
    theta_is_negative = is_fixed(family.theta) and np.any(np.asarray(family.theta) < 0)
    if "sigma" in given and given["sigma"] is None and not theta_is_negative:
        hyperpriors["sigma"] = dist.Beta(1.0, 20.0, validate_args=False)
    return prior._replace(**hyperpriors)


def full_base(table: Table) -> NormalInverseWishart:
    """A cluster's expected covariance is a share of the data's, with the weight of d + 1 points."""
    d = table.values.shape[1]
    bulk = _bulk(table, correlated=True)
    covariance = np.atleast_2d(np.cov(bulk.T))
    if _why_singular(bulk, table, correlated=True):
        # There are too few distinct points for correlations, so only the variances are kept.
        covariance = np.diag(covariance)
    scale = (d + 1) * _variance_ratio(CLUSTER_VOLUME, d) * covariance
    return NormalInverseWishart(bulk.mean(axis=0), KAPPA, nu=2 * d + 2, scale=scale)


def diagonal_base(table: Table) -> NormalInverseGamma:
    """The same share of each column's variance, with the weight of four points."""
    d = table.values.shape[1]
    bulk = _bulk(table, correlated=False)
    scale = 2 * _variance_ratio(CLUSTER_VOLUME, d) * bulk.var(axis=0, ddof=1)
    return NormalInverseGamma(bulk.mean(axis=0), KAPPA, shape=3, scale=scale)


def poisson_base(table: Table) -> PoissonGamma:
    """A Gamma law with each column's mean, and its variance if that exceeds an exponential's."""
    bulk = table.values[within_fences(table.values)]
    has_counts_in_every_column = bulk.any(axis=0).all()
    if not has_counts_in_every_column:
        bulk = table.values
    mean = bulk.mean(axis=0)
    if not mean.all():
        name = table.column_name(int(mean.argmin()))
        raise InputError(f"{name} is all 0: drop it, or pass `base`")
    variance = np.maximum(mean**2, bulk.var(axis=0))
    shape = mean**2 / variance
    return PoissonGamma(shape, rate=shape / mean)


def default_contaminant(base: Conjugate) -> Conjugate:
    """P0 is a wider Q0."""
    return base._widened(_variance_ratio(CONTAMINANT_VOLUME, base._dimension))


def _variance_ratio(volume_ratio: float, d: int) -> float:
    """The ratio in each of d directions that gives a ratio of volumes; d = 1 is treated as 2."""
    return volume_ratio ** (2 / max(d, 2))


def _bulk(table: Table, correlated: bool) -> Points:
    """The points within the fences, or all the points if those would have a singular covariance.

    `correlated` says whether the whole covariance is needed, or only its diagonal.
    """
    points = table.values
    n, d = points.shape
    fewest_rows = d + 1 if correlated else 2
    if n < fewest_rows:
        advice = 'kernel="diagonal" needs only two rows; or' if n > 1 else "give more rows, or"
        raise InputError(
            f"the default base measure needs more rows than columns, and the shape is {(n, d)}: "
            f"{advice} pass `base`"
        )
    bulk = points[within_fences(points)]
    if len(bulk) < fewest_rows or _why_singular(bulk, table, correlated):
        bulk = points
        # Up to d distinct points always lie in a plane, which is no fault of any column.
        check_correlations = correlated and len(np.unique(points, axis=0)) > d
        cause = _why_singular(points, table, check_correlations)
        if cause:
            raise InputError(f"{cause}: drop it, or pass `base`")
    is_extreme = np.abs(np.log10(np.ptp(bulk, axis=0))) > LARGEST_EXPONENT
    if is_extreme.any():
        name = table.column_name(int(is_extreme.argmax()))
        raise InputError(f"{name} varies too much or too little to square in float64: rescale it")
    return bulk


def within_fences(points: Points) -> Bool[np.ndarray, " n"]:
    # Order statistics, since interpolation would let one extreme value among few move the fence.
    low = np.quantile(points, 0.1, axis=0, method="higher")
    high = np.quantile(points, 0.9, axis=0, method="lower")
    margin = np.where(high > low, FENCE * (high - low), np.inf)
    return ((points >= low - margin) & (points <= high + margin)).all(axis=1)


def _why_singular(points: Points, table: Table, correlated: bool) -> str | None:
    """A sentence on the first column that makes the covariance (or its diagonal) singular."""
    ranges = np.ptp(points, axis=0)
    if not ranges.all():
        return f"{table.column_name(int(ranges.argmin()))} is constant"
    if not correlated:
        return None
    centred = (points - points.mean(axis=0)) / ranges
    # The diagonal of R holds the norm of each column's residual, given the columns before it.
    residual_norms = np.abs(np.diag(np.linalg.qr(centred, mode="r")))
    is_dependent = residual_norms / np.linalg.norm(centred, axis=0) < SMALLEST_RESIDUAL
    if is_dependent.any():
        name = table.column_name(int(is_dependent.argmax()))
        return f"{name} is a linear combination of the columns before it"
    return None
