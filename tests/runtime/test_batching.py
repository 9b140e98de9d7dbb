import signal
import threading
from contextlib import nullcontext

import jax.numpy as jnp
import numpy as np
import pytest

from cgpy import InputError
from cgpy.runtime.batching import map_rows, thread_map, use_threads, use_vmap
from cgpy.runtime.seeds import resolve_seed


def scaled(row, factor):
    return {"total": jnp.sum(row["x"]) * factor + 1e-12}


@pytest.mark.parametrize("context", [nullcontext, use_vmap, lambda: use_threads(1)])
def test_every_path_gives_float64_rows_in_order(context):
    x, calls = np.arange(10.0).reshape(5, 2), []
    with context():
        result = map_rows(scaled, {"x": x}, 3.0, progress=lambda *call: calls.append(call))
    np.testing.assert_allclose(result["total"], 3 * x.sum(1) + 1e-12, rtol=1e-15)
    assert calls[-1] == (5, 5)


def test_a_failure_in_a_thread_reaches_the_caller():
    with use_threads(2), pytest.raises(ZeroDivisionError):
        thread_map(lambda x: 1 / x, [1, 0, 2])


def test_a_key_depends_on_the_seed_and_the_index_alone():
    keys = resolve_seed(7, 5)[1]
    np.testing.assert_array_equal(keys[:2], resolve_seed(7, 2)[1])
    np.testing.assert_array_equal(resolve_seed([3, 7], 2)[1][1], keys[0])
    assert len(np.unique(keys, axis=0)) == 5


def test_a_fresh_seed_is_recorded():
    seed, keys = resolve_seed(None, 2)
    np.testing.assert_array_equal(resolve_seed(seed, 2)[1], keys)


@pytest.mark.parametrize("seed", [-1, 1.5, "a", True, [1, 2, 3]])
def test_a_bad_seed_is_refused(seed):
    with pytest.raises(InputError, match="seed"):
        resolve_seed(seed, 2)


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_returns_while_a_call_is_under_way_and_no_other_begins(threads):
    release, ended, begun = threading.Event(), threading.Semaphore(0), []

    def inner(item):
        begun.append(item)
        if item == (0, 0):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        release.wait(60)

    def outer(i):
        try:
            thread_map(inner, [(i, j) for j in range(5)])
        finally:
            ended.release()

    with use_threads(threads), pytest.raises(KeyboardInterrupt):
        thread_map(outer, range(5))
    assert not ended.acquire(blocking=False)
    release.set()
    assert ended.acquire(timeout=60)
    assert set(begun) <= {(0, 0), (1, 0)}
