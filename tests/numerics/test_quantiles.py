import numpy as np
import pytest
from scipy import stats

from cgpy.numerics.quantiles import count_quantile
from cgpy.runtime.precision import elementwise

quantile = elementwise(count_quantile)
U = np.array([0.012, 0.051, 0.32, 0.52, 0.81, 0.949, 0.991])


@pytest.mark.parametrize(
    "law",
    [
        stats.binom(1, 0.3),
        stats.binom(20, 1.0),
        stats.binom(10**6, 1 - 1e-5),
        stats.poisson(0.01),
        stats.poisson(30),
        stats.nbinom(2, 0.25),
    ],
)
def test_narrow_counts_have_their_exact_quantiles(law):
    np.testing.assert_array_equal(quantile(law.mean(), law.var(), U), law.ppf(U))


@pytest.mark.parametrize("law", [stats.binom(500, 0.8), stats.poisson(1e9), stats.nbinom(3, 0.01)])
def test_wide_counts_are_within_a_count_and_a_fiftieth_of_an_sd(law):
    np.testing.assert_allclose(
        quantile(law.mean(), law.var(), U), law.ppf(U), atol=1 + law.std() / 50
    )


def test_a_count_that_is_zero_for_certain():
    assert not quantile(0.0, 0.0, U).any()
