"""The rare-species model against brute force, numerical integrals and simulated communities."""

import warnings
from functools import partial

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import expit, poch

import cgpy
from benchmarks import prediction
from cgpy.runtime.batching import use_vmap
from cgpy.runtime.precision import double_precision
from cgpy.species.rare import future, model, settings
from cgpy.species.rare.fit import fit_in_chunks

SAMPLE = cgpy.Spectrum.from_frequencies([1, 2, 3, 4, 7, 30], [14, 3, 2, 2, 1, 2])
NEARLY_EVEN = cgpy.Spectrum.from_frequencies([1, 2, 3], [40, 24, 6])
AWKWARD = {
    "no singletons": ([4, 12, 15], [1, 1, 1]),
    "one species": ([21], [1]),
    "one observation": ([1], [1]),
    "fifty ones": ([1], [50]),
    "one doubleton": ([1, 2], [137_000, 1]),
    "overflow": ([1, 5, 2**31], [1, 1, 1]),
    "filtered": ([2, 3, 4, 5], [500, 300, 200, 100]),
    "identical": ([5], [2_000_000]),
    "huge": ([1, 2, 3, 4, 5, 9000], [6e13, 1e13, 4e12, 2e12, 1e12, 1e9]),
}


def quietly(function, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=cgpy.DataWarning):
        return function(*arguments, **options)


def brute_force(sample, size=250_000):
    """Draws of the documented prior, weighed by SciPy's densities; p comes from its own update."""
    rng, n, f = np.random.default_rng(0), sample.n, sample.count(np.arange(11))
    chances, log_shapes, logits = map(np.array, zip(model.UNEVEN, model.EVEN, strict=True))
    kind = rng.choice(2, size, p=chances)
    shape, x = np.exp(rng.logistic(*log_shapes[kind].T)), expit(rng.logistic(*logits[kind].T))
    w = rng.beta(*model.SHARE_SHAPES, size) * (rng.random(size) < model.CONTAMINATION_PROBABILITY)
    p = rng.beta(f[1] + 0.5, n - f[1] + 0.5, size)
    mean = n * p * (1 - w)
    weights = stats.poisson.pmf(f[2], mean * shape * x / 2)
    for r in range(3, 11):
        own = mean * poch(shape, r - 1) * x ** (r - 1) / poch(1, r)
        successes = (settings.MISFIT * (r - 1) * (r - 2)) ** -2
        weights *= stats.nbinom.pmf(f[r], successes, successes / (successes + own))
    return {"singletons": p, "shape": shape, "x": x, "share": w}, weights / weights.sum()


@pytest.mark.parametrize("sample", [SAMPLE, NEARLY_EVEN], ids=["uneven", "nearly even"])
def test_the_posterior_is_that_of_brute_force(sample):
    fit, (draws, weights) = cgpy.fit_rare_species(sample), brute_force(sample)
    points = dict(fit.points)
    for table in (draws, points):
        table |= {"shape": np.log(table["shape"]), "contaminated": table["share"] > 0}
    for name, values in draws.items():
        mean = weights @ values
        # The lattice must be four times as accurate as random points would be.
        error = np.sqrt(weights**2 @ (values - mean) ** 2)
        error += np.sqrt(fit.weights**2 @ (points[name] - mean) ** 2) / 4
        assert abs(fit.weights @ points[name] - mean) < 4 * error, name
    assert fit.contamination_probability == pytest.approx(fit.weights @ points["contaminated"])


@pytest.mark.parametrize("shape", [0.3, 1.0, 4.0])
@double_precision
def test_the_future_is_the_integral_over_a_singletons_rate(shape):
    unseen = future.Unseen(1000.0, 90.0, *np.array([[80.0], [20.0], [shape], [0.7], [0.0]]), 1000.0)
    m, t = 3000, 3.0

    def over_rates(function):
        return (
            80 * integrate.quad(lambda v: function(v) * stats.gamma.pdf(v, shape, 0, 0.7), 0, 60)[0]
        )

    assert unseen.expected_new_species(m) == pytest.approx(
        20 * t + over_rates(lambda v: -np.expm1(-v * t) / v)
    )
    assert 1000 * unseen.chance_of_new(m) == pytest.approx(
        20 + over_rates(lambda v: np.exp(-v * t))
    )
    for r in (1, 2, 7):
        expected = 20 * t * (r == 1) + over_rates(lambda v, r=r: stats.poisson.pmf(r, v * t) / v)
        assert unseen.expected_with_frequency(m, r) == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize(("species", "shape"), [(3000, 0.3), (40_000, 1.0)])
