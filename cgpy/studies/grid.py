"""A study's grid, as the user gave it, into a checked list of scenarios."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from cgpy.errors import InputError

Grid = Mapping[str, object] | Iterable[Mapping[str, object]]
"""Each factor's values, to be combined in every way; or the scenarios, one by one."""

Level = str | bool | int | float
"""One value of a factor."""

Scenario = Mapping[str, Level]
"""A value for each factor."""

Settings = Mapping[str, object]
"""The values that are the same in every scenario."""


def list_scenarios(grid: object) -> list[Scenario]:
    """The scenarios of a `Grid` or a data frame. They are distinct, and have the same factors."""
    if hasattr(grid, "columns") and hasattr(grid, "to_dict"):
        grid = grid.to_dict("records")
    rows = _all_combinations(grid) if isinstance(grid, Mapping) else _listed_rows(grid)
    columns = {name: _plain_column(name, [row[name] for row in rows]) for name in rows[0]}

    scenarios: dict[tuple[Level, ...], Scenario] = {}
    for position in range(len(rows)):
        scenario = {name: column[position] for name, column in columns.items()}
        levels = tuple(scenario.values())
        if levels in scenarios:
            raise InputError(f"the grid has the scenario {scenario} twice")
        scenarios[levels] = scenario
    return list(scenarios.values())


def _all_combinations(grid: Mapping[str, object]) -> Sequence[Mapping[str, object]]:
    levels = [_levels(name, given) for name, given in grid.items()]
    return [dict(zip(grid, row, strict=True)) for row in itertools.product(*levels)]


def _levels(name: str, given: object) -> list[object]:
    """A factor's values as a list. A single value needs no list around it."""
    if isinstance(given, set | frozenset):
        raise InputError(f"the values of {name!r} are a set, which has no order: give a list")
    if isinstance(given, str | Mapping) or not np.iterable(given):
        return [given]
    levels = list(given)
    if not levels:
        raise InputError(f"the factor {name!r} has no values")
    return levels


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
            "other objects go in the settings"
        )
    return value
