import errno
import json
import os
import subprocess
import sys
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import cgpy
from cgpy import DataWarning, InputError, Study
from tests.results.made_up import species_fit
from tests.studies import toy


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def resume(folder, expected, study=None, **options):
    """Finish the study, check its table, and return how many rows were there already."""
    calls = []
    result = (study or toy.study()).run(
        folder, workers=0, progress=lambda done, _: calls.append(done), **options
    )
    assert_frame_equal(result.table, expected, check_exact=True)
    return calls[0]


def test_an_interrupted_study_goes_on(tmp_path, expected):
    def interrupt(done, total):
        if done >= 30:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        toy.study().run(tmp_path, workers=0, chunk_size=5, progress=interrupt)
    assert resume(tmp_path, expected, chunk_size=7) == 30
    assert resume(tmp_path, expected) == 80


KILLED = """
import os, signal, sys
from tests.studies import toy

def die_in_the_fourth_chunk(descriptor, calls=[]):
    calls.append(descriptor)
    if len(calls) == 5:
        os.ftruncate(descriptor, 100)
        os.kill(os.getpid(), signal.SIGKILL)

os.fsync = die_in_the_fourth_chunk
toy.study().run(sys.argv[1], workers=0, chunk_size=5)
"""


@pytest.mark.filterwarnings("error")
def test_a_study_killed_in_the_middle_of_a_write_goes_on(tmp_path, expected):
    command = [sys.executable, "-c", KILLED, tmp_path]
    assert subprocess.run(command, cwd=Path(__file__).parents[3], check=False).returncode == -9
    assert resume(tmp_path, expected) == 30


@pytest.mark.parametrize(("writes", "kept"), [(0, 0), (3, 20)])
def test_a_study_goes_on_after_a_full_disk(tmp_path, monkeypatch, expected, writes, kept):
    room = iter(range(writes))

    def fsync(descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match=r"No space left.*same command"):
            toy.study().run(tmp_path, workers=0, chunk_size=5)
    assert len(contents(tmp_path)) == writes
    assert resume(tmp_path, expected) == kept


def test_more_replicates_extend_a_study_and_fewer_read_part_of_it(tmp_path, expected):
    few = toy.study(replicates=4).run(tmp_path, workers=0).table
    before = contents(tmp_path / "chunks")
    assert resume(tmp_path, expected) == 32
    assert before.items() < contents(tmp_path).items()
    assert (tmp_path / "table.csv").read_bytes() == expected.to_csv(index=False).encode()
    assert resume(tmp_path, few, toy.study(replicates=4)) == 32


def test_a_study_without_a_seed_keeps_that_of_its_folder(tmp_path):
    first = toy.study(seed=None).run(tmp_path, workers=0)
    assert resume(tmp_path, first.table, toy.study(seed=None)) == 80


@pytest.mark.parametrize("damage", [lambda b: b[:-40], lambda b: b"", lambda b: b[:400] + b[401:]])
def test_a_damaged_chunk_is_computed_again(tmp_path, expected, damage):
    toy.study().run(tmp_path, workers=0, chunk_size=10)
    chunk = next(tmp_path.glob("chunks/*"))
    chunk.write_bytes(damage(chunk.read_bytes()))
    with pytest.warns(DataWarning, match="damaged"):
        assert resume(tmp_path, expected) == 60


def test_a_first_run_in_which_everything_fails_leaves_the_folder_to_the_mended_study(
    tmp_path, expected
):
    with pytest.warns(DataWarning, match="80 of 80"):
        toy.study(analysis=lambda x, scale: 1 / 0).run(tmp_path, workers=0)
    assert resume(tmp_path, expected) == 0


def test_a_run_that_sees_only_failures_deletes_nothing_of_an_earlier_one(tmp_path):
    first = (
        Study(lambda seed: seed, lambda x: {}, replicates=1, seed=0).run(workers=0).table["seed"][0]
    )

    def study(replicates):
        options = {"settings": {"bad": int(first)}, "replicates": replicates, "seed": 0}
        return Study(lambda seed: seed, lambda x, bad: {"y": 1 / (x - bad)}, **options)

    with pytest.warns(DataWarning, match="1 of 3"):
        study(3).run(tmp_path, workers=0)
    before = contents(tmp_path / "chunks")
    with pytest.warns(DataWarning, match="1 of 1"):
        study(1).run(tmp_path, workers=0, retry_failed=True)
    assert before.items() < contents(tmp_path).items()


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    toy.study(replicates=1).run("~/a.study", workers=0)
    assert (tmp_path / "home" / "a.study" / "summary.csv").is_file()


