"""Hill numbers against iNEXT, sums over every subsample, and simulated futures."""

import jax
import numpy as np
import pytest
from scipy import stats
from scipy.special import xlogy

import cgpy
from benchmarks import diversity as benchmark
from cgpy import functional as F
from cgpy.runtime.precision import double_precision
from cgpy.species.diversity.subsample import expected_k_log_k

COUNTS = [1] * 30 + [2] * 12 + [3] * 5 + [4, 4, 6, 9, 15, 40, 90, 400]
SAMPLE = cgpy.Spectrum.from_counts(COUNTS)
INCIDENCE = cgpy.Spectrum.from_incidence([1] * 14 + [2] * 6 + [3, 3, 5, 8, 13, 19, 20], units=20)
ORDERS = np.arange(3)


def hill_numbers(counts):
    shares = counts / counts.sum(-1, keepdims=True)
    entropy = -xlogy(shares, shares).sum(-1)
    return np.stack([(counts > 0).sum(-1), np.exp(entropy), 1 / (shares**2).sum(-1)], axis=-1)


# What iNEXT 3.0.2 gives for these invented counts: q = 0, 1 and 2, and the coverage.
@pytest.mark.parametrize(
    ("sample", "size", "expected"),
    [
        (SAMPLE, 6, [2.91515635, 2.33493967, 1.94008294, 0.73613567]),
        (SAMPLE, 318, [36.2048414, 4.89869148, 2.37892023, 0.92628204]),
        (SAMPLE, 636, [54.9529042, 5.18550992, 2.38410555, 0.95290424]),
        (INCIDENCE, 2, [7.12631579, 6.71472450, 6.33714995, 0.61584373]),
        (INCIDENCE, 18, [25.5684211, 13.5575238, 8.71156533, 0.84915898]),
    ],
)
def test_rarefied_numbers_are_those_of_inext(sample, size, expected):
    curve = cgpy.accumulation_curve(sample, size, q=ORDERS)
    np.testing.assert_allclose([*curve.species, curve.coverage[0]], expected, rtol=1e-6)
    np.testing.assert_allclose(cgpy.diversity(sample, ORDERS, size).mean, expected[:3], rtol=1e-6)


def test_at_its_own_size_a_clean_sample_has_its_own_numbers():
    for figures in cgpy.diversity(SAMPLE, ORDERS):
        np.testing.assert_allclose(figures, hill_numbers(np.array(COUNTS)), rtol=1e-9)


@pytest.mark.parametrize("size", [1, 40, 5000, 9990, 10_000])
@double_precision
def test_k_log_k_is_the_hypergeometric_sum(size):
    r = np.array([1.0, 2, 30, 99, 102, 700, 9000, 10_000])
    k = np.arange(size + 1)
    exact = [stats.hypergeom.pmf(k, 10_000, int(one), size) @ xlogy(k, k) for one in r]
    found = jax.jit(expected_k_log_k)(r, float(size), 10_000.0)
    np.testing.assert_allclose(found, exact, rtol=1e-5, atol=1e-12)


@pytest.mark.parametrize("kind", ["counts", "incidence"])
def test_intervals_hold_the_numbers_of_subsamples_and_of_futures(kind):
    stream, replicates = np.random.default_rng(0), 80
    chances = stream.beta(0.4, 2, 300)
    if kind == "counts":
        sizes = np.array([100, 700, 1000, 1300, 4000])
        steps = stream.multinomial(
            np.diff(sizes, prepend=0), chances / chances.sum(), (replicates, 5)
        )
        batch = cgpy.Spectrum.from_counts(steps[:, :3].sum(1))
    else:
        sizes = np.array([3, 10, 15, 20, 60])
        steps = stream.binomial(np.diff(sizes, prepend=0)[:, None], chances, (replicates, 5, 300))
        batch = cgpy.Spectrum.from_incidence(steps[:, :3].sum(1), units=15)
    truth = hill_numbers(steps.cumsum(1))[:, [0, 1, 3, 4]]
    mean, lower, upper = cgpy.diversity(batch, ORDERS, sizes[[0, 1, 3, 4], None])
    covered = ((lower <= truth) & (truth <= upper)).mean(0)
    assert (covered > 0.9 - 3.5 * 0.3 / replicates**0.5).all()
    assert (
        (upper - lower).mean(0) / (2 * 1.645) < 1.6 * np.sqrt(((mean - truth) ** 2).mean(0))
    ).all()


def test_every_order_rises_with_the_size_and_falls_with_q():
    sizes = np.array([0, 1, 2, 50, 636, 637, 638, 5000, 10**9])
    mean, lower, upper = cgpy.diversity(SAMPLE, ORDERS[:, None], sizes)
    np.testing.assert_allclose(mean[:, :2], [[0, 1]] * 3)
    assert (np.diff(mean) > 0).all()
    assert (np.diff(mean, axis=0) <= 1e-12).all()
    assert (lower <= upper).all()
    # The formulas on the two sides of the sample join without a kink.
    np.testing.assert_allclose(mean[:, 6] - mean[:, 5], mean[:, 5] - mean[:, 4], rtol=0.1)


