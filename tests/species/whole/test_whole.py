"""The whole-spectrum model against its formulas, its own simulations and data with known errors."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats
from scipy.special import expit, gammaln, logit, softmax

import cgpy
from benchmarks import diversity as benchmark
from cgpy.runtime.precision import double_precision
from cgpy.species.bins import BINS, EDGES
from cgpy.species.whole import model
from cgpy.species.whole.tempering import temper

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*no valley")]

STREAM = np.random.default_rng(0)
DEEP = STREAM.poisson(STREAM.lognormal(4, 0.6, 300))
ERRORS = benchmark.errors_of(STREAM, DEEP, 3000, recurrence=0.2)
SAMPLE = cgpy.Spectrum.from_counts(np.r_[DEEP, ERRORS])
LONG_TAIL = STREAM.poisson(STREAM.lognormal(0, 2, 3000))
FREQUENCIES = np.arange(1, EDGES[-1])


def waring(a, u, v):
    """Every term, summed by bin."""
    r = FREQUENCIES
    terms = softmax(
        gammaln(a + r - 1) + gammaln(u + r - 1) - gammaln(u + v + r - 1) - gammaln(r + 1)
    )
    return np.add.reduceat(terms, EDGES[:-1].astype(int) - 1)


@pytest.fixture(scope="module")
def fit():
    return cgpy.fit_rare_species(SAMPLE, errors="recurring")


@pytest.mark.parametrize("parameters", [(0.4, 5, 0.6), (1e-3, 2, 3), (6, 40, 12), (30, 300, 60)])
@double_precision
def test_the_bins_hold_the_sums_of_the_waring_law(parameters):
    shares = model.waring_shares(*jnp.array(parameters, float)[:, None])[:, 0]
    np.testing.assert_allclose(shares, waring(*parameters), rtol=2e-3, atol=1e-3 * shares.max())


@double_precision
def test_errors_that_never_recur_are_the_papers_contaminants():
    shares = model.waring_shares(jnp.array([1e-12]), 2.0, jnp.array([3.0]))[:, 0]
    np.testing.assert_allclose(shares, np.eye(BINS)[0], atol=1e-11)


@double_precision
def test_tempering_finds_both_modes_in_their_proportions():
    """Under N(0, 3^2), two narrow likelihoods at -1 and 4 have masses known in closed form."""

    def log_weight(z):
        return jnp.logaddexp(*(-50 * ((z - centre) ** 2).sum(0) for centre in (-1, 4)))

    start = 3 * jax.random.normal(jax.random.key(0), (2, 4096))
    z, converged = temper(jax.random.key(1), start, lambda z: -(z**2).sum(0) / 18, log_weight)
    in_far_mode = np.asarray(z[0] > 1.5)
    assert converged
    assert in_far_mode.mean() == pytest.approx(expit(-15 / 9.01), abs=0.03)
    assert np.std(z[0][~in_far_mode]) == pytest.approx(0.1, rel=0.1)


def test_errors_beyond_a_valley_are_counted(fit):
    genuine, spurious = fit.genuine_species(), fit.spurious_species()
    assert genuine.lower <= len(DEEP) <= genuine.upper < 1.1 * len(DEEP)
    assert genuine.mean + spurious.mean == pytest.approx(SAMPLE.k)
    by_frequency = fit.spurious_species(SAMPLE.frequency)
    assert by_frequency.mean.sum() == pytest.approx(spurious.mean)
    assert by_frequency.mean[1] == pytest.approx((ERRORS == 2).sum(), rel=0.02)
    chance = fit.spurious_probability([1, 2, 50, 10**6]).mean
    np.testing.assert_allclose(chance, [1, 1, 0, 0], atol=0.02)
    assert fit.summary().loc["error_rate", "mean"] == pytest.approx(
        ERRORS.sum() / SAMPLE.n, rel=0.15
    )
    assert (fit.status, fit.check().verdict, fit._misfit) == ("ok", "ok", "")


def test_diversity_and_predictions_are_of_the_genuine_species(fit):
    found = cgpy.diversity(fit, [0, 1]).mean
    assert found[0] == pytest.approx(fit.genuine_species().mean)
    np.testing.assert_allclose(found, benchmark.hill_numbers(DEEP), rtol=0.03)
    assert fit.predict(SAMPLE.n).mean < 5
    assert fit.coverage().mean > 0.999
    half = cgpy.diversity(fit, 0, SAMPLE.n // 50).mean
    assert half == pytest.approx((1 - 0.98**DEEP).sum(), rel=0.02)


def test_without_a_valley_it_says_so_and_a_known_error_rate_helps():
    errors = benchmark.errors_of(np.random.default_rng(1), LONG_TAIL, 800, recurrence=0.1)
    genuine = np.random.default_rng(1).binomial(LONG_TAIL, 0.3)
    sample = cgpy.Spectrum.from_counts(np.r_[genuine, errors])
    with pytest.warns(cgpy.DataWarning, match="no valley"):
        vague = cgpy.fit_rare_species(sample, errors="recurring").spurious_species()
    rate = errors.sum() / sample.n
    informed = cgpy.fit_rare_species(
        sample, errors="recurring", error_rate=(0.9 * rate, 1.1 * rate)
    )
    _, lower, upper = informed.spurious_species()
    assert vague.lower < lower < len(errors) < upper
    assert upper - lower < (vague.upper - vague.lower) / 2


def test_a_bounded_prior_holds_the_error_rate_within_its_bounds():
    sample = cgpy.Spectrum.from_counts(LONG_TAIL)
    fit = cgpy.fit_rare_species(sample, errors="recurring", error_rate=dist.Uniform(0.002, 0.004))
    assert 0.002 < fit.points["error_rate"].min() < fit.points["error_rate"].max() < 0.004


@pytest.mark.parametrize("least", [2, 4])
def test_missing_classes_are_estimated_whatever_they_hold(least):
    filtered = LONG_TAIL[least <= LONG_TAIL]
    batch = cgpy.Spectrum.from_counts([filtered, np.r_[filtered, [1] * 5000]])
    fit = cgpy.fit_rare_species(batch, min_frequency=least)
    mean = fit.missing_species().mean
    assert mean[0] == mean[1]
    assert fit.genuine_species().mean[0] == pytest.approx(len(filtered) + mean[0])
    assert fit.missing_species(np.arange(1, least)).mean[0].sum() == pytest.approx(mean[0])
    assert list(fit.check().verdict) == ["ok", "ok"]
    with pytest.raises(cgpy.InputError, match="no verdict"):
        fit.structural_singletons()
    with pytest.raises(cgpy.InputError, match="only frequencies below"):
        fit.missing_species(least)


@pytest.mark.parametrize("least", [2, 4])
def test_the_missing_species_are_covered(least):
    stream = np.random.default_rng(0)
    counts = stream.poisson(stream.lognormal(0, 2, (20, 3000)))
    batch = cgpy.Spectrum.from_counts(counts * (counts >= least))
    _, lower, upper = cgpy.fit_rare_species(batch, min_frequency=least).missing_species()
    truth = np.sum((counts > 0) & (counts < least), axis=1)
    assert np.sum((lower <= truth) & (truth <= upper)) >= stats.binom.ppf(0.005, 20, 0.9)
    assert np.median(upper / lower) < 2 + least / 2


@pytest.mark.filterwarnings("ignore::cgpy.DataWarning", "ignore::cgpy.ConvergenceWarning")
def test_awkward_samples_have_finite_answers_and_an_empty_one_none(fit):
    counts = [
        [4, 12, 15],
        [21],
        [1],
        [1] * 50,
        [2**31, 5, 1],
        [10**6] * 9,
        np.r_[DEEP, ERRORS],
        [0],
    ]
    batch = cgpy.fit_rare_species(cgpy.Spectrum.from_counts(counts), errors="recurring")
    answers = (
        batch.genuine_species(),
        batch.predict(100),
        batch.coverage(),
        batch.spurious_species(1),
    )
    assert np.isfinite(np.array(answers)[..., :-1]).all()
    assert np.isnan(np.array(answers)[..., -1]).all()
    assert list(batch.status) == ["ok"] * 7 + ["the sample is empty"]
    assert batch[-2].genuine_species() == fit.genuine_species()


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"errors": "some"}, "errors must be one of"),
        ({"min_frequency": 0}, "min_frequency must be"),
        ({"min_frequency": 11}, "at most 10"),
        ({"min_frequency": 3}, "no species was seen"),
        ({"error_rate": (0.01, 0.1)}, 'errors="recurring"'),
        ({"errors": "recurring", "error_rate": 0.1}, "range"),
        ({"errors": "recurring", "error_rate": (1, 5)}, "range"),
        ({"errors": "recurring", "error_rate": dist.Poisson(1.0)}, "continuous"),
    ],
)
def test_bad_options_are_named(options, says):
    with pytest.raises(cgpy.InputError, match=says):
        cgpy.fit_rare_species(cgpy.Spectrum.from_counts([1, 1, 2]), **options)


def draw_from_the_model(stream):
    """The genuine and the spurious species of each bin, by the documented prior and formulas."""
    kind = model.LONG_TAILED if stream.random() < model.LONG_TAILED.probability else model.PEAKED
    a, knee, tail = np.exp([stream.normal(*law) for law in kind[1:4]])
    h, recurrence, e = (stream.normal(*law) for law in list(model.NORMAL_PRIORS.values())[1:])
    b = np.exp(recurrence) * (2 + np.exp(e))
    stragglers = np.diff(EDGES) * np.exp(-model.CENTERS / 10) / model.CENTERS
    genuine = expit(-h) * waring(a, a + knee, a + tail * a**kind.coupling)
    genuine += expit(h) * stragglers / stragglers.sum()
    spurious = waring(b, 2, b + np.exp(e))
    error_odds = np.exp(stream.logistic(*model.LOGIT_ERROR_RATE))
    spurious *= error_odds * (model.CENTERS @ genuine) / (model.CENTERS @ spurious)

    means = (genuine + spurious) / (genuine + spurious).sum() * np.exp(stream.uniform(5, 9))
    size = model.MISFIT**-2
    species = stream.poisson(stream.gamma(size, means / size))
    log_odds = logit(spurious / (genuine + spurious)) - stream.normal(0, model.ODDS_MISFIT)
    errors = stream.binomial(species, expit(log_odds))
    return species - errors, errors


@pytest.mark.filterwarnings("ignore::cgpy.DataWarning")
def test_the_posterior_is_calibrated_under_the_model():
    replicates = 100
    stream = np.random.default_rng(0)
    genuine, spurious = np.stack([draw_from_the_model(stream) for _ in range(replicates)], axis=1)
    batch = cgpy.Spectrum.from_frequencies(model.CENTERS.round(), genuine + spurious)
    fit = cgpy.fit_rare_species(batch, errors="recurring")
    points = fit.points
    both = points["spurious"] + points["genuine"] * points["odds_factor"][:, None]
    chances = points["spurious"] / np.maximum(both, 1e-300)
    draws = stream.binomial((genuine + spurious)[..., None], chances).sum(1)
    truth = spurious.sum(1)
    below, tied = (draws < truth[:, None]).mean(1), (draws == truth[:, None]).mean(1)
    ranks = below + stream.random(replicates) * tied
    assert stats.kstest(ranks, "uniform").pvalue > 0.001
    for level in (0.5, 0.9):
        _, lower, upper = fit.spurious_species(level=level)
        covered = np.mean((lower <= truth) & (truth <= upper))
        assert abs(covered - level) < 3.5 * np.sqrt(level * (1 - level) / replicates)


@pytest.mark.filterwarnings("ignore::cgpy.DataWarning")
def test_intervals_cover_where_the_spectrum_cannot_tell():
    hard = list(benchmark.REGIMES)[:2]
    table = benchmark.simulations(np.random.default_rng(1), replicates=8, regimes=hard)
    assert (table.groupby(["regime", "size", "q"]).covered.mean() >= 0.75).all()


@pytest.mark.filterwarnings("ignore::cgpy.DataWarning")
def test_real_sets_with_known_errors(shared):
    whole = benchmark.whole_sets(shared)
    assert whole.error.mean() <= 0.45
    assert whole.covered.sum() >= 4
    tenths = benchmark.tenths(shared).groupby(["kind", "q"])[["error", "covered"]].mean()
    assert (tenths.error <= [0.08, 0.03, 0.35, 0.25]).all()
    assert (tenths.covered >= [0.8, 0.8, 0.75, 0.75]).all()
