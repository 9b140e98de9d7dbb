import numpy as np
import pandas as pd
import pytest

import cgpy
from cgpy.species import PointFit

STUDY = """
simulator = "mine.py:simulate"
analysis = "mine.py:analyse"
replicates = 5
seed = 3
grid = {kind = ["NA", "other"]}
"""
MINE = """
def simulate(seed, kind):
    return len(kind) + seed % 7

def analyse(x):
    return {"x": x}
"""


def test_a_study_s_folder_gives_the_summary_that_its_run_did(command, tmp_path):
    (tmp_path / "a.toml").write_text(STUDY)
    (tmp_path / "mine.py").write_text(MINE)
    assert command("study a.toml --workers 0").code == 0
    rows = command("show a.study --json").json()["summary"]
    assert [row["kind"] for row in rows] == ["NA", "other"]
    assert [row["mean"] for row in rows] == pytest.approx(
        pd.read_csv("a.study/summary.csv")["mean"]
    )
    assert command("show a.study").out.splitlines()[3].split()[:3] == ["NA", "x", "5"]
    assert "needs a saved SpeciesFit" in command("show a.study --predict 1").err

    (tmp_path / "a.study/table.csv").unlink()
    assert command("show a.study --json").json()["summary"] == rows


def test_a_saved_point_fit_gives_its_summary(command):
    PointFit(cgpy.Dirichlet(2.5), np.float64(-12.0), "ok").save("mode.cgpy")
    lines = [line.split() for line in command("show mode.cgpy").out.splitlines()]
    assert lines == [
        ["Read", "mode.cgpy", "as", "a", "PointFit."],
        [],
        ["quantity", "estimate"],
        ["theta", "2.5"],
        ["log_likelihood", "-12"],
    ]


def test_a_saved_batch_of_point_fits_names_the_sample_that_needs_a_look(command):
    prior = cgpy.Dirichlet(np.array([2.5, 4.0]))
    status = np.array(["ok", "the search stopped early"], object)
    PointFit(prior, np.array([-12.0, -7.0]), status, names=("a", "b")).save("modes.cgpy")
    report = command("show modes.cgpy --json").json()
    assert {"sample": "b", "quantity": "theta", "estimate": 4.0} in report["summary"]
    assert report["notes"] == ["1 of 2 samples need a look; sample 'b': the search stopped early."]