def test_failures_stand_until_they_are_retried(tmp_path, expected):
    trouble = tmp_path / ".trouble"
    trouble.touch()

    def analyse(x, seed, scale):
        assert not (trouble.exists() and scale == 1 and len(x) == 4)
        return toy.analyse(x, seed, scale)

    study = toy.study(analysis=analyse)
    for note in ("failed, first", r"failed \(20 in an earlier run: retry_failed=True"):
        with pytest.warns(DataWarning, match=f"20 of 80 replicates {note}"):
            study.run(tmp_path, workers=0)
        trouble.unlink(missing_ok=True)
    assert resume(tmp_path, expected, study, retry_failed=True) == 60
    assert resume(tmp_path, expected, study) == 80


@pytest.mark.parametrize(
    ("change", "difference"),
    [
        ({"seed": 2}, "the seed was 1 and is now 2"),
        ({"analysis": toy.analyse_many}, "the analysis was analyse and is now analyse_many"),
        (
            {"grid": {"mu": [0, 2.5], "n": [4, 9]}, "settings": {"scale": 1}},
            "the factor scale was removed; the setting scale was added",
        ),
    ],
)
def test_a_changed_study_is_refused_and_nothing_is_touched(tmp_path, change, difference):
    toy.study(replicates=1).run(tmp_path, workers=0)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=difference):
        toy.study(**change).run(tmp_path, workers=0)
    assert contents(tmp_path) == before


SOURCE = """
import numpy as np
LIMIT, TABLE = 3, np.arange(2000)
def helper(x): return x + 1
def analyse(x, power=2): return {"y": helper(x) ** power + LIMIT + TABLE.sum()}
"""


def defined(source):
    exec(source, namespace := {"__name__": "users"})
    return Study(lambda seed: 1, namespace["analyse"], replicates=1, seed=0)


@pytest.mark.parametrize(
    ("edit", "named"),
    [
        (("+ LIMIT", "- LIMIT"), "the code of the analysis analyse"),
        (("=2", "=3"), "the code of the analysis analyse"),
        (("= 3", "= 4"), "LIMIT, which the analysis uses, has changed"),
        (("+ 1", "+ 2"), "helper, which"),
        (("2000", "2001"), "TABLE, which"),
    ],
)
def test_edited_code_is_refused_but_moved_code_is_not(tmp_path, edit, named):
    defined(SOURCE).run(tmp_path, workers=0)
    defined("# A comment.\n\n" + SOURCE).run(tmp_path, workers=0)
    with pytest.raises(InputError, match=named):
        defined(SOURCE.replace(*edit)).run(tmp_path, workers=0)


def test_a_change_deep_in_a_setting_or_a_partial_function_is_refused(tmp_path):
    def study(counts, shift):
        analysis = partial(lambda x, shift: {"y": x + shift}, shift=shift)
        settings = {"counts": counts}
        return Study(lambda seed, counts: counts.sum(), analysis, settings=settings, replicates=1)

    counts = np.arange(5000)
    study(counts, 1).run(tmp_path, workers=0)
    study(counts.copy(), 1).run(tmp_path, workers=0)
    with pytest.raises(InputError, match="the setting counts was"):
        study(np.where(counts == 2500, 0, counts), 1).run(tmp_path, workers=0)
    with pytest.raises(InputError, match="the code of the analysis"):
        study(counts, 2).run(tmp_path, workers=0)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("thesis.tex", "", "holds no study"),
        ("study.json", json.dumps({"format": 3}), "format 3"),
        ("study.json", json.dumps({"format": 1}), "damaged"),
        ("study.json", "[", "damaged"),
    ],
)
def test_a_foreign_folder_is_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        toy.study().run(tmp_path, workers=0)
    assert contents(tmp_path) == {tmp_path / name: text.encode()}


def test_a_function_of_cgpy_counts_by_its_name_and_not_by_its_code(tmp_path, monkeypatch):
    def study(estimator):
        return Study(lambda seed: 1, lambda x, f: {"y": x}, settings={"f": estimator}, replicates=1)

    study(cgpy.chao1).run(tmp_path, workers=0)
    monkeypatch.setattr(cgpy.chao1, "__code__", cgpy.good_turing_coverage.__code__)
    with warnings.catch_warnings(action="error"):
        study(cgpy.chao1).run(tmp_path, workers=0)
    with pytest.raises(InputError, match="the setting f was"):
        study(cgpy.good_turing_coverage).run(tmp_path, workers=0)


def test_a_fit_counts_by_its_data_and_not_by_its_display(tmp_path, monkeypatch):
    def study(fit):
        return Study(lambda seed: 1, partial(lambda x, fit: {"y": x}, fit=fit), replicates=1)

    fit = species_fit()
    study(fit).run(tmp_path, workers=0)
    monkeypatch.setattr(type(fit), "_heading", lambda _: {"another": "heading"})
    study(replace(fit, sample_stats={"new": np.zeros((2, 100))})).run(tmp_path, workers=0)
    with pytest.raises(InputError, match="the code of the analysis"):
        study(replace(fit, draws={name: x + 1 for name, x in fit.draws.items()})).run(
            tmp_path, workers=0
        )
