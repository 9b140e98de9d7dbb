import csv
import io
import sys

import numpy as np
import pytest

from cgpy.cli import species
from cgpy.cli.output import as_csv


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--save absent/fit.cgpy", "No such file"),
        ("--plot absent/fit.png", "No such file"),
        ("--save .", "not an ordinary file"),
        ("--save -", "not an ordinary file"),
        ("--save ./data.csv", "already reads or writes"),
        ("--save a.png --plot a.png", "already reads or writes"),
        ("--plot a.png", "matplotlib"),
    ],
)
def test_a_bad_output_fails_before_the_fit(command, monkeypatch, tmp_path, options, message):
    monkeypatch.setattr(species, "fit_species", lambda *_, **__: pytest.fail("the fit began"))
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    outcome = command(f"species data.csv {options}", "count\n3\n1")
    assert (outcome.code, outcome.out) == (1, "")
    assert message in outcome.err
    assert [path.name for path in tmp_path.iterdir()] == ["data.csv"]


def test_a_failed_run_leaves_an_older_file_as_it_was(command, tmp_path):
    (tmp_path / "fit.cgpy").write_text("older")
    assert command("species absent.csv --save fit.cgpy").code == 1
    assert (tmp_path / "fit.cgpy").read_text() == "older"


@pytest.mark.parametrize(
    ("value", "cell"),
    [
        ("=1+1", "'=1+1"),
        (" @SUM(A1)", "' @SUM(A1)"),
        ("+a", "'+a"),
        ("-a", "'-a"),
        ("\t=1", r"\t=1"),
        ('a,"b"\n=c', r'a,"b"\n=c'),
        (-1.5, "-1.5"),
        (np.int64(2**53 - 1), "9007199254740991"),
        (np.True_, "1"),
        (np.nan, ""),
    ],
)
def test_no_cell_is_a_formula_and_numbers_stay_numbers(value, cell):
    text = as_csv([{"value": value, "other": 0}])
    assert list(csv.reader(io.StringIO(text))) == [["value", "other"], [cell, "0"]]
