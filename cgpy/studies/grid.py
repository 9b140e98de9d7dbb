"""A study's grid, as the user gave it, into a checked list of scenarios."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress

import numpy as np

from cgpy.errors import InputError

Grid = Mapping[str, object] | Iterable[Mapping[str, object]]
"""Each factor's values, to be combined in every way; or the scenarios, one by one."""

Level = str | bool | int | float
"""One value of a factor, or the name of an object."""

Scenario = Mapping[str, Level]
"""A value for each factor."""

Settings = Mapping[str, object]
"""The values that are the same in every scenario."""

NamedLevels = dict[str, dict[str, object]]
"""For each factor that has them, the objects that its levels name."""

_MOST_SCENARIOS = 10**6


def list_scenarios(grid: object) -> tuple[list[Scenario], NamedLevels]:
    """The scenarios of a `Grid` or a data frame. They are distinct, and have the same factors.

    In a scenario, a level that is an object is represented by its name.
    """
    if hasattr(grid, "columns") and hasattr(grid, "to_dict"):
        grid = grid.to_dict("records")
    rows = _all_combinations(grid) if isinstance(grid, Mapping) else _listed_rows(grid)
    columns = {}
    named_levels = {}
    for name in rows[0]:
        levels, objects = _names_for_objects(name, [row[name] for row in rows])
        columns[name] = _plain_column(name, levels)
        if objects:
            named_levels[name] = objects

    scenarios: dict[tuple[Level, ...], Scenario] = {}
    for position in range(len(rows)):
        scenario = {name: column[position] for name, column in columns.items()}
        key = level_key(scenario)
        if key in scenarios:
            raise InputError(f"the grid has the scenario {scenario} twice")
        scenarios[key] = scenario
    return list(scenarios.values()), named_levels


def level_key(scenario: Scenario) -> tuple[Level, ...]:
    """What tells a scenario from the others, whatever the order of the factors."""
    return tuple(scenario[name] for name in sorted(scenario, key=str))


def _all_combinations(grid: Mapping[str, object]) -> Sequence[Mapping[str, object]]:
    levels = [_levels(name, given) for name, given in grid.items()]
    if math.prod(map(len, levels)) > _MOST_SCENARIOS:
        raise InputError(f"a grid can have at most {_MOST_SCENARIOS:,} scenarios")
    return [dict(zip(grid, row, strict=True)) for row in itertools.product(*levels)]


def _levels(name: str, given: object) -> list[object]:
    """A factor's values as a list. A single value needs no list around it."""
    if isinstance(given, set | frozenset):
        raise InputError(f"the values of {name!r} are a set, which has no order: give a list")
    if isinstance(given, str) or not np.iterable(given):
        return [given]
    if isinstance(given, Mapping):
        given = [{label: value} for label, value in given.items()]
    levels = list(itertools.islice(given, _MOST_SCENARIOS + 1))
    if not levels:
        raise InputError(f"the factor {name!r} has no values")
    return levels


def _names_for_objects(factor: str, given: list[object]) -> tuple[list[object], dict[str, object]]:
    """A factor's values with a name in place of each object, and the objects by those names.

    An object comes as {name: object}, or is a function or a class, which has a name of its own.
    """
    levels: list[object] = []
    objects: dict[str, object] = {}
    texts = {value for value in given if isinstance(value, str)}
    for value in given:
        own_name = str(getattr(value, "__name__", ""))
        if callable(value) and own_name.isidentifier():
            value = {own_name: value}
        if not isinstance(value, Mapping) or len(value) != 1:
            levels.append(value)
            continue
        [(label, named)] = value.items()
        if not isinstance(label, str):
            raise InputError(f"the name of a level must be text, and {factor!r} has {label!r}")
        if label in texts or not _is_same(objects.setdefault(label, named), named):
            raise InputError(f"{label!r} names two different levels of {factor!r}")
        levels.append(label)
    return levels, objects


def _is_same(first: object, second: object) -> bool:
    """Whether two objects are one, or are equal; arrays and the like have no plain equality."""
    with suppress(Exception):
        return first is second or (first == second) is True
    return False


def _listed_rows(grid: object) -> Sequence[Mapping[str, object]]:
    rows = list(grid) if isinstance(grid, Iterable) else []
    if not rows or not all(isinstance(row, Mapping) for row in rows):
        raise InputError("grid must map each factor to its values, or be a list of scenarios")
    first = rows[0]
    for row in rows:
        if row.keys() != first.keys():
            raise InputError(f"the scenarios {first} and {row} name different factors")
    return rows


def _plain_column(name: str, given: list[object]) -> list[Level]:
    """A factor's value in each scenario, in Python's own types.

    If one number is a float, all become floats. A batched function gets some of them as an array,
    whose dtype would otherwise depend on which ones share a chunk.
    """
    levels = [_plain_level(name, value) for value in given]
    if any(isinstance(level, float) for level in levels):
        return [level if isinstance(level, str | bool) else float(level) for level in levels]
    return levels


def _plain_level(name: str, value: object) -> Level:
    if getattr(value, "shape", None) == () and hasattr(value, "item"):
        value = value.item()
    is_nan = isinstance(value, float) and math.isnan(value)
    if is_nan or not isinstance(value, str | int | float):
        raise InputError(
            f"a factor's values must be numbers, text or booleans, and {name!r} has {value!r}; "
            f"give other objects names, as in {{{name!r}: {{'first': ..., 'second': ...}}}}"
        )
    return value
