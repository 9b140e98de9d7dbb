"""One chunk of replicates, from their seeds to their rows, wherever it runs."""

import time
from collections.abc import Mapping
from typing import SupportsFloat, TypeGuard

import jax
from threadpoolctl import threadpool_limits

from cgpy.runtime.batching import use_threads, vectorized
from cgpy.studies.design import Design
from cgpy.studies.functions import Simulated
from cgpy.studies.grid import Settings
from cgpy.studies.run.calls import Task, call_for_each, positions_by_key
from cgpy.studies.run.chunks import Chunk, Failure, Outcome, Success, tabulate


def compute(design: Design, seed: int, chunk: Chunk, threads: int = 1) -> Outcome:
    """Simulate each data set of a chunk once, and analyse it for each row that uses it."""
    start = time.perf_counter()
    scenarios = [design.scenarios[i] for i in chunk.scenarios]
    simulator_seeds = design.seeds(seed, design.simulator, *chunk).tolist()
    analysis_seeds = design.seeds(seed, design.analysis, *chunk).tolist()
    # A data set is known by its source scenario and its replicate.
    data_keys = list(zip(design.source[chunk.scenarios], chunk.replicates, strict=True))

    # Functions that take one replicate at a time need only one data set in memory.
    all_at_once = bool(design.simulator.batching or design.analysis.batching)
    row_groups = [list(range(len(scenarios)))] if all_at_once else positions_by_key(data_keys)

    results = []
    data_bytes = 0
    # A threaded BLAS adds in another order, which would change the last digits.
    with jax.enable_x64(True), use_threads(threads), threadpool_limits(1, "blas"):
        for rows in row_groups:
            simulations = {data_keys[i]: Task(scenarios[i], simulator_seeds[i]) for i in rows}
            simulated = call_for_each(design.simulator, list(simulations.values()))
            data_sets = dict(zip(simulations, map(_with_truth, simulated), strict=True))
            if all_at_once:
                data_bytes = max(map(_size_in_bytes, data_sets.values()))

            tasks = [Task(scenarios[i], analysis_seeds[i], data_sets[data_keys[i]]) for i in rows]
            for task, returned in zip(tasks, call_for_each(design.analysis, tasks), strict=True):
                results.append(_as_row(returned, task, design.settings))
    return Outcome(tabulate(chunk, results), time.perf_counter() - start, data_bytes, vectorized())


def _with_truth(returned: object) -> Simulated | Failure:
    """What a simulator returned. Data alone get an empty truth."""
    return returned if isinstance(returned, Simulated | Failure) else Simulated(returned, {})


def _size_in_bytes(data: object) -> int:
    return sum(getattr(leaf, "nbytes", 8) for leaf in jax.tree.leaves(data))


def _as_row(returned: object, task: Task, settings: Settings) -> Success | Failure:
    """What an analysis returned, checked, with the truth of each quantity beside it."""
    if isinstance(returned, Failure):
        return returned
    if not isinstance(returned, Mapping):
        kind = type(returned).__name__
        return Failure(f"analysis: it must return a dict of results, not {kind}")

    truths = _truths(task, settings)
    numbers = {}
    for name, value in returned.items():
        if name == "status":
            continue
        if isinstance(value, tuple) and len(value) == 3:
            parts = dict(zip(("estimate", "lower", "upper"), value, strict=True))
        else:
            parts = {"estimate": value}
        if not all(map(_is_number, parts.values())):
            return Failure(f"analysis: {name!r} must be a number or (estimate, lower, upper)")
        if "lower" in parts and parts["lower"] > parts["upper"]:
            return Failure(f"analysis: {name!r} is (estimate, lower, upper), with lower > upper")
        if name in truths:
            if not _is_number(truths[name]):
                return Failure(f"simulator: the truth of {name!r} must be a number")
            parts["true"] = truths[name]
        for suffix, number in parts.items():
            numbers[f"{name}_{suffix}"] = float(number)

    clashes = numbers.keys() & task.scenario.keys()
    if clashes:
        return Failure(f"analysis: the column {min(clashes)!r} is already a factor's")
    return Success(str(returned.get("status", "ok")), numbers)


def _truths(task: Task, settings: Settings) -> dict[str, object]:
    """The settings and factors that are numbers, overridden by what the simulator stated."""
    assert isinstance(task.simulated, Simulated)
    stated = {**settings, **task.scenario}
    truths: dict[str, object] = {name: value for name, value in stated.items() if _is_number(value)}
    truths.update(task.simulated.truth)
    return truths


def _is_number(value: object) -> TypeGuard[SupportsFloat]:
    """Whether it is a Python number, or a boolean, integer or real array without axes."""
    if isinstance(value, int | float):
        return True
    is_scalar = getattr(value, "shape", None) == ()
    return is_scalar and hasattr(value, "dtype") and value.dtype.kind in "biuf"
