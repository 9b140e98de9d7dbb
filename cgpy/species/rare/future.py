"""What m further observations find, at each point of one sample's rare-species posterior.

Let t = m / n. The sample is expected to have c structural singletons and mu ordinary ones, and an
ordinary singleton's rate per n observations is Gamma(shape 1 - sigma, scale x). The species that
the sample missed then turn up as a Poisson process in t, and

    P(the next is new) = (c + mu (1 + x t)^(sigma - 1)) / n
    new species        = c t + mu ((1 + x t)^sigma - 1) / (sigma x)
    those seen r times = mu t (1 - sigma)_{r-1} (x t)^(r-1) (1 + x t)^(sigma - r) / r!,
                         and c t more for r = 1

docs/prediction.md derives these. `Unseen` gives them as means. The questions below it add an
outcome at each point, which includes the randomness of the future sample.
"""

from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from scipy.special import ndtri

from cgpy.numerics.quantiles import rounded_quantile, skewed_quantile
from cgpy.numerics.special import expm1_over, log_gamma
from cgpy.runtime.types import Numeric, Scalar
from cgpy.species.questions import Outcomes
from cgpy.species.rare.importance_sampling import RarePosterior, lattice_axis
from cgpy.species.rare.model import PerPoint
from cgpy.species.rare.settings import Settings

SUMMARY_ROWS = ("contaminated", "structural_singletons", "sigma", "x", "coverage")


@cache
def normal_scores(axis: int, settings: Settings) -> Float[np.ndarray, " points"]:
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

    n: Numeric
    m1: Numeric
    ordinary: PerPoint
    structural: PerPoint
    shape: PerPoint
    scale: PerPoint
    outcome_score: PerPoint

    def chance_of_new(self, m: Numeric) -> PerPoint:
        """The chance that the observation after m more is new."""
        ordinary = self.ordinary * jnp.exp(-self.shape * self._log_growth(m))
        return (self.structural + ordinary) / self.n

    def expected_new_species(self, m: Numeric) -> PerPoint:
        """The expected new species in m further observations."""
        log_growth = self._log_growth(m)
        sigma = 1 - self.shape
        # (e^v - 1) / v keeps the formula finite at sigma = 0.
        ordinary = self.ordinary * log_growth / self.scale * expm1_over(sigma * log_growth)
        return jnp.minimum(ordinary + self.structural * (m / self.n), m)

    def expected_with_frequency(self, m: Numeric, r: Numeric) -> PerPoint:
        """The expected new species that m further observations hold r times."""
        # For m < r the answer is 0. Computing at m = r instead keeps every term finite.
        t = jnp.maximum(m, r) / self.n
        log_block_factor = log_gamma(self.shape + r - 1) - log_gamma(self.shape) - log_gamma(r + 1)
        # The powers are regrouped as (x t / (1 + x t))^(r - 1) (1 + x t)^(sigma - 1).
        log_ratio = -jnp.log1p(1 / (self.scale * t))
        log_powers = (r - 1) * log_ratio - self.shape * self._log_growth(m)
        ordinary = self.ordinary * jnp.exp(log_block_factor + log_powers)
        structural = jnp.where(r == 1, self.structural, 0)
        return jnp.where(m >= r, t * (ordinary + structural), 0)

    def _log_growth(self, m: Numeric) -> PerPoint:
        """log(1 + x t)."""
        return jnp.log1p(self.scale * (m / self.n))


def unseen_species(posterior: RarePosterior) -> Unseen:
    """From the parameters of the species that one sample has seen, to those of the unseen ones.

    Real spectra flatten towards the rare end, so the shape 1 - sigma drifts by an unknown amount.
    The mean rate (1 - sigma) x, which the doubletons tell, stays.
    """
    n = posterior.counts.n
    p, shape, x, w = posterior.parameters
    settings = posterior.settings
    drift_score = normal_scores(settings.drift_axis, settings)
    drifted_shape = (jnp.sqrt(shape) + settings.drift_mean + settings.drift_sd * drift_score) ** 2
    return Unseen(
        n=n,
        m1=posterior.counts.species[0],
        ordinary=n * p * (1 - w),
        structural=n * p * w,
        shape=drifted_shape,
        scale=x * shape / drifted_shape,
        outcome_score=jnp.asarray(normal_scores(settings.outcome_axis, settings)),
    )


