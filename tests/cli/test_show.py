import pandas as pd
import pytest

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
    assert command("study a.toml --workers 1").code == 0
    rows = command("show a.study --json").json()["summary"]
    assert [row["kind"] for row in rows] == ["NA", "other"]
    assert [row["mean"] for row in rows] == pytest.approx(
        pd.read_csv("a.study/summary.csv")["mean"]
    )
    assert command("show a.study").out.splitlines()[3].split()[:3] == ["NA", "x", "5"]
    assert "needs a saved SpeciesFit" in command("show a.study --predict 1").err

    (tmp_path / "a.study/table.csv").write_text("")
    assert "is damaged" in command("show a.study").err
    (tmp_path / "a.study/table.csv").unlink()
    assert "no table.csv yet" in command("show a.study").err
