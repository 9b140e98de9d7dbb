"""A ratio means something only if the C samplers, as called from here, do the same job."""

import numpy as np
import pytest
from scipy import stats

from benchmarks import yardsticks
from benchmarks.harness import effective_draws

pytestmark = pytest.mark.skipif(not yardsticks.installed(), reason="needs a C compiler")


def assert_mean(draws, expected, own_error=0):
    error = np.hypot(draws.std() / np.sqrt(effective_draws(draws)), own_error)
    assert abs(draws.mean() - expected) < 4 * error


def test_species_matches_importance_sampling_from_the_hyperprior():
    # One species seen three times and one singleton, which is structural or is not.
    generator = np.random.default_rng(0)
    sigma, beta = generator.random((2, 400_000))
    theta = generator.gamma(2, 50, sigma.shape)
    triple = (1 - sigma) * (2 - sigma) / ((theta + 1) * (theta + 2)) * beta**3
    weight = triple * (beta * (theta + sigma) / (theta + 3) + 1 - beta)
    weight /= weight.sum()
    values = {"sigma": sigma, "theta": theta, "beta": beta}
    draws = yardsticks.species([1, 3], [1, 1], chains=2, warmup=500, draws=20_000, seed=0)
    for name, value in values.items():
        mean = weight @ value
        assert_mean(draws[name], mean, np.linalg.norm(weight * (value - mean)))
    assert not np.array_equal(*draws["sigma"])


def test_mixture_matches_enumeration_of_two_points():
    y = np.array([[0.3, -0.2], [1.5, 0.8]])
    scale = np.array([[1.0, 0.3], [0.3, 2.0]])
    base, contaminant = (np.array([0.1, 0.2]), 1.0, 5.0, scale), (np.zeros(2), 0.25, 4.0, 2 * scale)
    sigma, theta, beta = 0.3, 1.5, 0.7

    def student(x, mean, kappa, nu, scale):
        return stats.multivariate_t.pdf(x, mean, scale * (kappa + 1) / (kappa * (nu - 1)), nu - 1)

    q, p, r = student(y, *base), student(y, *contaminant), y[0] - base[0]
    second_given_first = student(y[1], base[0] + r / 2, 2, 6, scale + np.outer(r, r) / 2)
    weight = np.array(
        [
            beta**2 * (1 - sigma) / (theta + 1) * q[0] * second_given_first,
            beta**2 * (theta + sigma) / (theta + 1) * q[0] * q[1],
            beta * (1 - beta) * (q[0] * p[1] + p[0] * q[1]),
            (1 - beta) ** 2 * p[0] * p[1],
        ]
    )
    schedule = {"chains": 2, "warmup": 10, "draws": 20_000, "thin": 2}
    model = y, base, contaminant, (sigma, theta, beta)
    draws = yardsticks.mixture(*model, learn=False, **schedule, seed=0)
    assert_mean(draws["clusters"], np.average([1, 2, 1, 0], weights=weight))
    assert_mean(draws["contaminants"], np.average([0, 0, 1, 2], weights=weight))