def new_species(posterior: RarePosterior, m: Scalar) -> Outcomes:
    """The new species in m further observations.

    Since m is fixed, the variance is a Poisson count's less m P(the next is new)^2. At a small m
    that makes the count binomial.
    """
    unseen = unseen_species(posterior)
    mean = unseen.expected_new_species(m)
    variance = mean - m * unseen.chance_of_new(m) ** 2
    return Outcomes(mean, rounded_quantile(mean, variance, m, unseen.outcome_score))


def new_with_frequency(posterior: RarePosterior, m: Scalar, r: Scalar) -> Outcomes:
    """The new species that m further observations hold r times.

    The count is Poisson, but a fixed m lowers the variance of the singletons as it does above.
    """
    unseen = unseen_species(posterior)
    mean = unseen.expected_with_frequency(m, r)
    # Twice the expected doubletons are this multiple of the ordinary singletons.
    growth = unseen.scale * m / unseen.n
    multiple = unseen.shape * growth / (1 + growth)
    twice_doubletons = jnp.where(m >= 2, multiple * (mean - unseen.structural * m / unseen.n), 0)
    reduction = (mean - twice_doubletons) ** 2 / jnp.maximum(m, 1)
    variance = mean - jnp.where(r == 1, reduction, 0)
    return Outcomes(mean, rounded_quantile(mean, variance, m // r, unseen.outcome_score))


def population_uniques(posterior: RarePosterior, size: Scalar) -> Outcomes:
    """The sample's singletons that are not repeated when it grows to `size` observations.

    Each stays unique with chance (c + mu (1 + x t)^(sigma - 1)) / (c + mu).
    """
    unseen = unseen_species(posterior)
    chance = unseen.chance_of_new(size - unseen.n) / unseen.chance_of_new(0)
    return _binomial_singletons(unseen, chance)


def structural_singletons(posterior: RarePosterior) -> Outcomes:
    """The sample's singletons that are contaminants: each is one with chance c / (c + mu)."""
    unseen = unseen_species(posterior)
    return _binomial_singletons(unseen, unseen.structural / (unseen.structural + unseen.ordinary))


def coverage(posterior: RarePosterior, m: Numeric) -> Outcomes:
    """One less the population's share of the species that are unseen after m more observations.

    That share has the mean P(the next is new). Its ordinary part is a Poisson sum of Gamma
    variables with the scale x / (n + x m), which gives the second and third cumulants.
    """
    unseen = unseen_species(posterior)
    mean = unseen.chance_of_new(m)
    gamma_scale = unseen.scale / (unseen.n + unseen.scale * m)
    ordinary_mean = jnp.maximum(mean - unseen.structural / unseen.n, 0)
    variance = ordinary_mean * unseen.shape * gamma_scale
    third_over_second = (unseen.shape + 1) * gamma_scale
    unseen_share = skewed_quantile(mean, variance, third_over_second, unseen.outcome_score)
    return Outcomes(1 - mean, 1 - jnp.clip(unseen_share, 0, 1))


def summary_rows(posterior: RarePosterior) -> Outcomes:
    """The quantities of SUMMARY_ROWS. A parameter has no randomness of its own."""
    _, shape, x, w = map(jnp.asarray, posterior.parameters)
    contaminated = jnp.where(w > 0, 1.0, 0.0)
    rows = [
        Outcomes(contaminated, contaminated),
        structural_singletons(posterior),
        Outcomes(1 - shape, 1 - shape),
        Outcomes(x, x),
        coverage(posterior, 0),
    ]
    return jax.tree.map(lambda *parts: jnp.stack(parts), *rows)


def _binomial_singletons(unseen: Unseen, chance: PerPoint) -> Outcomes:
    """How many of the sample's m1 singletons have a property that each has with that chance."""
    mean = unseen.m1 * chance
    variance = mean * (1 - chance)
    outcomes = rounded_quantile(mean, variance, unseen.m1, unseen.outcome_score)
    return Outcomes(jnp.asarray(mean), outcomes)
