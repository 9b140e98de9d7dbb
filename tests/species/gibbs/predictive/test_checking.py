import warnings

import jax
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import exprel

import cgpy
from cgpy.runtime.precision import double_precision
from cgpy.species.gibbs.predictive.checking import block_size_probabilities


@double_precision
def probabilities(sigma, mean_size):
    return np.asarray(jax.jit(block_size_probabilities)(sigma, mean_size))


def test_newton_s_method_finds_the_mean_size_over_the_whole_range():
    sigmas = [-200, -30, -1, 0, 1e-9, 0.3, 0.9, 0.999]
    sigma, size = (x.ravel() for x in np.meshgrid(sigmas, [1.0001, 1.1, 2, 30, 1e4, 1e9]))

    def singleton_share(sigma, size):
        def log_ratio(y):
            log_exprel = lambda v: max(v, 0) + np.log(exprel(-abs(v)))  # noqa: E731
            return log_exprel(y) - log_exprel(sigma * y)

        y = np.exp(brentq(lambda log_y: log_ratio(np.exp(log_y)) - np.log(size), -40, 20))
        return np.exp(log_ratio(-y))

    expected = list(map(singleton_share, sigma, size))
    np.testing.assert_allclose(probabilities(sigma, size)[0], expected, rtol=1e-4, atol=1e-9)


@pytest.mark.parametrize("sigma", [-3.0, 0.0, 0.4, 0.9])
def test_block_size_probabilities_are_within_half_an_sd_of_the_exact_ones(sigma):
    """Given n and k, the chance of a block's size follows from convolving the others' weights."""
    n, k, r = 400, 120, np.arange(1, 400)
    weights = np.r_[0, np.cumprod(np.r_[1, (r - sigma) / (r + 1)])]
    others = np.eye(1, n + 1)[0]
    for _ in range(k - 1):
        others = np.convolve(others, weights)[: n + 1]
    exact = weights * others[::-1] / (weights @ others[::-1])
    shares = probabilities(np.array([sigma]), np.array([n / k]))[:, 0]
    assert np.all(np.abs(shares - exact[1:11]) < np.sqrt(shares * (1 - shares) / k) / 2)


def test_the_models_own_samples_pass():
    samples = cgpy.Contaminated(cgpy.PitmanYor(0.3, 40), 0.95).simulate(3000, 0, 20)
    fit = cgpy.fit_species(samples, method="quadrature")
    check = fit.check()
    assert np.sum(check.p_value < 0.05) <= 4
    inside = (check.expected.lower <= check.observed) & (check.observed <= check.expected.upper)
    assert inside.mean() > 0.85
    with warnings.catch_warnings(action="error"):
        fit.predict(100)
    assert "extrapolate" not in repr(fit)


def test_a_saturating_community_fails_and_the_fit_points_to_extrapolate():
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.lognormal(1.5, 1.2, 1500))
    with pytest.warns(cgpy.ConvergenceWarning, match="empty"):
        fit = cgpy.fit_species(cgpy.Spectrum.from_counts([counts, [0]]), method="quadrature")
    check = fit.check()
    assert fit.status[0] == "ok"
    assert check.p_value[0] < 1e-6
    assert np.isnan(check.p_value[1])
    assert check.observed[0, 0] < check.expected.lower[0, 0]
    for own in (fit, fit[0]):
        assert "extrapolate" in repr(own)
        with pytest.warns(cgpy.DataWarning, match="misses the rare frequencies.*extrapolate"):
            own.predict(100)
    assert cgpy.fit_rare_species(fit.sample[0]).check().verdict == "ok"
