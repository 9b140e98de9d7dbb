"""One chunk of replicates, from their seeds to their rows, wherever it runs."""

import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Shaped
from threadpoolctl import threadpool_limits

from cgpy.errors import InputError
from cgpy.runtime.batching import use_threads, vectorized
from cgpy.studies.design import Design, Indices
from cgpy.studies.functions import Simulated, Stage, Values

PARTS = ("estimate", "lower", "upper", "true")


class Chunk(NamedTuple):
    """Rows to compute, by scenario and replicate; those that share data are neighbours."""

    scenarios: Indices
    replicates: Indices


class Rows(NamedTuple):
    """Finished rows. `error` is empty unless the replicate failed."""

    scenarios: Indices
    replicates: Indices
    status: Shaped[np.ndarray, " rows"]
    error: Shaped[np.ndarray, " rows"]
    columns: Shaped[np.ndarray, " columns"]
    values: Float[np.ndarray, "rows columns"]


class Outcome(NamedTuple):
    """A chunk's rows, and what it taught about the size of the next."""

    rows: Rows
    seconds: float = 0
    data_bytes: int = 0
    vectorized: bool = False


class Failure(NamedTuple):
    reason: str


class _Task(NamedTuple):
    scenario: Values
    seed: int
    simulated: Any = None


def compute(design: Design, seed: int, chunk: Chunk, threads: int = 1) -> Outcome:
    start, results, largest = time.perf_counter(), [], 0
    sources = list(zip(design.source[chunk.scenarios], chunk.replicates, strict=True))
    data_seeds = design.seeds(seed, design.simulator, *chunk).tolist()
    analysis_seeds = design.seeds(seed, design.analysis, *chunk).tolist()
    scenarios = [design.scenarios[i] for i in chunk.scenarios]

    # Functions that take one replicate at a time need only one data set in memory.
    together = design.simulator.batching or design.analysis.batching
    parts = _grouped([None] * len(sources) if together else sources)
    # A threaded BLAS adds in another order, which would change the last digits.
    with jax.enable_x64(True), use_threads(threads), threadpool_limits(1, "blas"):
        for part in parts:
            wanted = {sources[i]: _Task(scenarios[i], data_seeds[i]) for i in part}
            made = dict(zip(wanted, _apply(design.simulator, [*wanted.values()]), strict=True))
            largest = max(largest, *map(_bytes, made.values())) if together else 0
            tasks = [_Task(scenarios[i], analysis_seeds[i], made[sources[i]]) for i in part]
            for task, result in zip(tasks, _apply(design.analysis, tasks), strict=True):
                results.append(_record(result, task, design.settings))
    return Outcome(tabulate(chunk, results), time.perf_counter() - start, largest, vectorized())


def _grouped(keys: Sequence[Any]) -> list[list[int]]:
    groups = defaultdict(list)
    for i, key in enumerate(keys):
        groups[key].append(i)
    return list(groups.values())


def _bytes(data: Any) -> int:
    return sum(getattr(leaf, "nbytes", 8) for leaf in jax.tree.leaves(data))


def _apply(stage: Stage, tasks: list[_Task]) -> list[Any]:
    """The function's result, or a `Failure`, for each task; an earlier failure is passed on."""
    results = [task.simulated for task in tasks]
    live = [i for i, task in enumerate(tasks) if not isinstance(task.simulated, Failure)]
    call = _call_many if stage.batching else _call_one
    for group in _grouped([stage.shape(tasks[i].scenario) if stage.batching else i for i in live]):
        members = [live[i] for i in group]
        for i, result in zip(
            members, _guarded(call, stage, [tasks[i] for i in members]), strict=True
        ):
            results[i] = result
    return results


def _guarded(call: Callable[..., list[Any]], stage: Stage, tasks: list[_Task]) -> list[Any]:
    """A call that fails is halved until the replicates at fault stand alone."""
    try:
        results = call(stage, tasks)
    except Exception as error:
        if len(tasks) == 1:
            return [Failure(f"{stage.role}: {type(error).__name__}: {error}")]
    else:
        if stage.role == "analysis":
            return results
        return [r if isinstance(r, Simulated) else Simulated(r, {}) for r in results]
    half = len(tasks) // 2
    return _guarded(call, stage, tasks[:half]) + _guarded(call, stage, tasks[half:])


