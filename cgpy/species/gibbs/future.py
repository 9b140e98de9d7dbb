"""Quantities that follow from a fit, for one sample: each maps its draws to means and outcomes.

Given a draw, a future count has an exact mean and variance. Its outcome is a quantile of the count
with those two moments, taken at a probability that runs evenly over the draws. So an interval
includes the randomness of the future sample, needs no seed, and costs the same at any m.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from scipy.special import betaincinv

from cgpy.numerics.quantiles import count_quantile, quasi_uniforms
from cgpy.priors import Prior
from cgpy.priors.formulas import expectations
from cgpy.runtime.checks import LARGEST_COUNT
from cgpy.runtime.precision import elementwise
from cgpy.runtime.types import Scalar

Values = Float[np.ndarray, " draws"]
Outcomes = tuple[Values, Values]


class Draws(NamedTuple):
    """The prior at each draw, j, and the sizes of the discrete part that j leaves."""

    prior: Prior
    j: Any
    n: Any
    k: Any
    m1: Any

    @property
    def u(self) -> Values:
        return quasi_uniforms(len(self.j))


def _count(moments: Callable[..., tuple[Scalar, Scalar, Scalar]]) -> Callable[..., Outcomes]:
    """From a kernel that gives a count's mean, variance and largest value."""

    @elementwise
    def outcome(draw: Draws, u: Scalar, *arguments: Scalar) -> tuple[Scalar, Scalar]:
        mean, variance, most = moments(draw, *arguments)
        return jnp.clip(mean, 0, most), jnp.minimum(count_quantile(mean, variance, u), most)

    return lambda draws, *arguments: outcome(draws, draws.u, *arguments)


@_count
def new_species(draw: Draws, m: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    return *expectations.new_species(draw.prior, draw.n, draw.k, m), m


@_count
def new_with_frequency(draw: Draws, m: Scalar, r: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    given = draw.prior, draw.n, draw.k, m, r
    variance = expectations.new_with_frequency_variance(*given)
    return expectations.new_with_frequency(*given), variance, m // r


def spectrum(draws: Draws, r: Any) -> Outcomes:
    """The species seen r times in a fresh sample of the same size."""
    n = draws.n[0] + draws.j[0]
    return new_with_frequency(draws._replace(n=0 * draws.n, k=0 * draws.k), n, r)


@_count
def _ordinary_uniques(draw: Draws, m: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    return *expectations.singletons_left(draw.prior, draw.n, draw.k, draw.m1, m), draw.m1


def still_unique(draws: Draws, m: Any) -> Outcomes:
    """The sample's singletons that m further draws do not repeat; a structural one never is."""
    means, outcomes = _ordinary_uniques(draws, m)
    return draws.j + means, draws.j + outcomes


@_count
def _later_singletons(draw: Draws, m: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    return *expectations.singletons_after(draw.prior, draw.n, draw.k, draw.m1, m), draw.m1 + m


def singletons(draws: Draws, m: Any) -> Outcomes:
    """All singletons, old and new, after m further draws."""
    means, outcomes = _later_singletons(draws, m)
    return draws.j + means, draws.j + outcomes


@elementwise
def _unseen_shapes(draw: Draws) -> tuple[Scalar, Scalar]:
    """The mean of the discrete part's unseen mass, and a + b of the Beta with its variance."""
    family = draw.prior.family
    new, _ = family.step_weights(draw.n, draw.k)
    again, old = family.step_weights(draw.n + 1, jnp.minimum(draw.k + 1, family._most_species))
    # The mass's mean square is the chance that two draws both miss the seen species.
    second = again + (1 - family.sigma) * old
    return new, jnp.clip((1 - second) / jnp.maximum(second - new, 1e-300), 1e-3, draw.n * 1e3 + 1)


def unseen_mass(draws: Draws) -> Outcomes:
    """The chance that the next observation is new. Given a draw it is Beta for Pitman-Yor."""
    new, size = _unseen_shapes(draws)
    inside = np.clip(new, 1e-300, 1 - 1e-16)
    mass = betaincinv(inside * size, (1 - inside) * size, draws.u)
    beta = draws.prior.beta
    return 1 - beta + beta * new, 1 - beta + beta * np.where(new == inside, mass, new)


def further_sample(draws: Draws, target: Any) -> Outcomes:
    """The first m at which each draw's outcome reaches `target` new species; it may be never."""
    draws = jax.tree.map(
        lambda leaf: leaf[:: -(-len(draws.j) // 1024)] if np.ndim(leaf) else leaf, draws
    )
    low, high = np.full(len(draws.j), target - 1.0), np.full(len(draws.j), float(LARGEST_COUNT))
    reachable = new_species(draws, high)[1] >= target
    while np.any(reachable & (high - low > np.maximum(1, 1e-4 * low))):
        middle = np.clip(np.floor(np.sqrt(low * high)), low + 1, high)
        enough = new_species(draws, middle)[1] >= target
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    needed = np.where(reachable, high, np.inf)
    return needed, needed
