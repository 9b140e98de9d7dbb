import numpy as np
import pytest

from benchmarks.harness import Contender, Job, Result, Run, compare, summarise
from benchmarks.jobs import sweep
from benchmarks.report import markdown

JOB = Job(
    unit="draws/s",
    cases=None,
    contenders=[Contender("ours", None), Contender("peer", None), Contender("absent", None)],
    score=lambda case, draws, seconds: draws["x"].size / seconds,
    higher_is_better=True,
    witness="x",
)


def test_the_first_run_counts_only_as_compilation():
    times = [(100, 9.0), (1, 1.0), (2, 4.0), (6, 2.0)]
    runs = [Run({"x": np.full((2, 5), x)}, seconds, 7) for x, seconds in times]
    assert summarise(JOB, None, runs) == Result(5.0, 2.0, 7.0, 7, 3.0)


def test_the_report_gives_ratios_their_mean_and_the_worst():
    results = {
        label: {"ours": Result(score, 1, 0, 0, 0), "peer": Result(10, 1, 0, 0, 0)}
        for label, score in {"a": 20, "b": 80}.items()
    }
    text = markdown(JOB, results)
    assert "geometric mean 4.00, worst 2.00" in text
    assert "Not installed: absent" in text
    assert "worst 8.00" in markdown(JOB._replace(higher_is_better=False), results)


def test_a_contender_runs_in_a_process_of_its_own():
    present = sweep.FIXED.contenders[1]
    if not present.installed():
        pytest.skip("needs a C compiler")
    job = sweep.FIXED._replace(contenders=[present, Contender("absent", None, lambda: False)])
    results = compare(job, {"small": sweep.case(100, 2, 40_000)}, repeats=1)["small"]
    assert list(results) == ["C"]
    assert results["C"].score == pytest.approx(1e9 * results["C"].seconds / 40_000)
    assert results["C"].witness >= 2
    assert 1e6 < results["C"].peak_bytes < 150e6  # less than any process that has loaded JAX
