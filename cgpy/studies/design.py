"""A study's scenarios, checked, and the seed of each replicate."""

import hashlib
import itertools
import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from jaxtyping import Int

from cgpy.errors import InputError
from cgpy.studies.functions import Stage, Values

Grid = Mapping[str, Any] | Iterable[Values]
Indices = Int[np.ndarray, " rows"]

RESERVED = ("seed", "truth", "replicate", "status", "error", "quantity")
# Odd, so that no two replicates of a scenario share a seed.
_STRIDE = 0x9E3779B9


class Design:
    """All that decides a replicate's result, apart from the study's seed."""

    def __init__(self, simulator: Any, analysis: Any, grid: Grid, settings: Values) -> None:
        self.scenarios, self.settings = _scenarios(grid), dict(settings)
        self.factors = list(self.scenarios[0])
        for name in (*self.factors, *settings):
            if name in RESERVED or not isinstance(name, str):
                raise InputError(f"{name!r} cannot name a factor or a setting")
            if name in self.factors and name in settings:
                raise InputError(f"{name!r} is both in the grid and in the settings")
        self.simulator = Stage("simulator", simulator, self.scenarios, settings)
        self.analysis = Stage("analysis", analysis, self.scenarios, settings)
        taken = self.simulator.values(self.scenarios[0]) | self.analysis.values(self.scenarios[0])
        if unused := [name for name in (*self.factors, *settings) if name not in taken]:
            raise InputError(f"neither the simulator nor the analysis takes {unused[0]!r}")

        # Scenarios that the simulator cannot tell apart have one source, so they share their data.
        first: dict[Any, int] = {}
        keys = (tuple(s[name] for name in self.simulator.factors) for s in self.scenarios)
        self.source = np.array([first.setdefault(key, i) for i, key in enumerate(keys)])

    def seeds(self, seed: int, stage: Stage, scenarios: Indices, replicates: Indices) -> Indices:
        """32-bit seeds that depend on the factors' values, not on their place in the grid."""
        names = sorted(stage.factors if stage is self.simulator else self.factors)

        def start(scenario: Values) -> int:
            values = [v if isinstance(v, str) else float(v) for v in map(scenario.get, names)]  # type: ignore[arg-type]
            text = json.dumps([seed, stage.role, names, values])
            return int.from_bytes(hashlib.sha256(text.encode()).digest()[:4], "little")

        distinct, which = np.unique(scenarios, return_inverse=True)
        starts = np.array([start(self.scenarios[i]) for i in distinct], np.int64)
        return (starts[which] + _STRIDE * replicates.astype(np.int64)) % 2**32


def _scenarios(grid: Grid) -> list[Values]:
    if hasattr(grid, "columns") and hasattr(grid, "to_dict"):
        grid = grid.to_dict("records")
    if isinstance(grid, Mapping):
        levels = [_levels(name, given) for name, given in grid.items()]
        rows: list[Any] = [dict(zip(grid, row, strict=True)) for row in itertools.product(*levels)]
    else:
        rows = list(grid) if isinstance(grid, Iterable) else []
        if not rows or not all(isinstance(row, Mapping) for row in rows):
            raise InputError("grid must map each factor to its values, or be a list of scenarios")
        if odd := [row for row in rows if row.keys() != rows[0].keys()]:
            raise InputError(f"the scenarios {rows[0]} and {odd[0]} name different factors")
    columns = {name: _column(name, [row[name] for row in rows]) for name in rows[0]}
    scenarios: dict[Any, Values] = {}
    for i in range(len(rows)):
        scenario = {name: column[i] for name, column in columns.items()}
        if scenarios.setdefault(tuple(scenario.values()), scenario) is not scenario:
            raise InputError(f"the grid has the scenario {scenario} twice")
    return list(scenarios.values())


def _levels(name: str, given: Any) -> list[Any]:
    single = isinstance(given, str | Mapping) or not np.iterable(given)
    if isinstance(given, set | frozenset):
        raise InputError(f"the values of {name!r} are a set, which has no order: give a list")
    levels = [given] if single else list(given)
    if not levels:
        raise InputError(f"the factor {name!r} has no values")
    return levels


def _column(name: str, given: list[Any]) -> list[Any]:
    """Plain values. Numbers get one type, so that an array of some never depends on which."""
    values = [v.item() if getattr(v, "shape", None) == () else v for v in given]
    for value in values:
        if not isinstance(value, str | int | float) or value != value:
            raise InputError(
                f"a factor's values must be numbers, text or booleans, and {name!r} has {value!r}; "
                "other objects go in the settings"
            )
    if any(isinstance(value, float) for value in values):
        return [value if isinstance(value, str | bool) else float(value) for value in values]
    return values
