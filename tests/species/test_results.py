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
