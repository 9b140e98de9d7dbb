"""The families as the priors of fits."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.special import betaln, gammaln, poch, softmax

import cgpy
from cgpy import Contaminated, Spectrum
from tests.mixture import exact
from tests.priors import gibbs

pytestmark = pytest.mark.slow


def assert_matches_a_grid(fit, name, grid, family, log_density):
    """Against a sum over j and a fine grid of one parameter; beta is Uniform(0, 1)."""
    sample = fit.sample
    n, k, m1, j = sample.n, sample.k, sample.m1, np.arange(sample.m1 + 1)
    blocks = gammaln(sample.frequency - family.sigma) - gammaln(1 - family.sigma)
    logs = family.log_v(n - j, k - j) + log_density + (blocks @ sample.species)[..., None]
    weights = softmax(logs - betaln(j + 1, m1 - j + 1) + betaln(n - j + 1, j + 1))
    for quantity, values in {name: grid, "structural_singletons": j}.items():
        mean = np.sum(weights * values)
        sd = np.sqrt(np.sum(weights * (values - mean) ** 2))
        assert abs(fit.mean(quantity) - mean) < 0.01 * sd


def test_the_inverse_gaussian_by_quadrature():
    sample = Spectrum.from_frequencies([1, 2, 3, 9, 40], [70, 12, 5, 4, 2])
    prior = Contaminated(cgpy.NormalizedInverseGaussian())
    u = np.linspace(-14, 7, 126)[:, None]
    fit = cgpy.fit_species(sample, prior, method="quadrature", seed=0)
    family = cgpy.NormalizedInverseGaussian(np.exp(u))
    assert_matches_a_grid(fit, "theta", np.exp(u), family, stats.norm(0, 3).logpdf(u))


def test_a_finite_family_with_more_species_seen_than_it_has():
    sample = Spectrum.from_frequencies([1, 2, 3, 9, 40], [70, 12, 5, 4, 2])
    prior = Contaminated(cgpy.FiniteDirichlet(species=40))
    u = np.linspace(-6, 3, 100)[:, None]
    fit = cgpy.fit_species(sample, prior, method="quadrature", seed=0)
    family, log_density = cgpy.FiniteDirichlet(-np.exp(u), 40), u - np.exp(2 * u) / 50
    assert_matches_a_grid(fit, "sigma", -np.exp(u), family, log_density)
    assert fit.draws["structural_singletons"].min() >= 93 - 40


def test_gibbs_sampling_and_predictions_under_gnedin_s_family():
    sample = Spectrum.from_frequencies([1, 2, 3, 9, 40], [70, 12, 5, 4, 2])
    fit = cgpy.fit_species(sample, cgpy.Gnedin(), method="quadrature", seed=0)
    row = cgpy.fit_species(sample, cgpy.Gnedin(), method="gibbs", seed=0).summary().loc["gamma"]
    assert abs(row["mean"] - fit.mean("gamma")) < 4 * row["sd"] / np.sqrt(row["ess"])

    # The urn itself, from each independent draw.
    gamma, k, random = fit.draws["gamma"].ravel(), sample.k, np.random.default_rng(0)
    for n in sample.n + np.arange(200):
        k = k + (random.random(len(gamma)) < k * (k - gamma) / (n * (n + gamma)))
    found = k - sample.k
    with pytest.warns(cgpy.DataWarning, match="misses the rare frequencies"):
        mean, *limits = fit.predict(200)
    # A normal 5% quantile has 2.1 times the error of a mean, and both are whole numbers.
    error = found.std() * np.sqrt(1 / len(found) + 1 / 1024)
    assert abs(mean - found.mean()) < 4 * error
    assert limits == pytest.approx(np.quantile(found, [0.05, 0.95]), abs=4 * 2.1 * error + 0.5)


def test_a_mixture_under_a_finite_family_matches_enumeration():
    family, beta, labels = cgpy.FiniteDirichlet(-0.7, 2), 0.8, exact.allocations(len(exact.POINTS))
    labels = labels[labels.max(axis=1) <= 2]

    def weight(row):
        sizes = np.bincount(row)[1:]
        eppf = gibbs.v(family, int(sizes.sum()), len(sizes)) * poch(1.7, sizes - 1).prod()
        likelihood = np.exp(exact.log_likelihood(exact.POINTS, row, exact.BASE, exact.CONTAMINANT))
        return eppf * likelihood * (beta / (1 - beta)) ** sizes.sum()

    weights = np.array(list(map(weight, labels)))
    expected = {
        "clusters": np.average(labels.max(axis=1), weights=weights),
        "outlier_probability": np.average(labels == 0, axis=0, weights=weights),
    }
    measures = {"base": exact.BASE, "contaminant": exact.CONTAMINANT}
    points, prior = np.stack([exact.POINTS] * 20), Contaminated(family, beta)
    fit = cgpy.fit_mixture(points, prior, **measures, chains=2, draws=2000, seed=0)
    assert fit.draws["clusters"].max() == 2
    assert exact.disagreements(exact.estimates(fit), expected) == []


def test_the_example_of_a_users_family():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "custom_family.py"))
    fit, a = example["fit"], np.linspace(0.005, 0.995, 100)[:, None]
    assert_matches_a_grid(fit, "a", a, example["SquaredUrn"](a), 0)
    assert 0 < example["unseen"].lower < example["unseen"].upper < 1
