import io
import sys

import pytest

import cgpy
from cgpy.cli.terminal import number

TRUTH = cgpy.Contaminated(cgpy.PitmanYor(sigma=0.2, theta=50), beta=0.9)
TABLE = "site,a,b,c,d,e,f\n\x1b[2Jnorth,40,9,3,2,1,1\nempty,0,0,0,0,0,0\n"


def test_simulate_writes_the_library_s_sample(command, tmp_path):
    outcome = command("simulate -n 1e4 --seed 3")
    (tmp_path / "sample.csv").write_text(outcome.out)
    assert cgpy.read_counts("sample.csv") == TRUTH.simulate(10_000, seed=3)
    assert "Simulated 10,000 observations" in outcome.err


def test_a_fresh_seed_is_told_and_repeats_the_sample(command):
    first = command("simulate")
    seed = first.err.split("seed ")[1].strip(").\n")
    assert command(f"simulate --seed {seed}") == first


@pytest.mark.slow
def test_a_piped_sample_gets_the_library_s_answer(command, monkeypatch):
    data = command("simulate --seed 0").out
    monkeypatch.setattr(
        sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(data.encode())))
    )
    outcome = command("species - --predict 1e4 --seed 0")
    sample = TRUTH.simulate(10_000, seed=0)
    fit = cgpy.fit_species(sample, seed=0)
    new = fit.predict(10_000)

    assert (outcome.code, outcome.err) == (0, "")
    assert f"10,000 observations of {sample.k:,} species, {sample.m1:,} of them" in outcome.out
    assert f"(contaminants): about {number(fit.mean('structural_singletons'))}," in outcome.out
    assert f"about {new.mean:,.0f}; 90% interval {new.lower:,.0f} to " in outcome.out
    assert outcome.out.endswith("passed its convergence checks (seed 0).\n")

    [result] = command("species data.csv --predict 1e4 --seed 0 --json", data).json()["samples"]
    assert result["new_species"] == [{"m": 10_000, **new._asdict()}]
    assert result["parameters"] == fit.summary().to_dict("index")


@pytest.mark.slow
def test_a_table_gives_a_row_for_each_sample_and_survives_an_empty_one(command):
    north, empty = command("species data.csv --predict 10 --seed 0 --json", TABLE).json()["samples"]
    assert (north["n"], north["k"], north["m1"]) == (56, 6, 2)
    assert 0 < north["parameters"]["structural_singletons"]["mean"] < 2
    assert empty["parameters"]["sigma"]["mean"] is empty["new_species"][0]["mean"] is None

    out = command("species data.csv --predict 10 --seed 0").out
    rows = {line.split()[0]: line.split()[1:] for line in out.splitlines() if line}
    sigma = north["parameters"]["sigma"]
    assert rows[r"\x1b[2Jnorth"][:4] == ["56", "6", "2", number(sigma["mean"], sigma["sd"])]
    assert rows["empty"] == ["0", "0", "0", *"-----"]
    assert "Do not rely on sample empty" in out


@pytest.mark.slow
def test_the_plain_model_by_quadrature_with_a_guessed_layout(command):
    out = command("species data.csv --plain --method quadrature", "1,40\n2,9\n5,3\n30,1").out
    assert "takes no singleton as a contaminant" in out
    assert "beta" not in out
    assert "ESS" not in out
    assert "Note: Took the two columns as a frequency" in out
    assert "--kind counts" in out