def test_a_coverage_stands_for_its_size():
    curve = cgpy.accumulation_curve(SAMPLE, coverage=[0.8, 0.97], errors="none", q=1)
    assert list(curve.kind) == ["rarefied", "extrapolated"]
    np.testing.assert_allclose(cgpy.diversity(SAMPLE, 1, coverage=[0.8, 0.97]).mean, curve.species)
    np.testing.assert_allclose(cgpy.diversity(SAMPLE, 1, curve["size"]).mean, curve.species)


def test_added_singletons_are_left_out_of_the_diversity():
    stream = np.random.default_rng(2)
    counts = stream.poisson(stream.gamma(0.5, 6, 20_000))
    sample = cgpy.Spectrum.from_counts(np.r_[counts, [1] * 6000])
    _, lower, upper = cgpy.diversity(sample, ORDERS, errors="singletons", level=0.99)
    assert ((lower < hill_numbers(counts)) & (hill_numbers(counts) < upper)).all()
    assert (upper < hill_numbers(np.r_[counts, [1] * 6000])).all()
    fit = cgpy.fit_rare_species(sample)
    assert cgpy.diversity(fit).mean == pytest.approx(fit.genuine_species().mean)
    assert fit.spurious_species() == fit.structural_singletons()
    assert fit.spurious_probability(2) == (0, 0, 0)


@pytest.mark.filterwarnings("ignore::cgpy.DataWarning")
def test_awkward_samples_have_finite_numbers_and_an_empty_one_none():
    batch = cgpy.Spectrum.from_counts([[4, 12, 15], [21], [1], [1] * 50, [2**31, 5, 1], [0]])
    with pytest.warns(cgpy.ConvergenceWarning, match="empty"):
        found = np.array(cgpy.diversity(batch, ORDERS[:, None], [1, 10, 10**6]))
    assert ((found[:, :-1] >= 1 - 1e-9) & (found[:, :-1] <= np.array([1, 10, 10**6]) + 1e-9)).all()
    assert np.isnan(found[:, -1]).all()


@pytest.mark.slow
@pytest.mark.parametrize("errors", ["none", "recurring"])
@pytest.mark.filterwarnings("ignore:.*no valley")
def test_the_traceable_function_gives_the_same_under_vmap(errors):
    batch = cgpy.Spectrum.from_counts([COUNTS, COUNTS[5:]])
    with jax.enable_x64(True):
        found = jax.jit(jax.vmap(lambda one: F.diversity(one, ORDERS, None, 0.97, errors)))(batch)
    expected = cgpy.diversity(batch, ORDERS, coverage=0.97, errors=errors)
    np.testing.assert_allclose(found[:3], expected, rtol=1e-3)
    assert not found.status.any()


def test_incidence_data_predict_in_sampling_units():
    mean, lower, upper = cgpy.extrapolate(INCIDENCE, [0, 1, 20])
    assert mean[0] == upper[0] == 0
    assert mean[1] == pytest.approx(14 / 20, rel=0.15)
    assert upper[1] > 1
    assert cgpy.diversity(INCIDENCE, 0, 40, errors="singletons").mean < INCIDENCE.k + mean[2]
    assert cgpy.accumulation_curve(INCIDENCE, 40).lower[0] == INCIDENCE.k + lower[2]
    assert cgpy.chao2(INCIDENCE).mean == pytest.approx(27 + 19 / 20 * 14**2 / 12)
    with pytest.raises(cgpy.InputError, match="incidence data"):
        cgpy.diversity(INCIDENCE, errors="recurring")
    with pytest.raises(cgpy.InputError, match="incidence data"):
        cgpy.fit_rare_species(INCIDENCE).disclosure_risk(1000)
    with pytest.raises(cgpy.InputError, match="use chao1"):
        cgpy.chao2(SAMPLE)


def test_real_incidence_data_are_predicted_better_than_by_inext(shared):
    table = benchmark.incidence(shared).mean()
    assert table.error <= 0.6 * table.inext
    assert table.covered >= 0.8


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"q": 3}, "q must be"),
        ({"q": "one"}, "q must be"),
        ({"size": -1}, "size must be"),
        ({"coverage": 95}, "coverage must"),
        ({"size": 5, "coverage": 0.5}, "not both"),
        ({"q": [0, 1], "size": [1, 2, 3]}, "do not broadcast"),
        ({"errors": None}, "errors must be"),
    ],
)
def test_bad_arguments_are_named(options, says):
    with pytest.raises(cgpy.InputError, match=says):
        cgpy.diversity(SAMPLE, **options)
