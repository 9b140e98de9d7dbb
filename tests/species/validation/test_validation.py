from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from scipy import stats
from scipy.special import beta, comb, gammaln

import cgpy
from cgpy.species.validation.forecasts import by_prior
from cgpy.species.validation.splitting import Splitter

pytestmark = pytest.mark.slow

SAMPLE = cgpy.Spectrum.from_frequencies([1, 2, 3, 5, 11, 60], [25, 6, 4, 2, 1, 1])


def test_every_training_set_is_equally_likely():
    counts, size, draws = [1, 1, 2, 2, 2, 3], 4, 5000
    labels = np.repeat(np.arange(len(counts)), counts)
    exact = Counter()
    for chosen in combinations(labels, size):
        train = np.bincount(chosen, minlength=len(counts))
        exact[tuple(sorted(zip(train, counts - train, strict=True)))] += 1
    splitter, rng = Splitter(cgpy.Spectrum.from_counts(counts), size), np.random.default_rng(0)
    found = Counter()
    for train, test, species in (splitter(rng) for _ in range(draws)):
        found[tuple(sorted(zip(train.repeat(species), test.repeat(species), strict=True)))] += 1
    assert set(found) <= set(exact)
    expected = draws * np.array(list(exact.values())) / exact.total()
    assert stats.chisquare([found[key] for key in exact], expected).pvalue > 1e-3


def test_a_split_never_lists_the_observations():
    sample = cgpy.Spectrum.from_frequencies([1, 2, 50, 2**33], [10**9, 10**8, 10**6, 1])
    split = Splitter(sample, sample.n // 5)(np.random.default_rng(0))
    assert split.training_sample().n == sample.n // 5
    assert cgpy.Spectrum.from_frequencies(split.train + split.test, split.species) == sample
    assert split.new_species(2) == pytest.approx(0.64e8, abs=5 * 0.48e4)


@pytest.fixture(scope="module")
def result():
    return cgpy.cross_validate(SAMPLE, fraction=0.6, splits=3, seed=0)


def log_rising(x, n):
    return gammaln(x + n) - gammaln(x)


def exact_means(sample, m, contaminated):
    """The paper's formulas, summed over every j and L, on a Gauss grid of sigma and theta."""
    nodes, weights = np.polynomial.legendre.leggauss(30)
    j = np.arange(sample.m1 + 1 if contaminated else 1)
    sigma, root, j, steps = np.ix_((nodes + 1) / 2, (nodes + 1) / 2, j, np.arange(m + 1))
    theta, n, k = 150 * root**2, sample.n - j, sample.k - j
    log_eppf = (k - 1) * np.log(sigma) + log_rising(theta / sigma + 1, k - 1)
    log_eppf -= log_rising(theta + 1, n - 1)
    log_eppf += log_rising(1 - sigma[..., None], sample.frequency - 1) @ sample.species
    mass = (
        np.exp(log_eppf - 0.02 * theta) * theta * root * np.outer(weights, weights)[..., None, None]
    )
    mass = mass * comb(sample.m1, j) * beta(n + 1, j + 1)
    mass = mass * (stats.betabinom.pmf(steps, m, n + 1, j + 1) if contaminated else steps == m)

    def growth(r):
        later = log_rising(theta + n + sigma, np.maximum(steps - r, 0))
        return np.exp(later - log_rising(theta + n, steps))

    species = (k + theta / sigma) * (growth(0) - 1) + m - steps
    once = steps * (theta + sigma * k) * growth(1) + m - steps
    twice = comb(steps, 2) * (1 - sigma) * (theta + sigma * k) * growth(2)
    return [np.average(values, weights=mass) for values in (species, once, twice)]


@pytest.mark.parametrize("prior", [cgpy.Contaminated(cgpy.PitmanYor()), cgpy.PitmanYor()], ids=repr)
def test_a_priors_predictions_are_those_of_its_full_posterior(result, prior):
    found = [means[0] for means in result.predictions[repr(prior)].values()]
    exact = exact_means(result.training[0], result.m, prior.family is not prior)
    np.testing.assert_allclose(found, exact, rtol=1e-3)


@pytest.mark.parametrize("m", [1, 2, 3])
def test_so_are_they_for_a_tiny_test_part(result, m):
    means, status = by_prior(result.training[:1], m, cgpy.Contaminated(cgpy.PitmanYor()))
    np.testing.assert_allclose(means[0], exact_means(result.training[0], m, True), 1e-3, 1e-12)
    assert status[0] == "ok"


def test_a_result_can_be_saved(result, tmp_path):
    result.save(tmp_path / "splits.cgpy")
    assert cgpy.load(tmp_path / "splits.cgpy").summary().equals(result.summary())


def test_extrapolate_and_any_function_see_the_same_splits(result):
    models = {"wrapped": lambda *given: cgpy.extrapolate(*given), "zero": lambda x, m, r: 0 * x.n}
    other = cgpy.cross_validate(SAMPLE, models, fraction=0.6, splits=5, seed=0)
    assert other.training[:3] == result.training
    for name, means in result.predictions["extrapolate"].items():
        np.testing.assert_allclose(other.predictions["wrapped"][name][:3], means)
    truth = SAMPLE.k - other.training.k
    assert list(other.summary().loc["new_species", "zero"]) == [
        truth.mean(),
        0,
        np.mean(truth**2),
        1,
    ]
    assert np.all(other.truth["new_singletons"] + other.truth["new_doubletons"] <= truth)
    assert np.all(other.training.n + other.m == SAMPLE.n)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sample": cgpy.Spectrum.stack([SAMPLE])}, "one sample"),
        ({"sample": cgpy.Spectrum.from_counts([1])}, "leaves one part empty"),
        ({"fraction": 80}, "fraction must"),
        ({"splits": 0}, "splits must"),
        ({"models": []}, "empty"),
        ({"models": [cgpy.PitmanYor]}, "a model is a prior"),
        ({"models": lambda *given: 1.0}, "a number for each"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(cgpy.InputError, match=message):
        cgpy.cross_validate(**{"sample": SAMPLE} | options)
