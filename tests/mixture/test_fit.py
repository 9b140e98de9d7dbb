from warnings import catch_warnings

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

from cgpy import (
    Contaminated,
    ConvergenceWarning,
    DataWarning,
    InputError,
    NormalInverseWishart,
    PitmanYor,
    fit_mixture,
)

pytestmark = pytest.mark.filterwarnings("ignore::cgpy.errors.ConvergenceWarning")

GROUPS = np.repeat([0, 1], [60, 40])
CLEAN = np.random.default_rng(0).normal(size=(100, 2)) + 12 * GROUPS[:, None]
POINTS = np.vstack([CLEAN, [[40, -30]]])
EXPECTED = [*GROUPS, 2]
UNIT = NormalInverseWishart([0, 0], 1, 4, 1)


def quick(points, **options):
    return fit_mixture(points, **{"chains": 2, "warmup": 200, "draws": 200, "seed": 0} | options)


@pytest.fixture(scope="module")
def fit():
    return quick(POINTS)


def test_two_groups_and_an_outlier(fit):
    assert fit.partition().tolist() == EXPECTED
    assert np.flatnonzero(fit.outliers()).tolist() == [100]
    assert fit.outlier_probability.argmax() == 100
    assert set(fit.draws) == {
        "clusters",
        "contaminants",
        "sigma",
        "theta",
        "beta",
        "log_likelihood",
    }
    assert all(values.shape == (2, 200) for values in fit.draws.values())
    assert fit.summary().loc["beta", "mean"] == fit.mean("beta")


def test_a_fresh_seed_is_recorded():
    first = quick(POINTS, seed=None)
    np.testing.assert_array_equal(quick(POINTS, seed=first.seed).labels, first.labels)


def test_units_and_origin_do_not_matter():
    short = {"warmup": 0, "draws": 10}
    found, expected = quick(POINTS * [1000, 1] + [0, 1e9], **short), quick(POINTS, **short)
    np.testing.assert_array_equal(found.labels, expected.labels)
    np.testing.assert_allclose(found.outlier_probability, expected.outlier_probability, rtol=1e-4)
    np.testing.assert_allclose(found.outlier_score, expected.outlier_score, rtol=1e-4)


@pytest.mark.parametrize("convert", [np.ndarray.tolist, pd.DataFrame, np.float32, np.int16])
def test_any_numeric_table_is_read_in_float64(convert):
    whole = np.round(100 * POINTS)
    found, expected = (quick(x, warmup=0, draws=10) for x in (convert(whole), whole))
    np.testing.assert_allclose(found.outlier_probability, expected.outlier_probability, rtol=1e-9)


@pytest.mark.parametrize("row", [0, 100])
@pytest.mark.parametrize("distance", [1e7, 1e100])
def test_a_wild_value_is_flagged_and_the_clusters_survive(row, distance):
    fit = quick(np.insert(CLEAN, row, [distance, 0], axis=0))
    assert fit.partition().tolist() == np.insert(GROUPS, row, 2).tolist()
    assert np.isfinite(fit.summary()["mean"]).all()
    assert fit.outlier_score.argmax() == row
    assert np.isfinite(fit.outlier_score).all()


@pytest.mark.parametrize("values", [[[0, 1], [3, 2]], [[0, 1], [3, 2], [1, 5]]])
def test_ties_warn_and_stay_finite(values):
    with pytest.warns(DataWarning, match="exact ties"):
        fit = quick(np.repeat(values, 60, axis=0))
    assert np.isfinite(fit.draws["log_likelihood"]).all()
    assert fit.partition().tolist() == np.repeat(range(len(values)), 60).tolist()
    assert np.isfinite(fit.outlier_score).all()


def test_rows_with_a_missing_cell_can_be_dropped_and_keep_their_numbers(fit):
    table = pd.DataFrame(np.insert(POINTS, [3, 50], [np.nan, 1], axis=0), columns=["x", "y"])
    with pytest.warns(DataWarning, match="left out 2 of 103 rows; row 3, column 'x'"):
        found = quick(table, drop_missing=True)
    np.testing.assert_array_equal(found.labels, fit.labels)
    assert found.rows[found.outliers()].tolist() == [102]
    assert found.columns == ("x", "y")


@pytest.mark.parametrize(
    ("name", "values"),
    [("x", np.arange(100) + 1), ("Label", GROUPS)]
    + [(name, 2000 + np.arange(100) ** 2 % 101) for name in ("ring_no", "birdID", "Year")],
)
def test_an_id_or_label_column_is_not_used_silently(name, values):
    with pytest.warns(DataWarning, match=f"look like ids or labels: column '{name}'"):
        quick(pd.DataFrame({name: values, "y": CLEAN[:, 0]}), warmup=20, draws=10)


@pytest.mark.slow
def test_a_gaussian_cloud_is_mostly_one_cluster_where_the_papers_hyperpriors_scatter_it():
    clouds = np.random.default_rng(0).normal(size=(4, 100, 2))
    fits = quick(clouds, preset="fixed")
    assert ((fits.partition() == 0).mean(axis=1) > 0.5).all()
    with pytest.warns(DataWarning, match="most points are alone"):
        assert fit_mixture(clouds[0], base=fits[0].base, seed=0).outliers().mean() > 0.5


