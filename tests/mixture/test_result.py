"""A part of a batch answers as the whole batch does, even if it is empty or holds only failures."""

from dataclasses import astuple

import numpy as np
import pandas as pd
import pytest

import cgpy
from cgpy import InputError, MixtureFit

pytestmark = pytest.mark.filterwarnings("ignore::cgpy.errors.ConvergenceWarning")

POINTS = np.random.default_rng(0).normal(size=(61, 2))
POINTS += np.repeat([[0, 25], [-6, 0], [6, 0]], [1, 30, 30], axis=0)
DATA_SETS = {"long": POINTS, "failed": POINTS[:1], "short": POINTS[:20], "middle": POINTS[:45]}
NEW_POINTS = np.array([[-6, 0], [6, 1], POINTS[0]])

# For each public name, its answers as arrays that have the batch's axis first.
ANSWERS = {
    "assign": lambda fit: [fit.assign(NEW_POINTS)],
    "credible_ball": lambda fit: fit.credible_ball(0.8, "binder"),
    "density": lambda fit: (
        astuple(fit.density(NEW_POINTS)) + astuple(fit.density([[0, 1], [2, 3]], columns=1))
    ),
    "groups": lambda fit: [fit.groups()],
    "mean": lambda fit: [fit.mean("clusters")],
    "outlier_score": lambda fit: [fit.outlier_score],
    "outliers": lambda fit: [fit.outliers()],
    "partition": lambda fit: [fit.partition()],
    "predict_outlier_probability": lambda fit: [fit.predict_outlier_probability(NEW_POINTS)],
    "predict_outlier_score": lambda fit: [fit.predict_outlier_score(NEW_POINTS)],
    "similarity": lambda fit: [fit.similarity()],
    "simulate": lambda fit: [fit.simulate(5, seed=fit.seed)],
    "uncertainty": lambda fit: [fit.uncertainty()],
}
TESTED_ALONE = {
    "batch_shape",
    "clusters",
    "describe_groups",
    "membership",
    "save",
    "summary",
    "to_arviz",
}
BY_POINT = {
    "credible_ball",
    "groups",
    "outlier_score",
    "outliers",
    "partition",
    "similarity",
    "uncertainty",
}

SELECTIONS = {
    "slice": (slice(1, None), [1, 2, 3]),
    "reversed": (slice(None, None, -2), [3, 1]),
    "mask": (np.array([True, False, True, False]), [0, 2]),
    "names": (["short", "long", "short"], [2, 0, 2]),
    "one": ([2], [2]),
    "failed": (["failed"], [1]),
    "empty": (slice(0), []),
}


@pytest.fixture(scope="module")
def batch():
    return cgpy.fit_mixture(DATA_SETS, chains=2, warmup=200, draws=10, thin=4, seed=[5, 6, 7, 8])


@pytest.fixture(params=SELECTIONS)
def selection(request, batch):
    """A part of the batch, and the positions of its data sets in the whole."""
    index, positions = SELECTIONS[request.param]
    return batch[index], positions


def test_a_batch_describes_each_set_s_own_groups(batch):
    for position, described in zip((0, 2), batch[[0, 2]].describe_groups(), strict=True):
        np.testing.assert_equal(tuple(described), tuple(batch[position].describe_groups()))
    shares = batch[2].membership()
    in_batch = batch.membership()[2, : len(shares)]
    assert (shares.shape[1], in_batch.shape[1]) == (2, 3)
    np.testing.assert_allclose(in_batch, np.insert(shares, 1, 0, axis=1))


def test_no_public_method_is_left_out_of_these_tests():
    public = {name for name in dir(MixtureFit) if not name.startswith("_")}
    assert public - set(MixtureFit.__dataclass_fields__) == set(ANSWERS) | TESTED_ALONE


@pytest.mark.parametrize("name", ANSWERS)
def test_a_selection_answers_as_the_rows_of_the_whole_batch(batch, selection, name):
    part, positions = selection
    longest = batch.n[positions].max(initial=0)
    for found, whole in zip(ANSWERS[name](part), ANSWERS[name](batch), strict=True):
        expected = whole[positions]
        if name in BY_POINT:
            expected = expected[:, *[slice(longest)] * (expected.ndim - 1)]
        np.testing.assert_array_equal(found, expected, strict=True)


@pytest.mark.parametrize("name", ANSWERS)
def test_one_data_set_answers_as_its_row_of_the_batch(batch, name):
    for found, whole in zip(ANSWERS[name](batch["short"]), ANSWERS[name](batch), strict=True):
        expected = whole[2]
        if name in BY_POINT:
            expected = expected[*[slice(20)] * expected.ndim]
        np.testing.assert_array_equal(found, expected, strict=True)


@pytest.mark.parametrize("name", ANSWERS)
def test_a_failed_data_set_has_no_answer_in_a_batch(batch, name):
    for answer in ANSWERS[name](batch[["failed"]]):
        missing = {"f": np.nan, "i": -1, "b": False}[answer.dtype.kind]
        np.testing.assert_array_equal(answer, np.full(answer.shape, missing))


@pytest.mark.parametrize("name", sorted(set(ANSWERS) - {"mean"}))
def test_a_failed_data_set_alone_says_so(batch, name):
    with pytest.raises(InputError, match="could not be fitted"):
        ANSWERS[name](batch["failed"])


def test_a_selection_has_the_clusters_of_its_data_sets(batch, selection):
    part, positions = selection
    whole = batch.clusters()
    assert whole[1] is None
    np.testing.assert_equal(part.clusters(), tuple(whole[position] for position in positions))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_selection_is_summarised_and_displayed(batch, selection):
    part, positions = selection
    assert part.batch_shape == (len(positions),)
    whole = batch.summary()
    rows = np.arange(len(whole)).reshape(len(batch), -1)[positions].ravel()
    pd.testing.assert_frame_equal(part.summary(), whole.iloc[rows], check_index_type=False)
    assert f"MixtureFit, a batch of {len(positions)}" in repr(part)
    assert f"MixtureFit, a batch of {len(positions)}" in part._repr_html_()


def test_a_selection_is_saved_whole(selection, tmp_path):
    part, _ = selection
    part.save(tmp_path / "part.cgpy")
    loaded = cgpy.load(tmp_path / "part.cgpy")
    assert (repr(loaded), loaded.names) == (repr(part), part.names)
    np.testing.assert_equal(dict(loaded.sample_stats), dict(part.sample_stats))
    np.testing.assert_array_equal(loaded.outlier_score, part.outlier_score, strict=True)


def test_a_selection_is_exported(batch, selection):
    pytest.importorskip("arviz")
    part, positions = selection
    found = part.to_arviz().posterior["beta"].transpose("dataset", ...)
    np.testing.assert_array_equal(found, batch.draws["beta"][positions], strict=True)


@pytest.mark.parametrize("index", [["failed"], []])
def test_a_selection_without_draws_cannot_be_plotted(batch, index):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    with pytest.raises(InputError, match="no draws of beta"):
        cgpy.plots.posterior(batch[index], ax=figure.subplots())
    with pytest.raises(InputError, match="no draws of clusters"):
        cgpy.plots.overview(batch[index], figure=figure)