def test_intervals_are_calibrated_in_communities_of_the_models_own_shape(species, shape):
    """The second community gives 90% singletons, where Poisson intervals would be far too wide."""
    rng, n, m, replicates = np.random.default_rng(1), 2000, 400, 150
    weights = rng.gamma(shape, size=species)
    weights /= weights.sum()
    first, later = (rng.multinomial(size, weights, replicates) for size in (n, m))
    fit = quietly(cgpy.fit_rare_species, cgpy.Spectrum.from_counts(first))
    truths = [
        (fit.predict(m), ((first == 0) & (later > 0)).sum(1)),
        (fit.predict(m, 1), ((first == 0) & (later == 1)).sum(1)),
        (fit.disclosure_risk(n + m), ((first == 1) & (later == 0)).sum(1)),
        (fit.coverage(), (first > 0) @ weights),
    ]
    for (mean, lower, upper), truth in truths:
        assert np.mean((lower <= truth) & (truth <= upper)) > 0.9 - 3.5 * 0.3 / replicates**0.5
        assert np.mean(upper - lower) / (2 * 1.645) < 1.3 * np.sqrt(np.mean((mean - truth) ** 2))


def test_added_singletons_are_found_and_a_clean_sample_is_not_accused():
    rng = np.random.default_rng(2)
    counts = rng.poisson(rng.gamma(0.5, 6, 20_000))
    fit = cgpy.fit_rare_species(cgpy.Spectrum.from_counts([counts, np.r_[counts, [1] * 6000]]))
    assert fit.contamination_probability[0] < model.CONTAMINATION_PROBABILITY
    assert fit.contamination_probability[1] > 0.99
    _, lower, upper = fit.structural_singletons(level=0.99)
    assert lower[0] == 0
    assert 5000 < lower[1] < 6000 < upper[1] < 7000


@pytest.mark.filterwarnings("ignore::cgpy.DataWarning")
@pytest.mark.parametrize("name", AWKWARD)
def test_predictions_rise_between_0_and_m(name):
    fit = quietly(cgpy.fit_rare_species, cgpy.Spectrum.from_frequencies(*AWKWARD[name]))
    m = np.unique(np.r_[np.arange(25), np.geomspace(25, 1e9, 50).round()])
    estimate = np.array(fit.predict(m))
    assert fit.status == "ok"
    assert np.all((estimate >= 0) & (estimate <= m))
    assert np.all(np.diff(estimate) >= 0)
    by_frequency = np.array(fit.predict(1000, [1, 2, 1001]))
    assert np.all((by_frequency >= 0) & (by_frequency <= [1000, 500, 0]))
    is_filtered = name in ("filtered", "identical")
    assert np.isfinite(fit.summary()).all(axis=None) != is_filtered
    most = fit.structural_singletons().upper
    assert np.isnan(most) if is_filtered else most <= fit.sample.m1


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("one species", "say little"),
        ("one observation", "say little"),
        ("fifty ones", "say little"),
        ("one doubleton", "cannot be told apart"),
        ("filtered", "filtered out"),
    ],
)
def test_doubtful_samples_are_warned_of(name, message):
    with pytest.warns(cgpy.DataWarning, match=message):
        cgpy.extrapolate(cgpy.Spectrum.from_frequencies(*AWKWARD[name]), 10)


def test_a_sample_without_singletons_has_no_structural_ones_and_no_warning():
    with warnings.catch_warnings(action="error"):
        fit = cgpy.fit_rare_species(cgpy.Spectrum.from_counts([4, 12, 15]))
    assert fit.structural_singletons() == (0, 0, 0)
    assert fit.check().verdict == "ok"


