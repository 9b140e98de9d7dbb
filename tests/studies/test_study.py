import re
import sys

import jax
import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from scipy.stats import norm

from cgpy import DataWarning, InputError, Study
from cgpy.runtime.batching import use_vmap
from cgpy.studies import Simulated, batched
from tests.studies import toy


def test_the_table_has_a_row_for_each_replicate_and_its_seed_gives_its_data(expected):
    assert list(expected) == [
        *("mu", "n", "scale", "replicate", "seed", "status", "error"),
        *("mu_estimate", "mu_lower", "mu_upper", "mu_true", "noise_estimate"),
    ]
    assert len(expected.drop_duplicates(["mu", "n", "scale", "replicate"])) == len(expected) == 80
    for row in expected.itertuples():
        assert row.mu_estimate == toy.simulate(row.seed, row.mu, row.n).mean() * row.scale
        assert (row.mu_true, row.status, row.error) == (row.mu, "ok", "")


def test_analyses_share_data_but_not_random_numbers(expected):
    assert expected.groupby(["mu", "n", "replicate"])["seed"].nunique().eq(1).all()
    assert (expected["seed"].nunique(), expected["noise_estimate"].nunique()) == (40, 80)


@pytest.mark.slow
@pytest.mark.parametrize("simulator", [toy.simulate, toy.simulate_many])
@pytest.mark.parametrize("analysis", [toy.analyse, toy.analyse_many])
@pytest.mark.parametrize("options", [{}, {"chunk_size": 3}, {"chunk_size": 1000}, {"memory": 1}])
def test_chunks_and_batching_change_nothing(expected, simulator, analysis, options):
    table = toy.study(simulator, analysis).run(workers=0, **options).table
    assert_frame_equal(table, expected, check_exact=True)


def test_a_scenario_keeps_its_results_in_another_grid(expected):
    table = toy.study(grid=[{"scale": 0.5, "n": 9, "mu": 0}], replicates=4).run(workers=0).table
    same = expected.query("scale == 0.5 and n == 9 and mu == 0 and replicate < 4")
    np.testing.assert_array_equal(table.iloc[:, -5:], same.iloc[:, -5:])


def test_a_data_frame_is_a_list_of_scenarios(expected):
    grid = expected[["mu", "n", "scale"]].drop_duplicates()
    assert_frame_equal(toy.study(grid=grid).run(workers=0).table, expected)


def test_estimates_that_are_all_nan_keep_their_row_in_the_summary():
    answers = [{"mu": 1, "b": 1}, {"mu": np.nan, "b": 1}, {"mu": 1}, {"b": np.nan}]
    study = Study(lambda seed, mu: mu, lambda mu: answers[mu], {"mu": range(4)}, replicates=1)
    with pytest.warns(DataWarning, match="2 of 4 replicates gave NaN, first for mu"):
        counts = study.run(workers=0).summary()["replicates"].unstack(fill_value=-1)
    assert counts.to_dict("list") == {"b": [1, 1, -1, 0], "mu": [1, 0, 1, 0]}


def test_a_fresh_seed_is_recorded(expected):
    fresh = toy.study(seed=None).run(workers=0)
    assert not fresh.table.equals(expected)
    assert fresh.table.equals(toy.study(seed=fresh.seed).run(workers=0).table)


def test_an_analysis_cannot_change_the_data_of_the_next():
    def spoil(x, scale):
        x += 1
        return {"first": x[0]}

    table = toy.study(analysis=spoil).run(workers=0).table
    assert table.groupby("seed")["first_estimate"].nunique().eq(1).all()


