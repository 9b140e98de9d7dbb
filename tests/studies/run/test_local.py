import os
import signal
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import jax
import numpy as np
import pytest
from pandas.testing import assert_frame_equal

from cgpy import DataWarning, InputError, Study
from cgpy.runtime.host import limits
from cgpy.studies import batched
from cgpy.studies.run import local
from tests.studies import faults, toy


def marked_as(model):
    """`batched` without its wrapper, which cannot be pickled while the tests check its types."""

    def mark(function):
        function.batching = model.batching
        return function

    return mark


def test_processes_give_the_same_table_under_the_callers_jax_options(tmp_path, expected):
    def analyse(x, seed, scale):
        print("a user's print must not reach the pipe")
        assert jax.config.jax_numpy_rank_promotion == "raise"
        assert jax.config.jax_enable_x64
        return toy.analyse_in_company(x, seed, scale, tmp_path, 2)

    assert_frame_equal(toy.study(analysis=analyse).run(workers=2).table, expected, check_exact=True)
    assert [toy.has_ended(int(path.name)) for path in tmp_path.iterdir()] == [True, True]


def test_the_work_of_a_process_that_dies_once_is_done_by_another(tmp_path, expected):
    def analyse(x, seed, scale):
        if not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return toy.analyse(x, seed, scale)

    with pytest.warns(RuntimeWarning, match="1 worker process"):
        result = toy.study(analysis=analyse).run(workers=1)
    assert_frame_equal(result.table, expected, check_exact=True)


@pytest.mark.slow
def test_each_fault_costs_one_row(expected, tmp_path):
    faults.check(expected, list(faults.FAULTS), folder=tmp_path, workers=1, timeout=1)


@pytest.mark.slow
def test_a_crash_in_a_batched_simulator_costs_the_rows_of_one_data_set(expected):
    bad_seed = int(expected["seed"][0])
    parent = os.getpid()

    @marked_as(toy.simulate_many)
    def simulate(seed, mu, n):
        if bad_seed in seed:
            assert os.getpid() != parent
            os._exit(7)
        return toy.simulate_many(seed, mu, n)

    with pytest.warns(DataWarning, match="2 of 80 .* simulator: its process died with exit code 7"):
        table = toy.study(simulate).run(workers=1, chunk_size=2).table
    good = expected["seed"] != bad_seed
    assert_frame_equal(table[good], expected[good], check_exact=True)


def test_any_librarys_warning_stays_with_its_row_in_a_batch(expected):
    @marked_as(toy.analyse_many)
    def analyse(sets, seed, scale):
        np.log([3 - x[0] for x in sets])
        return toy.analyse_many(sets, seed, scale)

    warns = np.array([toy.simulate(r.seed, r.mu, r.n)[0] > 3 for r in expected.itertuples()])
    with pytest.warns(DataWarning, match=f"{warns.sum()} of 80 replicates warned"):
        table = toy.study(analysis=analyse).run(workers=1, chunk_size=20).table
    text = "RuntimeWarning: invalid value encountered in log"
    assert table.pop("warning").tolist() == np.where(warns, text, "").tolist()
    assert_frame_equal(table, expected, check_exact=True)


def test_a_run_leaves_the_warning_filters_alone():
    filters = warnings.filters
    before = list(filters)

    def analyse(x, scale):
        return {"same": warnings.filters is filters and filters == before}

    assert toy.study(analysis=analyse).run(workers=0).table["same_estimate"].all()


SCRIPT = """
import functools, os, sys, jax, cgpy, model

@functools.cache
def double(x):
    return 2 * x

class Box:
    def __init__(self, x):
        self.x = x

jax.tree_util.register_pytree_node(Box, lambda box: ([box.x], None), lambda _, x: Box(*x))

def run(analyse):
    row = cgpy.Study(model.simulate, analyse, replicates=1).run(workers=1).table.iloc[0]
    print(row["y_estimate"], row["pid_estimate"] == os.getpid())

model.MU = 5
run(lambda x: {"y": double(x), "pid": os.getpid()})
run(lambda x: {"y": jax.jit(lambda box: box.x)(Box(x)), "pid": os.getpid()})
"""


