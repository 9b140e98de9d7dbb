"""A study on this machine: a worker process for each core, or else threads of the caller's.

A process keeps a crash or a hang from the rest of the run, and does not wait for the interpreter's
lock. Threads serve accelerators, which one process holds; the built-in species study, which is all
compiled code; and studies that cannot leave the caller.
"""

from collections.abc import Callable, Sequence
from contextvars import copy_context
from functools import partial
from threading import Condition, Event, Thread

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from cgpy.errors import InputError, warn
from cgpy.runtime.batching import thread_count, vectorized
from cgpy.runtime.host.limits import require_memory, usable_memory
from cgpy.runtime.placement import current_devices, use_device
from cgpy.studies.builtin import whole_chunk
from cgpy.studies.run.chunks import Chunk, Interruption, Outcome
from cgpy.studies.run.compute import Job, compute
from cgpy.studies.run.parcel import CannotTravel, jax_options, pack
from cgpy.studies.run.plan import Plan
from cgpy.studies.run.worker_process import WorkerProcess, remove_shared_cache

_SECONDS_BEFORE_MORE_PROCESSES = 0.3
_BYTES_FOR_A_PROCESS = 2**30
# What goes wrong in a process that lacks something, such as a class's registration as a pytree.
_SIGNS_OF_A_LACK = (
    "TypeError",
    "AttributeError",
    "NameError",
    "ImportError",
    "ModuleNotFoundError",
)

_Worker = Callable[[Chunk], Outcome | Interruption]


def run_locally(job: Job, plan: Plan, workers: int | None) -> None:
    """Compute all the plan's chunks, with that many workers or as many as suit the machine."""
    accelerators = current_devices() if vectorized() else ()
    if accelerators and job.timeout is not None:
        raise InputError("on accelerators, a timeout needs Dask, with a worker for each device")
    if not accelerators:
        require_memory("one replicate", plan.largest_declared_bytes)
    cores = thread_count() if workers is None else max(workers, 1)
    count = cores
    if workers is None:
        fitting = usable_memory() / (_BYTES_FOR_A_PROCESS + plan.largest_declared_bytes)
        count = len(accelerators) or max(1, int(min(cores, fitting)))
    count = min(count, plan.most_chunks_left)
    threads_each = max(1, cores // count)

    if not accelerators and _suits_processes(job, workers):
        try:
            _run_in_processes(job, plan, count, threads_each)
            return
        except CannotTravel as error:
            if job.timeout is not None:
                raise InputError(f"a timeout needs worker processes, and {error}") from None
            message = f"the study runs on threads, where a crash would end it, since {error}"
            warn(message, RuntimeWarning)

    def in_thread(device: jax.Device | None, chunk: Chunk) -> Outcome:
        with use_device(device):
            return compute(job, chunk, threads_each)

    devices = accelerators or (None,)
    threads = [partial(in_thread, devices[i % len(devices)]) for i in range(count)]
    # Each chunk sets this limit too, and threads would restore it in any order.
    with threadpool_limits(1, "blas"):
        _Crew(plan, threads).run(head_start=0)


def _suits_processes(job: Job, workers: int | None) -> bool:
    if job.timeout is not None:
        return True
    reaches = job.design.reach.values()
    has_own_code = any(found.code for reach in reaches for found in reach.hashes.values())
    # These kernels release the interpreter's lock, and threads compile each of them only once.
    if whole_chunk.applies(job.design) and not has_own_code:
        return False
    # With one worker, the caller sees what its functions write to a list or a dict of its own.
    if workers == 1:
        return not any(reach.writes for reach in reaches)
    return workers != 0


def _run_in_processes(job: Job, plan: Plan, count: int, threads_each: int) -> None:
    parcel = pack(job)
    options = jax_options()
    processes = [WorkerProcess(parcel, options) for _ in range(count)]
    has_compared = Event()

    def in_process(process: WorkerProcess, chunk: Chunk) -> Outcome | Interruption:
        ending = process.compute(chunk, threads_each)
        if isinstance(ending, Outcome) and job.timeout is None and not has_compared.is_set():
            errors = ending.rows.error
            suspects = np.flatnonzero([_may_come_from_a_lack(error) for error in errors])
            if len(suspects):
                has_compared.set()
                row = suspects[0]
                if not compute(job, chunk.part(slice(row, row + 1)), threads_each).rows.error[0]:
                    raise CannotTravel(f"it works here, and in a new process gives {errors[row]}")
        return ending

    try:
        processes[0].start()
        workers = [partial(in_process, process) for process in processes]
        _Crew(plan, workers).run(head_start=_SECONDS_BEFORE_MORE_PROCESSES)
    finally:
        for process in processes:
            process.stop()
        remove_shared_cache(parcel.run_name)


def _may_come_from_a_lack(error: str) -> bool:
    return error.partition(": ")[2].startswith(_SIGNS_OF_A_LACK)


class _Crew:
    """A thread for each worker, which takes chunks from the plan and gives it what became of them.

    The calling thread serves the first worker.
    """

    def __init__(self, plan: Plan, workers: Sequence[_Worker]) -> None:
        self._plan = plan
        self._workers = workers
        self._stopped = Event()
        # It guards the fields below, and wakes the workers that wait for a chunk.
        self._condition = Condition()
        self._unsettled: dict[_Worker, Chunk] = {}
        self._errors: list[BaseException] = []

    def run(self, head_start: float) -> None:
        """Work until the plan is finished. For some seconds, the first worker is the only one."""
        first, *others = self._workers
        try:
            for worker in others:
                # A copy of the context carries over the caller's settings, such as `use_vmap`.
                work = partial(copy_context().run, self._serve_other, worker, head_start)
                Thread(target=work, daemon=True).start()
            self._serve(first)
        finally:
            self._stop()
        if self._errors:
            raise self._errors[0]

    def _stop(self) -> None:
        with self._condition:
            self._stopped.set()
            self._plan.give_back(*self._unsettled.values())
            self._unsettled.clear()
            self._condition.notify_all()

    def _serve(self, worker: _Worker) -> None:
        """Give a worker chunks until every row is finished, or the run is stopped."""
        while True:
            with self._condition:
                if self._stopped.is_set() or not self._plan.unfinished:
                    return
                chunk = self._plan.take(workers=len(self._workers))
                if chunk is None:
                    # All are handed out, but one may yet come back from a worker that dies.
                    self._condition.wait(timeout=1)
                    continue
                self._unsettled[worker] = chunk
            ending = worker(chunk)
            with self._condition:
                if self._unsettled.pop(worker, None) is not None:
                    self._plan.settle(chunk, ending)
                self._condition.notify_all()

    def _serve_other(self, worker: _Worker, delay: float) -> None:
        """The thread of any worker but the first. It leaves its errors for `run` to raise."""
        try:
            self._stopped.wait(timeout=delay)
            self._serve(worker)
        except BaseException as error:
            with self._condition:
                if not self._stopped.is_set():
                    self._errors.append(error)
                self._stop()
