"""Asking a batch: every sample for every argument, or each for its own."""

import numpy as np
import pytest

import cgpy

BATCH = cgpy.Spectrum.from_frequencies([1, 2, 3, 9], [[30, 8, 4, 2], [90, 9, 5, 20], [9, 4, 1, 1]])


@pytest.fixture(scope="module", params=["paper", "rare"])
def fit(request):
    if request.param == "rare":
        return cgpy.fit_rare_species(BATCH)
    return cgpy.fit_species(BATCH, method="quadrature")


@pytest.mark.filterwarnings("ignore::cgpy.DataWarning")
@pytest.mark.parametrize("question", ["predict", "disclosure_risk"])
def test_each_sample_s_own_arguments_give_the_diagonal_of_the_table(fit, question):
    ask = getattr(fit, question)
    sizes = np.array([[400, 500], [600, 700], [800, 900]])
    table = np.array(ask(sizes))
    assert table.shape == (3, 3, 3, 2)
    np.testing.assert_array_equal(ask(sizes, per_sample=True), table[:, [0, 1, 2], [0, 1, 2]])


def test_a_population_is_held_against_its_own_sample(fit):
    np.testing.assert_array_equal(fit.disclosure_risk(BATCH.n, per_sample=True).mean, BATCH.m1)
    with pytest.raises(cgpy.InputError, match="at least 303; got 302"):
        fit.disclosure_risk([1000, 302, 1000], per_sample=True)


@pytest.mark.parametrize("m", [5, [5, 6]])
def test_own_arguments_need_a_row_for_each_sample(fit, m):
    with pytest.raises(cgpy.InputError, match="a row for each of the 3 samples"):
        fit.predict(m, per_sample=True)


@pytest.mark.filterwarnings("ignore::cgpy.DataWarning")
def test_any_number_of_arguments_is_answered_in_order(fit):
    m = np.arange(150)
    many = fit[0].predict(m).mean
    np.testing.assert_array_equal(many[[3, 70, 149]], fit[0].predict([3, 70, 149]).mean)
    assert fit.predict([]).mean.shape == (3, 0)


@pytest.mark.filterwarnings("ignore::cgpy.DataWarning")
def test_extrapolate_keeps_each_sample_s_own_m_across_its_chunks():
    batch = cgpy.Spectrum.stack([BATCH] * 44)
    m = np.arange(len(batch))
    found = cgpy.extrapolate(batch, m, per_sample=True)
    assert found.mean[130] == cgpy.extrapolate(batch[130], 130).mean
    assert cgpy.extrapolate(batch[:0], 5).mean.shape == (0,)
