"""Whether a study is the one in a folder: what has changed, and what cannot be compared.

New levels, fewer levels and another number of replicates are no change, since a row depends on its
own scenario and replicate alone.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from cgpy.studies.design import Design
from cgpy.studies.folder.specification import Part, Specification
from cgpy.studies.hashing import first_format
from cgpy.studies.hashing.reach import ROOT, Hash
from cgpy.studies.stage import ROLES

Stored = Mapping[str, Any]
"""The content of a study.json, in any format."""

_MOST_NAMES = 5


@dataclass
class Comparison:
    """Each in words: `changes` make it another study, and `doubts` could not be settled.

    `versions` matter only if rows are added.
    """

    changes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    versions: list[str] = field(default_factory=list)


def compare(old: Stored, new: Specification, design: Design) -> Comparison:
    """A stored specification against that of the design."""
    found = Comparison()
    if old["seed"] != new["seed"]:
        found.changes.append(f"the seed was {old['seed']} and is now {new['seed']}")
    found.changes += _added_or_removed(
        *([f"factor {x}" for x in one["grid"]] for one in (old, new))
    )
    # Each version of Python has its own bytecode, so hashes from two versions always differ.
    same_python = old["python"] == new["python"]
    if not same_python and _has_own_code(new["parts"].values()):
        found.doubts.append(f"code, since Python {old['python']} began this study")
    if old["format"] == 1:
        _compare_first_format(old, new, design, same_python, found)
    else:
        _compare_parts(old, new, same_python, found)
        for name, version in new["libraries"].items():
            if old["libraries"].get(name, version) != version:
                found.versions.append(f"{name} {old['libraries'][name]}")
    found.doubts += sorted({text for reach in design.reach.values() for text in reach.unseen})
    return found


def _compare_parts(old: Stored, new: Specification, same_python: bool, found: Comparison) -> None:
    before, after = old["parts"], new["parts"]
    found.changes += _added_or_removed(
        *([name for name in parts if name.startswith("setting")] for parts in (before, after))
    )
    found.changes += _levels_that_changed_kind(old, new)
    for name in filter(before.__contains__, after):
        was, now = before[name], after[name]
        by_value = name in ROLES or not (was["hashes"] and now["hashes"])
        if by_value and (was["shown"], not was["hashes"]) != (now["shown"], not now["hashes"]):
            shown = str if name in ROLES else repr
            found.changes.append(
                f"the {name} was {shown(was['shown'])} and is now {shown(now['shown'])}"
            )
            continue
        changed, written = _changed_variables(was, now, same_python)
        if changed:
            found.changes.append(_describe_change(name, was, now, changed))
        if written:
            found.doubts.append(f"{_listed(written, name)}, which the study writes to as it runs")


def _levels_that_changed_kind(old: Stored, new: Specification) -> list[str]:
    """A text that now names an object, or the reverse, would take over the other's rows."""
    changes = []
    for factor, levels in new["levels"].items():
        for level in filter(lambda level: isinstance(level, str), levels):
            name = f"level {level!r} of {factor}"
            was_named = name in old.get("parts", ())
            was_used = was_named or level in old.get("levels", old["grid"]).get(factor, ())
            if was_used and was_named != (name in new["parts"]):
                changes.append(f"the {name} {'no longer' if was_named else 'now'} names an object")
    return changes


def _changed_variables(was: Part, now: Part, same_python: bool) -> tuple[list[str], list[str]]:
    """The variables that have changed, and those that differ only in what is written to them."""
    changed, written = [], []
    for variable in {**was["hashes"], **now["hashes"]}:
        before, after = (Hash(*part["hashes"].get(variable, ["absent"])) for part in (was, now))
        if before.data != after.data or (same_python and before.code != after.code):
            changed.append(variable)
        elif before.state != after.state:
            written.append(variable)
    return changed, written


def _describe_change(name: str, was: Part, now: Part, variables: list[str]) -> str:
    if ROOT not in variables:
        return f"{_listed(variables, name)}, which the {name} uses, has changed"
    if name in ROLES:
        return f"the code of the {name} {now['shown']}, or a constant in it, has changed"
    if was["shown"] == now["shown"]:
        return f"the {name} was {was['shown']!r}, and something in it has changed"
    return f"the {name} was {was['shown']!r} and is now {now['shown']!r}"


def _compare_first_format(
    old: Stored, new: Specification, design: Design, same_python: bool, found: Comparison
) -> None:
    """Format 1 has one hash for each function and setting, of a part of what it reaches."""
    names = [f"setting {name}" for name in old["settings"]]
    found.changes += _added_or_removed(names, [f"setting {name}" for name in design.settings])
    found.changes += _levels_that_changed_kind(old, new)
    stored = dict(zip(names, old["settings"].values(), strict=True))
    stored |= {role: old[role]["name"] for role in ROLES}

    for name, value in design.parts().items():
        if name not in stored:
            continue
        part = new["parts"][name]
        was, now = stored[name], part["shown"]
        is_built_in = name in ROLES and "version" in old[name]
        # Without this list, cgpy's own functions and fits went in by their code and their display.
        is_lost = not is_built_in and "holding_cgpy" not in old
        is_lost = is_lost and first_format.holds_part_of_cgpy(value)
        if name not in ROLES and is_lost:
            was, now = (" ".join(re.findall(r"<function \w+>", str(text))) for text in (was, now))
        elif name not in ROLES and part["hashes"]:
            now = f"{now} #{first_format.digest(value)[:12]}"

        if was != now:
            shown = str if name in ROLES else repr
            found.changes.append(f"the {name} was {shown(was)} and is now {shown(now)}")
        elif is_built_in:
            found.versions.append(f"cgpy {old[name]['version']}")
        elif is_lost:
            found.doubts.append(f"the {name}, which holds a function or a fit of cgpy's")
        elif name in ROLES and same_python and old[name]["code"] != first_format.digest(value):
            found.changes.append(_describe_change(name, part, part, [ROOT]))
        elif unrecorded := _unrecorded(value, design.reach[name].variables):
            listed = _listed(unrecorded, name)
            found.doubts.append(f"{listed}, of which the folder's older format has no record")


def _unrecorded(value: object, variables: list[tuple[str, object]]) -> list[str]:
    covered = first_format.covered(value)
    return sorted({name for name, variable in variables if id(variable) not in covered})


def _has_own_code(parts: Iterable[Part]) -> bool:
    return any(Hash(*found).code for part in parts for found in part["hashes"].values())


def _listed(variables: list[str], part: str) -> str:
    names = [variable or f"the {part}" for variable in variables]
    return ", ".join(names[:_MOST_NAMES]) + " and more" * (len(names) > _MOST_NAMES)


def _added_or_removed(old: list[str], new: list[str]) -> list[str]:
    removed = [f"the {name} was removed" for name in old if name not in new]
    return removed + [f"the {name} was added" for name in new if name not in old]
