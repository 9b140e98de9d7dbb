import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtri

from cgpy.numerics.cumulants import skewed_quantile, whole_quantile

U = (np.arange(2000) + 0.5) / 2000
LAWS = [stats.poisson(mean) for mean in (0.01, 0.3, 1, 4, 1e6)]
LAWS += [stats.binom(50, 0.98), stats.binom(6, 0.5), stats.binom(1, 0.1), stats.nbinom(3, 0.1)]


@pytest.mark.parametrize("law", LAWS)
def test_a_counts_quantiles_are_off_by_under_three_points_of_probability(law):
    counts = whole_quantile(law.mean(), law.var(), law.support()[1], ndtri(U))
    assert np.all((law.cdf(counts - 1) - 0.03 < U) & (law.cdf(counts) + 0.03 > U))


def test_the_cube_follows_a_gamma_law_and_a_constant():
    law = stats.gamma(4, scale=1e-6)
    quantiles = skewed_quantile(law.mean(), law.var(), 2e-6, ndtri(U))
    np.testing.assert_allclose(law.cdf(quantiles), U, atol=2e-3)
    assert np.all(skewed_quantile(7.0, 0.0, -1.0, ndtri(U)) == 7)
