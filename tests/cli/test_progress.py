"""The commands draw progress only where standard error is a terminal."""

import sys

import pytest

import cgpy
from cgpy.cli import mixture, species
from cgpy.runtime import progress

STUDY = 'simulator = "mine.py:simulate"\nanalysis = "mine.py:analyse"\nreplicates = 5'
MINE = "def simulate(seed): return seed\ndef analyse(x): return {'x': x}"
HIDE_CURSOR = "\x1b[?25l"


@pytest.fixture
def set_terminal(monkeypatch):
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    # A log would otherwise get its first line only after half a minute.
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    return lambda is_terminal: monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)


@pytest.mark.parametrize("is_terminal", [True, False])
@pytest.mark.parametrize(("name", "data"), [("species", "count\n3\n1"), ("mixture", "x\n1.5\n4")])
def test_a_fit_shows_progress_only_on_a_terminal(
    command, monkeypatch, set_terminal, name, data, is_terminal
):
    def fit(*args, **options):
        with progress.progress_callback(options["progress"], "steps") as report:
            report(1, 2)
        raise cgpy.InputError("stopped")

    monkeypatch.setattr(species, "fit_species", fit)
    monkeypatch.setattr(mixture, "fit_mixture", fit)
    set_terminal(is_terminal)
    outcome = command(f"{name} data.csv", data)
    assert outcome.out == ""
    if is_terminal:
        assert HIDE_CURSOR in outcome.err
        assert "1 of 2 steps" in outcome.err
    else:
        assert outcome.err == "cgpy: error: stopped\n"


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_study_draws_a_bar_on_a_terminal_and_writes_plain_lines_to_a_log(
    command, tmp_path, set_terminal, is_terminal
):
    (tmp_path / "a.toml").write_text(STUDY)
    (tmp_path / "mine.py").write_text(MINE)
    set_terminal(is_terminal)
    outcome = command("study a.toml --workers 0")
    assert outcome.code == 0
    assert "5 of 5 replicates" in outcome.err
    assert "5 of 5 replicates" not in outcome.out
    if is_terminal:
        assert HIDE_CURSOR in outcome.err
    else:
        assert outcome.err.replace("\n", "").isprintable()
