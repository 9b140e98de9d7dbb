"""Incidence data on their way into a `Spectrum`, and the models that must refuse them."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import cgpy
from cgpy import InputError, Spectrum

TABLE = np.array([[1, 1, 1, 0], [0, 1, 0, 0], [0, 0, 0, 0], [1, 0, 0, 0], [1, 0, 1, 0]])
SAMPLE = Spectrum.from_incidence([3, 1, 0, 1, 2], units=4)


@pytest.mark.parametrize(
    "form", [np.array, np.ndarray.tolist, pd.DataFrame, sparse.csr_array, lambda table: table > 0]
)
def test_a_table_has_a_row_for_each_species(form):
    sample = Spectrum.from_incidence(form(TABLE))
    assert sample == SAMPLE
    assert (sample.units, sample.n, sample.k, sample.m1) == (4, 7, 4, 2)


def test_units_tell_samples_apart():
    assert Spectrum.from_counts([3, 1, 1, 2]).units is None
    assert Spectrum.from_counts([3, 1, 1, 2]) != SAMPLE
    assert Spectrum.from_incidence([3, 1, 1, 2], units=5) != SAMPLE


def test_a_batch_keeps_each_samples_units():
    batch = Spectrum.from_incidence({"wood": TABLE, "field": TABLE[:, :3]})
    assert batch == Spectrum.from_incidence({"wood": [3, 1, 1, 2], "field": [3, 1, 1, 2]}, [4, 3])
    assert batch["wood"] == SAMPLE
    assert Spectrum.stack([SAMPLE, batch[::-1]]).units.tolist() == [4, 3, 4]
    assert jax.vmap(lambda sample: sample.units)(batch.padded()).tolist() == [4, 3]
    assert repr(batch) == "Spectrum(2 samples, units=3 to 4, n=7, k=4, m1=2)"
    with pytest.raises(InputError, match="cannot share a batch"):
        Spectrum.stack([SAMPLE, Spectrum.from_counts([1, 2])])


@pytest.mark.parametrize(
    ("frequencies", "units", "says"),
    [
        ([3, 1], None, "Give units="),
        ([5, 1], 4, "found in 5 units"),
        ([3, 1], 0, "at least one sampling unit"),
        ([3, 1], 4.5, "whole numbers"),
        ([3, 1], [4, 4], "2 numbers of units for 1"),
        (TABLE, 4, "without units="),
        (2 * TABLE, None, "table > 0"),
        ([[1, 0], [1]], None, "one entry for each sampling unit"),
        ([[1, np.nan], [1, 0]], None, r"position \(0, 1\)"),
        (0 * TABLE, None, "empty"),
    ],
)
def test_bad_input_names_its_cause(frequencies, units, says):
    with pytest.raises(InputError, match=says):
        Spectrum.from_incidence(frequencies, units)


@pytest.mark.parametrize(
    "call",
    [cgpy.fit_species, cgpy.contamination_evidence, cgpy.PitmanYor(sigma=0.5, theta=1).log_eppf],
)
def test_the_papers_model_refuses_incidence_data(call):
    with pytest.raises(InputError, match="incidence data"):
        call(SAMPLE)