@pytest.mark.slow
def test_a_worker_computes_what_the_script_would_or_the_script_does(tmp_path):
    (tmp_path / "model.py").write_text("MU = 1\ndef simulate(seed): return MU")
    (tmp_path / "script.py").write_text(SCRIPT)
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[3])}
    command = [sys.executable, tmp_path / "script.py"]
    done = subprocess.run(command, capture_output=True, text=True, env=environment, check=True)
    assert done.stdout.split() == ["10.0", "False", "5.0", "True"]
    assert done.stderr.count("runs on threads") == 1


@pytest.mark.slow
def test_workers_share_compiled_code_in_a_folder_that_goes_with_the_run(tmp_path):
    def analyse(x):
        hits = []
        jax.monitoring.register_event_listener(lambda event, **_: hits.append(event))
        jax.jit(lambda x: 3 * x + 1)(1.0)
        if not (tmp_path / "died").exists():
            (tmp_path / "died").write_text(jax.config.jax_compilation_cache_dir)
            os._exit(1)
        return {"hit": "/jax/compilation_cache/cache_hits" in hits}

    was_enabled = jax.config.jax_enable_compilation_cache
    jax.config.update("jax_enable_compilation_cache", False)
    try:
        with pytest.warns(RuntimeWarning, match="died"):
            table = Study(lambda seed: 1, analyse, replicates=1).run().table
    finally:
        jax.config.update("jax_enable_compilation_cache", was_enabled)
    assert table["hit_estimate"].all()
    assert not Path((tmp_path / "died").read_text()).exists()


def test_the_workers_and_a_replicate_must_fit_in_memory(monkeypatch):
    counts = []
    monkeypatch.setattr(limits, "_memory_limit", lambda _: 3.5 * 2**30)
    monkeypatch.setattr(local, "thread_count", lambda: 64)
    monkeypatch.setattr(local, "_run_in_processes", lambda *given: counts.append(given[2]))
    toy.study().run()
    toy.study(analysis=batched(toy.analyse_many, bytes_each=2**28)).run()
    assert counts == [3, 2]
    with pytest.raises(InputError, match="one replicate would need"):
        toy.study(analysis=batched(toy.analyse_many, bytes_each=2**32)).run()


def test_a_study_that_cannot_be_pickled_runs_on_threads(expected):
    lock, threads = threading.Lock(), set()

    def analyse(x, seed, scale):
        with lock:
            threads.add(threading.get_ident())
        toy.wait_for(lambda: len(threads) == 3)
        return toy.analyse(x, seed, scale)

    with pytest.warns(RuntimeWarning, match="on threads, where a crash would end it"):
        table = toy.study(analysis=analyse).run(workers=3).table
    assert_frame_equal(table, expected, check_exact=True)
    with pytest.raises(InputError, match="a timeout needs worker processes"):
        toy.study(analysis=analyse).run(timeout=1)


ENDLESS = """
import pathlib, sys
from tests.studies import toy
settings = {"folder": pathlib.Path(sys.argv[1]), "workers": 3}
toy.study(analysis=toy.analyse_in_company, settings=settings).run(workers=2)
"""


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_busy_worker_process_ends_with_its_parent(tmp_path, stop):
    # A shell that runs the tests in the background makes its children ignore SIGINT.
    script = f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler){ENDLESS}"
    command, root = [sys.executable, "-c", script, tmp_path], Path(__file__).parents[3]
    with subprocess.Popen(command, cwd=root, stderr=subprocess.DEVNULL) as parent:
        try:
            toy.wait_for(lambda: len(list(tmp_path.iterdir())) == 2)
        finally:
            parent.send_signal(stop)
    assert parent.returncode == -stop
    toy.wait_for(lambda: all(toy.has_ended(int(path.name)) for path in tmp_path.iterdir()), 30)