def test_a_batch_gives_each_sample_its_own_answer():
    empty = cgpy.Spectrum.from_counts([[0]])
    batch = cgpy.Spectrum.stack([SAMPLE, empty, SAMPLE], names="abc")
    m, frequency = [[10], [500]], [1, 2, 3]
    with pytest.warns(cgpy.ConvergenceWarning, match="'b': the sample is empty"):
        together, fit = cgpy.extrapolate(batch, m, frequency), cgpy.fit_rare_species(batch)
    alone = cgpy.extrapolate(SAMPLE, m, frequency)
    assert together.mean.shape == (3, 2, 3)
    np.testing.assert_array_equal(np.array(together)[:, 2], alone)
    np.testing.assert_array_equal(fit["c"].predict(m, frequency), alone)
    assert np.isnan(np.array(together)[:, 1]).all()
    assert fit.summary().loc["b"].isna().all(axis=None)
    with pytest.raises(cgpy.InputError, match="empty"):
        cgpy.extrapolate(batch["b"], 10)


def test_progress_counts_the_samples_of_every_chunk():
    reports = []
    batch = cgpy.Spectrum.stack([SAMPLE] * 5)
    chunks = fit_in_chunks(batch, chunk_size=2, progress=lambda *report: reports.append(report))
    assert [len(fit) for fit, _ in chunks] == [2, 2, 1]
    assert reports == [(done, 5) for done in range(1, 6)]


@pytest.mark.parametrize(
    "call",
    [cgpy.fit_rare_species, partial(cgpy.extrapolate, m=5), cgpy.accumulation_curve],
    ids=["fit_rare_species", "extrapolate", "accumulation_curve"],
)
def test_a_long_call_counts_samples(call):
    reports = []
    call(cgpy.Spectrum.stack([SAMPLE] * 3), progress=lambda *report: reports.append(report))
    assert reports == [(1, 3), (2, 3), (3, 3)]


def test_a_saved_fit_answers_as_before(tmp_path):
    cgpy.fit_rare_species(SAMPLE).save(tmp_path / "fit.cgpy")
    assert cgpy.load(tmp_path / "fit.cgpy").predict(500) == cgpy.extrapolate(SAMPLE, 500)


def test_a_posterior_that_the_points_cannot_follow_says_so():
    sample = cgpy.Spectrum.from_frequencies([3, 8, 10], [5, 30, 38])
    with pytest.warns(cgpy.ConvergenceWarning, match="effective points"):
        assert quietly(cgpy.fit_rare_species, sample).status != "ok"


def test_accelerators_get_the_same_answer():
    with use_vmap():
        side_by_side = cgpy.extrapolate(SAMPLE, 500)
    np.testing.assert_allclose(side_by_side, cgpy.extrapolate(SAMPLE, 500), rtol=1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([5, 1], 10), "must be a Spectrum"),
        ((SAMPLE, -1), "m must be"),
        ((SAMPLE, 2.5), "m must be"),
        ((SAMPLE, 10, 0), "frequency must be"),
        ((SAMPLE, [1, 2], [1, 2, 3]), "do not broadcast"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(cgpy.InputError, match=message):
        cgpy.extrapolate(*arguments)


def test_a_level_in_percent_is_refused():
    with pytest.raises(cgpy.InputError, match="level must"):
        cgpy.extrapolate(SAMPLE, 10, level=90)


@pytest.mark.slow
def test_real_splits_are_predicted_better_than_by_the_peers(shared):
    table = quietly(prediction.reference_splits, shared)
    errors = prediction.scores(table, ["extrapolate", "iNEXT", "preseqR"])
    assert np.all(errors.loc[0.1].extrapolate <= [0.19, 0.12])
    late = errors.loc[0.8]
    assert np.all(late.extrapolate <= 1.05 * np.minimum(late.iNEXT, late.preseqR))
    assert 0.83 <= table.covered.mean() <= 0.97


def test_62_million_singletons_do_not_make_it_sure_of_the_far_future(shared):
    sample = cgpy.read_counts(shared / "data" / "species" / "exome_reads_full.csv")
    mean, lower, upper = cgpy.extrapolate(sample, [sample.n // 100, 9 * sample.n])
    good_toulmin = -sum((-0.01) ** r * sample.count(r) for r in range(1, 6))
    assert mean[0] == pytest.approx(good_toulmin, rel=1e-3)
    assert (upper - lower)[0] / mean[0] < 0.01
    assert (upper - lower)[1] / mean[1] > 0.1