def _call(stage: Stage, values: dict[str, Any], seed: Any, data: Any, truth: Any) -> Any:
    if stage.takes_seed:
        values["seed"] = seed
    if stage.takes_truth:
        values["truth"] = truth
    return stage.function(**values) if stage.role == "simulator" else stage.function(data, **values)


def _own(task: _Task) -> tuple[Any, Any]:
    """The data and the truth, copied so that one analysis cannot change what the next sees."""
    return deepcopy(task.simulated or (None, None))


def _call_one(stage: Stage, tasks: list[_Task]) -> list[Any]:
    return [_call(stage, stage.values(task.scenario), task.seed, *_own(task)) for task in tasks]


def _call_many(stage: Stage, tasks: list[_Task]) -> list[Any]:
    values = stage.values(tasks[0].scenario)
    for name in set(stage.factors) - set(stage.static):
        values[name] = np.array([task.scenario[name] for task in tasks])
    data, truth = map(list, zip(*map(_own, tasks), strict=True))
    results = _each(_call(stage, values, np.array([task.seed for task in tasks]), data, truth))
    if len(results) != len(tasks):
        raise InputError(f"a batched call gave {len(results)} results for {len(tasks)} replicates")
    return results


def _each(batch: Any) -> list[Any]:
    """A batch's results one by one; a mapping or a tuple holds a batch in each of its places."""
    if isinstance(batch, Simulated):
        data = _each(batch.data)
        truths = _each(batch.truth) or [{}] * len(data)
        return [Simulated(*pair) for pair in zip(data, truths, strict=True)]
    if isinstance(batch, Mapping):
        return [dict(zip(batch, row, strict=True)) for row in _each(tuple(batch.values()))]
    if isinstance(batch, tuple):
        return list(zip(*map(_each, batch), strict=True))
    return list(np.asarray(batch) if isinstance(batch, jax.Array) else batch)


def _record(result: Any, task: _Task, settings: Values) -> Failure | dict[str, Any]:
    """An analysis's result as a row's cells."""
    if isinstance(result, Failure):
        return result
    if not isinstance(result, Mapping):
        return Failure(f"analysis: it must return a dict of results, not {type(result).__name__}")
    cells: dict[str, Any] = {"status": str(result.get("status", "ok"))}
    stated = {**settings, **task.scenario}
    known = {name: v for name, v in stated.items() if _is_number(v)} | dict(task.simulated.truth)
    for name, value in result.items():
        if name == "status":
            continue
        interval = isinstance(value, tuple) and len(value) == 3
        parts = dict(zip(PARTS, value if interval else [value], strict=False))
        if not all(map(_is_number, parts.values())):
            return Failure(f"analysis: {name!r} must be a number or (estimate, lower, upper)")
        if interval and parts["lower"] > parts["upper"]:
            return Failure(f"analysis: {name!r} is (estimate, lower, upper), with lower > upper")
        if name in known:
            if not _is_number(known[name]):
                return Failure(f"simulator: the truth of {name!r} must be a number")
            parts["true"] = known[name]
        cells |= {f"{name}_{part}": float(number) for part, number in parts.items()}
    if clash := sorted(cells.keys() & task.scenario.keys()):
        return Failure(f"analysis: the column {clash[0]!r} is already a factor's")
    return cells


def _is_number(value: Any) -> bool:
    scalar = getattr(value, "shape", None) == () and value.dtype.kind in "biuf"
    return scalar or isinstance(value, int | float)


def tabulate(chunk: Chunk, results: Sequence[Failure | dict[str, Any]]) -> Rows:
    cells = [{"status": "failed"} if isinstance(row, Failure) else row for row in results]
    columns = sorted({name for row in cells for name in row} - {"status"})
    return Rows(
        *chunk,
        np.array([row["status"] for row in cells], object),
        np.array([row.reason if isinstance(row, Failure) else "" for row in results], object),
        np.array(columns, object),
        np.array([[row.get(name, np.nan) for name in columns] for row in cells], float),
    )
