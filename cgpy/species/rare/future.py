"""What m further observations find, at each point of one sample's rare-species posterior.

Let t = m / n. The sample is expected to have c structural singletons and mu ordinary ones, and an
ordinary singleton's rate per n observations is Gamma(shape 1 - sigma, scale x). The species that
the sample missed then turn up as a Poisson process in t, and

    P(the next is new) = (c + mu (1 + x t)^(sigma - 1)) / n
    new species        = c t + mu ((1 + x t)^sigma - 1) / (sigma x)
    those seen r times = mu t (1 - sigma)_{r-1} (x t)^(r-1) (1 + x t)^(sigma - r) / r!,
                         and c t more for r = 1

docs/prediction.md derives these. `Unseen` gives them as means. The functions below it add an
outcome at each point, which includes the randomness of the future sample.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import exprel, gammaln, ndtri

from cgpy.numerics.quantiles import rounded_quantile, skewed_quantile
from cgpy.species.questions import Outcomes
from cgpy.species.rare.importance_sampling import lattice_axis
from cgpy.species.rare.model import Parameters
from cgpy.species.rare.settings import Settings
from cgpy.spectrum import Spectrum

PerPoint = Float[np.ndarray, " points"]


@cache
def normal_scores(axis: int, settings: Settings) -> PerPoint:
    """What stands in for a standard normal draw at each point, of both hypotheses in turn."""
    return np.tile(ndtri(lattice_axis(axis, settings)), 2)


class Unseen(NamedTuple):
    """The species that one sample missed, at each point of its posterior.

    Attributes:
        n, m1: The sample's observations and singletons.
        ordinary, structural: mu and c.
        shape, scale: The unseen species' 1 - sigma and x.
        outcome_score: The normal score at which each point's outcome is taken.
    """

    n: float
    m1: float
    ordinary: PerPoint
    structural: PerPoint
    shape: PerPoint
    scale: PerPoint
    outcome_score: PerPoint

    def chance_of_new(self, m: float) -> PerPoint:
        """The chance that the observation after m more is new."""
        ordinary = self.ordinary * np.exp(-self.shape * self._log_growth(m))
        return (self.structural + ordinary) / self.n

    def expected_new_species(self, m: float) -> PerPoint:
        """The expected new species in m further observations."""
        log_growth = self._log_growth(m)
        sigma = 1 - self.shape
        # exprel(v) = (e^v - 1) / v keeps the formula finite at sigma = 0.
        ordinary = self.ordinary * log_growth / self.scale * exprel(sigma * log_growth)
        return np.minimum(ordinary + self.structural * (m / self.n), m)

    def expected_with_frequency(self, m: float, r: float) -> PerPoint:
        """The expected new species that m further observations hold r times."""
        if m < r:
            return np.zeros_like(self.ordinary)
        t = m / self.n
        log_block_factor = gammaln(self.shape + r - 1) - gammaln(self.shape) - gammaln(r + 1)
        # The powers are regrouped as (x t / (1 + x t))^(r - 1) (1 + x t)^(sigma - 1).
        log_ratio = -np.log1p(1 / (self.scale * t))
        log_powers = (r - 1) * log_ratio - self.shape * self._log_growth(m)
        ordinary = self.ordinary * np.exp(log_block_factor + log_powers)
        if r == 1:
            return t * (ordinary + self.structural)
        return t * ordinary

    def _log_growth(self, m: float) -> PerPoint:
        """log(1 + x t)."""
        return np.log1p(self.scale * (m / self.n))


def unseen_species(
    sample: Spectrum, parameters: Parameters[np.ndarray], settings: Settings
) -> Unseen:
    """From the parameters of the species that one sample has seen, to those of the unseen ones.

    Real spectra flatten towards the rare end, so the shape 1 - sigma drifts by an unknown amount.
    The mean rate (1 - sigma) x, which the doubletons tell, stays.
    """
    n = float(sample.n)
    p, shape, x, w = parameters
    drift_score = normal_scores(settings.drift_axis, settings)
    drifted_shape = (np.sqrt(shape) + settings.drift_mean + settings.drift_sd * drift_score) ** 2
    return Unseen(
        n=n,
        m1=float(sample.m1),
        ordinary=n * p * (1 - w),
        structural=n * p * w,
        shape=drifted_shape,
        scale=x * shape / drifted_shape,
        outcome_score=normal_scores(settings.outcome_axis, settings),
    )


def new_species(unseen: Unseen, m: float) -> Outcomes:
    """The new species in m further observations.

    Since m is fixed, the variance is a Poisson count's less m P(the next is new)^2. At a small m
    that makes the count binomial.
    """
    mean = unseen.expected_new_species(m)
    variance = mean - m * unseen.chance_of_new(m) ** 2
    return Outcomes(mean, rounded_quantile(mean, variance, m, unseen.outcome_score))


def new_with_frequency(unseen: Unseen, m: float, r: float) -> Outcomes:
    """The new species that m further observations hold r times.

    The count is Poisson, but a fixed m lowers the variance of the singletons as it does above.
    """
    mean = unseen.expected_with_frequency(m, r)
    variance = mean
    if r == 1:
        variance = mean - (mean - 2 * unseen.expected_with_frequency(m, 2)) ** 2 / max(m, 1)
    return Outcomes(mean, rounded_quantile(mean, variance, m // r, unseen.outcome_score))


def still_unique(unseen: Unseen, m: float) -> Outcomes:
    """The sample's singletons that m further observations do not repeat.

    Each stays unique with chance (c + mu (1 + x t)^(sigma - 1)) / (c + mu).
    """
    return _binomial_singletons(unseen, unseen.chance_of_new(m) / unseen.chance_of_new(0))


def structural_singletons(unseen: Unseen) -> Outcomes:
    """The sample's singletons that are contaminants: each is one with chance c / (c + mu)."""
    return _binomial_singletons(unseen, unseen.structural / (unseen.structural + unseen.ordinary))


def coverage(unseen: Unseen, m: float) -> Outcomes:
    """One less the population's share of the species that are unseen after m more observations.

    That share has the mean P(the next is new). Its ordinary part is a Poisson sum of Gamma
    variables with the scale x / (n + x m), which gives the second and third cumulants.
    """
    mean = unseen.chance_of_new(m)
    gamma_scale = unseen.scale / (unseen.n + unseen.scale * m)
    ordinary_mean = np.maximum(mean - unseen.structural / unseen.n, 0)
    variance = ordinary_mean * unseen.shape * gamma_scale
    third_over_second = (unseen.shape + 1) * gamma_scale
    unseen_share = skewed_quantile(mean, variance, third_over_second, unseen.outcome_score)
    return Outcomes(1 - mean, 1 - np.clip(unseen_share, 0, 1))


def _binomial_singletons(unseen: Unseen, chance: PerPoint) -> Outcomes:
    """How many of the sample's m1 singletons have a property that each has with that chance."""
    mean = unseen.m1 * chance
    variance = mean * (1 - chance)
    return Outcomes(mean, rounded_quantile(mean, variance, unseen.m1, unseen.outcome_score))
