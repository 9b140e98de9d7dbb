"""One chunk of replicates, from their seeds to their rows, wherever it runs."""

import time
from contextlib import suppress
from typing import NamedTuple

import jax
from threadpoolctl import threadpool_limits

from cgpy.runtime.batching import use_threads, vectorized
from cgpy.studies.builtin import whole_chunk
from cgpy.studies.design import Design, Layout
from cgpy.studies.functions import Simulated
from cgpy.studies.run.calls import Announce, Task, call_for_each, positions_by_key
from cgpy.studies.run.chunks import Chunk, Failure, Outcome, Rows, tabulate
from cgpy.studies.run.numbers import as_row


class Job(NamedTuple):
    """All that a worker needs to know of a run. `timeout` is in seconds, for each call."""

    design: Design
    layout: Layout
    timeout: float | None


def compute(job: Job, chunk: Chunk, threads: int, announce: Announce | None = None) -> Outcome:
    """A chunk's rows, with what they cost. `announce` is given in a worker process."""
    start = time.perf_counter()
    # A threaded BLAS adds in another order, which would change the last digits.
    with jax.enable_x64(True), use_threads(threads), threadpool_limits(1, "blas"):
        found = _rows_at_once(job, chunk) or _rows_by_calls(job, chunk, announce)
    rows, data_bytes = found
    return Outcome(rows, time.perf_counter() - start, data_bytes, vectorized())


def _rows_at_once(job: Job, chunk: Chunk) -> tuple[Rows, int] | None:
    """The built-in species study's rows; None for another study, or if a replicate fails."""
    # A timeout is for each call of a function.
    if job.timeout is None and whole_chunk.applies(job.design):
        with suppress(Exception):
            return whole_chunk.rows_of(job.design, job.layout, chunk), 0
    return None


def _rows_by_calls(job: Job, chunk: Chunk, announce: Announce | None) -> tuple[Rows, int]:
    """Simulate each data set once, and analyse it for each row that uses it.

    Beside the rows is the size of the largest data set, if they were all held at once.
    """
    design = job.design
    scenarios = [design.scenarios[i] for i in chunk.scenarios]
    simulator_seeds = job.layout.seeds("simulator", *chunk).tolist()
    analysis_seeds = job.layout.seeds("analysis", *chunk).tolist()
    # A data set is known by its source scenario and its replicate.
    sources = design.source[chunk.scenarios]
    data_keys = list(zip(sources.tolist(), chunk.replicates.tolist(), strict=True))

    # Functions that take one replicate at a time need only one data set in memory.
    all_at_once = bool(design.simulator.batching or design.analysis.batching)
    row_groups = [list(range(len(scenarios)))] if all_at_once else positions_by_key(data_keys)

    results = []
    warnings = []
    data_bytes = 0
    for rows in row_groups:
        simulations = {data_keys[i]: Task(i, scenarios[i], simulator_seeds[i]) for i in rows}
        answers = call_for_each(design.simulator, list(simulations.values()), announce)
        simulated = dict(zip(simulations, answers, strict=True))
        data_sets = {key: _with_truth(answer.returned) for key, answer in simulated.items()}
        if all_at_once:
            data_bytes = max(map(_size_in_bytes, data_sets.values()))

        tasks = [Task(i, scenarios[i], analysis_seeds[i], data_sets[data_keys[i]]) for i in rows]
        for task, answer in zip(
            tasks, call_for_each(design.analysis, tasks, announce), strict=True
        ):
            stated = design.settings | design.analysis.values(task.scenario)
            results.append(as_row(answer.returned, task, stated))
            warnings.append("; ".join(simulated[data_keys[task.row]].warnings + answer.warnings))
    return tabulate(chunk, results, warnings), data_bytes


def _with_truth(returned: object) -> Simulated | Failure:
    """What a simulator returned. Data alone get an empty truth."""
    return returned if isinstance(returned, Simulated | Failure) else Simulated(returned, {})


def _size_in_bytes(data: object) -> int:
    return sum(getattr(leaf, "nbytes", 8) for leaf in jax.tree.leaves(data))
