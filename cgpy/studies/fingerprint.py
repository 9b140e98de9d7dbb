"""A study's specification as plain data, and the ways in which two specifications differ.

A folder keeps the specification of its study, so that a changed study cannot add rows to it.
"""

import math
import re
import sys
from collections.abc import Iterator, Mapping
from functools import partial
from typing import NotRequired, TypedDict

import numpy as np

from cgpy import __version__
from cgpy.studies.design import Design
from cgpy.studies.digest import Plain, digest, holds_part_of_cgpy, stable_repr
from cgpy.studies.functions import Function
from cgpy.studies.grid import Level
from cgpy.studies.stage import ROLES


class FunctionFingerprint(TypedDict):
    """A function's name, with cgpy's `version` if it is built in, or else a hash of its `code`."""

    name: str
    version: NotRequired[str]
    code: NotRequired[str]


class Specification(TypedDict):
    """All that decides a study's results. The number of replicates does not, so it can grow.

    `python` is the minor version, such as "3.11". `grid` has each factor's value in each scenario.
    `holding_cgpy` lists the functions and settings whose hash has a function or a fit of cgpy's in
    it. The first release did not write that list, and hashed those by their code and display.
    """

    seed: int
    python: str
    simulator: FunctionFingerprint
    analysis: FunctionFingerprint
    grid: dict[str, list[Level]]
    settings: dict[str, Plain]
    holding_cgpy: NotRequired[list[str]]


def specification(design: Design, seed: int) -> Specification:
    """The specification of a design that is run with that seed."""
    return Specification(
        seed=seed,
        python=f"{sys.version_info.major}.{sys.version_info.minor}",
        simulator=_function_fingerprint(design.simulator.function),
        analysis=_function_fingerprint(design.analysis.function),
        grid={name: [scenario[name] for scenario in design.scenarios] for name in design.factors},
        settings={name: _setting_fingerprint(value) for name, value in design.settings.items()},
        holding_cgpy=_holding_cgpy(design),
    )


def incomparable(old: Specification, new: Specification) -> list[str]:
    """The functions and settings whose stored hashes this release cannot compute."""
    return [] if "holding_cgpy" in old else new["holding_cgpy"]


def differences(old: Specification, new: Specification) -> Iterator[str]:
    """Each change from the old specification to the new one, in words."""
    if old["seed"] != new["seed"]:
        yield f"the seed was {old['seed']} and is now {new['seed']}"

    # Each version of Python has its own bytecode, so hashes from two versions always differ.
    can_compare_code = old["python"] == new["python"]
    unknown = incomparable(old, new)
    for role in ROLES:
        before = old[role]
        after = new[role]
        if before["name"] != after["name"]:
            yield f"the {role} was {before['name']} and is now {after['name']}"
        elif role in unknown:
            continue
        elif can_compare_code and before.get("code") != after.get("code"):
            yield f"the code of the {role} {after['name']}, or a constant in it, has changed"

    factor_changes = list(_changes("factor", _distinct_levels(old), _distinct_levels(new)))
    yield from factor_changes
    if not factor_changes and old["grid"] != new["grid"]:
        yield "the scenarios combine their values differently, or come in another order"
    yield from _changes("setting", _comparable(old, unknown), _comparable(new, unknown))


def other_release(stored: Specification) -> str | None:
    """The release of cgpy whose built-in functions began a study, unless it is this one."""
    for role in ROLES:
        version = stored[role].get("version", __version__)
        if version != __version__:
            return version
    return None


def _holding_cgpy(design: Design) -> list[str]:
    parts = {f"setting {name}": value for name, value in design.settings.items()}
    for role, stage in zip(ROLES, (design.simulator, design.analysis), strict=True):
        if not _is_built_in(stage.function):
            parts[role] = stage.function
    return [name for name, value in parts.items() if holds_part_of_cgpy(value)]


def _comparable(study: Specification, unknown: list[str]) -> dict[str, Plain]:
    """The settings. Of one whose hash is unknown, only the name of a function in it is left."""
    settings = dict(study["settings"])
    for name, fingerprint in settings.items():
        if f"setting {name}" in unknown:
            settings[name] = " ".join(re.findall(r"<function \w+>", str(fingerprint)))
    return settings


def _is_built_in(function: Function) -> bool:
    return str(getattr(function, "__module__", "")).startswith("cgpy.")


def _distinct_levels(study: Specification) -> dict[str, list[Level]]:
    return {name: list(dict.fromkeys(column)) for name, column in study["grid"].items()}


def _changes(kind: str, old: Mapping[str, object], new: Mapping[str, object]) -> Iterator[str]:
    for name in {**old, **new}:
        if name not in old:
            yield f"the {kind} {name} was added"
        elif name not in new:
            yield f"the {kind} {name} was removed"
        elif old[name] != new[name]:
            yield f"the {kind} {name} was {old[name]!r} and is now {new[name]!r}"


def _function_fingerprint(function: Function) -> FunctionFingerprint:
    innermost = function
    while isinstance(innermost, partial):
        innermost = innermost.func
    name = getattr(innermost, "__qualname__", type(innermost).__qualname__)
    if _is_built_in(function):
        return FunctionFingerprint(name=name, version=__version__)
    return FunctionFingerprint(name=name, code=digest(function))


def _setting_fingerprint(value: object) -> Plain:
    """A plain value as it is; another as the start of its repr, for messages, and a hash."""
    if isinstance(value, np.generic):
        value = value.item()
    # NaN differs from itself, so as a number it would always count as changed.
    is_nan = isinstance(value, float) and math.isnan(value)
    if isinstance(value, Plain) and not is_nan:
        return value
    on_one_line = " ".join(stable_repr(value).split())
    return f"{on_one_line[:60]} #{digest(value)[:12]}"
