"""Predictions and their intervals, against a plain simulation of each draw's future."""

import numpy as np
import pytest
from scipy import stats

from cgpy import Estimate, InputError, fit_species
from tests.species.exact import SAMPLE

pytestmark = pytest.mark.slow

M = 300


@pytest.fixture(scope="module")
def fit():
    return fit_species(SAMPLE, method="quadrature", seed=0)


def continue_urns(fit, seen, steps):
    """Each draw's counts after `steps` more observations, and its species after each."""
    sigma, theta, beta, j = (values.ravel() for values in fit.draws.values())
    random, rows = np.random.default_rng(1), np.arange(len(j))
    counts = np.zeros((len(j), len(seen) + steps))
    counts[:, : len(seen)] = seen
    contaminant = (np.arange(counts.shape[1]) < j[:, None]) & (counts == 1)
    k, path = np.full(len(j), len(seen)), []
    for _ in range(steps):
        weights = np.cumsum((counts - sigma[:, None]) * ((counts > 0) & ~contaminant), 1)
        point = random.random(len(j)) * (theta + (counts * ~contaminant).sum(1))
        spurious = random.random(len(j)) > beta
        new = spurious | (point >= weights[:, -1])
        chosen = np.where(new, k, (weights < point[:, None]).sum(1))
        counts[rows, chosen] += 1
        contaminant[rows, chosen] |= spurious
        k = k + new
        path.append(k - len(seen))
    return counts, np.transpose(path)


@pytest.fixture(scope="module")
def future(fit):
    return continue_urns(fit, np.repeat(SAMPLE.frequency, SAMPLE.species), M)


def assert_describes(estimate, outcomes):
    """The mean is right, and each limit cuts off 5%, within the error of both simulations."""
    assert abs(estimate.mean - outcomes.mean()) < 4 * np.sqrt(2) * stats.sem(outcomes)
    slack = 4 * np.sqrt(2 * 0.05 * 0.95 / len(outcomes))
    for limit, share in ((estimate.lower, 0.05), (estimate.upper, 0.95)):
        assert (outcomes < limit).mean() - slack < share < (outcomes <= limit).mean() + slack


@pytest.mark.parametrize("m", [1, 10, M])
def test_new_species(fit, future, m):
    assert_describes(fit.predict(m), future[1][:, m - 1])


@pytest.mark.parametrize("r", [1, 2, 5])
def test_new_species_by_frequency(fit, future, r):
    assert_describes(fit.predict(M, r), (future[0][:, SAMPLE.k :] == r).sum(1))


def test_disclosure_risk_and_hapax_legomena(fit, future):
    assert_describes(fit.disclosure_risk(SAMPLE.n + M), (future[0][:, : SAMPLE.k] == 1).sum(1))
    assert_describes(fit.hapax_legomena(SAMPLE.n + M), (future[0] == 1).sum(1))
    assert fit.disclosure_risk(SAMPLE.n) == pytest.approx([SAMPLE.m1] * 3)


def test_the_sample_needed(fit, future):
    assert (future[1][:, -1] >= 20).all()
    assert_describes(fit.sample_needed(20), (future[1] < 20).sum(1) + 1)


def test_the_expected_spectrum(fit):
    counts = continue_urns(fit, [], SAMPLE.n)[0]
    for r, estimate in zip((1, 3), zip(*fit.expected_spectrum([1, 3]), strict=True), strict=True):
        assert_describes(Estimate(*estimate), (counts == r).sum(1))


def test_coverage_is_one_less_the_unseen_mass(fit):
    sigma, theta, beta, j = (values.ravel() for values in fit.draws.values())
    n, k = SAMPLE.n - j, SAMPLE.k - j
    seen = beta * np.random.default_rng(2).beta(n - sigma * k, theta + sigma * k)
    assert_describes(fit.coverage(), seen)
    assert fit.new_species_probability().mean == pytest.approx(fit.predict(1).mean)


def test_structural_singletons_and_the_species_without_them(fit):
    j = fit.draws["structural_singletons"].ravel()
    assert_describes(fit.structural_singletons(), j)
    assert_describes(fit.genuine_species(), SAMPLE.k - j)


def test_predictions_rise_with_m_and_stay_below_it(fit):
    m = np.array([0, 1, 2, 30, 31, 10**3, 10**6, 10**9, 10**15])
    mean, lower, upper = fit.predict(m)
    assert (np.diff([mean, lower, upper]) >= 0).all()
    assert ((lower >= 0) & (lower <= mean) & (mean <= upper) & (upper <= m)).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.predict(-1), "m must be"),
        (lambda fit: fit.predict(5, level=90), "level must"),
        (lambda fit: fit.predict([1, 2], [1, 2, 3]), "do not broadcast"),
        (lambda fit: fit.disclosure_risk(5), "population includes the sample"),
    ],
)
def test_bad_arguments(fit, call, message):
    with pytest.raises(InputError, match=message):
        call(fit)
