import jax
import numpy as np
from scipy import stats

from cgpy.numerics.variates import beta_variates


def test_beta_variates_follow_their_laws():
    shapes = [(1, 1), (0.05, 3), (2.5, 0.7), (40, 7), (1e4, 1), (3e12, 2e9), (np.nan, 1)]
    a, b = np.repeat(np.transpose(shapes)[..., None], 20_000, axis=2)
    with jax.enable_x64(True):
        *draws, missing = np.asarray(jax.jit(beta_variates)(jax.random.key(0), a, b))
    for values, (a, b) in zip(draws, shapes, strict=False):
        law = stats.beta(a, b)
        # SciPy's distribution function is slow where the law is as good as normal.
        law = stats.norm(law.mean(), law.std()) if b > 1e6 else law
        assert stats.kstest(values, law.cdf).pvalue > 1e-3, (a, b)
    assert np.isnan(missing).all()
