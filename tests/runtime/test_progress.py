"""Every long call takes the same `progress`: True, False or a function."""

import io
import sys

import numpy as np
import pytest

import cgpy
from cgpy.runtime.progress import Pace, progress_callback
from tests.studies import toy

SAMPLE = cgpy.Spectrum.from_frequencies([1, 2, 3, 4, 9, 40], [30, 12, 7, 4, 2, 1])
POINTS = np.random.default_rng(0).normal(size=(30, 2))
LONG_CALLS = {
    "fit_species": lambda **x: cgpy.fit_species(SAMPLE, method="quadrature", **x),
    "fit_mixture": lambda **x: cgpy.fit_mixture(POINTS, chains=1, warmup=10, draws=10, thin=1, **x),
    "fit_rare_species": lambda **x: cgpy.fit_rare_species(SAMPLE, **x),
    "extrapolate": lambda **x: cgpy.extrapolate(SAMPLE, 10, **x),
    "accumulation_curve": lambda **x: cgpy.accumulation_curve(SAMPLE, [10, 300], **x),
    "contamination_evidence": lambda **x: cgpy.contamination_evidence(SAMPLE, **x),
    "posterior_mode": lambda **x: cgpy.posterior_mode(SAMPLE, cgpy.Dirichlet(), **x),
    "empirical_bayes": lambda **x: cgpy.empirical_bayes(SAMPLE, cgpy.Dirichlet(), **x),
    "cross_validate": lambda **x: cgpy.cross_validate(SAMPLE, cgpy.extrapolate, splits=2, **x),
    "study": lambda **x: toy.study().run(workers=0, **x),
}


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def terminal(monkeypatch):
    """A function that makes standard error a terminal; pytest resets it after a fixture."""
    monkeypatch.setenv("TERM", "xterm")

    def attach():
        monkeypatch.setattr(sys, "stderr", Terminal())
        return sys.stderr

    return attach


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::cgpy.ConvergenceWarning", "ignore::cgpy.DataWarning")
@pytest.mark.parametrize("call", LONG_CALLS.values(), ids=LONG_CALLS)
def test_a_long_call_takes_each_kind_of_progress(call, terminal):
    screen, reports = terminal(), []
    call(progress=False)
    call(progress=lambda done, total: reports.append((done, total)))
    assert screen.getvalue() == ""
    done, totals = zip(*reports, strict=True)
    assert list(done) == sorted(done)
    assert set(totals) == {done[-1]}

    call(progress=True)
    assert f"{done[-1]:,} of {done[-1]:,}" in screen.getvalue()
    with pytest.raises(cgpy.InputError, match="progress must be True, False or a function"):
        call(progress="yes")


def test_a_log_gets_a_line_only_now_and_then(capsys, monkeypatch):
    clock = iter([0, 1, 31, 32])
    monkeypatch.setattr("cgpy.runtime.progress.time.monotonic", lambda: next(clock))
    with progress_callback(True, "sweeps") as callback:
        for done in (10, 40, 41):
            callback(done, 100)
    monkeypatch.undo()
    assert capsys.readouterr().err == "40 of 100 sweeps, 0:01:00 left\n"


def test_work_that_was_done_before_says_nothing_of_the_speed():
    pace = Pace("replicates")
    assert pace.describe(900, 1000, now=5) == "900 of 1,000 replicates"
    assert pace.describe(910, 1000, now=15) == "910 of 1,000 replicates, 0:01:30 left"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::cgpy.ConvergenceWarning", "ignore::cgpy.DataWarning")
def test_the_total_grows_with_each_round_that_a_mixture_adds():
    reports = []
    options = {"chains": 1, "warmup": 10, "draws": 10, "seed": 0}
    cgpy.fit_mixture(POINTS, **options, progress=lambda *report: reports.append(report))
    done, totals = np.transpose(reports)
    assert np.unique(totals).tolist() == [20, 50, 140]
    assert (np.diff(done) > 0).all()
    assert (done <= totals).all()
    assert done[-1] == 140
