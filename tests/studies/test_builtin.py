import inspect
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import cgpy
from cgpy.studies import builtin

DISCRETE = Path(__file__).parents[2] / "examples" / "paper" / "discrete.toml"


def test_a_species_row_is_the_fit_of_that_sample_alone_in_any_chunk():
    grid = {"n": 10_000, "sigma": [0.2, 0.6], "theta": 25, "beta": 0.9}
    study = cgpy.Study("species", "species", grid, replicates=2, seed=0)
    table = study.run(workers=0, chunk_size=4).table
    assert_frame_equal(table, study.run(workers=0, chunk_size=1).table, check_exact=True)

    row = table.iloc[-1]
    sample = cgpy.Contaminated(cgpy.PitmanYor(0.6, 25), 0.9).simulate(10_000, seed=row["seed"])
    for name, alone in cgpy.fit_species(sample, method="quadrature").summary().iterrows():
        found = [row[f"{name}_{part}"] for part in ("estimate", "lower", "upper")]
        assert found == alone[["mean", "lower", "upper"]].tolist()
    assert (row["beta_true"], "structural_singletons_true" in row) == (0.9, False)


def test_an_invalid_scenario_fails_alone():
    grid = {"n": 10_000, "sigma": [0.2, 1.5], "theta": 25}
    study = cgpy.Study("species", "species", grid, replicates=1, settings={"intervals": False})
    with pytest.warns(cgpy.DataWarning, match="sigma must lie"):
        assert study.run(workers=0, chunk_size=2).table["status"].tolist() == ["ok", "failed"]


@pytest.mark.slow
def test_the_discrete_study_agrees_with_exact_posteriors(shared):
    replicates, keys = 15, ["model", "beta", "n", "theta", "sigma", "quantity"]
    ours = cgpy.Study.from_toml(DISCRETE, replicates=replicates).run(workers=0).summary()
    exact = pd.read_csv(shared / "reference" / "simulation_tables.csv")
    exact = exact.replace({"CPY": "contaminated", "PY": "plain"}).set_index(keys)
    z = (ours["mean"] - exact["mean"]) / (exact["sd"] * np.sqrt(1 / replicates + 1 / 300))
    assert z.count() == len(z) == 216
    assert z.abs().max() < stats.norm.isf(0.001 / (2 * 216))


@pytest.mark.parametrize("d", [2, 4])
def test_the_outlier_design_is_the_papers(d):
    sets, truth = builtin.simulate_outliers(np.arange(200), n=30, d=d, c=1.5)
    points, outlying = np.array(sets), truth["is_outlier"][0]
    tail = stats.chi2(d).sf((points[:, outlying] ** 2).sum(-1) / (3 * 1.5) ** 2).ravel()
    assert (outlying.sum(), tail.max() <= 0.1) == (10, True)
    assert stats.kstest(tail, stats.uniform(0, 0.1).cdf).pvalue > 0.001
    inliers = points[:, ~outlying].reshape(-1, d)
    side = np.sign(inliers.mean(1, keepdims=True))
    assert stats.kstest((inliers - 3 * side).ravel(), "norm").pvalue > 0.001
    assert abs(side.mean()) < 4 / np.sqrt(len(side))


def test_the_mixture_analysis_has_the_defaults_of_fit_mixture_and_takes_vectors(monkeypatch):
    defaults = inspect.signature(cgpy.fit_mixture).parameters
    calls = []

    def fit_mixture(sets, seed, kernel, **options):
        calls.append((np.shape(sets), kernel, options))
        raise LookupError

    monkeypatch.setattr("cgpy.mixture.fit_mixture", fit_mixture)
    with pytest.raises(LookupError):
        builtin.analyse_mixture([np.arange(9), np.arange(9)], np.arange(2), [{}, {}])
    [(shape, kernel, options)] = calls
    assert (shape, kernel) == ((2, 9, 1), "full")
    assert options == {name: defaults[name].default for name in options}


def test_a_mixture_study_finds_the_outliers_in_any_chunk():
    settings = {"model": "cpy1", "chains": 1, "warmup": 200, "draws": 200}
    grid = {"n": 100, "d": 4, "c": [2, 3]}
    study = cgpy.Study("outliers", "mixture", grid, replicates=1, settings=settings, seed=0)
    table = study.run(workers=0, chunk_size=2).table
    assert_frame_equal(table, study.run(workers=0, chunk_size=1).table, check_exact=True)
    assert table["outliers_found_estimate"].between(8, table["singletons_estimate"]).all()
    assert table["singletons_true"].tolist() == [10, 10]
