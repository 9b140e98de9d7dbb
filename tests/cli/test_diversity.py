"""`cgpy species` with errors that recur, missing classes, incidence data and groups."""

import numpy as np
import pandas as pd
import pytest

import cgpy
from cgpy.cli.words.phrases import count_with_interval
from cgpy.readers.sample_groups import read_groups

SAMPLES = ["a", "b", "c"]


def as_file(counts):
    return "species,count\n" + "".join(f"s{i},{x}\n" for i, x in enumerate(counts) if x)


@pytest.fixture
def with_errors():
    rng = np.random.default_rng(0)
    return rng.poisson(np.r_[rng.lognormal(4, 0.5, 200), np.full(30_000, 0.1)])


@pytest.mark.slow
def test_errors_that_recur_lead_the_report_and_are_saved_and_drawn(command, with_errors, tmp_path):
    line = "species data.csv --errors recurring --predict 1000"
    out = command(f"{line} --save fit.cgpy --plot fit.png", as_file(with_errors)).out
    fit = cgpy.fit_rare_species(cgpy.Spectrum.from_counts(with_errors), errors="recurring")
    genuine = fit.genuine_species()._asdict()
    assert out.splitlines()[3].startswith(f"Of these species, {count_with_interval(genuine)} are")
    assert command("show fit.cgpy --predict 1000").out.split("\n")[1:] == out.split("\n")[1:]
    assert (tmp_path / "fit.png").stat().st_size > 10_000

    [sample] = command(f"{line} --json").json()["samples"]
    assert sample["genuine_species"] == genuine
    assert sample["diversity"]["q1"]["mean"] == pytest.approx(cgpy.diversity(fit, 1).mean)
    assert sample["spurious_probability"]["2"]["mean"] > 0.9


@pytest.mark.slow
def test_filtered_counts_are_told_first_and_the_advice_works(command):
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.lognormal(1, 1.2, 2000))
    out = command("species data.csv", as_file(counts * (counts > 1))).out
    assert out.splitlines()[3].startswith("The singletons seem to have been filtered out")
    assert not {"Chao1", "contamination?", "Note:"} & set(out.split())
    assert "--min-frequency 2" in out
    [sample] = command("species data.csv --min-frequency 2 --json").json()["samples"]
    missing = sample["missing_species"]
    assert missing["lower"] < np.sum(counts == 1) < missing["upper"] < 3 * missing["lower"]


@pytest.mark.slow
def test_incidence_data_get_chao2_and_count_sampling_units(command):
    frequencies = [1, 1, 1, 1, 1, 1, 2, 2, 2, 3, 7, 12]
    out = command("species data.csv --units 12 --predict 6", as_file(frequencies)).out
    sample = cgpy.Spectrum.from_incidence(frequencies, 12)
    new = count_with_interval(cgpy.extrapolate(sample, 6)._asdict())
    assert f"6 more sampling units would find {new} new species." in out
    assert f"Chao2 gives at least {count_with_interval(cgpy.chao2(sample)._asdict())}" in out
    assert "--plain is for the paper's model" in command("species data.csv --units 12 --plain").err


@pytest.mark.slow
def test_a_sample_sheet_gives_the_library_s_comparison(command, tmp_path):
    rng = np.random.default_rng(0)
    rates = rng.gamma(1, 5, (6, 200)) * (np.arange(200) < np.repeat([100, 200], 3)[:, None])
    table = pd.DataFrame(rng.poisson(rates).T, columns=[f"sample{i}" for i in range(6)])
    table.rename(index="otu{}".format).to_csv(tmp_path / "data.csv", index_label="OTU")
    groups = ["=poor"] * 3 + ["rich"] * 3
    sheet = pd.DataFrame({"id": table.columns, "depth": range(6), "soil": groups})
    sheet[::-1].to_csv(tmp_path / "sheet.csv", index=False)
    line = "species data.csv --samples columns --compare sheet.csv"
    assert "--by NAME; it has depth, soil" in command(line).err

    report = command(f"{line} --by soil --json --save c.cgpy --plot c.svg").json()
    expected = cgpy.compare(cgpy.Spectrum.from_counts(table.to_numpy().T), groups, [0, 1, 2])
    found = pd.DataFrame(report["differences"])
    pd.testing.assert_frame_equal(found, expected.summary(), check_dtype=False)
    assert found["differs"].all()
    assert command("show c.cgpy").out.count(" yes") == 3
    assert '"\'=poor"' in command("show c.cgpy --csv").out
    assert (tmp_path / "c.svg").exists()


@pytest.mark.parametrize(
    "text",
    [
        "a,x\nb,x\nc,y\n",
        "group;sample\ny;c\nx;a\nx;b\nz;another\n",
        "#SampleID\tsite\n#q2:types\tcategorical\na\tx\nb\tx\nc\ty\n",
    ],
)
def test_sample_sheets(tmp_path, text):
    (path := tmp_path / "sheet.txt").write_text(text)
    assert read_groups(path, SAMPLES) == ["x", "x", "y"]


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("a,x\nb,\nc,y\n", "no group for b"),
        ("a,x\nb,x\nc,y\na,y\n", "'a' is in two groups"),
        ("p,x\nq,y\n", "No column names the samples"),
        ("a\nb\nc\n", "add a column"),
    ],
)
def test_a_sample_sheet_that_leaves_a_doubt_is_refused(tmp_path, text, says):
    (path := tmp_path / "sheet.txt").write_text(text)
    with pytest.raises(cgpy.InputError, match=says):
        read_groups(path, SAMPLES)
