"""A study on Dask. Rows come back to the caller, so the workers need no shared disk.

Each thread of a Dask worker passes its chunks to a worker process of its own, as on one machine. So
a replicate that crashes or hangs leaves the cluster whole.
"""

import pickle
import re
import threading
from contextlib import suppress
from typing import TYPE_CHECKING

from cgpy import __version__
from cgpy.errors import InputError
from cgpy.runtime.extras import require
from cgpy.studies.run.chunks import Chunk, Interruption, Outcome
from cgpy.studies.run.compute import Job
from cgpy.studies.run.parcel import CannotTravel, Parcel, jax_options, pack
from cgpy.studies.run.plan import Plan
from cgpy.studies.run.worker_process import WorkerProcess, remove_shared_cache

if TYPE_CHECKING:
    from distributed import Client, Future

# An address has a port, unless the scheduler is in this process.
_SCHEDULER_ADDRESS = re.compile(r"^inproc://|:\d+(/|$)")
# One chunk to compute, and one ready for when that is done.
_CHUNKS_FOR_EACH_THREAD = 2

# In a Dask worker: the process of each run and thread.
_processes: dict[tuple[str, int], WorkerProcess] = {}


def run_on_cluster(job: Job, plan: Plan, client: "Client | str") -> None:
    """Compute all the plan's chunks through a Dask client, or the scheduler at an address."""
    distributed = require("distributed", "dask")
    if not isinstance(client, str | distributed.Client):
        raise InputError(f"client must be a Dask Client or a scheduler's address; got {client!r}")
    if isinstance(client, str) and not _SCHEDULER_ADDRESS.search(client):
        raise InputError(f"a scheduler's address must read tcp://HOST:PORT; got {client!r}")
    try:
        parcel = pack(job)
        if isinstance(client, str):
            with distributed.Client(client, set_as_default=False) as connected:
                _ClusterRun(connected, parcel, plan).run()
        else:
            _ClusterRun(client, parcel, plan).run()
    except CannotTravel as error:
        raise InputError(f"the study cannot go to Dask's workers: {error}") from None


def study_chunk(parcel: Parcel, version: str, chunk: Chunk) -> Outcome | Interruption:
    """The task that a Dask worker runs. `version` is that of the caller's cgpy."""
    if version != __version__:
        raise InputError(f"a worker has cgpy {__version__}, and the study was started on {version}")
    key = parcel.run_name, threading.get_ident()
    if key not in _processes:
        _processes[key] = WorkerProcess(parcel, jax_options())
    return _processes[key].compute(chunk, threads=1)


def _end_processes(run_name: str) -> None:
    """In a Dask worker, end the processes of a run that is over."""
    for key in list(_processes):
        if key[0] == run_name and (process := _processes.pop(key, None)):
            process.stop()
    remove_shared_cache(run_name)


class _ClusterRun:
    """Keeps a cluster supplied with chunks, and finds any replicate that kills Dask's own workers.

    Dask gives up on a task after several workers have died with it. But it blames every task that
    a dead worker held, so a blamed chunk is halved until it is a single row. That row is a suspect:
    it is recorded as failed only if it also kills its workers while nothing else is running.
    """

    def __init__(self, client: "Client", parcel: Parcel, plan: Plan) -> None:
        from distributed import as_completed

        self._client = client
        self._parcel = parcel
        self._plan = plan
        self._study = self._send_study()
        self._running: dict[Future, Chunk] = {}
        self._completed = as_completed(loop=client.loop)
        self._suspects: list[Chunk] = []

    def run(self) -> None:
        try:
            while self._plan.unfinished:
                self._supply_workers()
                suspect_runs_alone = not self._running
                if suspect_runs_alone:
                    self._submit(self._suspects.pop())
                self._collect_one(suspect_runs_alone)
        finally:
            self._client.cancel([self._study, *self._running])
            # A worker that cannot be reached has gone, and its processes with it.
            with suppress(OSError):
                self._client.run(_end_processes, self._parcel.run_name, on_error="ignore")

    def _send_study(self) -> "Future":
        # A task's result, unlike scattered data, is made again when its worker dies.
        return self._client.submit(pickle.loads, pickle.dumps(self._parcel), pure=False)

    def _supply_workers(self) -> None:
        # Counted each time, since workers may join or die during the run.
        threads = max(1, sum(self._client.nthreads().values()))
        while len(self._running) < _CHUNKS_FOR_EACH_THREAD * threads:
            chunk = self._plan.take(workers=threads)
            if chunk is None:
                return
            self._submit(chunk)

    def _submit(self, chunk: Chunk) -> None:
        future = self._client.submit(study_chunk, self._study, __version__, chunk, pure=False)
        self._running[future] = chunk
        self._completed.add(future)

    def _collect_one(self, ran_alone: bool) -> None:
        """Wait for the next chunk to end, and pass its outcome to the plan."""
        from distributed import KilledWorker

        future = next(self._completed)
        chunk = self._running.pop(future)
        try:
            self._plan.settle(chunk, future.result())
        except KilledWorker as error:
            if error.task != future.key:
                # Dask blamed the task that holds the study, and not this chunk.
                self._study = self._send_study()
                self._plan.give_back(chunk)
            elif len(chunk.scenarios) > 1:
                self._plan.give_back_in_halves(chunk)
            elif ran_alone:
                self._plan.fail(chunk, "every worker that ran it died")
            else:
                self._suspects.append(chunk)
