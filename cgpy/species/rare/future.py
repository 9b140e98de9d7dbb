"""What m further observations find, at each point of one sample's rare-species posterior.

With t = m / n, the species that the sample missed turn up as a Poisson process in t. Each function
gives a quantity's mean at every point, and an outcome that includes the future sample's randomness.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import exprel, gammaln, ndtri

from cgpy.numerics.quantiles import skewed_quantile, whole_quantile
from cgpy.species.rare.importance_sampling import lattice
from cgpy.species.rare.model import COORDINATES, DRIFT_MEAN, DRIFT_SD, Parameters

Values = Float[np.ndarray, " points"]
Outcomes = tuple[Values, Values]


@cache
def scores() -> Float[np.ndarray, "2 points"]:
    """For each point of both hypotheses, a normal score for the drift and one for the outcome."""
    return np.tile(ndtri(lattice()[COORDINATES:]), 2)


class Unseen(NamedTuple):
    """The singletons expected of each kind, and the Gamma law of an ordinary one's rate per n."""

    n: float
    m1: float
    ordinary: Values
    structural: Values
    shape: Values
    scale: Values
    score: Values

    @classmethod
    def of(cls, n: float, m1: float, parameters: Parameters) -> "Unseen":
        """The shape drifts from that of the seen species. The mean rate, which is known, stays."""
        (p, shape, x, share), (drift, score) = parameters, scores()
        drifted = (np.sqrt(shape) + DRIFT_MEAN + DRIFT_SD * drift) ** 2
        return cls(n, m1, n * p * (1 - share), n * p * share, drifted, x * shape / drifted, score)

    def log_growth(self, m: Any) -> Values:
        return np.log1p(self.scale * (m / self.n))

    def slope(self, m: Any) -> Values:
        """The chance that the observation after m more is new."""
        return (self.structural + self.ordinary * np.exp(-self.shape * self.log_growth(m))) / self.n

    def found(self, m: Any) -> Values:
        """c t + mu ((1 + x t)^sigma - 1) / (sigma x)."""
        growth = self.log_growth(m)
        ordinary = self.ordinary * growth / self.scale * exprel((1 - self.shape) * growth)
        return np.minimum(ordinary + self.structural * (m / self.n), m)

    def found_with(self, m: Any, r: Any) -> Values:
        """mu t (1 - sigma)_{r-1} (x t)^(r-1) (1 + x t)^(sigma - r) / r!, and c t more at r = 1."""
        if m < r:
            return np.zeros_like(self.ordinary)
        t, shape = m / self.n, self.shape
        log_block = gammaln(shape + r - 1) - gammaln(shape) - gammaln(r + 1)
        log_rest = -(r - 1) * np.log1p(1 / (self.scale * t)) - shape * self.log_growth(m)
        return t * (self.ordinary * np.exp(log_block + log_rest) + (r == 1) * self.structural)


def _count(mean: Values, variance: Values, most: Any, score: Values) -> Outcomes:
    return mean, whole_quantile(mean, variance, most, score)


def new_species(unseen: Unseen, m: Any) -> Outcomes:
    """A fixed m takes m slope^2 from the Poisson variance; at small m that makes it binomial."""
    mean = unseen.found(m)
    return _count(mean, mean - m * unseen.slope(m) ** 2, m, unseen.score)


def new_with_frequency(unseen: Unseen, m: Any, r: Any) -> Outcomes:
    variance = mean = unseen.found_with(m, r)
    if r == 1:
        variance = mean - (mean - 2 * unseen.found_with(m, 2)) ** 2 / max(m, 1)
    return _count(mean, variance, m // r, unseen.score)


def still_unique(unseen: Unseen, m: Any) -> Outcomes:
    """The sample's singletons that m further observations do not repeat."""
    return _of_singletons(unseen, unseen.slope(m) / unseen.slope(0))


def structural_singletons(unseen: Unseen) -> Outcomes:
    return _of_singletons(unseen, unseen.structural / (unseen.structural + unseen.ordinary))


def _of_singletons(unseen: Unseen, chance: Values) -> Outcomes:
    mean = unseen.m1 * chance
    return _count(mean, mean * (1 - chance), unseen.m1, unseen.score)


def coverage(unseen: Unseen, m: Any) -> Outcomes:
    """One less the unseen species' share of the population, whose cumulants are the slope's."""
    rate = unseen.scale / (unseen.n + unseen.scale * m)
    mean = unseen.slope(m)
    variance = np.maximum(mean - unseen.structural / unseen.n, 0) * unseen.shape * rate
    share = skewed_quantile(mean, variance, (unseen.shape + 1) * rate, unseen.score)
    return 1 - mean, 1 - np.clip(share, 0, 1)
