import os
import signal
import subprocess
import sys
import threading
from functools import partial
from pathlib import Path

import jax
import psutil
import pytest
from pandas.testing import assert_frame_equal

from tests.studies import toy


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_processes_give_the_same_table_under_the_callers_jax_options(tmp_path, expected):
    def analyse(x, seed, scale):
        print("a user's print must not reach the pipe")
        assert jax.config.jax_numpy_rank_promotion == "raise"
        assert jax.config.jax_enable_x64
        return toy.analyse_in_company(x, seed, scale, tmp_path, 2)

    assert_frame_equal(toy.study(analysis=analyse).run(workers=2).table, expected, check_exact=True)
    (worker,) = {int(path.name) for path in tmp_path.iterdir()} - {os.getpid()}
    assert has_ended(worker)


def test_the_work_of_a_process_that_dies_is_done_by_another(tmp_path, expected):
    def analyse(x, seed, scale, parent):
        result = toy.analyse_in_company(x, seed, scale, tmp_path, 2)
        if os.getpid() != parent:
            os.kill(os.getpid(), signal.SIGKILL)
        return result

    with pytest.warns(RuntimeWarning, match="1 worker process"):
        result = toy.study(analysis=partial(analyse, parent=os.getpid())).run(workers=2)
    assert_frame_equal(result.table, expected, check_exact=True)


def test_a_study_that_cannot_be_pickled_runs_on_threads(expected):
    lock, threads = threading.Lock(), set()

    def analyse(x, seed, scale):
        with lock:
            threads.add(threading.get_ident())
        toy.wait_for(lambda: len(threads) == 3)
        return toy.analyse(x, seed, scale)

    assert_frame_equal(toy.study(analysis=analyse).run(workers=3).table, expected, check_exact=True)


ENDLESS = """
import pathlib, sys
from tests.studies import toy
settings = {"folder": pathlib.Path(sys.argv[1]), "workers": 3}
toy.study(analysis=toy.analyse_in_company, settings=settings).run(workers=2)
"""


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
    toy.wait_for(lambda: all(has_ended(int(path.name)) for path in tmp_path.iterdir()), 30)
