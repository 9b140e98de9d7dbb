"""A study on this machine: a process for each core, or a thread for each accelerator.

The calling thread is the first worker, so a short study starts no process. The other cores get
processes, not threads, because a simulator or an analysis may hold the interpreter's lock for most
of its time.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context
from functools import cached_property, partial
from threading import Condition, Event, Thread

import cloudpickle
import jax
from threadpoolctl import threadpool_limits

from cgpy.errors import warn
from cgpy.runtime.batching import thread_count, vectorized
from cgpy.runtime.placement import current_devices, use_device
from cgpy.studies.design import Design
from cgpy.studies.run.chunks import Chunk, Outcome
from cgpy.studies.run.compute import compute
from cgpy.studies.run.plan import Plan
from cgpy.studies.run.worker_process import WorkerDied, WorkerProcess

_SECONDS_BEFORE_STARTING_PROCESSES = 0.3
_BYTES_FOR_A_PROCESS = 2**30


def run_locally(design: Design, seed: int, plan: Plan, workers: int | None) -> None:
    """Compute all the plan's chunks, with that many workers or as many as suit the machine."""
    accelerators = current_devices() if vectorized() else ()
    cores = workers or thread_count()
    if workers is None:
        workers = len(accelerators) or min(cores, _processes_that_fit_in_memory())
    workers = min(workers, plan.most_chunks_left)

    devices: list[jax.Device | None] = [None] * workers
    if accelerators:
        devices = [accelerators[i % len(accelerators)] for i in range(workers)]
    # Each chunk sets this limit too, and threads would restore it in any order.
    with threadpool_limits(1, "blas"):
        _LocalRun(design, seed, plan, devices, threads_each=max(1, cores // workers)).run()


def _processes_that_fit_in_memory() -> int:
    try:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        # This system does not tell its memory.
        return thread_count()
    return max(1, memory // _BYTES_FOR_A_PROCESS)


class _LocalRun:
    """The workers of one run. `devices` has each worker's accelerator, or None for the CPU.

    Each worker is a thread that takes chunks from the plan. It computes them itself, or passes
    them to a worker process of its own and waits.
    """

    def __init__(
        self,
        design: Design,
        seed: int,
        plan: Plan,
        devices: list[jax.Device | None],
        threads_each: int,
    ) -> None:
        self._design = design
        self._seed = seed
        self._plan = plan
        self._devices = devices
        self._threads_each = threads_each
        self._stopped = Event()
        # It guards the fields below, and wakes the workers that wait for a chunk.
        self._condition = Condition()
        self._processes: list[WorkerProcess] = []
        self._errors: list[BaseException] = []
        self._deaths = 0

    def run(self) -> None:
        """Work in the calling thread, beside the other workers, until the plan is finished."""
        first_device, *other_devices = self._devices
        try:
            for device in other_devices:
                # A copy of the context carries over the caller's settings, such as `use_vmap`.
                work = partial(copy_context().run, self._run_other_worker, device)
                Thread(target=work, daemon=True).start()
            self._take_chunks(partial(self._compute_in_thread, first_device))
        finally:
            self._stop()
            for process in self._processes:
                process.stop()
        if self._errors:
            raise self._errors[0]
        if self._deaths:
            message = f"{self._deaths} worker process(es) died, and others did their work"
            warn(message, RuntimeWarning)

    def _stop(self) -> None:
        with self._condition:
            self._stopped.set()
            self._condition.notify_all()

    def _take_chunks(self, compute_chunk: Callable[[Chunk], Outcome]) -> None:
        """Compute chunks until every row is finished, or the run is stopped."""
        while True:
            with self._condition:
                if self._stopped.is_set() or not self._plan.unfinished:
                    return
                chunk = self._plan.take(workers=len(self._devices))
                if chunk is None:
                    # All are handed out, but one may yet come back from a worker that dies.
                    self._condition.wait(timeout=1)
                    continue
            try:
                outcome = compute_chunk(chunk)
            except WorkerDied:
                self._plan.give_back(chunk)
                raise
            with self._condition:
                if not self._stopped.is_set():
                    self._plan.finish(outcome)
                self._condition.notify_all()

    def _compute_in_thread(self, device: jax.Device | None, chunk: Chunk) -> Outcome:
        with use_device(device):
            return compute(self._design, self._seed, chunk, self._threads_each)

    def _run_other_worker(self, device: jax.Device | None) -> None:
        """The thread of any worker but the first. It leaves its errors for `run` to raise."""
        try:
            process = None
            if device is None:
                if self._stopped.wait(timeout=_SECONDS_BEFORE_STARTING_PROCESSES):
                    return
                process = self._start_process()
            if process is None:
                self._take_chunks(partial(self._compute_in_thread, device))
            else:
                self._take_chunks(partial(process.compute, threads=self._threads_each))
        except WorkerDied:
            with self._condition:
                # Once the run has stopped, it is `run` that kills the processes.
                if not self._stopped.is_set():
                    self._deaths += 1
                self._condition.notify_all()
        except BaseException as error:
            with self._condition:
                self._errors.append(error)
                self._stop()

    def _start_process(self) -> WorkerProcess | None:
        """A new process with the study loaded; None if it cannot be started or sent the study."""
        with self._condition:
            if self._stopped.is_set() or self._pickled_study is None:
                return None
            try:
                process = WorkerProcess()
            except OSError:
                return None
            self._processes.append(process)
        return process if process.load(self._pickled_study) else None

    @cached_property
    def _pickled_study(self) -> bytes | None:
        """None if the user's functions or settings cannot be pickled."""
        with suppress(Exception):
            return cloudpickle.dumps((self._design, self._seed))
        return None