def test_two_seeds_give_one_partition(fit):
    np.testing.assert_array_equal(quick(POINTS, seed=1).partition(), fit.partition())


@pytest.mark.slow
def test_256_columns_of_60_rows_need_the_diagonal_kernel():
    groups = np.repeat([0, 1, 2], [25, 20, 15])
    points = np.random.default_rng(0).normal(size=(60, 256)) + groups[:, None]
    points[-1] *= 4
    fit = quick(points, kernel="diagonal", warmup=300, draws=20)
    assert fit.partition().tolist() == [*groups[:-1], 3]
    assert fit.outlier_score.argmax() == 59


@pytest.mark.parametrize(
    ("preset", "kappas"), [("cpy1", (1, 0.25)), ("cpy2", (0.5, 0.5)), ("stars", (1, 0.1))]
)
def test_the_presets_are_the_papers(preset, kappas):
    fit, covariance = quick(POINTS, preset=preset, warmup=9, draws=9), np.cov(POINTS.T)
    diagonal, stars = np.diag(np.diag(covariance)), preset == "stars"
    assert fit.prior == Contaminated(PitmanYor())
    assert (fit.base.kappa, fit.contaminant.kappa, fit.base.nu, fit.contaminant.nu) == (
        *kappas,
        5,
        5,
    )
    np.testing.assert_allclose(fit.base.scale, diagonal)
    np.testing.assert_allclose(fit.contaminant.scale, covariance if stars else diagonal)
    np.testing.assert_allclose([fit.base.mean, fit.contaminant.mean], 2 * [stars * POINTS.mean(0)])


def test_arguments_override_a_preset():
    fit = quick(
        POINTS, prior=Contaminated(PitmanYor()), preset="plain", base=UNIT, warmup=9, draws=9
    )
    assert (fit.prior, fit.base, fit.contaminant.kappa) == (Contaminated(PitmanYor()), UNIT, 1)


def test_one_point_can_be_fitted_with_a_given_base():
    fit = quick(POINTS[:1], base=UNIT)
    assert fit.outliers().tolist() == [True]
    assert 0 < fit.outlier_probability[0] < 1


def test_a_fit_without_clusters_warns():
    with pytest.warns(DataWarning, match="most points are contaminants"):
        quick(POINTS, base=NormalInverseWishart([500, 0], 9, 9, 1), contaminant=UNIT)


@pytest.mark.slow
@pytest.mark.parametrize("d", [1, 45, 46, 63, 64])
def test_few_or_many_columns(d):
    points = np.random.default_rng(0).normal(size=(20, d)) + 30 * (np.arange(20) >= 12)[:, None]
    base = NormalInverseWishart(np.full(d, 15), 1e-3, d + 1000, 1000)
    prior = Contaminated(PitmanYor(0, 0.1), 0.99)
    fit = quick(points.squeeze(), prior=prior, base=base, warmup=5, draws=20)
    assert fit.partition().tolist() == 12 * [0] + 8 * [1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("d", "kernel", "errors"),
    [(45, "full", None), (22, "full", 0.1), (2047, "diagonal", None), (511, "diagonal", 0.1)],
)
def test_the_widest_points_whose_loop_is_fused(d, kernel, errors):
    points = np.random.default_rng(0).normal(size=(60, d))
    errors = errors and np.full(points.shape, errors)
    fit = quick(points, kernel=kernel, errors=errors, warmup=5, draws=5)
    assert np.isfinite(fit.outlier_probability).all()


@pytest.mark.parametrize(
    ("points", "kernel", "warning"),
    [
        (POINTS * [1, 0], "full", "column 1, which is constant"),
        (POINTS * [0, 1], "diagonal", "column 0, which is constant"),
        (POINTS @ [[1, 0, 2], [0, 1, 3]], "full", "column 2, which is a linear combination"),
    ],
)
def test_a_column_that_adds_nothing_is_left_out(points, kernel, warning):
    with catch_warnings(action="error"), pytest.raises(DataWarning, match=warning):
        quick(points, kernel=kernel)


@pytest.mark.slow
def test_a_contaminant_measure_that_cannot_act_warns():
    with catch_warnings(action="error"), pytest.raises(DataWarning, match="is not used"):
        quick(POINTS, prior=PitmanYor(), contaminant=UNIT)
    with pytest.warns(DataWarning, match="1 of the points cannot be contaminants.* row 100"):
        fit = quick(POINTS, contaminant=dist.Uniform(-20, 20), draws=9, progress=False)
    assert fit.outlier_probability[100] == 0


def test_a_short_run_warns():
    with pytest.warns(ConvergenceWarning, match="run more"):
        assert quick(POINTS, warmup=0, draws=20).status != "ok"


