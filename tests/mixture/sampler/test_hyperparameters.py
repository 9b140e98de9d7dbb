import jax
import numpy as np
import pytest
from scipy import stats

from cgpy.mixture.sampler.hyperparameters import NORMALS, UNIFORMS, beta_variate

variates = jax.jit(jax.vmap(beta_variate, (None, 0, 0, None)))


@pytest.mark.parametrize("shapes", [(1.0, 1.0), (0.3, 0.5), (130.0, 11.0), (1e5, 1.0)])
def test_the_conjugate_draw_is_beta(shapes):
    generator = np.random.default_rng(0)
    noise = generator.normal(size=(50_000, NORMALS)), generator.random((50_000, UNIFORMS - 2))
    with jax.enable_x64(True):
        draws = np.asarray(variates(np.array(shapes), *noise, -1.0))
    assert np.mean(draws < 0) < 1e-3
    assert stats.kstest(draws[draws >= 0], stats.beta(*shapes).cdf).pvalue > 1e-4
