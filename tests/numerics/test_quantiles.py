import jax
import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtri

from cgpy.numerics.quantiles import (
    count_quantiles,
    rounded_quantile,
    skewed_quantile,
    weighted_quantiles,
)
from cgpy.runtime.precision import double_precision

U = np.array([0.012, 0.051, 0.32, 0.52, 0.81, 0.949, 0.991])
FINE_U = (np.arange(2000) + 0.5) / 2000
LAWS = [stats.poisson(mean) for mean in (0.01, 0.3, 1, 4, 1e6)]
LAWS += [stats.binom(50, 0.98), stats.binom(6, 0.5), stats.binom(1, 0.1), stats.nbinom(3, 0.1)]
compiled = jax.jit(lambda mean, variance: count_quantiles(mean, variance, U))


@double_precision
def quantile(mean, variance, u):
    return np.asarray(compiled(np.full(u.shape, mean), np.full(u.shape, variance)))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_weighted_quantiles_are_numpy_s(dtype):
    rng = np.random.default_rng(0)
    spread = rng.standard_cauchy(400) * 10.0 ** rng.integers(-20, 20, 400)
    close = 1 - 1e-9 * rng.random(400)
    with_infinities = np.r_[[np.inf] * 50, spread[50:]]
    for values in (spread, close, rng.poisson(2, 400), with_infinities, np.zeros(400)):
        for weights in (rng.random(400) * (rng.random(400) < 0.7), np.full(400, 1 / 400)):
            arguments = [x.astype(dtype) for x in (values, weights, np.r_[U, 0.05])]
            with jax.enable_x64(dtype == np.float64):
                found = jax.jit(weighted_quantiles)(*arguments)
            given = {"weights": weights} if np.ptp(weights) else {}
            expected = np.quantile(arguments[0], np.r_[U, 0.05], method="inverted_cdf", **given)
            np.testing.assert_array_equal(found, expected)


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


@pytest.mark.parametrize("law", LAWS)
def test_a_counts_quantiles_are_off_by_under_three_points_of_probability(law):
    counts = rounded_quantile(law.mean(), law.var(), law.support()[1], ndtri(FINE_U))
    assert np.all((law.cdf(counts - 1) - 0.03 < FINE_U) & (law.cdf(counts) + 0.03 > FINE_U))


def test_the_cube_follows_a_gamma_law_and_a_constant():
    law = stats.gamma(4, scale=1e-6)
    quantiles = skewed_quantile(law.mean(), law.var(), 2e-6, ndtri(FINE_U))
    np.testing.assert_allclose(law.cdf(quantiles), FINE_U, atol=2e-3)
    assert np.all(skewed_quantile(7.0, 0.0, -1.0, ndtri(FINE_U)) == 7)
