import shlex
from pathlib import Path

import pytest

import cgpy
from cgpy import cli
from cgpy.cli import species

TABLE = "site,Survey year,oak,ash\x1b[2J,elm\nx,2019,3,1,1\ny,2020,0,2,0\n"


@pytest.fixture(autouse=True)
def fitted(monkeypatch):
    """The data that the command hands to its fit, which is not run."""
    handed = []

    def fit(data, *args, **kwargs):
        handed.append(data)
        raise cgpy.InputError("stopped")

    monkeypatch.setattr(species, "fit_species", fit)
    return handed


def test_a_dry_run_shows_each_column_and_fits_nothing(command, fitted):
    outcome = command("species data.csv --dry-run", TABLE)
    lines = [" ".join(line.split()) for line in outcome.out.splitlines()]
    assert (outcome.code, fitted) == (0, [])
    assert "Survey year left out: an annotation 2019 | 2020" in lines
    assert "ash\\x1b[2J counts of a species 1 | 2" in lines
    assert "x 5 3 2" in lines
    report = command("species data.csv --dry-run --json").json()
    assert report["columns"][0] == {"name": "site", "use": "samples", "first_cells": ["x", "y"]}
    assert report["samples"][1] == {"name": "y", "n": 2, "k": 1, "m1": 0}
    assert command("species data.csv --dry-run --save x.cgpy").code == 2


def test_several_files_are_a_batch_and_none_is_overwritten(command, fitted):
    Path("north.tsv").write_text("species\tn\nAcer rubrum\t3\nAcer nigrum\t1\n")
    Path("south.tsv").write_text("species\tn\nAbies alba\t2\n")
    command("species north.tsv south.tsv --rank genus")
    assert fitted == [cgpy.Spectrum.from_counts({"north": [4], "south": [2]})]
    assert "already reads" in command("species north.tsv south.tsv --save south.tsv").err


@pytest.mark.parametrize("flags", ["--units 4", "--units first"])
def test_units_reach_the_reader(command, flags):
    report = command(f"species data.csv --dry-run --json {flags}", "4\n3\n1\n").json()
    assert report["samples"][0]["units"] == 4


def test_advice_can_be_pasted_into_a_shell(command, fitted):
    data = "Study site,species,young stems\nx,a,2\nx,a,1\ny,a,4\n"
    advice = command("species data.csv", data).err.partition("a count (")[2].partition(")")[0]
    cli.run(["species", "data.csv", *shlex.split(advice)])
    assert fitted == [cgpy.Spectrum.from_counts({"x": [3], "y": [4]})]
