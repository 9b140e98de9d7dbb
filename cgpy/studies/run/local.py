"""A study on this machine: a process for each core, or a thread for each accelerator.

The calling thread is the first worker, so a short study starts nothing. Processes, not threads,
because a simulator or an analysis may hold the interpreter's lock for most of its time.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context
from functools import cached_property, partial
from threading import Condition, Event, Thread
from typing import Any

import cloudpickle
import jax
from threadpoolctl import threadpool_limits

from cgpy.errors import warn
from cgpy.runtime.batching import thread_count, use_device, vectorized
from cgpy.studies.design import Design
from cgpy.studies.run.compute import Chunk, Outcome, compute
from cgpy.studies.run.plan import Plan
from cgpy.studies.run.worker_process import Helper, Lost

SECONDS_ALONE = 0.3
_BYTES_FOR_A_PROCESS = 2**30


def run_locally(design: Design, seed: int, plan: Plan, workers: int | None) -> None:
    devices = jax.local_devices() if vectorized() else []
    cores = workers or thread_count()
    count = min(workers or len(devices) or min(cores, _processes_that_fit()), plan.waiting)
    # Each chunk sets this limit too, and threads would restore it in any order.
    with threadpool_limits(1, "blas"):
        _Team(design, seed, plan, count, max(1, cores // count)).run(devices)


def _processes_that_fit() -> int:
    with suppress(AttributeError, ValueError, OSError):
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        return max(1, memory // _BYTES_FOR_A_PROCESS)
    return thread_count()


class _Team:
    def __init__(self, design: Design, seed: int, plan: Plan, count: int, threads: int) -> None:
        self._study, self._plan, self._count, self._threads = (design, seed), plan, count, threads
        self._news, self._over = Condition(), Event()
        self._helpers: list[Helper] = []
        self._errors: list[BaseException] = []
        self._lost = 0

    def run(self, devices: list[Any]) -> None:
        first, *others = (
            devices[i % len(devices)] if devices else None for i in range(self._count)
        )
        try:
            for device in others:
                Thread(target=copy_context().run, args=(self._assist, device), daemon=True).start()
            self._work(partial(self._here, first))
        finally:
            with self._news:
                self._over.set()
                self._news.notify_all()
            for helper in self._helpers:
                helper.stop()
        if self._errors:
            raise self._errors[0]
        if self._lost:
            warn(f"{self._lost} worker process(es) died, and others did their work", RuntimeWarning)

    def _work(self, do: Callable[[Chunk], Outcome]) -> None:
        """Take chunks until all are finished; one may yet come back from a worker that died."""
        while True:
            with self._news:
                if self._over.is_set() or not self._plan.unfinished:
                    return
                if (chunk := self._plan.take(self._count)) is None:
                    self._news.wait(1)
                    continue
            try:
                outcome = do(chunk)
            except Lost:
                self._plan.give_back(chunk)
                raise
            with self._news:
                if not self._over.is_set():
                    self._plan.finish(outcome)
                self._news.notify_all()

    def _here(self, device: Any, chunk: Chunk) -> Outcome:
        with use_device(device):
            return compute(*self._study, chunk, self._threads)

    def _assist(self, device: Any) -> None:
        try:
            if device is None and self._over.wait(SECONDS_ALONE):
                return
            if device is None and (helper := self._recruit()):
                self._work(lambda chunk: helper.ask(chunk, self._threads))
            else:
                self._work(partial(self._here, device))
        except Lost:
            with self._news:
                self._lost += not self._over.is_set()
                self._news.notify_all()
        except BaseException as error:
            with self._news:
                self._errors.append(error)
                self._over.set()
                self._news.notify_all()

    def _recruit(self) -> Helper | None:
        """A new process with the study loaded; None if the study cannot leave this one."""
        with self._news:
            if self._over.is_set() or self._pickled is None:
                return None
            try:
                self._helpers.append(helper := Helper())
            except OSError:
                return None
        return helper if helper.load(self._pickled) else None

    @cached_property
    def _pickled(self) -> bytes | None:
        with suppress(Exception):
            return cloudpickle.dumps(self._study)
        return None
