"""The posterior means of the new species, singletons and doubletons, for many samples at once.

Under a prior, each is a mean over the parameters z, the structural singletons j, and the number L
of the m further observations that come from the discrete part:

    E[ what L draws of the discrete part find, given n - j and k - j ]  +  E[m - L],

without the last term for the doubletons. Quadrature takes the mean over z. Given z
the formula is smooth in j and in L, so a two-point Gauss rule serves for each.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Shaped

from cgpy.errors import InputError
from cgpy.inference.grids import MOST_PARAMETERS
from cgpy.inference.hyperprior import Unconstrained
from cgpy.inference.quadrature import TOLERANCE, Integrals, Plan, integrate
from cgpy.inference.status import OK
from cgpy.numerics.gauss_rule import TwoPoints, two_point_rule
from cgpy.priors import Prior
from cgpy.priors.formulas import expectations
from cgpy.runtime.precision import double_precision
from cgpy.runtime.types import Numeric, Scalar
from cgpy.species.gibbs.methods.integrals import SAMPLES_PER_CALL
from cgpy.species.gibbs.methods.mapping import map_samples
from cgpy.species.gibbs.model import Model, Statistics
from cgpy.species.questions import for_each_sample
from cgpy.species.rare.fit import fit_in_chunks
from cgpy.species.rare.future import unseen_species
from cgpy.species.rare.importance_sampling import RarePosterior
from cgpy.species.samples import status_without_fit
from cgpy.spectrum import Spectrum

FREQUENCIES = {"new_species": None, "new_singletons": 1, "new_doubletons": 2}

Forecasts = tuple[Float[np.ndarray, "samples 3"], Shaped[np.ndarray, " samples"]]
"""The three means and the status of each sample."""


def by_rare_species(batch: Spectrum, m: int) -> Forecasts:
    """The three means that `extrapolate` gives."""
    means = []
    status = []
    for chunk, _ in fit_in_chunks(batch):
        means.append(for_each_sample(rare_species_means, chunk._posteriors, np.float64(m)))
        status.append(chunk.status)
    return np.concatenate(means), np.concatenate(status)


def rare_species_means(posterior: RarePosterior, m: Scalar) -> Float[Array, "3"]:
    unseen = unseen_species(posterior)
    given_parameters = [
        unseen.expected_new_species(m),
        unseen.expected_with_frequency(m, 1),
        unseen.expected_with_frequency(m, 2),
    ]
    weights = posterior.weights
    return jnp.stack([jnp.where(weights == 0, 0, weights * x).sum() for x in given_parameters])


@double_precision
def by_prior(batch: Spectrum, m: int, prior: Prior) -> Forecasts:
    """The three means that `fit_species(batch, prior).predict` gives."""
    model = Model.of(prior)
    if model.dimension > MOST_PARAMETERS:
        raise InputError(
            f"{prior!r} has too many free parameters for quadrature: "
            "pass a function (sample, m, frequency) that fits it by NUTS and predicts"
        )
    rows = (model.statistics(batch),)
    found = map_samples(mean_forecasts, rows, model, np.float64(m), rows_per_call=SAMPLES_PER_CALL)
    status = np.where(found.error <= TOLERANCE, OK, "quadrature did not converge")
    has_fit = (found.passes > 0) & (batch.n > 0)
    means = np.where(has_fit[:, None], found.mean, np.nan)
    return means, np.where(has_fit, status, status_without_fit(batch.n))


def mean_forecasts(row: tuple[Statistics], model: Model, m: Scalar) -> Integrals:
    """Take finer grids until no mean moves against its count's sd, which is at least its root.

    The sds and the evidence need not settle, which would take far more points.
    """
    (sample,) = row

    def target(z: Unconstrained) -> Float[Array, "7"]:
        values = _conditional_means(z, sample, model, m)
        return jnp.hstack([values, jnp.abs(values[1:]) + 1e-9])

    return integrate(target, Plan.of(model.dimension)._replace(spread_tolerance=np.inf))


def _conditional_means(
    z: Unconstrained, sample: Statistics, model: Model, m: Scalar
) -> Float[Array, "4"]:
    """The log posterior at z, and the three means given z."""
    n, k, m1 = sample.sizes
    prior, log_hyperprior = model.hyperprior.evaluate(z)
    log_likelihood, j, weights = model.likelihood(prior, sample)
    discrete_draws = m[None]
    if not prior._is_plain:
        mean = jnp.sum(weights * j)
        variance = jnp.sum(weights * (j - mean) ** 2)
        j_rule = two_point_rule(mean, variance, jnp.sum(weights * (j - mean) ** 3))
        draws_rule = jax.vmap(lambda j: _discrete_draws_rule(prior, model, n, j, m))(j_rule.nodes)
        # The four pairs of j and L.
        j = jnp.repeat(jnp.clip(j_rule.nodes, 0, m1), 2)
        discrete_draws = jnp.clip(draws_rule.nodes.ravel(), 0, m)
        weights = (j_rule.weights[:, None] * draws_rule.weights).ravel()

    def given(j: Scalar, draws: Scalar) -> Float[Array, "3"]:
        discrete_part = prior.family, n - j, k - j
        species, _ = expectations.new_species(*discrete_part, draws)
        # The mean for frequency r is C(L, r) times a smooth factor, and the rule needs that form
        # at fractional L below r too.
        one = jnp.maximum(draws, 1)
        once = expectations.new_with_frequency(*discrete_part, one, jnp.array(1.0)) * draws / one
        two = jnp.maximum(draws, 2)
        twice = expectations.new_with_frequency(*discrete_part, two, jnp.array(2.0))
        twice *= draws * (draws - 1) / (two * (two - 1))
        return jnp.stack([species + m - draws, once + m - draws, twice])

    means = (weights[:, None] * jax.vmap(given)(j, discrete_draws)).sum(0)
    return jnp.hstack([log_hyperprior + log_likelihood, means])


def _discrete_draws_rule(prior: Prior, model: Model, n: Numeric, j: Scalar, m: Scalar) -> TwoPoints:
    """The rule for L, which is binomial, or beta-binomial where beta is integrated out."""
    beta = prior.beta
    overdispersion: Numeric = 0.0
    if model.integrated_beta is not None:
        a, b = model.beta_shapes
        beta = (a + n - j) / (a + b + n)
        overdispersion = 1 / (a + b + n)
    variance = m * beta * (1 - beta) * (1 + m * overdispersion) / (1 + overdispersion)
    third_moment = variance * (1 - 2 * beta) * (1 + 2 * m * overdispersion)
    return two_point_rule(m * beta, variance, third_moment / (1 + 2 * overdispersion))
