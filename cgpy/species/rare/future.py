"""What m further observations find, at each point of one sample's rare-species posterior.

Let t = m / n. The sample is expected to have c structural singletons and mu ordinary ones, and an
ordinary singleton's rate per n observations is Gamma(shape 1 - sigma, scale x). The species that
the sample missed then turn up as a Poisson process in t, and

    P(the next is new) = (c + mu (1 + x t)^(sigma - 1)) / n
    new species        = c t + mu ((1 + x t)^sigma - 1) / (sigma x)
    those seen r times = mu t (1 - sigma)_{r-1} (x t)^(r-1) (1 + x t)^(sigma - r) / r!,
                         and c t more for r = 1

For incidence data, n and m count sampling units. docs/prediction.md derives these.
`Unseen` gives them as means. The questions below it add an outcome at each point, which includes
the randomness of the future sample.
"""

from functools import singledispatch
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from scipy.special import ndtri

from cgpy.numerics.quantiles import rounded_quantile, skewed_quantile
from cgpy.numerics.special import expm1_over, log_gamma
from cgpy.runtime.types import Numeric, Scalar
from cgpy.species.questions import Outcomes, Points
from cgpy.species.rare.importance_sampling import RarePosterior, lattice_axis
from cgpy.species.rare.model import PerPoint
from cgpy.species.rare.settings import Settings


class Posterior(Points, Protocol):
    """One sample's posterior under either form of the model: rare classes, or whole spectrum."""

    @property
    def settings(self) -> Settings: ...


def normal_scores(axis: int, settings: Settings) -> Float[np.ndarray, " points"]:
    """What stands in for a standard normal draw at each point, of both hypotheses in turn."""
    # Not cached, for the reason that `runtime.precision.as_constant` gives.
    return np.tile(ndtri(lattice_axis(axis, settings)), 2)


class Unseen(NamedTuple):
    """The species that one sample missed, at each point of its posterior.

    Attributes:
        n, m1: The sample's observations, or its sampling units; and its singletons.
        ordinary, structural: mu and c.
        shape, scale: The unseen species' 1 - sigma and x.
        outcome_score: The normal score at which each point's outcome is taken.
        population: The sample's observations from the population whose coverage is wanted.
        is_incidence: Whether n counts sampling units, each of which may hold many new species.
    """

    n: Numeric
    m1: Numeric
    ordinary: PerPoint
    structural: PerPoint
    shape: PerPoint
    scale: PerPoint
    outcome_score: PerPoint
    population: Numeric
    is_incidence: bool = False

    def chance_of_new(self, m: Numeric) -> PerPoint:
        """The chance that the observation after m more is new; or a unit's expected new species."""
        ordinary = self.ordinary * jnp.exp(-self.shape * self._log_growth(m))
        return (self.structural + ordinary) / self.n

    def expected_new_species(self, m: Numeric) -> PerPoint:
        """The expected new species in m further observations."""
        log_growth = self._log_growth(m)
        sigma = 1 - self.shape
        # (e^v - 1) / v keeps the formula finite at sigma = 0.
        ordinary = self.ordinary * log_growth / self.scale * expm1_over(sigma * log_growth)
        return jnp.minimum(ordinary + self.structural * (m / self.n), self.most_found(m))

    def most_found(self, m: Numeric) -> Numeric:
        """The most observations that m further ones, or m further units, can hold."""
        return jnp.where(m > 0, jnp.inf, 0) if self.is_incidence else m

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


@singledispatch
def unseen_species(posterior: Posterior) -> Unseen:
    """The species that a sample missed. Each model registers its own."""
    raise NotImplementedError


@unseen_species.register
def _unseen_species(posterior: RarePosterior) -> Unseen:
    counts, (p, shape, x, w), weights, settings = posterior
    m1 = counts.species[0]
    singletons = counts.n * p
    # A few rich sampling units can bring many singletons, so there the smoothed number is better.
    if settings.anchored and counts.units is None:
        singletons = jnp.minimum(singletons * anchor(m1, singletons, weights), counts.n)
    return drifted(
        settings,
        n=counts.n if counts.units is None else counts.units,
        m1=m1,
        ordinary=singletons * (1 - w),
        structural=singletons * w,
        shape=shape,
        scale=x,
        population=counts.n,
        is_incidence=counts.units is not None,
    )


