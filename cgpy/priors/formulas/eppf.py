"""The law of a sample's partition (Theorem 1), and what it predicts (Propositions 2 and 3).

    EPPF = prod_i (1 - sigma)_{n_i - 1} sum_j t(j),

with t(j) as in `singletons.py`. Given the number j of structural singletons, the discrete part is
a plain family at (n - j, k - j). So each prediction here has a version given j, and a version that
averages it over the posterior of j. The kernels take scalars; `broadcasting.py` extends them.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from cgpy.numerics.peaked_sum import NODES
from cgpy.numerics.special import log_rising
from cgpy.priors import checks
from cgpy.priors.formulas import expectations
from cgpy.priors.formulas.singletons import Nodes, Sizes, StructuralSingletons
from cgpy.priors.protocols import PriorLike, Values
from cgpy.runtime.precision import elementwise
from cgpy.runtime.types import Numbers, Numeric, Scalar

# A value of j with less posterior weight than this adds nothing to an expectation.
_NEGLIGIBLE = 1e-24


class Predictive(NamedTuple):
    """The probabilities for the next observation, from `Prior.predictive`.

    Attributes:
        new: The probability of a new species, from the discrete part or from P0.
        contaminant: The part of `new` that comes from P0, which is 1 - beta.
        singleton: The probability of one given species that has been seen once.
        unit: A given species that has been seen r > 1 times has probability (r - sigma) `unit`.
        sigma: The family's discount.

    Example:
        >>> import cgpy
        >>> sample = cgpy.Spectrum.from_counts([5, 2, 1])
        >>> chances = cgpy.PitmanYor(sigma=0.5, theta=2).predictive(sample)
        >>> print(chances.new.round(2), chances.seen([5, 2, 1]).round(2))
        0.35 [0.45 0.15 0.05]
    """

    new: Numeric
    contaminant: Numeric
    singleton: Numeric
    unit: Numeric
    sigma: Numeric

    def seen(self, frequency: Numbers) -> Numeric:
        """Compute the probability that the next observation is one given species of the sample.

        Args:
            frequency: The number of times r that the species has been seen, from 1.

        Returns:
            `singleton` for r = 1, and (r - sigma) `unit` otherwise.
        """
        return _seen(self, checks.counts("frequency", frequency, minimum=1))


@elementwise
def _seen(chances: Predictive, r: Scalar) -> Scalar:
    return jnp.where(r == 1, chances.singleton, (r - chances.sigma) * chances.unit)


def log_block_factors(sigma: Numeric, frequency: Numeric, species: Numeric) -> Values:
    """`species` times log (1 - sigma)_{frequency - 1}; rows of padding give 0."""
    return species * log_rising(1 - sigma, jnp.maximum(frequency - 1, 0))


def log_sum_over_j(prior: PriorLike, sizes: Sizes) -> Scalar:
    """log sum_j t(j): the log EPPF without its block factors, or log V(n, k) for a plain prior."""
    possible = (prior.beta < 1) | (sizes.k <= prior.family._most_species)
    log_total = StructuralSingletons.for_prior(prior, sizes).sum_over_j().log_total
    return jnp.where(possible, log_total, -jnp.inf)


def structural_log_pmf(prior: PriorLike, sizes: Sizes, j: Scalar) -> Scalar:
    """log P(j | sample) = log t(j) - log sum_j t(j)."""
    law = StructuralSingletons.for_prior(prior, sizes)
    possible = (j >= 0) & (j <= jnp.where(prior.beta < 1, sizes.m1, 0))
    log_term = law.log_term(jnp.where(possible, j, 0))
    return jnp.where(possible, log_term - law.sum_over_j().log_total, -jnp.inf)


def structural_mean(prior: PriorLike, sizes: Sizes) -> Scalar:
    """E[j | sample]."""
    _, j, weights = StructuralSingletons.for_prior(prior, sizes).sum_over_j()
    mean = jnp.sum(weights * j)
    # At beta = 1 the mean must be exactly 0, but its gradient is not 0 and must be kept.
    return mean - jnp.where(prior.beta < 1, 0, lax.stop_gradient(mean))


def predictive_given(prior: PriorLike, sizes: Sizes, j: Values) -> Predictive:
    """Proposition 2. Here `singleton` is the chance of a singleton that is not structural."""
    beta = jnp.asarray(prior.beta)
    sigma = jnp.asarray(prior.family.sigma)
    new, old = prior.family.step_weights(sizes.n - j, sizes.k - j)
    return Predictive(
        new=1 - beta + beta * new,
        contaminant=1 - beta,
        singleton=beta * old * (1 - sigma),
        unit=beta * old,
        sigma=sigma,
    )


def predictive(prior: PriorLike, sizes: Sizes) -> Predictive:
    """Proposition 3: the mean of Proposition 2 over the posterior of j."""
    _, j, weights = StructuralSingletons.for_prior(prior, sizes).sum_over_j()
    given_j = predictive_given(prior, sizes, j)
    # A given singleton can be seen again only if it is not among the j structural ones.
    chance_not_structural = 1 - j / jnp.maximum(sizes.m1, 1)
    return given_j._replace(
        new=jnp.sum(weights * given_j.new),
        singleton=jnp.sum(weights * chance_not_structural * given_j.singleton),
        unit=jnp.sum(weights * given_j.unit),
    )


def new_species_given(
    prior: PriorLike, n: Scalar, k: Scalar, m: Scalar, r: Scalar | None
) -> Scalar:
    """E K_m, or with a frequency r E N_{m,r}, given the n and k of the discrete part."""
    if r is None:
        return expectations.new_species(prior, n, k, m).mean
    return expectations.new_with_frequency(prior, n, k, m, r)


def new_species(prior: PriorLike, sizes: Sizes, m: Scalar, r: Scalar | None) -> Scalar:
    """The mean of `new_species_given` at (n - j, k - j) over the posterior of j."""
    _, j, weights = StructuralSingletons.for_prior(prior, sizes).sum_over_j()

    def mean_given(j: Scalar, m: Scalar) -> Scalar:
        return new_species_given(prior, sizes.n - j, sizes.k - j, m, r)

    def means_of_chunk(j_and_m: tuple[Nodes, Nodes]) -> Nodes:
        return jax.vmap(mean_given)(*j_and_m)

    # Most chunks of nodes have no weight. They get m = 0, which costs nothing even in a family
    # without closed forms. But j = 1 always counts: at beta = 1 it has weight 0, yet gives the
    # gradient.
    matters = (weights > _NEGLIGIBLE) | (j < 1.5)
    m_by_node = jnp.where(matters, m, 0)
    chunk_size = min(len(j), NODES)
    j_chunks, m_chunks = jnp.stack([j, m_by_node]).reshape(2, -1, chunk_size)
    means = lax.map(means_of_chunk, (j_chunks, m_chunks))
    return jnp.sum(weights * means.ravel())
