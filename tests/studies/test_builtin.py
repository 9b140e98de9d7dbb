import inspect
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import cgpy
from cgpy.runtime import batching
from cgpy.studies import builtin
from cgpy.studies.builtin import whole_chunk
from cgpy.studies.run import compute
from tests.saved import write

pytestmark = pytest.mark.slow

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


def two_models():
    models = [{"model": "contaminated", "intervals": False}, {"model": "plain", "intervals": True}]
    grid = [model | {"sigma": sigma} for model in models for sigma in (0.2, 0.6)]
    settings = {"n": 10_000, "theta": 25, "beta": 0.9, "fixed_contaminants": True}
    return cgpy.Study("species", "species", grid, replicates=3, settings=settings, seed=0)


def test_a_whole_chunk_gives_the_rows_of_the_two_functions(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(compute, "_rows_by_calls", None)
        table = two_models().run(workers=2, chunk_size=2).table
    monkeypatch.setattr(whole_chunk, "applies", lambda _: False)
    assert_frame_equal(table, two_models().run(workers=0).table, check_exact=True)


def test_on_an_accelerator_a_chunk_is_one_call_that_returns_only_estimates(monkeypatch):
    on_cpu = two_models().run(workers=0).table
    returned = []

    def map_rows(*arguments):
        returned.append(batching.map_rows(*arguments))
        return returned[-1]

    monkeypatch.setattr(whole_chunk, "map_rows", map_rows)
    monkeypatch.setattr(compute, "_rows_by_calls", None)
    with batching.use_vmap():
        table = two_models().run(chunk_size=6).table
    assert_frame_equal(table, on_cpu, rtol=1e-6)
    assert len(returned) == 1
    assert {leaf.shape for leaf in jax.tree.leaves(returned)} == {(6,)}


def test_a_seed_gives_the_sample_and_the_estimates_that_it_gave_in_the_first_release():
    stored = cgpy.StudyResult.from_folder(write.FOLDER / "builtin_study")
    study = write.builtin_study()
    study.seed = stored.seed
    means = study.run().table.filter(like="_estimate")
    assert_frame_equal(means, stored.table.filter(like="_estimate"), rtol=1e-6)


def test_an_invalid_scenario_fails_alone():
    grid = {"n": 10_000, "sigma": [0.2, 1.5], "theta": 25}
    study = cgpy.Study("species", "species", grid, replicates=1, settings={"intervals": False})
    with pytest.warns(cgpy.DataWarning, match="sigma must lie"):
        assert study.run(workers=0, chunk_size=2).table["status"].tolist() == ["ok", "failed"]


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


def test_the_mixture_analysis_has_the_released_defaults_and_takes_vectors(monkeypatch):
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
    released = {"preset": "fixed", "warmup": 500}
    assert options == {name: defaults[name].default for name in options} | released


@pytest.mark.filterwarnings("ignore:.*did not converge")
def test_a_mixture_study_finds_the_outliers_in_any_chunk():
    settings = {"model": "cpy1", "chains": 1, "warmup": 200, "draws": 200}
    grid = {"n": 100, "d": 4, "c": [2, 3]}
    study = cgpy.Study("outliers", "mixture", grid, replicates=1, settings=settings, seed=0)
    table = study.run(workers=0, chunk_size=2).table
    assert_frame_equal(table, study.run(workers=0, chunk_size=1).table, check_exact=True)
    assert table["outliers_found_estimate"].between(8, table["singletons_estimate"]).all()
    assert table["singletons_true"].tolist() == [10, 10]
