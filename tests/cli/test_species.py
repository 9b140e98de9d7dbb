import io
import sys
from typing import get_args

import pandas as pd
import pytest

import cgpy
from cgpy.cli.options import Family
from cgpy.cli.posterior import FAMILIES, model_of, named_prior
from cgpy.cli.words import species as species_words
from cgpy.cli.words.phrases import count_with_interval

TRUTH = cgpy.Contaminated(cgpy.PitmanYor(sigma=0.2, theta=50), beta=0.9)
TABLE = "site,a,b,c,d,e,f\n\x1b[2Jnorth,40,9,3,2,1,1\n=empty,0,0,0,0,0,0\n"


def test_simulate_writes_the_library_s_sample(command, tmp_path):
    outcome = command("simulate -n 1e4 --seed 3")
    (tmp_path / "sample.csv").write_text(outcome.out)
    assert cgpy.read_counts("sample.csv") == TRUTH.simulate(10_000, seed=3)
    assert "Simulated 10,000 observations" in outcome.err


def test_a_fresh_seed_is_told_and_repeats_the_sample(command):
    first = command("simulate")
    seed = first.err.split("seed ")[1].strip(").\n")
    assert command(f"simulate --seed {seed}") == first


def test_every_family_on_offer_is_known():
    assert get_args(get_args(Family)[0]) == tuple(FAMILIES)


@pytest.mark.parametrize("name", FAMILIES)
def test_a_report_names_the_family_as_the_option_does(name):
    expected = {"family": name, "contaminated": True, "seed": 0, "level": 0.9}
    assert model_of(named_prior(name, False), seed=0) == expected


@pytest.mark.parametrize(
    ("paper", "rare", "misfit", "words"),
    [
        (0.999, 0.6, None, "Almost certainly."),
        (0.5, 0.3, None, "The data cannot tell."),
        (0.001, 0.2, None, "Almost certainly not."),
        (0.001, 0.9, None, "The two models disagree."),
        (0.999, 0.1, "both", "Neither model fits well enough to tell."),
        (0.999, 0.1, "rare", "Almost certainly, by the paper's model."),
        (0.999, 0.1, "paper", "Probably not, by the rare-species model."),
        (float("nan"), 0.8, None, "Probably, by the rare-species model."),
    ],
)
def test_the_answer_on_contamination_rests_on_a_model_that_fits(paper, rare, misfit, words):
    structural = {"structural_singletons": {"mean": 2, "lower": 0, "upper": 5}}
    sample = {"m1": 9, "contamination_probability": paper, "misfit": misfit in ("paper", "both")}
    sample["rare"] = {"contamination_probability": rare, **structural}
    sample["rare"]["misfit"] = misfit in ("rare", "both")
    assert next(species_words._lead(sample)) == f"Is there contamination? {words}"


@pytest.mark.parametrize(
    ("probability", "misfit", "start"),
    [(0.99, None, "2 "), (0.5, None, "7 "), (0.99, "paper", "7 "), (0.99, "both", "?")],
)
def test_the_spurious_singletons_rest_on_a_model_that_fits(probability, misfit, start):
    paper, rare = ({"structural_singletons": {"mean": j, "lower": 0, "upper": 9}} for j in (2, 7))
    sample = {"contamination_probability": probability, "misfit": misfit, "parameters": paper}
    sample["rare"] = {"misfit": misfit == "both", **rare}
    assert species_words._spurious_singletons(sample).replace(".0", "").startswith(start)


