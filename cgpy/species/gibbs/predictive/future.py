"""What further sampling finds under the paper's model, at each posterior draw of one sample.

Given a draw, a future count has an exact mean and variance, from `priors/formulas/expectations.py`.
For Pitman-Yor the means are those of the paper's appendix on posterior inference. The count's
outcome is a quantile of a law with those two moments, at a probability u that runs evenly over the
draws. So an interval includes the randomness of the future sample, needs no seed, and costs the
same at any m.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import betaincinv

from cgpy.numerics.quantiles import count_quantile, quasi_uniforms
from cgpy.priors import Prior
from cgpy.priors.formulas import expectations
from cgpy.runtime.checks import LARGEST_EXACT_FLOAT
from cgpy.runtime.precision import elementwise
from cgpy.runtime.types import Scalar
from cgpy.species.questions import AnyArray, Outcomes

# `further_sample` bisects for each draw, so it uses fewer draws and stops at a relative error.
_MOST_BISECTED_DRAWS = 1024
_BISECTION_TOLERANCE = 1e-4

PerDraw = Float[np.ndarray, " draws"]


class Draws(NamedTuple, Generic[AnyArray]):
    """One sample's draws: arrays with a value for each, or inside a kernel the scalars of one.

    Attributes:
        prior: The prior, with the drawn values as its parameters.
        j: The number of structural singletons.
        n, k, m1: The observations, species and singletons of the discrete part: the sample's own,
            each less j.
    """

    prior: Prior
    j: AnyArray
    n: AnyArray
    k: AnyArray
    m1: AnyArray

    @property
    def sample_size(self) -> float:
        """The sample's own n, which is the same at every draw."""
        return float(self.n[0] + self.j[0])


class _CountMoments(NamedTuple):
    """The mean and variance of a count given one draw, and the largest value that it can take."""

    mean: Scalar
    variance: Scalar
    largest: Scalar


def thinning(count: int, most: int) -> slice:
    """Evenly spaced positions among `count` draws, at most `most` of them."""
    stride = (count + most - 1) // most
    return slice(None, None, stride)


def _count_outcomes(moments: Callable[..., _CountMoments]) -> Callable[..., Outcomes]:
    """Turn `moments(draw, *arguments)` into a function of all the draws that gives `Outcomes`."""

    @elementwise
    def outcome(draw: Draws[Array], u: Scalar, *arguments: Scalar) -> tuple[Scalar, Scalar]:
        mean, variance, largest = moments(draw, *arguments)
        value = count_quantile(mean, variance, u)
        return jnp.clip(mean, 0, largest), jnp.minimum(value, largest)

    def outcomes(draws: Draws[np.ndarray], *arguments: float | PerDraw) -> Outcomes:
        u = quasi_uniforms(len(draws.j))
        return Outcomes(*outcome(draws, u, *arguments))

    return outcomes


@_count_outcomes
def new_species(draw: Draws[Array], m: Scalar) -> _CountMoments:
    """K_m, the new species in m further observations."""
    mean, variance = expectations.new_species(draw.prior, draw.n, draw.k, m)
    return _CountMoments(mean, variance, largest=m)


@_count_outcomes
def new_with_frequency(draw: Draws[Array], m: Scalar, r: Scalar) -> _CountMoments:
    """N_{m,r}, the new species that m further observations hold r times."""
    variance = expectations.new_with_frequency_variance(draw.prior, draw.n, draw.k, m, r)
    mean = expectations.new_with_frequency(draw.prior, draw.n, draw.k, m, r)
    return _CountMoments(mean, variance, largest=m // r)


def fresh_spectrum(draws: Draws[np.ndarray], r: float) -> Outcomes:
    """M_{n,r}, the species seen r times in a fresh sample of the same size.

    It is N_{n,r} after no observations at all.
    """
    nothing_seen = draws._replace(n=np.zeros_like(draws.n), k=np.zeros_like(draws.k))
    return new_with_frequency(nothing_seen, draws.sample_size, r)


@_count_outcomes
def _ordinary_uniques(draw: Draws[Array], m: Scalar) -> _CountMoments:
    mean, variance = expectations.singletons_left(draw.prior, draw.n, draw.k, draw.m1, m)
    return _CountMoments(mean, variance, largest=draw.m1)


def population_uniques(draws: Draws[np.ndarray], size: float) -> Outcomes:
    """The sample's singletons that are not repeated when it grows to `size` observations.

    They are the j structural ones, which are never repeated, and some of the ordinary ones.
    """
    ordinary = _ordinary_uniques(draws, size - draws.sample_size)
    return Outcomes(draws.j + ordinary.means, draws.j + ordinary.values)


@_count_outcomes
def _ordinary_and_new_singletons(draw: Draws[Array], m: Scalar) -> _CountMoments:
    mean, variance = expectations.singletons_after(draw.prior, draw.n, draw.k, draw.m1, m)
    return _CountMoments(mean, variance, largest=draw.m1 + m)


def singletons_at_size(draws: Draws[np.ndarray], size: float) -> Outcomes:
    """All singletons, old and new, when the sample has grown to `size` observations."""
    others = _ordinary_and_new_singletons(draws, size - draws.sample_size)
    return Outcomes(draws.j + others.means, draws.j + others.values)


def unseen_mass(draws: Draws[np.ndarray]) -> Outcomes:
    """The chance that the next observation is new: 1 - beta + beta U.

    U is the discrete part's mass on unseen species. Given a draw it is taken to be Beta with its
    exact mean and variance; for Pitman-Yor that is its law.
    """
    mean, concentration = _unseen_mass_law(draws)
    # A Beta law needs a mean strictly between 0 and 1. At either end, U equals its mean.
    inner_mean = np.clip(mean, 1e-300, 1 - 1e-16)
    a = inner_mean * concentration
    b = (1 - inner_mean) * concentration
    quantiles = betaincinv(a, b, quasi_uniforms(len(draws.j)))
    values = np.where(mean == inner_mean, quantiles, mean)
    beta = np.asarray(draws.prior.beta)
    return Outcomes(1 - beta + beta * mean, 1 - beta + beta * values)


@elementwise
def _unseen_mass_law(draw: Draws[Array]) -> tuple[Scalar, Scalar]:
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
    concentration = (1 - q) / jnp.maximum(q - mean, 1e-300)
    return mean, jnp.clip(concentration, 1e-3, draw.n * 1e3 + 1)


def further_sample(draws: Draws[np.ndarray], target: float) -> Outcomes:
    """The first m at which each draw's outcome reaches `target` new species; inf if none does."""
    kept = thinning(len(draws.j), _MOST_BISECTED_DRAWS)
    draws = jax.tree.map(lambda leaf: leaf[kept] if np.ndim(leaf) else leaf, draws)

    too_few = np.full(len(draws.j), target - 1.0)
    enough = np.full(len(draws.j), float(LARGEST_EXACT_FLOAT))
    reachable = new_species(draws, enough).values >= target
    while np.any(reachable & (enough - too_few > np.maximum(1, _BISECTION_TOLERANCE * too_few))):
        # The geometric mean, since m may have any order of magnitude.
        middle = np.clip(np.floor(np.sqrt(too_few * enough)), too_few + 1, enough)
        reached = new_species(draws, middle).values >= target
        too_few = np.where(reached, too_few, middle)
        enough = np.where(reached, middle, enough)
    needed = np.where(reachable, enough, np.inf)
    return Outcomes(needed, needed)
