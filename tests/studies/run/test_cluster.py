"""A real Dask cluster of two workers, on loopback."""

import os
import signal
import threading

import pytest
from pandas.testing import assert_frame_equal

from cgpy import DataWarning, InputError
from tests.studies import faults, toy

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    # The scheduler serves HTTP even without a dashboard.
    options |= {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    settings = {"distributed.scheduler.allowed-failures": 0}
    # Starting workers would otherwise leave thread limits in the environment of later tests.
    settings["distributed.nanny.pre-spawn-environ"] = {}
    with (
        dask.config.set(settings),
        distributed.LocalCluster(**options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_an_address_gives_the_same_table_from_both_workers(client, tmp_path, expected):
    settings = {"folder": tmp_path, "workers": 2}
    study = toy.study(toy.simulate_many, toy.analyse_in_company, settings=settings)
    table = study.run(client=client.scheduler.address).table
    assert_frame_equal(table, expected, check_exact=True)
    assert len(list(tmp_path.iterdir())) == 2
    assert all(toy.has_ended(int(path.name)) for path in tmp_path.iterdir())


def test_a_worker_killed_in_mid_run_costs_no_replicate(client, tmp_path, expected):
    victim, doomed = min(client.run(os.getpid).values()), tmp_path / "doomed"

    def analyse(x, seed, scale):
        if os.getppid() == victim:
            doomed.touch()
            os.kill(victim, signal.SIGKILL)
        toy.wait_for(doomed.exists)
        return toy.analyse(x, seed, scale)

    table = toy.study(analysis=analyse).run(tmp_path / "study", client=client, chunk_size=4).table
    assert_frame_equal(table, expected, check_exact=True)


def test_a_replicate_that_kills_every_worker_is_a_failure(client):
    def analyse(x, mu):
        if mu == 0:
            os.kill(os.getppid(), signal.SIGKILL)
        return {"mu": x.mean()}

    study = toy.study(analysis=analyse, grid={"mu": [0, 1], "n": 3}, replicates=1)
    with pytest.warns(DataWarning, match="1 of 2 .* died"):
        assert study.run(client=client).table["status"].tolist() == ["failed", "ok"]


def test_a_crash_or_a_hang_costs_one_row_and_no_worker(client, expected):
    client.wait_for_workers(2)  # another test may have killed them
    before = client.run(os.getpid)
    faults.check(expected, ["segfault", "hang"], client=client, timeout=1)
    assert client.run(os.getpid) == before


def test_what_cannot_go_to_a_cluster_is_refused(client):
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be pickled"):
        toy.study(analysis=lambda x, scale: {"a": lock.locked()}).run(client=client)
    with pytest.raises(InputError, match="Dask Client"):
        toy.study().run(client=3)
    with pytest.raises(InputError, match="not both"):
        toy.study().run(client=client, workers=2)
