"""What the two kinds of species fit have in common."""

import inspect
from dataclasses import replace

import numpy as np
import pytest

import cgpy
from cgpy.species.rare.result import RareSpeciesFit
from tests.results.made_up import species_fit


def test_a_level_is_never_taken_for_another_argument():
    kinds = cgpy.SpeciesFit, RareSpeciesFit
    names = [(kind, x) for kind in kinds for x in dir(kind) if x[0] != "_" and x != "summary"]
    functions = [getattr(*pair) for pair in names if inspect.isfunction(getattr(*pair))]
    functions += [cgpy.extrapolate, cgpy.chao1, cgpy.good_turing_coverage, cgpy.accumulation_curve]
    levels = [inspect.signature(function).parameters.get("level") for function in functions]
    assert {level.kind for level in levels if level} == {inspect.Parameter.KEYWORD_ONLY}


@pytest.mark.parametrize("index", [["b", "c"], [1, 2], slice(1, None), np.arange(3) > 0])
def test_a_fit_is_indexed_as_its_batch_is(index):
    fit = replace(species_fit(names="abc"), seed=(7, 8, 9))
    assert (fit[index].names, fit[index].seed, fit["c"].seed) == (("b", "c"), (8, 9), 9)
    assert np.array_equal(fit[index].draws["beta"], fit.draws["beta"][1:])
    rare = RareSpeciesFit(sample=fit.sample, points={}, weights=np.eye(3), status=fit.status)
    assert rare[index].sample == fit.sample[1:]
    assert np.array_equal(rare[index].weights, np.eye(3)[1:])


def test_one_sample_s_fit_has_no_index():
    with pytest.raises(TypeError, match="only the fit of a batch"):
        species_fit()["beta"]


def batch_fit(kind):
    if kind == "draws":
        return species_fit(names="abc")
    batch = cgpy.Spectrum.from_frequencies([1, 2, 3, 9], [[30, 8, 4, 2]] * 3, names="abc")
    if kind == "rare":
        return cgpy.fit_rare_species(batch)
    return cgpy.fit_species(batch, method="quadrature", seed=0)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["draws", "quadrature", "rare"])
@pytest.mark.parametrize("by_mask", [False, True], ids=["slice", "mask"])
def test_an_empty_selection_answers_with_empty_arrays(kind, by_mask, tmp_path):
    fit = batch_fit(kind)
    empty = fit[fit.status != "ok"] if by_mask else fit[0:0]
    assert list(empty) == []
    assert "a batch of 0" in repr(empty)
    assert "a batch of 0" in empty._repr_html_()
    assert empty.summary().empty
    assert list(empty.summary().columns) == list(fit.summary().columns)

    answers = [empty.predict(5), empty.predict(5, 1), empty.disclosure_risk(500)]
    answers += [empty.coverage(), empty.structural_singletons()]
    if kind == "rare":
        assert empty.contamination_probability.shape == (0,)
    else:
        assert empty.mean("sigma").shape == (0,)
        assert empty.draws["sigma"].shape == (0, *fit.draws["sigma"].shape[1:])
        answers += [empty.new_species_probability(), empty.genuine_species()]
        answers += [empty.expected_spectrum(2), empty.hapax_legomena(500), empty.sample_needed(3)]
    assert {np.shape(answer) for answer in answers} == {(3, 0)}
    assert empty.predict([5, 6]).mean.shape == (0, 2)

    check = empty.check()
    assert check.observed.shape == check.expected.mean.shape == (0, 10)
    assert check.p_value.shape == (0,)
    assert "0 of 0" in repr(check)

    empty.save(tmp_path / "empty.cgpy")
    assert len(cgpy.load(tmp_path / "empty.cgpy")) == 0
