"""The law of a sample's partition and of its next draw, with the structural singletons summed out.

The kernels take scalars; `Prior` broadcasts them.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cgpy.numerics.peaked_sum import NODES
from cgpy.numerics.special import log_rising
from cgpy.priors.formulas import expectations
from cgpy.priors.formulas.singletons import Sizes, StructuralSingletons
from cgpy.runtime.checks import whole_numbers
from cgpy.runtime.precision import elementwise, is_traced
from cgpy.runtime.types import Scalar

_NEGLIGIBLE = 1e-24


class Predictive(NamedTuple):
    """The chances for the next observation.

    `new` is that of a new species from either source, and `contaminant` the part of it from P0.
    `singleton` is that of one given species seen once, and a species seen r > 1 times has
    (r - `sigma`) `unit`.
    """

    new: Any
    contaminant: Any
    singleton: Any
    unit: Any
    sigma: Any

    def seen(self, frequency: Any) -> Any:
        """The chance of one given species that has been seen `frequency` times."""
        if not is_traced(frequency):
            frequency = whole_numbers("frequency", frequency, 1)
        return _seen(self, frequency)


@elementwise
def _seen(chances: Predictive, frequency: Scalar) -> Scalar:
    return jnp.where(frequency == 1, chances.singleton, (frequency - chances.sigma) * chances.unit)


def log_block_factors(sigma: Scalar, frequency: Array, species: Array) -> Float[Array, "..."]:
    """`species` times log (1 - sigma)_{frequency - 1}; rows of padding give 0."""
    return species * log_rising(1 - sigma, jnp.maximum(frequency - 1, 0))


def log_weight(prior: Any, sizes: Sizes) -> Scalar:
    """The log EPPF less its blocks: log V(n, k) for a plain prior."""
    possible = (prior.beta < 1) | (sizes.k <= prior.family._most_species)
    return jnp.where(possible, StructuralSingletons.of(prior, sizes).sum_over_j()[0], -jnp.inf)


def structural_log_pmf(prior: Any, sizes: Sizes, j: Scalar) -> Scalar:
    law = StructuralSingletons.of(prior, sizes)
    possible = (j >= 0) & (j <= jnp.where(prior.beta < 1, sizes.m1, 0))
    return jnp.where(
        possible, law.log_term(jnp.where(possible, j, 0)) - law.sum_over_j()[0], -jnp.inf
    )


def structural_mean(prior: Any, sizes: Sizes) -> Scalar:
    _, j, weights = StructuralSingletons.of(prior, sizes).sum_over_j()
    mean = jnp.sum(weights * j)
    # At beta = 1 the value is exactly 0, and the slope is not.
    return mean - jnp.where(prior.beta < 1, 0, jax.lax.stop_gradient(mean))


def predictive_given(prior: Any, sizes: Sizes, j: Any) -> Predictive:
    """Given j; `singleton` is then the chance of a singleton that is not structural."""
    beta, sigma = jnp.asarray(prior.beta), jnp.asarray(prior.family.sigma)
    new, old = prior.family.step_weights(sizes.n - j, sizes.k - j)
    return Predictive(1 - beta + beta * new, 1 - beta, beta * old * (1 - sigma), beta * old, sigma)


def predictive(prior: Any, sizes: Sizes) -> Predictive:
    _, j, weights = StructuralSingletons.of(prior, sizes).sum_over_j()
    given = predictive_given(prior, sizes, j)
    ordinary = 1 - j / jnp.maximum(sizes.m1, 1)
    return given._replace(
        new=jnp.sum(weights * given.new),
        singleton=jnp.sum(weights * ordinary * given.singleton),
        unit=jnp.sum(weights * given.unit),
    )


def new_species_given(prior: Any, n: Scalar, k: Scalar, m: Scalar, r: Scalar | None) -> Scalar:
    """The mean of K_m, or with a frequency r of N_{m,r}, given the discrete part's n and k."""
    if r is None:
        return expectations.new_species(prior, n, k, m)[0]
    return expectations.new_with_frequency(prior, n, k, m, r)


def new_species(prior: Any, sizes: Sizes, m: Scalar, r: Scalar | None) -> Scalar:
    _, j, weights = StructuralSingletons.of(prior, sizes).sum_over_j()

    def given(j: Scalar, m: Scalar) -> Scalar:
        return new_species_given(prior, sizes.n - j, sizes.k - j, m, r)

    # Few panels have any weight, and with no draws the others cost a general family nothing.
    # At beta = 1 the slope comes from j = 1, whose weight is 0.
    wanted = jnp.where((weights > _NEGLIGIBLE) | (j < 1.5), m, 0)
    panels = jnp.stack([j, wanted]).reshape(2, -1, min(len(j), NODES))
    means = jax.lax.map(lambda panel: jax.vmap(given)(*panel), tuple(panels))
    return jnp.sum(weights * means.ravel())
