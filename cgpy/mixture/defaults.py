"""The default base and contaminant measures, which follow the location and units of the data."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool

from cgpy.errors import InputError
from cgpy.mixture.gaussian import NormalInverseWishart
from cgpy.mixture.points import Points

BASE_KAPPA = 1.0
CONTAMINANT_KAPPA = 0.1
FENCE = 10
"""Points this many 10%-to-90% ranges outside that range do not shape the defaults."""


def default_base(points: Points, column_name: Callable[[int], str]) -> NormalInverseWishart:
    """Centred on the data, with their covariance as the scale and nu = d + 3."""
    n, d = points.shape
    if n <= d:
        raise InputError(
            f"the default base measure needs more rows than columns, and the shape is {(n, d)}: "
            "use fewer columns, or pass `base`"
        )
    bulk = points[_within_fences(points)]
    if len(bulk) <= d or _redundancy(bulk, column_name):
        bulk = points
        if cause := _redundancy(bulk, column_name):
            raise InputError(f"{cause}: drop it, or pass `base`")
    return NormalInverseWishart(bulk.mean(axis=0), BASE_KAPPA, d + 3, np.cov(bulk.T))


def default_contaminant(base: NormalInverseWishart) -> NormalInverseWishart:
    """The base measure with a tenth of its kappa, so wider in every direction."""
    kappa = base.kappa * CONTAMINANT_KAPPA / BASE_KAPPA
    return NormalInverseWishart(base.mean, kappa, base.nu, base.scale)


def _within_fences(points: Points) -> Bool[np.ndarray, " n"]:
    # Order statistics, since interpolation would let one wild value of a small set move the fence.
    low = np.quantile(points, 0.1, axis=0, method="higher")
    high = np.quantile(points, 0.9, axis=0, method="lower")
    margin = np.where(high > low, FENCE * (high - low), np.inf)
    return ((points >= low - margin) & (points <= high + margin)).all(axis=1)


def _redundancy(points: Points, column_name: Callable[[int], str]) -> str:
    """The first column that makes the covariance singular and why, or nothing."""
    ranges = np.ptp(points, axis=0)
    if not ranges.all():
        return f"{column_name(int(ranges.argmin()))} is constant"
    centred = (points - points.mean(axis=0)) / ranges
    unexplained = np.abs(np.diag(np.linalg.qr(centred, mode="r"))) / np.linalg.norm(centred, axis=0)
    dependent = np.flatnonzero(unexplained < 1e-6)
    if dependent.size:
        return f"{column_name(int(dependent[0]))} is a linear combination of the columns before it"
    return ""
