import inspect
import sys

import pytest
from typer.main import get_command

import cgpy
from cgpy.cli import mixture, species
from cgpy.cli.app import app
from cgpy.cli.terminal import as_flags

READERS = {"species": cgpy.read_counts, "mixture": cgpy.read_points}


@pytest.mark.parametrize("name", READERS)
def test_each_argument_of_a_reader_is_an_option_and_is_spelt_as_one(name):
    flags = {flag for option in get_command(app).commands[name].params for flag in option.opts}
    # `details` chooses the type that Python is given, and not how the file is read.
    for argument in set(inspect.signature(READERS[name]).parameters) - {"path", "details"}:
        assert as_flags(f"{argument}=True").split()[0] in flags


@pytest.fixture
def fitted(command, monkeypatch):
    """The data that a command hands to its fit."""

    def run(line, data):
        handed = []

        def fit(data, *args, **kwargs):
            handed.append(data)
            raise cgpy.InputError("stopped")

        monkeypatch.setattr(species, "fit_species", fit)
        monkeypatch.setattr(mixture, "fit_mixture", fit)
        assert command(line, data).err == "cgpy: error: stopped\n"
        return handed[0]

    return run


def test_the_options_reach_the_reader_of_counts(fitted):
    data = "1;2\nplot;a;b;w\np;x;y;1.000\nq;X;y;2.000\nq;x;z;1.000"
    line = "species data.csv --skip 1 --decimal comma --column a,b --count w --group plot"
    assert fitted(line, data) == cgpy.Spectrum.from_counts({"p": [1000], "q": [2000, 1000]})
    assert fitted(f"{line} --pool --ignore-case", data) == cgpy.Spectrum.from_counts([3000, 1000])


def test_the_options_reach_the_reader_of_points(fitted):
    line = "mixture data.csv --skip 1 --delimiter pipe --decimal comma --columns y,x"
    points = fitted(line, "7\nx|y\n1,500|2\n3|4")
    assert (points.columns, points.values.tolist()) == (["y", "x"], [[2, 1.5], [4, 3]])


def test_a_missing_extra_is_not_an_unexpected_failure(command, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "h5py", None)
    (tmp_path / "table.biom").write_bytes(b"\x89HDF\r\n\x1a\n")
    outcome = command("species table.biom")
    assert outcome.code == 1
    assert "pip install" in outcome.err
    assert "Unexpected" not in outcome.err
