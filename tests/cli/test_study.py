import pandas as pd
import pytest

STUDY = """
simulator = "mine.py:simulate"
analysis = "mine.py:analyse"
replicates = 5
seed = 3
grid = {mu = [1, 2]}
"""
MINE = """
def simulate(seed, mu):
    return mu + seed % 2

def analyse(x):
    return {"mu": 1 / (3 - x), "status": "ok" if x > 1 else "too small"}
"""


@pytest.fixture(autouse=True)
def _files(tmp_path):
    (tmp_path / "a.toml").write_text(STUDY)
    (tmp_path / "mine.py").write_text(MINE)


def test_a_study_prints_its_summary_and_keeps_its_tables(command):
    code, out, err = command("study a.toml --workers 0 --memory 1.5G")
    table, summary = pd.read_csv("a.study/table.csv"), pd.read_csv("a.study/summary.csv")
    failed, doubtful = ((table["status"] == status).sum() for status in ("failed", "too small"))
    assert (code, err, len(table)) == (0, "", 10)
    assert out.split()[:5] == ["mu", "quantity", "replicates", "mean", "sd"]
    assert f"Note: {failed} of 10 replicates failed, first in analysis: ZeroDivisionError" in out
    assert (
        f"{doubtful} of 10 replicates did not converge or need a look, first with too small" in out
    )
    assert summary["mean"].tolist() == pytest.approx(table.groupby("mu")["mu_estimate"].mean())


def test_more_replicates_extend_it_and_a_change_is_refused(command, tmp_path):
    command("study a.toml --workers 0 --folder here")
    first = pd.read_csv("here/table.csv")
    (tmp_path / "here" / "table.csv").unlink()
    command("study a.toml --workers 0 --folder here")
    assert pd.read_csv("here/table.csv").equals(first)
    assert command("study a.toml --workers 0 --folder here --replicates 8").code == 0
    longer = pd.read_csv("here/table.csv")
    assert longer.query("replicate < 5").reset_index(drop=True).equals(first)

    (tmp_path / "a.toml").write_text(STUDY.replace("seed = 3", "seed = 4"))
    code, out, err = command("study a.toml --folder here")
    assert (code, out) == (1, "")
    assert "the seed was 3 and is now 4" in err
    assert len(pd.read_csv("here/table.csv")) == 16


def test_shards_are_shown_as_they_come_and_are_joined(command):
    whole = command("study a.toml --workers 0").out
    assert (
        "shard is done: parts/1 has"
        in command("study a.toml --workers 0 --shard 1/2 --folder parts/1").out
    )
    assert "of 10 replicates are finished so far" in "".join(command("show parts/1")[1:])
    command("study a.toml --workers 0 --shard 2/2 --folder parts/2")
    joined = command("study a.toml --workers 0 --join parts --folder all").out
    assert joined.splitlines()[:3] == whole.splitlines()[:3]
    assert pd.read_csv("all/table.csv").equals(pd.read_csv("a.study/table.csv"))


def test_a_study_in_which_everything_fails_is_an_error(command, tmp_path):
    (tmp_path / "mine.py").write_text(MINE.replace("seed % 2", "typo"))
    code, _, err = command("study a.toml --workers 0")
    assert code == 1
    assert "every replicate failed, first in simulator: NameError" in err
    (tmp_path / "mine.py").write_text(MINE)
    assert command("study a.toml --workers 0").code == 0
    assert "in an earlier run: --retry-failed computes" in command("study a.toml --workers 0").out


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("absent.toml", 1, "cannot read absent.toml"),
        ("a.toml --memory 12", 2, "such as 500M"),
        ("a.toml --shard 3/2", 1, "such as 3/16"),
        ("a.toml --timeout 0", 1, "positive number"),
        ("a.toml --join .", 1, "no study to join"),
        ("a.toml --replicates 1000000000", 1, "at most"),
    ],
)
def test_a_mistake_is_one_line(command, line, code, message):
    outcome = command(f"study {line}")
    assert (outcome.code, outcome.err.count("\n")) == (code, 1)
    assert message in outcome.err
