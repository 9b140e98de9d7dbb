import numpy as np
import pytest

from cgpy import InputError, MixtureFit, PitmanYor
from cgpy.mixture.partitions import summaries
from cgpy.mixture.partitions.methods import LARGEST_SIMILARITY
from tests.mixture.partitions.twins import noisy


def made_up_fit(labels, n, status="ok"):
    """A fit with these labels, and nothing of meaning in the fields that partitions do not use."""
    batch_shape = np.shape(n)
    by_point = np.zeros((*batch_shape, labels.shape[-1]))
    no_measure = (None,) * len(n) if batch_shape else None
    return MixtureFit(
        labels=labels,
        n=n,
        status=np.full(batch_shape, status, object)[()],
        draws={},
        seed=0,
        points=by_point[..., None],
        rows=by_point.astype(int),
        columns=None,
        outlier_probability=by_point,
        stride=1,
        cluster_parameters={},
        prior=PitmanYor(),
        kernel="full",
        base=no_measure,
        contaminant=no_measure,
    )


def single(truth):
    return made_up_fit(noisy(truth, 40, 0.1, 0).reshape(2, 20, -1), len(truth))


def answers(fit):
    return fit.partition("binder"), fit.outliers(), fit.uncertainty(), *fit.credible_ball()[1:]


def test_a_batch_answers_as_its_sets_do_and_marks_what_it_lacks():
    long, short = single([1, 1, 1, 2, 2, 0]), single([1, 0, 1, 1])
    padded = np.pad(short.labels, [(0, 0), (0, 0), (0, 2)])
    batch = made_up_fit(np.stack([long.labels, 0 * padded, padded]), np.array([6, 0, 4]))
    fills = [-1, False, np.nan, -1, -1, -1, -1]
    for whole, first, last, fill in zip(*map(answers, (batch, long, short)), fills, strict=True):
        np.testing.assert_array_equal(whole, [first, 6 * [fill], [*last, fill, fill]])
    radii = [long.credible_ball().radius, np.nan, short.credible_ball().radius]
    np.testing.assert_array_equal(batch.credible_ball().radius, radii)
    np.testing.assert_array_equal(batch.similarity()[2, :4, :4], short.similarity())
    assert np.isnan(batch.similarity()).sum() == 36 + 20
    assert short.outliers().tolist() == [False, True, False, False]


def test_each_loss_is_searched_once_and_callers_cannot_spoil_the_result(monkeypatch):
    searched, search = [], summaries.search
    monkeypatch.setattr(summaries, "search", lambda *x: searched.append(x[1]) or search(*x))
    fit = single([1, 1, 1, 2, 2, 0])
    fit.partition()[:] = fit.credible_ball().center[:] = 9
    answers(fit)
    assert fit.partition("VI").tolist() == [0, 0, 0, 1, 1, 2]
    assert searched == ["vi", "binder"]


def test_what_cannot_be_answered_says_why():
    with pytest.raises(InputError, match="could not be fitted: a constant column"):
        made_up_fit(np.zeros((1, 1, 0), int), 0, "a constant column").partition()
    with pytest.raises(InputError, match="level must lie"):
        single([1, 1]).credible_ball(90)
    with pytest.raises(InputError, match="3 GB"):
        single(np.ones(LARGEST_SIMILARITY + 1)).similarity()