@pytest.mark.filterwarnings("ignore:most points")
def test_a_bad_set_leaves_the_rest_of_a_batch(fit):
    with pytest.warns(ConvergenceWarning, match="samples need a look"):
        batch = quick([POINTS, np.full((5, 2), np.nan), CLEAN[:30]])
    assert "row 0, column 0" in batch.status[1]
    assert np.isnan(batch.mean("clusters")).tolist() == [False, True, False]
    assert np.isnan(batch.outlier_probability).sum(axis=1).tolist() == [0, 101, 71]
    assert (batch.partition() < 0).sum(axis=1).tolist() == [0, 101, 71]
    np.testing.assert_array_equal(batch.outliers()[0], fit.outliers())
    np.testing.assert_array_equal(batch.similarity()[2, :30, :30], batch[-1].similarity())
    assert [one.n for one in batch] == [101, 0, 30]
    with pytest.raises(InputError, match="could not be fitted"):
        batch[1].partition()


@pytest.mark.parametrize(
    ("points", "options", "message"),
    [
        ([], {}, "no points"),
        (3.0, {}, "must have shape"),
        (np.zeros((0, 4, 2)), {}, "no data set"),
        ([[1, 2], [3]], {}, "different lengths"),
        ([[1, 2], [3, np.inf]], {}, "row 1, column 1 is 'inf'"),
        (np.ma.masked_equal([1, 2, -99, 4], -99), {}, "row 2, column 0"),
        (pd.DataFrame({"x": [1, 2], "id": ["4", "b"]}), {}, "row 1, column 'id' is 'b'"),
        (POINTS * 1j, {}, "real numbers"),
        (POINTS[:2], {}, "more rows than columns"),
        (POINTS * 0, {}, "is constant"),
        ([POINTS, POINTS[:, :1]], {}, "one number of columns"),
        (np.zeros((2, 5, 2)), {}, "no set can be fitted"),
        (POINTS * 1e200, {"base": UNIT}, "too far"),
        (POINTS[:, 0], {"base": UNIT}, "base has dimension 2"),
        (POINTS, {"contaminant": "wide"}, "must be a NormalInverseWishart"),
        (POINTS, {"prior": "PY"}, "prior must be"),
        (POINTS, {"preset": "cpy3"}, "preset must be one of 'cpy1'"),
        (POINTS * [1, 0], {"preset": "stars"}, "column 1 is constant"),
        (POINTS, {"preset": "cpy1", "kernel": "diagonal"}, "presets are for the full"),
        (POINTS, {"kernel": "gauss"}, "kernel must be 'full'"),
        (POINTS, {"kernel": "diagonal", "base": UNIT}, "base must be a NormalInverseGamma"),
        (POINTS[:1], {"kernel": "diagonal"}, "give more rows"),
        (POINTS * 0, {"kernel": "diagonal"}, "is constant"),
        (POINTS * 1e200, {}, "column 0 varies too much or too little"),
        (POINTS * [1, 1e-200], {"kernel": "diagonal"}, "column 1 varies too much or too little"),
        (np.eye(300, 256), {}, 'up to 100 columns, and there are 256: use kernel="diagonal"'),
        (np.eye(3, 5), {}, 'kernel="diagonal" needs only two rows'),
        ([[1, 2], [3, -1]], {"kernel": "poisson"}, "row 1, column 1 is -1, but"),
        ([1, 2.5], {"kernel": "poisson"}, "row 1, column 0 is 2.5"),
        ([[1, 0], [3, 0]], {"kernel": "poisson"}, "column 1 is all 0"),
        ([1e11, 2e11], {"kernel": "poisson"}, "sums to over"),
        ([[1, 2], [3, 1]], {"kernel": "poisson", "contaminant": UNIT}, "both be continuous"),
        (POINTS, {"contaminant": dist.Uniform(np.zeros(3), 1)}, r"has shape \(3,\)"),
        (POINTS, {"kernel": dist.Normal}, "base must map each"),
        (POINTS, {"kernel": dist.Normal, "base": {"mean": dist.Normal()}}, "kernel fails"),
        (POINTS, {"kernel": dist.Normal, "base": {"loc": dist.Poisson(1)}}, "must be continuous"),
        (POINTS, {"kernel": lambda x: x, "base": {"x": dist.Normal()}}, "must be a NumPyro"),
        (POINTS, {"kernel": dist.Normal, "split_merge": True}, "needs a built-in kernel"),
        ([[1, "a"], [2, "b"]], {"drop_missing": True}, "no cell of that column is"),
        ("points.csv", {}, "use cgpy.read_points"),
        ({"x": [1, 2], "y": [3, 5]}, {}, "for a dict of columns"),
        (POINTS.T, {}, "or transpose the points"),
        (POINTS, {"progress": "yes"}, "progress must be True, False or a function"),
        (POINTS, {"split_merge": "no"}, "split_merge must be None, True or False"),
        (POINTS, {"drop_missing": "no"}, "drop_missing must be True or False"),
        (POINTS, {"thin": 0}, "thin must be"),
    ],
)
def test_bad_input_names_its_cause(points, options, message):
    with pytest.raises(InputError, match=message):
        fit_mixture(points, **options)
