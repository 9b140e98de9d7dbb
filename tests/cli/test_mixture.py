import io
import re

import numpy as np
import pandas as pd
import pytest

import cgpy

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def data():
    """Clusters of 60 and 40 points, after a row with a gap and before a stray point in row 102."""
    points = np.random.default_rng(0).normal(size=(100, 2)) + np.repeat([[-6], [6]], [60, 40], 0)
    rows = ["1,", *(f"{x},{y}" for x, y in points), "30,-30"]
    return "\n".join(["name,x,y", *(f"star{i},{row}" for i, row in enumerate(rows))])


def test_the_outlier_keeps_the_row_number_that_it_has_in_the_file(command, data):
    points = command("mixture data.csv --drop-missing --seed 0 --json", data).json()["points"]
    assert points["row"] == list(range(2, 103))
    assert points["cluster"] == [0] * 60 + [1] * 40 + [2]
    assert points["outlier"] == [False] * 100 + [True]

    assert np.argmax(points["outlier_score"]) == 100

    outcome = command("mixture data.csv --drop-missing --seed 0 --save fit.cgpy")
    lines = [" ".join(line.split()) for line in outcome.out.splitlines()]
    assert (outcome.code, outcome.err) == (0, "")
    assert lines[0] == "Read data.csv: 101 points in 2 columns (x, y)."
    assert points["group"] == [0] * 60 + [1] * 40 + [-1]
    assert points["name"] == [f"star{i}" for i in range(1, 102)]
    assert points["membership_1"][60] > 0.9 < points["membership_outlier"][100]
    first = pd.read_csv("data.csv")[1:61]
    centre, spread = (figure(first["x"]) for figure in (np.mean, pd.Series.std))
    assert any(line.startswith(f"0 60 {centre:.2f} ({spread:.2f})") for line in lines)
    assert any(re.fullmatch(rf"102 .*0.99 {points['outlier_score'][-1]:.1f}", x) for x in lines)
    assert "left out name (text)" in outcome.out
    assert "Note: Left out 1 row with a missing value: 1." in lines

    saved = pd.read_csv(io.StringIO(command("show fit.cgpy --csv").out))
    pd.testing.assert_frame_equal(saved, pd.DataFrame(points).astype({"outlier": int}))
    assert set(command("show fit.cgpy --groups 1 --json").json()["points"]["group"]) == {0, -1}
    assert "needs a saved SpeciesFit" in command("show fit.cgpy --predict 10").err


def test_an_error_offers_no_remedy_that_the_command_lacks(command):
    outcome = command("mixture data.csv --preset fixed", "a,b\n1.5,2\n2,2\n3,2\n4.5,2")
    assert outcome.err == "cgpy: error: column 'b' is constant: drop it\n"


def test_a_run_that_is_too_short_says_not_to_rely_on_it(command, data):
    outcome = command("mixture data.csv --drop-missing --seed 0 --warmup 5 --draws 10", data)
    assert (outcome.code, outcome.err) == (0, "")
    assert "Do not rely on this run (seed 0)" in outcome.out
    outcome = command("mixture data.csv --drop-missing --seed 0 --warmup 5 --draws 10 --csv")
    assert "Do not rely on this run" in outcome.err


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.PDF", b"%PDF")])
def test_the_overview_is_written_in_the_format_of_its_name(command, data, tmp_path, name, start):
    pytest.importorskip("matplotlib")
    outcome = command(
        f"mixture data.csv --drop-missing --seed 0 --draws 8 --chains 1 --plot {name}", data
    )
    assert (outcome.code, outcome.err) == (0, "")
    assert (tmp_path / name).read_bytes().startswith(start)


def test_a_saved_batch_gives_its_summary_and_its_doubts(command):
    with pytest.warns(cgpy.ConvergenceWarning):
        fit = cgpy.fit_mixture(np.random.default_rng(0).normal(size=(2, 30, 2)), draws=5, seed=0)
    fit.save("batch.cgpy")
    report = command("show batch.cgpy --json").json()
    assert [row["mean"] for row in report["summary"]] == fit.summary()["mean"].tolist()
    assert report["notes"][0].startswith("2 of 2 samples need a look")


def test_the_options_that_the_notes_offer_work(command):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"flux": rng.lognormal(0, 1.3, 120), "v": rng.normal(0, 0.5, 120)})
    table = table.assign(v_error=0.4, other=rng.random(120))
    table.loc[5, "v"] = np.nan
    line = "mixture data.csv --ignore other --seed 0"
    assert "--missing integrate" in command(line, table.to_csv(index=False)).err
    line += " --missing integrate"
    out = command(line).out
    assert "--errors auto" in out
    assert "--transform flux=log" in out
    report = command(f"{line} --errors auto --transform flux=log --json").json()
    [group] = report["groups"]
    assert (len(report["points"]["row"]), report["columns"]) == (120, ["flux", "v"])
    assert group["spread"][1] < 0.85 * table["v"].std()