@pytest.mark.slow
def test_a_piped_sample_gets_the_library_s_answers_also_when_saved(command, monkeypatch):
    data = command("simulate --seed 0").out
    monkeypatch.setattr(
        sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(data.encode())))
    )
    outcome = command("species - --predict 1e4 --save fit.cgpy")
    sample = TRUTH.simulate(10_000, seed=0)
    fit = cgpy.fit_species(sample, method="quadrature")
    paper, recommended = fit.predict(10_000)._asdict(), cgpy.extrapolate(sample, 10_000)._asdict()

    lines = [" ".join(line.split()) for line in outcome.out.splitlines()]
    assert (outcome.code, outcome.err) == (0, "")
    assert f"10,000 observations of {sample.k:,} species, {sample.m1:,} of them" in outcome.out
    assert "Is there contamination? Almost certainly." in lines
    structural = count_with_interval(fit.structural_singletons()._asdict())
    assert f"paper's model >0.99 {structural}" in lines
    assert "more observations recommended (rare-species model) paper's model" in lines
    assert f"10,000 {count_with_interval(recommended)} {count_with_interval(paper)}" in lines
    assert lines[-1] == "The run passed its convergence checks."
    assert command("show fit.cgpy --predict 1e4").out.split("\n")[1:] == outcome.out.split("\n")[1:]

    [result] = command("species data.csv --predict 1e4 --json", data).json()["samples"]
    assert result["new_species"] == {"10000": paper}
    assert result["rare"]["new_species"] == {"10000": recommended}
    assert result["rare"]["new_species_if_doubled"] == recommended
    assert result["parameters"] == fit.summary().to_dict("index")
    assert result["log_bayes_factor"] == cgpy.contamination_evidence(sample).log_bayes_factor
    assert result["chao1"] == cgpy.chao1(sample)._asdict()


@pytest.mark.slow
def test_a_table_gives_a_row_for_each_sample_and_survives_an_empty_one(command):
    north, empty = command("species data.csv --predict 10 --json", TABLE).json()["samples"]
    assert (north["n"], north["k"], north["m1"]) == (56, 6, 2)
    assert 0 < north["parameters"]["structural_singletons"]["mean"] < 2
    assert empty["parameters"]["sigma"]["mean"] is empty["new_species"]["10"]["mean"] is None

    out = command("species data.csv --predict 10").out
    rows = {line.split()[0]: line.split()[1:] for line in out.splitlines() if line}
    assert rows[r"\x1b[2Jnorth"][:3] == ["56", "6", "2"]
    assert set(rows["=empty"]) == {"0", "-", "/"}
    assert "Do not rely on sample =empty" in out

    table = pd.read_csv(io.StringIO(command("species data.csv --predict 10 --csv").out))
    assert table["name"].tolist() == [r"\x1b[2Jnorth", "'=empty"]
    assert table["sigma_mean"][0] == pytest.approx(north["parameters"]["sigma"]["mean"])
    assert table["rare_new_species_10_upper"][0] == north["rare"]["new_species"]["10"]["upper"]
    assert table["contamination_probability"].isna().tolist() == [False, True]

    with pytest.warns(cgpy.ConvergenceWarning):
        cgpy.fit_rare_species(cgpy.read_counts("data.csv")).save("rare.cgpy")
    assert "sample '=empty': the sample is empty" in command("show rare.cgpy").out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("species", "words"),
    [
        ([30, 45, 50, 45, 35, 25, 15, 10, 5, 3], "Prefer the rare-species model's figures here"),
        ([30, 400, 5, 400, 5, 400, 5, 400, 5, 400], "Neither model fits the rare frequencies"),
    ],
)
def test_a_model_that_misses_is_told_once_in_the_command_s_own_terms(command, species, words):
    data = "frequency,species\n" + "".join(f"{r},{m}\n" for r, m in enumerate(species, 1))
    out = command("species data.csv --predict 100", data).out
    assert out.count("rare frequencies") == out.count(words) == 1
    assert "cgpy." not in out


@pytest.mark.slow
def test_a_batch_s_misfits_are_counted(command):
    rows = [
        f"{name}," + ",".join(map(str, [40, 9, 3, 2, 1, 1] + [other] * 60))
        for name, other in (("a", 0), ("b", 5))
    ]
    data = "\n".join(["site," + ",".join(f"s{i}" for i in range(66)), *rows])
    out = command("species data.csv", data).out
    assert "5% level, the paper's model misses the rare frequencies in 1 of 2 samples: b." in out


@pytest.mark.slow
def test_the_plain_model_of_another_family_with_a_guessed_layout(command):
    out = command("species data.csv --plain --family dirichlet", "1,40\n2,9\n5,3\n30,1").out
    assert "the plain Dirichlet prior" in out
    assert {"theta", "sigma", "beta", "ESS"} & set(out.split()) == {"theta"}
    assert "Note: Took the two columns as a frequency" in out
    assert "--kind counts" in out