def test_summaries_agree_with_the_normal_law():
    count = 2000
    result = toy.study(grid={"mu": 1, "n": 4, "scale": 0.5}, replicates=count).run(workers=0)
    found, bias, sd = result.summary().loc[1, 4, 0.5, "mu"], -0.5, 0.25
    rmse, coverage = np.hypot(bias, sd), np.diff(norm(bias, sd).cdf([-0.8224, 0.8224]))[0]
    errors = {
        "mc_error": sd / count**0.5,
        "bias_error": sd / count**0.5,
        "rmse_error": np.sqrt((2 * sd**4 + 4 * bias**2 * sd**2) / count) / (2 * rmse),
        "coverage_error": np.sqrt(coverage * (1 - coverage) / count),
    }
    assert found[list(errors)].to_dict() == pytest.approx(errors, rel=0.12)
    assert found["sd"] == pytest.approx(sd, abs=4 * sd / np.sqrt(2 * count))
    for name, value in {"bias": bias, "rmse": rmse, "coverage": coverage}.items():
        assert found[name] == pytest.approx(value, abs=4 * errors[f"{name}_error"])
    assert (found["replicates"], found["mean"]) == (count, pytest.approx(1 + found["bias"]))
    assert result.summary().loc[(1, 4, 0.5, "noise"), ["bias", "rmse", "coverage"]].isna().all()


def test_a_simulator_may_state_the_truth_and_an_analysis_a_status():
    def simulate(seed):
        return Simulated(seed, {"x": seed + 2, "hint": [3]})

    def analyse(seed_as_data, truth):
        return {"x": seed_as_data + truth["hint"][0], "status": "doubtful"}

    with pytest.warns(DataWarning, match="3 of 3 replicates did not converge .* doubtful"):
        result = Study(simulate, analyse, replicates=3).run(workers=0)
    assert result.summary().loc["x", ["replicates", "bias", "rmse"]].tolist() == [3, 1, 1]
    assert result.table["status"].tolist() == ["doubtful"] * 3


@pytest.mark.parametrize("chunk_size", [1, 1000])
def test_a_failure_is_recorded_and_the_rest_of_its_batch_finish(expected, chunk_size):
    @batched
    def fussy(sets, seed, scale):
        if any(x[0] > 3 for x in sets):
            raise ArithmeticError("too large")
        return toy.analyse_many(sets, seed, scale)

    bad = np.array([toy.simulate(r.seed, r.mu, r.n)[0] > 3 for r in expected.itertuples()])
    with pytest.warns(DataWarning, match=f"{bad.sum()} of 80 replicates failed"):
        result = toy.study(toy.simulate_many, fussy).run(workers=0, chunk_size=chunk_size)
    assert_frame_equal(result.table[~bad], expected[~bad], check_exact=True)
    assert set(result.failures["error"]) == {"analysis: ArithmeticError: too large"}
    counts = result.summary().xs("mu", level="quantity")
    assert (counts["failed"].sum(), counts["replicates"].sum()) == (bad.sum(), 80 - bad.sum())


@pytest.mark.parametrize(
    ("simulator", "analysis", "reason"),
    [
        (lambda seed: 1 / 0, lambda x: {}, "simulator: ZeroDivisionError"),
        (lambda seed: 1, lambda x: 3, "must return a dict"),
        (lambda seed: 1, lambda x: {"a": ["b"]}, "'a' must be a number"),
        (lambda seed: 1, lambda x: {"a": (1, 2)}, "'a' must be a number"),
        (lambda seed: 1, lambda x: {"a": np.ones(10_001)}, "'a' must be a number"),
        (lambda seed: 1, lambda x: {"a": ([1, 2], 0, 3)}, "different shapes"),
        (lambda seed: Simulated(1, {"a": [1, 2]}), lambda x: {"a": [1]}, "truth of 'a'"),
        (lambda seed: 1, lambda x: sys.exit(3), "analysis: SystemExit: 3"),
        (lambda seed: 1, lambda x: {"a": (0, 2, 1)}, "lower > upper"),
        (lambda seed: Simulated(1, {"a": "b"}), lambda x: {"a": 1}, "truth of 'a'"),
        (batched(lambda seed: []), lambda x: {}, "gave 0 results for 1"),
    ],
)
def test_a_wrong_result_is_a_failure_with_its_reason(simulator, analysis, reason):
    with pytest.warns(DataWarning, match=reason):
        result = Study(simulator, analysis, replicates=3).run(workers=0)
    assert (len(result.failures), len(result.summary())) == (3, 0)


