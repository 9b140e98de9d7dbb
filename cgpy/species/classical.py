"""The classical estimates that users know, to set beside the models' figures."""

import numpy as np
from jaxtyping import Float
from scipy.special import ndtri

from cgpy.errors import DataWarning, InputError
from cgpy.inference.status import OK, warn_unless_ok
from cgpy.results.estimate import Estimate
from cgpy.runtime.checks import tail_probabilities
from cgpy.species.filtering import FILTERED, looks_filtered
from cgpy.spectrum import Spectrum, require_spectrum


def good_turing_coverage(sample: Spectrum, *, level: float = 0.9) -> Estimate:
    """Estimate the population's share of the species seen, by Good and Turing's formula.

    With m1 singletons and m2 doubletons among n observations,

        C = 1 - m1 / n,    variance = (m1 C + 2 m2) / n^2

    The interval is Esty's normal one, cut to [0, 1]. Every singleton is taken for a real species.
    For incidence data, n counts the presences in all the units.

    Args:
        sample: One sample, or a batch.
        level: The confidence level of the interval.

    Returns:
        C and the ends of its interval, each with the batch's shape. An empty sample has NaN. Counts
        whose singletons were filtered out get a warning, NaN, and the interval from 0 to 1.

    Example:
        >>> import cgpy
        >>> sample = cgpy.Spectrum.from_counts([6, 2, 1, 1])
        >>> print(cgpy.good_turing_coverage(sample).mean)
        0.8
    """
    n, _, m1, m2 = _sizes(sample)
    coverage = 1 - m1 / n
    half_width = _critical_value(level) * np.sqrt(m1 * coverage + 2 * m2) / n
    lower = np.maximum(coverage - half_width, 0)
    upper = np.minimum(coverage + half_width, 1)
    return _unless_filtered(sample, Estimate(coverage, lower, upper), Estimate(np.nan, 0, 1))


def chao1(sample: Spectrum, *, level: float = 0.9) -> Estimate:
    """Estimate Chao's lower bound on the number of species in the population.

    With k species, m1 singletons and m2 doubletons among n observations, and a = (n - 1) / n,

        k + a m1^2 / (2 m2)        if m2 > 0
        k + a m1 (m1 - 1) / 2      if m2 = 0

    The interval is Chao's, which takes the number of unseen species to be log-normal and so never
    falls below k. Every singleton is taken for a real species. For incidence data of T sampling
    units, a = (T - 1) / T, and the bound is known as Chao2.

    Args:
        sample: One sample, or a batch.
        level: The confidence level of the interval.

    Returns:
        The bound and the ends of its interval, each with the batch's shape. An empty sample has
        NaN. Counts whose singletons were filtered out get a warning, k, and no upper end.

    Example:
        >>> import cgpy
        >>> sample = cgpy.Spectrum.from_counts([10, 2, 2, 1, 1, 1, 1, 1, 1])
        >>> print(f"{cgpy.chao1(sample).mean:.2f}")
        17.55
    """
    n, k, m1, m2 = _sizes(sample)
    effort = n if sample.units is None else sample.units
    a = (effort - 1) / effort
    ratio = m1 / np.maximum(m2, 1)
    unseen = a * m1 * np.where(m2 > 0, ratio, np.maximum(m1 - 1, 0)) / 2

    variance_with_doubletons = m2 * ratio**2 * (a / 2 + a**2 * ratio + (a * ratio) ** 2 / 4)
    variance_without = unseen + a**2 * m1 * ((2 * m1 - 1) ** 2 - m1**3 / (k + unseen)) / 4
    variance = np.where(m2 > 0, variance_with_doubletons, variance_without)

    # Where no species is unseen, dividing by infinity closes the interval at k.
    relative_variance = variance / np.where(unseen > 0, unseen, np.inf) ** 2
    factor = np.exp(_critical_value(level) * np.sqrt(np.log1p(relative_variance)))
    bound = Estimate(k + unseen, k + unseen / factor, k + unseen * factor)
    return _unless_filtered(sample, bound, Estimate(k, k, np.inf))


def chao2(sample: Spectrum, *, level: float = 0.9) -> Estimate:
    """Estimate Chao's lower bound on the number of species, from incidence data.

    With k species in T sampling units, m1 of them in one unit and m2 in two, it is

        k + (T - 1) / T  m1^2 / (2 m2)

    `chao1` has the case m2 = 0 and the interval.

    Args:
        sample: One sample of incidence data, or a batch.
        level: The confidence level of the interval.

    Returns:
        The bound and the ends of its interval, each with the batch's shape.

    Raises:
        InputError: If the sample holds counts of individuals.

    Example:
        >>> import cgpy
        >>> sample = cgpy.Spectrum.from_incidence([10, 2, 2, 1, 1, 1, 1, 1, 1], units=10)
        >>> print(f"{cgpy.chao2(sample).mean:.1f}")
        17.1
    """
    require_spectrum(sample, allow_incidence=True)
    if sample.units is None:
        raise InputError("chao2 is for incidence data: see Spectrum.from_incidence, or use chao1")
    return chao1(sample, level=level)


def _unless_filtered(sample: Spectrum, estimate: Estimate, unknown: Estimate) -> Estimate:
    """Both estimates rest on the singletons. Where those were removed, warn and give `unknown`."""
    is_filtered = looks_filtered(sample)
    warn_unless_ok(np.where(is_filtered, FILTERED, OK)[()], sample.names, DataWarning)
    pairs = zip(unknown, estimate, strict=True)
    return Estimate(*(np.where(is_filtered, *pair)[()] for pair in pairs))


def _sizes(sample: Spectrum) -> Float[np.ndarray, "4 *batch"]:
    """n, k, m1 and m2 as floats; an empty sample has NaN."""
    require_spectrum(sample, allow_incidence=True)
    sizes = np.array([sample.n, sample.k, sample.m1, sample.count(2)], float)
    return np.where(sample.n > 0, sizes, np.nan)


def _critical_value(level: float) -> float:
    """The standard normal quantile at the upper end of a central interval."""
    _, upper = tail_probabilities(level)
    return ndtri(upper)
