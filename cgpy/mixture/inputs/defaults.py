"""The default model, whose two measures follow the location and units of the data.

The first guess of a cluster's covariance is 0.3^(2/d) times the data's, which is 0.3 of its volume
for any d >= 2. The preset "fixed" keeps that guess, and takes for P0 the same measure with five
times the volume. By default the Gaussian kernels learn the clusters' scale from there, and P0 is a
background: a box around the data, and a Student's t with five times their volume.
"""

import numpy as np
import numpyro.distributions as dist
from jaxtyping import Float

from cgpy.errors import InputError
from cgpy.mixture.components.background import Background
from cgpy.mixture.components.diagonal import NormalInverseGamma
from cgpy.mixture.components.gaussian import NormalInverseWishart
from cgpy.mixture.components.learnt import (
    Learnt,
    LearntNormalInverseGamma,
    LearntNormalInverseWishart,
)
from cgpy.mixture.components.measure import Conjugate, Points
from cgpy.mixture.components.poisson import PoissonGamma
from cgpy.mixture.inputs.columns import redundant_columns, singular_columns, within_fences
from cgpy.mixture.inputs.points import Table
from cgpy.priors import Contaminated, Dirichlet, PitmanYor, Prior
from cgpy.priors.parameters import is_fixed

KAPPA = 0.15
CLUSTER_VOLUME = 0.3
"""A cluster's expected volume over that of the data."""
CONTAMINANT_VOLUME = 5.0
"""The volume of P0's predictive over that of Q0's."""
BOX_MARGIN = 30
"""A box that is fitted to n points flatters itself, so its sides are widened by 1 + this / n."""
WIDE_MARGIN = 10
"""The same for the scale of the Student's t."""
LARGEST_EXPONENT = 140
"""A column's range must lie between 10^-140 and 10^140, so that its square is a float64."""


def with_few_cluster_hyperpriors(prior: Prior, learns_scale: bool) -> Prior:
    """Give the left-out parameters of Pitman-Yor or Dirichlet hyperpriors that favour few clusters.

    A base that follows the data predicts one Gaussian cloud almost as well as its cluster does. So
    under the paper's hyperpriors, which expect theta near 100, every point of it would be alone.
    A base that `learns_scale` can also shrink, and a larger sigma would then let the tails of
    every group shatter into clusters of two or three points.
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
        hyperpriors["sigma"] = dist.Beta(1.0, 200.0 if learns_scale else 20.0, validate_args=False)
    return prior._replace(**hyperpriors)


def with_few_contaminants(prior: Prior) -> Prior:
    """Give a left-out beta a hyperprior under which most data sets are clean.

    A background predicts a small cloud nearly as well as its own cluster does. The hyperprior has
    the weight of twenty points, so that half of a few hundred can still be noise.
    """
    if isinstance(prior, Contaminated) and prior.beta is None:
        return prior._replace(beta=dist.Beta(20.0, 0.1, validate_args=False))
    return prior


def learnt(base: Conjugate) -> Conjugate:
    """The measure that learns its scale from there, if it is a Gaussian kernel's."""
    if isinstance(base, NormalInverseWishart):
        return LearntNormalInverseWishart._unchecked(**vars(base))
    if isinstance(base, NormalInverseGamma):
        return LearntNormalInverseGamma._unchecked(**vars(base))
    return base


def background(table: Table, base: Learnt) -> Background:
    """A box, and a Student's t of d + 3 degrees of freedom, or of 6 in each column alone."""
    d = base._dimension
    is_full = isinstance(base, NormalInverseWishart)
    bulk = _bulk(table, correlated=is_full)
    ratio = _variance_ratio(CONTAMINANT_VOLUME, d) * (1 + WIDE_MARGIN / len(bulk)) ** 2
    # With kappa = 1, the t's squared scale is twice the measure's over its degrees of freedom.
    wide: Conjugate
    if is_full:
        scale = (d + 3) / 2 * ratio * _covariance(bulk)
        wide = NormalInverseWishart(bulk.mean(axis=0), 1, 2 * d + 2, scale)
    else:
        wide = NormalInverseGamma(bulk.mean(axis=0), 1, 3, ratio * bulk.var(axis=0, ddof=1))
    margin = np.ptp(bulk, axis=0) * BOX_MARGIN / (2 * len(bulk))
    return Background(bulk.min(axis=0) - margin, bulk.max(axis=0) + margin, wide)


def full_base(table: Table) -> NormalInverseWishart:
    """A cluster's expected covariance is a share of the data's, with the weight of d + 1 points."""
    d = table.values.shape[1]
    bulk = _bulk(table, correlated=True)
    scale = (d + 1) * _variance_ratio(CLUSTER_VOLUME, d) * _covariance(bulk)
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


def _covariance(points: Points) -> Float[np.ndarray, "d d"]:
    covariance = np.atleast_2d(np.cov(points.T))
    if singular_columns(points, correlated=True):
        # There are too few distinct points for correlations, so only the variances are kept.
        return np.diag(np.diag(covariance))
    return covariance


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
    if len(bulk) < fewest_rows or singular_columns(bulk, correlated):
        bulk = points
        for column, cause in redundant_columns(points, correlated).items():
            raise InputError(f"{table.column_name(column)} {cause}: drop it, or pass `base`")
    is_extreme = np.abs(np.log10(np.ptp(bulk, axis=0))) > LARGEST_EXPONENT
    if is_extreme.any():
        name = table.column_name(int(is_extreme.argmax()))
        raise InputError(f"{name} varies too much or too little to square in float64: rescale it")
    return bulk