def test_scenarios_of_one_shape_share_compiled_code():
    traces = []

    @jax.jit
    def shift(noise, mu):
        traces.append(noise.shape)
        return noise + mu[:, None]

    @batched(static=["n"])
    def simulate(seed, mu, n):
        return shift(np.array([toy.simulate(own, 0, n) for own in seed]), mu)

    grid = {"mu": np.arange(16), "n": [4, 9]}
    study = toy.study(simulate, lambda x: {"mu": x.mean()}, grid, replicates=2)
    # One worker's functions run in the caller when they write to its objects.
    assert study.run(workers=1, chunk_size=16).failures.empty
    assert traces == [(16, 4), (16, 9)]


@pytest.mark.parametrize(("declared", "floats", "largest"), [(1000, 1, 8), (0, 125, 4), (0, 0, 99)])
def test_chunks_keep_to_the_memory_budget_declared_or_measured(declared, floats, largest):
    sizes = []

    @batched(bytes_each=declared)
    def simulate(seed):
        sizes.append(len(seed))
        return np.zeros((len(seed), floats))

    # An accelerator's chunks do not depend on the clock.
    with use_vmap():
        Study(simulate, lambda x: {}, replicates=100).run(workers=0, memory=9000)
    assert (max(sizes), sum(sizes)) == (largest, 100)


def test_progress_runs_from_none_to_all():
    calls = []
    toy.study().run(workers=0, chunk_size=10, progress=lambda *call: calls.append(call))
    assert calls == [(done, 80) for done in range(0, 81, 20)]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"grid": toy.GRID | {"sclae": 1}}, "takes 'sclae'"),
        ({"grid": {"mu": 1, "n": 2}}, "the analysis needs 'scale'"),
        ({"grid": toy.GRID | {"n": []}}, "'n' has no values"),
        ({"grid": toy.GRID | {"n": {1, 2}}}, "give a list"),
        ({"grid": toy.GRID | {"n": [2, 2.0]}}, "twice"),
        ({"grid": toy.GRID | {"n": [np.nan]}}, "'n' has nan"),
        ({"grid": toy.GRID | {"n": [[1]]}}, "give other objects names"),
        ({"grid": toy.GRID | {"n": [{"a": 1}, {"a": 2}]}}, "'a' names two different levels"),
        ({"grid": toy.GRID | {"n": {1: 2}}}, "must be text"),
        ({"grid": toy.GRID | {"n": range(10**9)}}, "at most 1,000,000 scenarios"),
        ({"replicates": 10**9}, "replicates can be at most"),
        ({"grid": toy.GRID | {"n": range(10**4)}, "replicates": 10**8}, "GB of memory"),
        ({"analysis": "species", "grid": {"mu": 0, "n": 9, "draws": 10**9}}, "draws can be at"),
        ({"grid": toy.GRID | {"seed": [1]}}, "'seed' cannot name"),
        ({"grid": [{"mu": 1}, {"n": 2}]}, "different factors"),
        ({"grid": 3}, "list of scenarios"),
        ({"settings": {"n": 3}}, "both in the grid"),
        ({"simulator": lambda mu, n: 0}, "must take `seed`"),
        ({"simulator": batched(toy.simulate, static=["m"])}, "no parameter 'm'"),
        ({"simulator": "urn"}, "species and outliers"),
        ({"analysis": lambda *, scale: 0}, "first argument"),
        ({"analysis": 3}, "Python function"),
        ({"analysis": "species", "settings": {"model": "plian"}}, "'contaminated', 'plain'"),
        ({"replicates": 0}, "replicates"),
        ({"seed": -1}, "seed"),
    ],
)
def test_a_faulty_study_is_refused_before_it_runs(change, message):
    with pytest.raises(InputError, match=re.escape(message)):
        toy.study(**change)


def test_a_schedulers_address_needs_a_port():
    pytest.importorskip("distributed")
    with pytest.raises(InputError, match="tcp://HOST:PORT"):
        toy.study().run(client="127.0.0.1")


@pytest.mark.parametrize("option", ["workers", "chunk_size", "memory", "timeout"])
def test_a_faulty_option_is_refused(option):
    with pytest.raises(InputError, match=option):
        toy.study().run(**{option: -1})
