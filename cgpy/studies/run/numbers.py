"""What an analysis returned, checked, as the numbers of a row with their truths beside them.

A result q that is a vector or a curve counts as several quantities: q[0], q[1] and so on, or by the
labels of a dict or a pandas series, as in q[0.5].
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cgpy.studies.functions import Simulated
from cgpy.studies.run.calls import Task
from cgpy.studies.run.chunks import COLUMN_SUFFIXES, Failure, Success

_Elements = dict[str, float]
"""Numbers by what follows their result's name, such as "[3]"; a single number has ""."""

_MOST_ELEMENTS = 10_000


class _Unusable(Exception):
    """The message says what is wrong with a result, and whose fault that is."""


def as_row(returned: object, task: Task, stated: Mapping[str, object]) -> Success | Failure:
    """One row. `stated` has the settings and factors, which are truths if the simulator's lack."""
    if isinstance(returned, Failure):
        return returned
    if not isinstance(returned, Mapping):
        kind = type(returned).__name__
        return Failure(f"analysis: it must return a dict of results, not {kind}")
    assert isinstance(task.simulated, Simulated)
    truths = task.simulated.truth

    numbers = {}
    for name, value in returned.items():
        if name == "status":
            continue
        try:
            parts = _parts(name, value)
        except _Unusable as error:
            return Failure(str(error))
        truth = _truth((truths if name in truths else stated).get(name), parts["estimate"])
        if truth is not None:
            parts["true"] = truth
        elif name in truths:
            return Failure(f"simulator: the truth of {name!r} must be a number, or match its shape")
        for suffix, elements in parts.items():
            for label, number in elements.items():
                numbers[f"{name}{label}_{suffix}"] = number

    clashes = numbers.keys() & task.scenario.keys()
    if clashes:
        return Failure(f"analysis: the column {min(clashes)!r} is already a factor's")
    return Success(str(returned.get("status", "ok")), numbers)


def _parts(name: str, value: object) -> dict[str, _Elements]:
    """A result's estimates and, if it is a triple, its lower and upper ends."""
    given = value if isinstance(value, tuple) and len(value) == 3 else (value,)
    parts = {}
    for suffix, part in zip(COLUMN_SUFFIXES, given, strict=False):
        elements = _elements(part)
        if elements is None:
            raise _Unusable(
                f"analysis: {name!r} must be a number, a vector of 1 to {_MOST_ELEMENTS:,}, "
                "or (estimate, lower, upper)"
            )
        parts[suffix] = elements
    if "lower" in parts:
        estimate, lower, upper = parts.values()
        if not estimate.keys() == lower.keys() == upper.keys():
            raise _Unusable(f"analysis: {name!r} is (estimate, lower, upper), of different shapes")
        if any(lower[label] > upper[label] for label in lower):
            raise _Unusable(f"analysis: {name!r} is (estimate, lower, upper), with lower > upper")
    return parts


def _truth(value: object, estimates: _Elements) -> _Elements | None:
    """The truth of each element, if the value has the estimates' shape or is one number."""
    elements = None if value is None else _elements(list(value) if type(value) is tuple else value)
    if elements is not None and "" in elements:
        return dict.fromkeys(estimates, elements[""])
    return elements if elements is not None and elements.keys() == estimates.keys() else None


def _elements(value: Any) -> _Elements | None:
    """The numbers in a number, a list, an array, a dict or a series; None for anything else.

    A tuple is no vector, since one of three numbers would be taken for an interval.
    """
    if isinstance(value, int | float):
        return {"": float(value)}
    labels = None
    if isinstance(value, Mapping) or (hasattr(value, "items") and np.ndim(value) == 1):
        labels = [f"[{label}]" for label, _ in value.items()]
        value = [item for _, item in value.items()]
    elif not isinstance(value, list) and not hasattr(value, "dtype"):
        return None
    try:
        array = (
            np.ma.filled(value.astype(float), np.nan) if np.ma.isMA(value) else np.asarray(value)
        )
    except (ValueError, TypeError):
        return None
    if array.dtype.kind not in "biuf" or not 0 < array.size <= _MOST_ELEMENTS:
        return None
    if labels is None:
        labels = [str(list(index)) if index else "" for index in np.ndindex(array.shape)]
    if not len(set(labels)) == len(labels) == array.size:
        return None
    return dict(zip(labels, array.astype(float).ravel().tolist(), strict=True))
