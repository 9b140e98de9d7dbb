"""The examples that no other test runs."""

import runpy
from pathlib import Path

import jax
import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "expected"), [("pooled_sites", "Each site alone"), ("more_sampling", "new species")]
)
def test_an_example_runs(name, expected, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    # An example may turn float64 on for its whole process; here that would reach other tests.
    monkeypatch.setattr("numpyro.enable_x64", lambda: None)
    with jax.enable_x64(True):
        runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    assert expected in capsys.readouterr().out
