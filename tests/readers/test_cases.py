"""Small invented files of the kinds that users bring, each with its right figures."""

import csv
from pathlib import Path

import numpy as np
import pytest

from cgpy import InputError, read_counts
from tests.readers.outcomes import read_with_notes

FOLDER = Path(__file__).parent / "cases"
CASES = list(csv.DictReader((FOLDER / "expected.csv").read_text("utf-8").splitlines()))
# These have no counts of individuals. The figures are the units, the presences and the species.
INCIDENCE = {"islands_by_species.csv": (8, 54, 16), "table_pa.qza": (4, 42, 14)}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_a_file_is_read_right_or_refused_with_the_cause(case):
    path = FOLDER / case["file"]
    if case["outcome"] == "refuse" and path.name not in INCIDENCE:
        with pytest.raises(InputError, match=case["says"]):
            read_counts(path)
        return
    sample, notes = read_with_notes(path)
    assert case["says"] in notes.lower()
    if path.name in INCIDENCE:
        assert (sample.units, sample.n, sample.k) == INCIDENCE[path.name]
        return
    figures = [np.sum(sample.n), np.ravel(sample.k)[0], np.ravel(sample.m1)[0], np.size(sample.n)]
    assert figures == [int(case[name]) for name in ("n", "k", "m1", "samples")]
    assert (sample.units is not None) == (case["says"] == "incidence")


def test_a_known_spectrum_is_not_read_as_labels():
    with pytest.raises(InputError, match="'kind' does not apply"):
        read_counts(FOLDER / "lib1.markdup_metrics.txt", kind="labels")


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("uniques.fasta", "\n", " \n"),
        ("amplicons.fq", "\n", " \n"),
        ("MyEBirdData.csv", "\n", ",\n"),
        ("sightings_dwc_terms.csv", "individualCount", "INDIVIDUALCOUNT"),
        ("stems_from_r.csv", '"","species"', 'Stems of 2021,,\n,,\n"","species"'),
    ],
)
def test_a_file_that_is_saved_a_little_otherwise_gives_the_same(write, name, old, new):
    text = (FOLDER / name).read_text("utf-8")
    assert old in text
    changed, _ = read_with_notes(write(text.replace(old, new).encode()))
    assert changed == read_with_notes(FOLDER / name)[0]


def test_a_header_of_two_rows_is_joined_above_a_row_of_units(write):
    path = write(
        "Site,Acer,,Pinus,|,sp. 1,sp. 2,sp. 1,sp. 2|,-,-,-,-|a,1,2,3,4|b,5,0,1,1|c,0,1,2,2"
    )
    assert read_with_notes(path)[0].k.tolist() == [4, 3, 3]
