"""What further sampling finds under the paper's model, at each point of one sample's posterior.

Given a point, a future count has a mean and a variance, from `priors/formulas/expectations.py`.
For Pitman-Yor the means are those of the paper's appendix on posterior inference. The count's
outcome is a quantile of a law with those two moments, at a probability u that runs evenly over the
points. So an interval includes the randomness of the future sample, needs no seed, and costs the
same at any m.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from cgpy.numerics.quantiles import count_quantiles, quasi_uniforms
from cgpy.numerics.variates import beta_variates
from cgpy.priors.families.pitman_yor import PitmanYorForm
from cgpy.priors.formulas import expectations
from cgpy.priors.formulas.expectations import two_point_steps
from cgpy.priors.protocols import Moments
from cgpy.runtime.checks import LARGEST_EXACT_FLOAT
from cgpy.runtime.seeds import jax_key
from cgpy.runtime.types import Scalar
from cgpy.species.gibbs.predictive import twin
from cgpy.species.gibbs.predictive.points import Draws, SpeciesPoints
from cgpy.species.questions import Outcomes

_BISECTION_TOLERANCE = 1e-4

PerPoint = Float[Array, " points"]


def new_species(points: SpeciesPoints, m: Scalar) -> Outcomes:
    """K_m, the new species in m further observations."""
    return _count(lambda draw: _new_species_moments(draw, m), points, largest=m)


def new_with_frequency(points: SpeciesPoints, m: Scalar, r: Scalar) -> Outcomes:
    """N_{m,r}, the new species that m further observations hold r times."""
    return _count(lambda draw: _frequency_moments(draw, m, r), points, largest=m // r)


def fresh_spectrum(points: SpeciesPoints, r: Scalar) -> Outcomes:
    """M_{n,r}, the species seen r times in a fresh sample of the same size.

    It is N_{n,r} after no observations at all.
    """
    n = points.sizes.n

    def moments(draw: Draws) -> Moments:
        return _frequency_moments(draw._replace(n=0 * draw.n, k=0 * draw.k), n, r)

    return _count(moments, points, largest=n // r)


def population_uniques(points: SpeciesPoints, size: Scalar) -> Outcomes:
    """The sample's singletons that are not repeated when it grows to `size` observations.

    They are the j structural ones, which are never repeated, and some of the ordinary ones.
    """
    m = size - points.sizes.n

    def moments(draw: Draws) -> Moments:
        prior, _, n, k, m1 = draw
        return expectations.singletons_left(prior, n, k, m1, m, two_point_steps)

    ordinary = _count(moments, points, largest=points.draws.m1)
    return Outcomes(points.j + ordinary.means, points.j + ordinary.values)


def singletons_at_size(points: SpeciesPoints, size: Scalar) -> Outcomes:
    """All singletons, old and new, when the sample has grown to `size` observations."""
    m = size - points.sizes.n

    def moments(draw: Draws) -> Moments:
        prior, _, n, k, m1 = draw
        return expectations.singletons_after(prior, n, k, m1, m, two_point_steps)

    others = _count(moments, points, largest=points.draws.m1 + m)
    return Outcomes(points.j + others.means, points.j + others.values)


def unseen_mass(points: SpeciesPoints) -> Outcomes:
    """The chance that the next observation is new: 1 - beta + beta U.

    U is the discrete part's mass on unseen species. Given a point it is taken to be Beta with its
    exact mean and variance; for Pitman-Yor that is its law. Its outcomes come from a fixed key.
    """
    mean, concentration = jax.vmap(_unseen_mass_law)(points.draws)
    key = jax_key(jnp.zeros(2, jnp.uint32))
    variates = beta_variates(key, mean * concentration, (1 - mean) * concentration)
    # A Beta law needs a mean strictly between 0 and 1. At either end, U equals its mean.
    values = jnp.where((mean > 0) & (mean < 1), variates, mean)
    beta = points.prior.beta
    return Outcomes(1 - beta + beta * mean, 1 - beta + beta * values)


class _Bracket(NamedTuple):
    """Each point's search for m: one too small, one large enough or inf, and the next to try."""

    too_few: PerPoint
    enough: PerPoint
    trial: PerPoint


def further_sample(points: SpeciesPoints, target: Scalar) -> Outcomes:
    """The first m at which each point's outcome reaches `target` new species; inf if none does."""

    def halve(bracket: _Bracket) -> _Bracket:
        moments = jax.vmap(_new_species_moments)(points.draws, bracket.trial)
        reached = _outcomes(moments, largest=bracket.trial).values >= target
        too_few = jnp.where(reached, bracket.too_few, bracket.trial)
        enough = jnp.where(reached, bracket.trial, bracket.enough)
        # The geometric mean, since m may have any order of magnitude.
        middle = jnp.clip(jnp.floor(jnp.sqrt(too_few * enough)), too_few + 1, enough)
        return _Bracket(too_few, enough, jnp.minimum(middle, float(LARGEST_EXACT_FLOAT)))

    def is_wide(bracket: _Bracket) -> Bool[Array, ""]:
        too_few, enough, _ = bracket
        is_open = enough - too_few > jnp.maximum(1, _BISECTION_TOLERANCE * too_few)
        return jnp.any(is_open & (too_few < float(LARGEST_EXACT_FLOAT)))

    ones = jnp.ones_like(points.j)
    start = _Bracket((target - 1) * ones, jnp.inf * ones, float(LARGEST_EXACT_FLOAT) * ones)
    needed = lax.while_loop(is_wide, halve, start).enough
    return Outcomes(needed, needed)


def _new_species_moments(draw: Draws, m: Scalar) -> Moments:
    return expectations.new_species(draw.prior, draw.n, draw.k, m, two_point_steps)


def _frequency_moments(draw: Draws, m: Scalar, r: Scalar) -> Moments:
    arguments = draw.prior, draw.n, draw.k, m, r, two_point_steps
    variance = expectations.new_with_frequency_variance(*arguments)
    return Moments(expectations.new_with_frequency(*arguments), variance)


def _count(moments: Callable[[Draws], Moments], points: SpeciesPoints, largest: Array) -> Outcomes:
    """A count from 0 to `largest`, whose mean and variance at one point are `moments`."""
    if isinstance(points.prior.family, PitmanYorForm):
        return _outcomes(jax.vmap(moments)(points.draws), largest)
    return _outcomes(twin.moments_by_twin(moments, points.draws, points.weights), largest)


def _outcomes(moments: Moments, largest: Array) -> Outcomes:
    mean = jnp.clip(moments.mean, 0, largest)
    values = count_quantiles(mean, moments.variance, quasi_uniforms(len(mean)))
    return Outcomes(mean, jnp.minimum(values, largest))


def _unseen_mass_law(draw: Draws) -> tuple[Scalar, Scalar]:
    """The mean of U, and the concentration a + b of the Beta law that also has its variance.

    E U is the chance that one observation misses the species seen, and E U^2 that two do. With
    q = E U^2 / E U, the concentration is (1 - q) / (q - E U).
    """
    family = draw.prior.family
    mean, _ = family.step_weights(draw.n, draw.k)
    # After a first miss, the second observation is new too, or repeats the first.
    k_after = jnp.minimum(draw.k + 1, family._most_species)
    new_again, repeat_weight = family.step_weights(draw.n + 1, k_after)
    q = new_again + (1 - family.sigma) * repeat_weight
    concentration = (1 - q) / jnp.maximum(q - mean, 1e-30)
    return mean, jnp.clip(concentration, 1e-3, draw.n * 1e3 + 1)
