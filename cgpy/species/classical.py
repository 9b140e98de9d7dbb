"""The two classical estimates that users know, to set beside the models' figures."""

import numpy as np
from scipy.special import ndtri

from cgpy.results.estimate import Estimate
from cgpy.runtime.checks import tail_probabilities
from cgpy.species.samples import as_batch
from cgpy.spectrum import Spectrum


def _sizes(sample: Spectrum) -> np.ndarray:
    """n, k, m1 and m2 as floats; an empty sample has NaN."""
    as_batch(sample)
    sizes = np.array([sample.n, sample.k, sample.m1, sample.count(2)], float)
    return np.where(sizes[0] > 0, sizes, np.nan)


def good_turing_coverage(sample: Spectrum, *, level: float = 0.9) -> Estimate:
    """Good and Turing's coverage, 1 - m1 / n, with Esty's normal confidence interval."""
    n, _, m1, m2 = _sizes(sample)
    coverage = 1 - m1 / n
    reach = ndtri(tail_probabilities(level)[1]) * np.sqrt(m1 * coverage + 2 * m2) / n
    return Estimate(coverage, np.maximum(coverage - reach, 0), np.minimum(coverage + reach, 1))


def chao1(sample: Spectrum, *, level: float = 0.9) -> Estimate:
    """Chao's lower bound on the number of species, with her log-normal confidence interval.

    It is k + (n - 1) / n times m1^2 / (2 m2), or times m1 (m1 - 1) / 2 without doubletons.
    """
    n, k, m1, m2 = _sizes(sample)
    a, ratio = (n - 1) / n, m1 / np.maximum(m2, 1)
    unseen = a * m1 * np.where(m2 > 0, ratio, np.maximum(m1 - 1, 0)) / 2
    with_doubletons = m2 * ratio**2 * (a / 2 + a**2 * ratio + (a * ratio) ** 2 / 4)
    without = unseen + a**2 * m1 * ((2 * m1 - 1) ** 2 - m1**3 / (k + unseen)) / 4
    spread = np.where(m2 > 0, with_doubletons, without) / np.where(unseen > 0, unseen, np.inf) ** 2
    factor = np.exp(ndtri(tail_probabilities(level)[1]) * np.sqrt(np.log1p(spread)))
    return Estimate(k + unseen, k + unseen / factor, k + unseen * factor)
