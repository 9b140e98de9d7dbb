"""Calling a simulator or an analysis for many replicates, so that each trouble stays its own."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from typing import Any, NamedTuple

import jax
import numpy as np

from cgpy.errors import InputError, diverted
from cgpy.runtime.padding import ceiling_division
from cgpy.studies.functions import Simulated
from cgpy.studies.grid import Scenario
from cgpy.studies.run.chunks import Failure
from cgpy.studies.stage import Role, Stage

Announce = Callable[[Role | None, int | None], None]
"""Told of each call as it starts: the function, and its row if it has just one. Then of None."""

_NO_DATA = Simulated(data=None, truth={})
# A batched call that fails or warns is made again in this many parts, to find the rows that did.
_PARTS = 8
_MOST_WARNINGS = 5
# These concern the code and the process, and not a replicate.
_NOT_KEPT = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)


class Task(NamedTuple):
    """What a function needs for one row of a chunk. Only an analysis has `simulated` data."""

    row: int
    scenario: Scenario
    seed: int
    simulated: Simulated | Failure = _NO_DATA


class Answer(NamedTuple):
    """What a function returned for one task, or a `Failure`; and the warnings that it gave."""

    returned: object
    warnings: tuple[str, ...] = ()


def call_for_each(stage: Stage, tasks: list[Task], announce: Announce | None) -> list[Answer]:
    """The answer to each task. `announce` is given in a worker process, and only there.

    A task whose simulation failed keeps that failure. A batched function is called once for all
    the tasks that agree on its static factors.
    """
    answers: dict[int, Answer] = {}
    runnable = []
    for position, task in enumerate(tasks):
        if isinstance(task.simulated, Failure):
            answers[position] = Answer(task.simulated)
        else:
            runnable.append(position)

    if stage.batching:
        groups = positions_by_key(stage.static_levels(tasks[i].scenario) for i in runnable)
        calls = [[runnable[i] for i in group] for group in groups]
    else:
        calls = [[position] for position in runnable]
    for positions in calls:
        found = _call_isolating_trouble(stage, [tasks[i] for i in positions], announce)
        answers.update(zip(positions, found, strict=True))
    if announce:
        announce(None, None)
    return [answers[position] for position in range(len(tasks))]


def positions_by_key(keys: Iterable[Hashable]) -> list[list[int]]:
    """For each distinct key, in the order of first appearance, the positions at which it occurs."""
    positions = defaultdict(list)
    for position, key in enumerate(keys):
        positions[key].append(position)
    return list(positions.values())


def _call_isolating_trouble(
    stage: Stage, tasks: list[Task], announce: Announce | None
) -> list[Answer]:
    """One call for all the tasks. If it fails or warns, its parts are tried, down to one task."""
    is_single = len(tasks) == 1
    if announce:
        announce(stage.role, tasks[0].row if is_single else None)
    with _kept_warnings(of_any_library=announce is not None) as messages:
        try:
            results = (
                _call_batched(stage, tasks) if stage.batching else [_call_single(stage, *tasks)]
            )
        except (Exception, SystemExit) as error:
            results = [Failure(f"{stage.role}: {type(error).__name__}: {error}")]
    if is_single:
        return [Answer(results[0], tuple(messages))]
    if not messages and not isinstance(results[0], Failure):
        return list(map(Answer, results))
    size = ceiling_division(len(tasks), _PARTS)
    parts = (tasks[start : start + size] for start in range(0, len(tasks), size))
    return [answer for part in parts for answer in _call_isolating_trouble(stage, part, announce)]


@contextmanager
def _kept_warnings(of_any_library: bool) -> Iterator[list[str]]:
    """A context that keeps the first few different warnings, in place of showing them.

    Python's warning filters belong to the whole process. So outside a worker process they are left
    alone, and only cgpy's own warnings are kept.
    """
    messages: list[str] = []

    def keep(warning: Warning | str, *_: object) -> None:
        text = f"{type(warning).__name__}: {warning}"
        # Workers write to one cache, and a clash there costs only a compilation.
        is_of_replicate = not isinstance(warning, _NOT_KEPT) and "compilation cache" not in text
        if is_of_replicate and text not in messages and len(messages) < _MOST_WARNINGS:
            messages.append(text)

    if of_any_library:
        with warnings.catch_warnings(action="always"):
            warnings.showwarning = keep  # type: ignore[assignment]
            yield messages
    else:
        with diverted(Warning, keep):
            yield messages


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
