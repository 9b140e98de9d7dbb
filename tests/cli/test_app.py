import subprocess
import sys
from pathlib import Path

import pytest

import cgpy
from cgpy.cli import species


def test_help_is_shown_without_importing_jax():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "cgpy", "species", "--help"],
        cwd=Path(cgpy.__file__).parents[1],
        capture_output=True,
        text=True,
        check=True,
    )
    loaded = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "--predict" in result.stdout
    assert loaded & {"typer", "jax", "numpy"} == {"typer"}


INTERRUPTED = """
import signal, threading
from cgpy import cli

def run(arguments):
    threading.Thread(target=threading.Event().wait).start()
    signal.raise_signal(signal.SIGINT)

cli.run = run
cli.main()
"""


def test_an_interrupt_does_not_wait_for_other_threads():
    root = Path(cgpy.__file__).parents[1]
    command = [sys.executable, "-c", INTERRUPTED]
    result = subprocess.run(command, cwd=root, capture_output=True, timeout=60, check=False)
    assert (result.returncode, result.stderr) == (130, b"")


def test_version_and_bare_command(command):
    assert command("--version") == (0, f"cgpy {cgpy.__version__}\n", "")
    assert command("") == command("--help")


@pytest.mark.parametrize(
    ("line", "data", "code", "message"),
    [
        ("species absent.csv", None, 1, "absent.csv: No such file"),
        ("species data.csv", "species,count\noak,0.5\nash,0.5", 1, "proportions"),
        ("species data.csv", "7,3\n4,1", 1, "--kind spectrum"),
        ("species data.csv", "a,\x1b[2J\nc,d", 1, r"--column NAME"),
        ("species data.csv --column z", 'a,"\x1b[2J\n"\nc,d', 1, r"a, \x1b[2J"),
        ("mixture data.csv", "x,y\n1,2\n3,\n4,5", 1, "--drop-missing"),
        ("mixture data.csv", "depth\n2\n2\n2\n2", 1, "'depth' is constant"),
        ("simulate --sigma 1.5", None, 2, "sigma"),
        ("simulate --beta nan", None, 2, "beta"),
        ("simulate -n 0", None, 2, "whole number"),
        ("species data.csv --predict many", None, 2, "--predict"),
        ("species data.csv --predict inf", None, 2, "--predict"),
        ("species data.csv --chains 0", None, 2, "--chains"),
        ("species data.csv --family normal", None, 2, "'--family': 'normal' is not one of"),
        ("species data.csv --json --csv", None, 2, "not both"),
        ("species data.csv --plot a.bmp", None, 2, ".png"),
        ("mixture data.csv --kernel diagonal --preset stars", "x\n1.5\n2\n4", 1, "presets"),
        ("mixture data.csv --kernel poisson --drop-missing", "x,y\n3,\n2,1\n4,.5", 1, "row 3, "),
        ("show data.csv", "count\n3\n1", 1, "not a result that cgpy saved"),
        ("show .", None, 1, "holds no study"),
        ("species", None, 2, "FILE"),
        ("spices", None, 2, "spices"),
    ],
)
def test_bad_input_is_one_line_and_no_result(command, line, data, code, message):
    outcome = command(line, data)
    assert (outcome.code, outcome.out) == (code, "")
    assert message in outcome.err
    assert outcome.err.startswith("cgpy: error: ")
    assert outcome.err.removesuffix("\n").isprintable()


@pytest.mark.parametrize(
    ("failure", "code", "message"),
    [
        (RuntimeError("two\nlines"), 1, "RuntimeError: two lines"),
        (MemoryError(), 1, "Out of memory"),
        (KeyboardInterrupt(), 130, ""),
    ],
)
def test_no_failure_shows_a_traceback(command, monkeypatch, failure, code, message):
    def fail(*args, **kwargs):
        raise failure

    monkeypatch.delenv("CGPY_DEBUG", raising=False)
    monkeypatch.setattr(species, "fit_species", fail)
    outcome = command("species data.csv", "count\n3\n1")
    assert (outcome.code, outcome.err.count("\n")) == (code, bool(message))
    assert message in outcome.err
