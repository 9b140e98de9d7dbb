"""The control variate, against the family's own moments at every point."""

import jax
import numpy as np
import pytest

import cgpy
from cgpy.runtime.precision import double_precision
from cgpy.species.gibbs.predictive import future, twin
from cgpy.species.gibbs.predictive.points import Draws


@pytest.mark.slow
@double_precision
def test_gnedin_s_family_whose_twin_is_a_poor_one_gets_its_own_mean_and_variance():
    rng, count = np.random.default_rng(0), 256
    prior = cgpy.Contaminated(cgpy.Gnedin(rng.beta(2, 2, count)), rng.beta(30, 3, count))
    j = rng.integers(0, 6, count).astype(float)
    weights = np.full(count, 1 / count)

    @jax.jit
    def both(draws, m):
        def moments(draw):
            return future._new_species_moments(draw, m)

        return twin.moments_by_twin(moments, draws, weights), jax.vmap(moments)(draws)

    for n, k, m in [(20, 12, 500.0), (3000, 900, 3000.0)]:
        found, exact = np.array(both(Draws(prior, j, n - j, k - j, 6 - j), m))
        sd, exact_sd = (np.sqrt(mean.var() + variance.mean()) for mean, variance in (found, exact))
        assert abs(found[0].mean() - exact[0].mean()) < 0.04 * exact_sd
        assert sd == pytest.approx(exact_sd, rel=0.04)