def anchor(m1: Scalar, singletons: PerPoint, weights: PerPoint) -> Scalar:
    """The factor that takes the posterior mean of the expected singletons to the m1 that were seen.

    The fitted curve smooths the singletons with the other frequencies. A real community is not that
    smooth, and its near future follows m1 itself. Without singletons the curve is all there is.
    """
    fitted = jnp.sum(jnp.where(weights > 0, weights * singletons, 0))
    return jnp.where(m1 > 0, m1 / fitted, 1)


def drifted(settings: Settings, *, shape: PerPoint, scale: PerPoint, **fields: Any) -> Unseen:
    """From the shape and scale of the species that were seen, to those of the unseen ones.

    Real spectra flatten towards the rare end, so the shape 1 - sigma drifts by an unknown amount.
    The mean rate (1 - sigma) x, which the doubletons tell, stays.
    """
    drift_score = normal_scores(settings.drift_axis, settings)
    drifted_shape = (jnp.sqrt(shape) + settings.drift_mean + settings.drift_sd * drift_score) ** 2
    return Unseen(
        shape=drifted_shape,
        scale=scale * shape / drifted_shape,
        outcome_score=jnp.asarray(normal_scores(settings.outcome_axis, settings)),
        **fields,
    )


def new_species(posterior: Posterior, m: Scalar) -> Outcomes:
    """The new species in m further observations."""
    return newly_found(unseen_species(posterior), m)


def newly_found(unseen: Unseen, m: Scalar) -> Outcomes:
    """The species among `unseen` that m further observations find.

    Since m is fixed, the variance is a Poisson count's less m P(the next is new)^2. At a small m
    that makes the count binomial. The observations in m sampling units are not fixed.
    """
    mean = unseen.expected_new_species(m)
    variance = mean if unseen.is_incidence else mean - m * unseen.chance_of_new(m) ** 2
    return Outcomes(
        mean, rounded_quantile(mean, variance, unseen.most_found(m), unseen.outcome_score)
    )


def new_with_frequency(posterior: Posterior, m: Scalar, r: Scalar) -> Outcomes:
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
    variance = mean - jnp.where((r == 1) & (not unseen.is_incidence), reduction, 0)
    most = unseen.most_found(m) if unseen.is_incidence else m // r
    return Outcomes(mean, rounded_quantile(mean, variance, most, unseen.outcome_score))


def population_uniques(posterior: RarePosterior, size: Scalar) -> Outcomes:
    """The sample's singletons that are not repeated when it grows to `size` observations.

    Each stays unique with chance (c + mu (1 + x t)^(sigma - 1)) / (c + mu).
    """
    unseen = unseen_species(posterior)
    chance = unseen.chance_of_new(size - unseen.n) / unseen.chance_of_new(0)
    mean = chance * unseen.m1
    variance = mean * (1 - chance)
    return Outcomes(mean, rounded_quantile(mean, variance, unseen.m1, unseen.outcome_score))


def coverage(posterior: Posterior, m: Numeric) -> Outcomes:
    """One less the population's share of the species that are unseen after m more observations.

    That share has the mean P(the next is new). Its ordinary part is a Poisson sum of Gamma
    variables with the scale x / (n + x m), which gives the second and third cumulants. Both
    are for one of the n observations or units, and are then taken as shares of the population.
    """
    unseen = unseen_species(posterior)
    mean = unseen.chance_of_new(m)
    gamma_scale = unseen.scale / (unseen.n + unseen.scale * m)
    ordinary_mean = jnp.maximum(mean - unseen.structural / unseen.n, 0)
    variance = ordinary_mean * unseen.shape * gamma_scale
    third_over_second = (unseen.shape + 1) * gamma_scale
    unseen_share = skewed_quantile(mean, variance, third_over_second, unseen.outcome_score)
    shares = (share * (unseen.n / unseen.population) for share in (mean, unseen_share))
    return Outcomes(*(1 - jnp.clip(share, 0, 1) for share in shares))
