"""A study on Dask. Rows come back to the caller, so the workers need no shared disk."""

import re
from contextlib import ExitStack
from functools import lru_cache
from typing import Any

import cloudpickle

from cgpy import __version__
from cgpy.errors import InputError
from cgpy.runtime.extras import require
from cgpy.studies.design import Design
from cgpy.studies.run.compute import Chunk, Failure, Outcome, compute, tabulate
from cgpy.studies.run.plan import Plan

# Loaded once on each worker, so that a user's jitted functions keep their compiled code.
_load = lru_cache(4)(cloudpickle.loads)


def run_on_cluster(design: Design, seed: int, plan: Plan, client: Any) -> None:
    distributed = require("distributed", "dask")
    if not isinstance(client, str | distributed.Client):
        raise InputError(f"client must be a Dask Client or a scheduler's address; got {client!r}")
    if isinstance(client, str) and not re.search(r"^inproc://|:\d+(/|$)", client):
        raise InputError(f"a scheduler's address must read tcp://HOST:PORT; got {client!r}")
    try:
        pickled = cloudpickle.dumps((design, seed))
    except Exception as error:
        raise InputError(f"the study cannot be pickled for Dask's workers: {error}") from None

    with ExitStack() as stack:
        if isinstance(client, str):
            client = stack.enter_context(distributed.Client(client, set_as_default=False))
        _drive(distributed, client, pickled, plan)


def _drive(distributed: Any, client: Any, pickled: bytes, plan: Plan) -> None:
    # A task's result, unlike scattered data, is made again when its worker dies.
    study = client.submit(bytes, pickled, pure=False)
    running: dict[Any, Chunk] = {}
    arrivals = distributed.as_completed(loop=client.loop)
    suspects: list[Chunk] = []

    def submit(chunk: Chunk) -> None:
        running[future := client.submit(study_chunk, study, __version__, chunk, pure=False)] = chunk
        arrivals.add(future)

    try:
        while plan.unfinished:
            slots = max(1, sum(client.nthreads().values()))
            while len(running) < 2 * slots and (chunk := plan.take(slots)) is not None:
                submit(chunk)
            # Dask blames every task that a dead worker held, so a suspect is tried on its own.
            if on_trial := not running:
                submit(suspects.pop())
            chunk = running.pop(future := next(arrivals))
            try:
                plan.finish(future.result())
            except distributed.KilledWorker as error:
                if error.task != future.key:
                    study = client.submit(bytes, pickled, pure=False)
                    plan.give_back(chunk)
                elif half := len(chunk.scenarios) // 2:
                    for part in (slice(half), slice(half, None)):
                        plan.give_back(Chunk(chunk.scenarios[part], chunk.replicates[part]))
                elif on_trial:
                    plan.finish(
                        Outcome(tabulate(chunk, [Failure("every worker that ran it died")]))
                    )
                else:
                    suspects.append(chunk)
    finally:
        client.cancel([study, *running])


def study_chunk(study: bytes, version: str, chunk: Chunk) -> Outcome:
    if version != __version__:
        raise InputError(f"a worker has cgpy {__version__}, and the study was started on {version}")
    design, seed = _load(study)
    return compute(design, seed, chunk)
