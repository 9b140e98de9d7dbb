"""Chains start farther apart than the posterior is wide, and in every mode that has mass."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from jax.scipy import stats

from cgpy import ConvergenceWarning, Dirichlet, Spectrum, fit_species
from cgpy.inference.quadrature import integrate
from cgpy.inference.starts import dispersed_start, search_plans
from cgpy.runtime.precision import double_precision
from tests.species.exact import SAMPLE

pytestmark = pytest.mark.slow


@double_precision
def starts_for(log_density, free, chains):
    def starts(keys):
        search = partial(integrate, lambda z: log_density(z)[None])
        searches = jax.lax.map(search, search_plans(free))

        def start(key, number):
            whitening, u = dispersed_start(key, searches, number)
            return whitening.forward(u)[0]

        return jax.vmap(start)(keys, np.arange(chains))

    return np.asarray(jax.jit(starts)(jax.random.split(jax.random.key(0), chains)))


def test_starts_are_overdispersed_in_every_direction():
    covariance = np.array([[1e-4, 0.0099], [0.0099, 1.0]])
    precision, mean = np.linalg.inv(covariance), np.array([2, -1])
    z = starts_for(lambda z: -jnp.sum(precision * jnp.outer(z - mean, z - mean)) / 2, 2, 1000)
    variance_ratios = np.linalg.eigvals(np.linalg.solve(covariance, np.cov(z.T)))
    assert variance_ratios.min() > 6


@pytest.mark.parametrize(("weight", "share"), [(0.1, 0.5), (1e-6, 0)])
def test_a_second_mode_gets_chains_if_it_has_mass(weight, share):
    def log_density(z):
        first, second = (stats.norm.logpdf(z[0], mean, 0.1) for mean in (3, -3))
        return jnp.logaddexp(first, np.log(weight) + second)

    assert np.mean(starts_for(log_density, 1, 4) < 0) == share


def test_no_chain_starts_beyond_a_wall():
    def log_density(z):
        return jnp.where(z[0] < 2.5, -(z[0] ** 2) / 2, np.nan)

    assert starts_for(log_density, 1, 200).max() < 2.5


@pytest.mark.filterwarnings("ignore::cgpy.DataWarning")
@pytest.mark.parametrize("method", ["nuts", "gibbs"])
def test_r_hat_exposes_modes_that_no_chain_can_cross_between(method):
    """One observation leaves the hyperprior as it is, with equal modes at theta = 0.1 and 30."""
    two_modes = dist.MixtureSameFamily(
        dist.Categorical(np.array([0.5, 0.5])), dist.LogNormal(np.log([0.1, 30]), np.full(2, 0.05))
    )
    with pytest.warns(ConvergenceWarning, match="chains disagree on theta"):
        fit_species(Spectrum.from_counts([1]), Dirichlet(two_modes), method=method, seed=0)


@pytest.mark.filterwarnings("ignore::cgpy.ConvergenceWarning")
def test_the_first_gibbs_draws_are_wider_than_the_posterior():
    first = fit_species(SAMPLE, method="gibbs", chains=200, warmup=0, draws=1, seed=0)
    _, sd = fit_species(SAMPLE, method="quadrature").moments["sigma"]
    assert first.draws["sigma"].std() > 1.2 * sd
