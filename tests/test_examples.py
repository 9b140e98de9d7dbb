"""The examples that no other test runs."""

import runpy
from pathlib import Path

import jax
import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
PRINTED = {
    "pooled_sites": "Each site alone",
    "compiled_study": "coverage",
    "more_sampling": "new species",
    "clusters_and_outliers": "Rows in no group: [205 206 207]",
    "student_t_kernel": "Outliers: [120 121 122 123]",
}


def test_no_example_is_forgotten():
    # The priors' tests run the first; the second only calls plots that have tests of their own.
    others = {"custom_family", "readme_figures"}
    assert {path.stem for path in EXAMPLES.glob("*.py")} == {*PRINTED, *others}


@pytest.fixture
def broadcasting():
    """JAX's default, in every thread: NumPyro's Student t needs it."""
    strict = jax.config.jax_numpy_rank_promotion
    jax.config.update("jax_numpy_rank_promotion", "allow")
    yield
    jax.config.update("jax_numpy_rank_promotion", strict)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "expected"), PRINTED.items())
def test_an_example_runs(name, expected, capsys, monkeypatch, tmp_path, request):
    if name == "student_t_kernel":
        request.getfixturevalue("broadcasting")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", [name])
    # An example may turn float64 on for its whole process; here that would reach other tests.
    monkeypatch.setattr("numpyro.enable_x64", lambda: None)
    with jax.enable_x64(True):
        runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    assert expected in capsys.readouterr().out
