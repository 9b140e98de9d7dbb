"""What a fit says of new points, on data whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from cgpy import InputError, fit_mixture
from cgpy.mixture.inputs.new_points import new_points
from cgpy.mixture.inputs.points import checked_table

pytestmark = pytest.mark.filterwarnings("ignore::cgpy.errors.ConvergenceWarning")

RANDOM = np.random.default_rng(0)
CENTRES = np.array([[0, 0], [12, 12], [25, -10]])
GROUPS = np.repeat([0, 1, 2], [120, 80, 5])
POINTS = CENTRES[GROUPS] + RANDOM.normal(size=(205, 2)) * np.where(GROUPS == 2, 0.05, 1)[:, None]
POINTS = np.vstack([POINTS, [[-30, 35]]])
OPTIONS = {"chains": 2, "warmup": 200, "draws": 50, "thin": 4, "seed": 0}


@pytest.fixture(scope="module")
def fit():
    return fit_mixture(pd.DataFrame(POINTS, columns=["x", "y"]), **OPTIONS)


def test_the_score_catches_a_clump_that_is_a_cluster(fit):
    assert fit.partition()[200:].tolist() == [2, 2, 2, 2, 2, 3]
    assert fit.outlier_score[200:].min() > fit.outlier_score[:200].max()
    np.testing.assert_array_equal(fit.predict_outlier_score(POINTS), fit.outlier_score)


def test_the_score_rises_with_distance_and_stays_finite(fit):
    scores = fit.predict_outlier_score(np.outer([0, 3, 10, 1e3, 1e6, 1e100, 1e300], [-1, 0]))
    assert (np.diff(scores) > 0).all()
    assert np.isfinite(scores).all()


def test_every_way_to_label_the_fitted_points_agrees(fit):
    expected = np.where(fit.outliers(), -1, fit.partition())
    np.testing.assert_array_equal(fit.assign(POINTS), expected)
    np.testing.assert_array_equal(fit.assign(POINTS[::-3]), expected[::-3])
    np.testing.assert_array_equal(fit.clusters().sizes, np.bincount(expected[expected >= 0]))


def test_new_points_join_their_cluster_or_none(fit):
    new = np.vstack([CENTRES, [[60, 60], [1e300, 0]]])
    assert fit.assign(new).tolist() == [0, 1, 2, -1, -1]
    probability = fit.predict_outlier_probability(new)
    assert probability[:2].max() < 0.01
    assert probability[3:].min() > 0.5
    assert fit.assign([12, 12]).tolist() == [1]


def test_a_tables_columns_are_found_by_name(fit):
    table = pd.DataFrame({"note": ["a"], "y": [-10], "x": [25]})
    assert fit.assign(table).tolist() == fit.assign(table.iloc[0]).tolist() == [2]
    expected = fit.density([25, -10]).mean
    assert fit.density(table).mean == fit.density(table.iloc[0][["y", "x"]]).mean == expected


def test_a_dict_is_a_batch_by_name_whose_tables_are_matched_by_column():
    table, options = pd.DataFrame(POINTS, columns=["x", "y"]), OPTIONS | {"draws": 10}
    batch = fit_mixture({"a": table[:150], 7: table[["y", "x"]], "c": POINTS}, **options)
    assert (len(batch), batch.names, batch.columns) == (3, ("a", "7", "c"), ("x", "y"))
    np.testing.assert_array_equal(batch["7"].points, POINTS)
    assert batch.summary().loc["c", "beta"]["mean"] == batch[-1].mean("beta")
    with pytest.raises(KeyError, match="named 'b'"):
        batch["b"]
    assert fit_mixture([table, table.add_prefix("other ")], **options).columns is None


def test_a_series_names_its_column_and_a_number_is_a_point():
    table = checked_table(pd.Series([1, 2], name="mass"))
    assert table.columns == ("mass",)
    assert new_points(3, 1, table.columns).values.tolist() == [[3]]
    assert new_points(pd.Series({"a": 3, "b": 4}), 1, table.columns).values.tolist() == [[3], [4]]


def test_clusters_hold_their_points_moments(fit):
    _, means, covariances = fit.clusters()
    for j in range(3):
        np.testing.assert_allclose(means[j], POINTS[:205][j == GROUPS].mean(axis=0))
        np.testing.assert_allclose(covariances[j], np.cov(POINTS[:205][j == GROUPS].T))


def test_a_marginal_is_the_integral_of_the_density(fit):
    # Steps are fine for the sake of the background's edges; sinh carries them far into the tails.
    t, step = np.linspace(-7.5, 7.5, 9001, retstep=True)
    y = 6 + 20 * np.sinh(t)
    joint = fit.density(np.stack(np.meshgrid([0.5, 11], y, indexing="ij"), axis=-1))
    marginal = fit.density([0.5, 11], columns="x")
    assert joint.mean.shape == (2, 9001)
    np.testing.assert_allclose(joint.mean @ (20 * np.cosh(t) * step), marginal.mean, rtol=1e-6)
    np.testing.assert_allclose(joint.clusters + joint.contaminants, np.asarray(joint))
    swapped = fit.density([[y[4500], 11]], columns=[1, 0])
    np.testing.assert_allclose(swapped.mean, joint.mean[1, 4500])


def test_the_band_has_the_width_that_sampling_gives(fit):
    found = fit.density(0, columns=0)
    assert found.lower < found.mean < found.upper
    # At a cluster's centre the density is w / sd, and the log of each has a known variance.
    expected = 2 * stats.norm.ppf(0.95) * np.sqrt(86 / 120 / 206 + 1 / (2 * 120))
    # A 90% range of 100 draws has a relative error of 0.09.
    assert np.log(found.upper / found.lower) == pytest.approx(expected, rel=4 * 0.09)


def test_simulated_points_follow_the_density(fit):
    points = fit.simulate(4000, seed=1)
    np.testing.assert_array_equal(points, fit.simulate(4000, seed=1))
    grid = 6 + 20 * np.sinh(np.linspace(-5, 5, 2001))
    density = fit.density(grid, columns="y").mean
    cdf = np.cumsum(np.append(0, np.diff(grid) * (density[1:] + density[:-1]) / 2))
    assert cdf[-1] == pytest.approx(1, abs=1e-4)
    assert stats.kstest(points[:1000, 1], lambda y: np.interp(y, grid, cdf)).pvalue > 1e-4


def test_a_batch_answers_for_each_set():
    batch = fit_mixture([POINTS[:150], POINTS[:1], POINTS], **OPTIONS | {"draws": 10})
    assert np.isnan(batch.outlier_score).sum(axis=1).tolist() == [56, 206, 0]
    assert batch.assign(CENTRES[:2]).tolist() == [[0, 1], [-1, -1], [0, 1]]
    np.testing.assert_array_equal(batch.density(CENTRES).upper[2], batch[2].density(CENTRES).upper)
    assert np.isnan(batch.simulate(3, seed=0)).all(axis=(1, 2)).tolist() == [False, True, False]
    assert [x and len(x.sizes) for x in batch.clusters()] == [2, None, 3]
    with pytest.raises(InputError, match="could not be fitted"):
        batch[1].predict_outlier_score(CENTRES)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.predict_outlier_score(np.zeros((4, 3))), "need 2 columns"),
        (lambda fit: fit.assign([[0, np.nan]]), "row 0, column 'y' .* or leave them out"),
        (lambda fit: fit.assign(pd.Series({"x": 1, "z": 2})), "no column 'y'"),
        (lambda fit: fit.assign(3), "need 2 columns"),
        (
            lambda fit: fit.predict_outlier_score(pd.DataFrame({"x": [1], "z": [2]})),
            "no column 'y'",
        ),
        (lambda fit: fit.density(np.zeros(5)), "last axis of the grid"),
        (lambda fit: fit.density([0], columns="z"), "columns must be"),
        (lambda fit: fit.density([[0, 0]], columns=[0, 0]), "different indices"),
        (lambda fit: fit.density([[0, 0]], level=90), "level must lie"),
        (lambda fit: fit.simulate(0), "n must be"),
    ],
)
def test_bad_input_names_its_cause(fit, call, message):
    with pytest.raises(InputError, match=message):
        call(fit)
