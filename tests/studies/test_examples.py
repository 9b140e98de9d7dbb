"""The quick mode of each script in examples/paper."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cgpy
from cgpy.runtime.batching import use_threads
from cgpy.studies.builtin import simulate_outliers

pytest.importorskip("matplotlib")
pytestmark = pytest.mark.slow
FOLDER = Path(__file__).parents[2] / "examples" / "paper"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a script; return its variables, and the table that it wrote under `name`."""
    monkeypatch.syspath_prepend(FOLDER)

    def run(script, *arguments, table=None, index=None):
        line = [script, *arguments, "--quick", "--out", tmp_path]
        monkeypatch.setattr(sys, "argv", list(map(str, line)))
        with use_threads(1):
            variables = runpy.run_path(str(FOLDER / f"{script}.py"), run_name="__main__")
        if "figure" in variables:
            assert (tmp_path / "quick" / f"{script}.png").read_bytes().startswith(b"\x89PNG")
        return pd.read_csv(tmp_path / "quick" / table, index_col=index) if table else variables

    yield run
    sys.modules.pop("common", None)


def test_contaminants_inflate_the_plain_models_sigma(run, capsys):
    table = run("discrete_tables", table="discrete.csv")
    bias = table.query("quantity == 'sigma' and beta == 0.9").groupby("model")["bias"].mean()
    assert bias["plain"] > 0.25 > 0.06 > abs(bias["contaminated"])
    assert capsys.readouterr().out.count("mean (sd)") == 4


def test_the_outlier_table_has_each_model(run):
    table = run("outlier_table", table="outliers.csv", index=["quantity", "model"])
    assert table.loc["singletons"]["replicates"].to_dict() == {"cpy1": 2, "cpy2": 2, "plain": 2}
    assert table.loc["singletons"]["mean"]["cpy1"] == pytest.approx(10, abs=3)


def test_the_plain_model_predicts_too_few_singletons(run):
    error = run("prediction", table="prediction.csv", index=["quantity", "model"])["mean"]
    plain, ours = (error["new singletons in 1000", model] for model in ("plain", "contaminated"))
    assert plain < min(ours, 0)
    # 9,000 draws fix 1 - beta = 0.1 to a binomial error; there are four samples.
    assert abs(ours) < 4 * 1000 * np.sqrt(0.9 * 0.1 / 9000 / 4)


def test_contamination_adds_singletons_in_step_with_the_sample(run):
    curves = run("prior_curves")["curves"]
    assert curves["singletons", 0.9][-1] - curves["singletons", 1][-1] == pytest.approx(100, abs=5)


def test_the_samples_of_the_new_species_figure_differ_only_in_singletons(run):
    samples = run("new_species_probability")["samples"]
    assert (set(samples.n), set(samples.k), list(samples.m1)) == ({50}, {30}, list(range(10, 30)))


@pytest.mark.filterwarnings("ignore::cgpy.ConvergenceWarning")
def test_the_star_analysis_marks_simulated_outliers(run, tmp_path):
    np.savetxt(tmp_path / "a.csv", simulate_outliers([0], 100, 4, 2).data[0], delimiter=",")
    stars = run("stars", tmp_path / "a.csv", table="stars.csv", index="row")
    assert (stars["outlier_probability"].nlargest(5).index > 90).all()


def test_cross_validation_favours_the_true_model(run, tmp_path):
    sample = cgpy.Contaminated(cgpy.PitmanYor(0.2, 50), 0.9).simulate(10_000, seed=0)
    rows = pd.DataFrame({"frequency": sample.frequency, "species": sample.species})
    rows.query("species > 0").to_csv(tmp_path / "a.csv", index=False)
    table = run("cross_validation", tmp_path / "a.csv", table="cross_validation.csv", index=[1, 0])
    assert table["mse"]["contaminated"].sum() < table["mse"]["plain"].sum()
