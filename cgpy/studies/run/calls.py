"""Calling a simulator or an analysis for many replicates, so that each failure stays its own."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from copy import deepcopy
from typing import Any, NamedTuple

import jax
import numpy as np

from cgpy.errors import InputError
from cgpy.studies.functions import Simulated
from cgpy.studies.grid import Scenario
from cgpy.studies.run.chunks import Failure
from cgpy.studies.stage import Stage

_NO_DATA = Simulated(data=None, truth={})


class Task(NamedTuple):
    """What a function needs for one replicate. Only an analysis has `simulated` data."""

    scenario: Scenario
    seed: int
    simulated: Simulated | Failure = _NO_DATA


def call_for_each(stage: Stage, tasks: list[Task]) -> list[object]:
    """For each task, what the function returned, or a `Failure`.

    A task whose simulation failed keeps that failure. A batched function is called once for all
    the tasks that agree on its static factors.
    """
    results: dict[int, object] = {}
    runnable = []
    for position, task in enumerate(tasks):
        if isinstance(task.simulated, Failure):
            results[position] = task.simulated
        else:
            runnable.append(position)

    if stage.batching:
        groups = positions_by_key(stage.static_levels(tasks[i].scenario) for i in runnable)
        calls = [[runnable[i] for i in group] for group in groups]
    else:
        calls = [[position] for position in runnable]
    for positions in calls:
        returned = _call_isolating_failures(stage, [tasks[i] for i in positions])
        results.update(zip(positions, returned, strict=True))
    return [results[position] for position in range(len(tasks))]


def positions_by_key(keys: Iterable[Hashable]) -> list[list[int]]:
    """For each distinct key, in the order of first appearance, the positions at which it occurs."""
    positions = defaultdict(list)
    for position, key in enumerate(keys):
        positions[key].append(position)
    return list(positions.values())


def _call_isolating_failures(stage: Stage, tasks: list[Task]) -> list[object]:
    """One call for all the tasks. If it fails, each half is tried, down to single tasks."""
    try:
        if stage.batching:
            return _call_batched(stage, tasks)
        return [_call_single(stage, task) for task in tasks]
    except Exception as error:
        if len(tasks) == 1:
            return [Failure(f"{stage.role}: {type(error).__name__}: {error}")]
    half = len(tasks) // 2
    first_half = _call_isolating_failures(stage, tasks[:half])
    second_half = _call_isolating_failures(stage, tasks[half:])
    return first_half + second_half


def _call_single(stage: Stage, task: Task) -> object:
    data, truth = _copy_of_data(task)
    return _call(stage, stage.arguments(task.scenario), task.seed, data, truth)


def _call_batched(stage: Stage, tasks: list[Task]) -> list[object]:
    # The tasks agree on the settings and the static factors. The other factors become arrays.
    arguments = stage.arguments(tasks[0].scenario)
    for name in stage.factors:
        if name not in stage.static:
            arguments[name] = np.array([task.scenario[name] for task in tasks])
    seeds = np.array([task.seed for task in tasks])
    copies = [_copy_of_data(task) for task in tasks]
    data = [copy.data for copy in copies]
    truths = [copy.truth for copy in copies]

    results = _unbatch(_call(stage, arguments, seeds, data, truths))
    if len(results) != len(tasks):
        raise InputError(f"a batched call gave {len(results)} results for {len(tasks)} replicates")
    return results


def _copy_of_data(task: Task) -> Simulated:
    """The data and the truth, copied so that one analysis cannot change what the next sees."""
    assert isinstance(task.simulated, Simulated)
    return task.simulated if task.simulated is _NO_DATA else deepcopy(task.simulated)


def _call(
    stage: Stage, arguments: dict[str, object], seed: int | np.ndarray, data: object, truth: object
) -> object:
    if stage.takes_seed:
        arguments["seed"] = seed
    if stage.takes_truth:
        arguments["truth"] = truth
    if stage.role == "simulator":
        return stage.function(**arguments)
    return stage.function(data, **arguments)


def _unbatch(batch: Any) -> list[Any]:
    """What a batched call returned, as a list with each replicate's part.

    A `Simulated`, a mapping or a tuple holds a batch in each of its places. Anything else, such as
    a list, an array or a batch of samples, is itself a batch.
    """
    if isinstance(batch, Simulated):
        data_sets = _unbatch(batch.data)
        truths = _unbatch(batch.truth) or [{}] * len(data_sets)
        return [Simulated(data, truth) for data, truth in zip(data_sets, truths, strict=True)]
    if isinstance(batch, Mapping):
        rows = _unbatch(tuple(batch.values()))
        return [dict(zip(batch.keys(), row, strict=True)) for row in rows]
    if isinstance(batch, tuple):
        columns = [_unbatch(part) for part in batch]
        return list(zip(*columns, strict=True))
    if isinstance(batch, jax.Array):
        # One transfer from the device, in place of a JAX operation for each replicate.
        return list(np.asarray(batch))
    return list(batch)
