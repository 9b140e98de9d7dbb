"""A study's specification as plain data. A folder keeps it, so a changed study cannot add rows."""

import math
import sys
from functools import partial
from typing import NotRequired, TypedDict, cast

import numpy as np

from cgpy import __version__
from cgpy.studies.design import Design, Layout
from cgpy.studies.grid import Level, Scenario
from cgpy.studies.hashing.first_format import Plain, stable_repr
from cgpy.studies.stage import ROLES

Columns = dict[str, list[Level]]
"""Scenarios, as each factor's value in each of them."""


class Part(TypedDict):
    """A function, a setting or a named level.

    `shown` is a function's name, a plain value, or the start of an object's repr. `hashes` has the
    `Hash` of each variable that it reaches, and is empty for a plain value.
    """

    shown: Plain
    hashes: dict[str, list[str]]


class Specification(TypedDict):
    """What study.json holds.

    The results depend on `seed` and `parts`, and on the names of the factors. `python` is the minor
    version, and `libraries` has the versions that began the study. `grid` and `replicates` are
    those of the last run, and `levels` those that each factor has had in any.
    `first_grid` is that of a folder begun in format 1, to whose scenarios
    its early chunks refer by position.
    """

    format: int
    seed: int
    python: str
    libraries: dict[str, str]
    parts: dict[str, Part]
    simulator_factors: list[str]
    grid: Columns
    replicates: int
    levels: dict[str, list[Level]]
    first_grid: NotRequired[Columns]


FORMAT = 2


def specification(design: Design, layout: Layout) -> Specification:
    """The specification of a run."""
    reaches = design.reach
    libraries = {name: version for x in reaches.values() for name, version in x.libraries.items()}
    if "cgpy" in libraries:
        libraries["cgpy"] = __version__
    parts: dict[str, Part] = {}
    for name, value in design.parts().items():
        hashes = {variable: list(found) for variable, found in reaches[name].hashes.items()}
        if name in ROLES:
            parts[name] = Part(shown=_function_name(value), hashes=hashes)
        elif is_plain(value):
            plain = value.item() if isinstance(value, np.generic) else value
            parts[name] = Part(shown=cast(Plain, plain), hashes={})
        else:
            parts[name] = Part(shown=" ".join(stable_repr(value).split())[:60], hashes=hashes)
    grid = as_columns(layout.scenarios)
    return Specification(
        format=FORMAT,
        seed=layout.seed,
        python=f"{sys.version_info.major}.{sys.version_info.minor}",
        libraries=libraries,
        parts=parts,
        simulator_factors=design.simulator.factors,
        grid=grid,
        replicates=layout.replicates,
        levels={name: list(dict.fromkeys(column)) for name, column in grid.items()},
    )


def is_plain(value: object) -> bool:
    """Whether JSON holds it as it is. NaN differs from itself, so it would count as changed."""
    if isinstance(value, np.generic):
        value = value.item()
    return isinstance(value, Plain) and not (isinstance(value, float) and math.isnan(value))


def as_columns(scenarios: list[Scenario]) -> Columns:
    """Scenarios as they are stored."""
    return {name: [scenario[name] for scenario in scenarios] for name in scenarios[0]}


def as_scenarios(columns: Columns) -> list[Scenario]:
    """Stored scenarios. A study without factors has one."""
    rows = zip(*columns.values(), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows] if columns else [{}]


def _function_name(function: object) -> str:
    while isinstance(function, partial):
        function = function.func
    return getattr(function, "__qualname__", type(function).__qualname__)
