"""A study's specification as plain data, and the ways in which two specifications differ."""

import hashlib
import inspect
import re
import sys
from collections.abc import Iterator, Mapping
from functools import partial
from types import CodeType
from typing import Any

import jax
import numpy as np
from numpyro.distributions import Distribution

from cgpy import __version__
from cgpy.runtime.xla.leaf_order import Ordered
from cgpy.studies.design import Design

Specification = dict[str, Any]
_PLAIN = str | int | float | None


def specification(design: Design, seed: int) -> Specification:
    """All that decides the results. The number of replicates does not, so it can grow."""
    columns = {name: [s[name] for s in design.scenarios] for name in design.factors}
    return {
        "seed": seed,
        "python": "{}.{}".format(*sys.version_info),
        "simulator": _function(design.simulator.function),
        "analysis": _function(design.analysis.function),
        "grid": columns,
        "settings": {name: _setting(value) for name, value in design.settings.items()},
    }


def differences(old: Specification, new: Specification) -> Iterator[str]:
    if old["seed"] != new["seed"]:
        yield f"the seed was {old['seed']} and is now {new['seed']}"
    for role in ("simulator", "analysis"):
        before, after = old[role], new[role]
        if before["name"] != after["name"]:
            yield f"the {role} was {before['name']} and is now {after['name']}"
        # Each version of Python has its own bytecode.
        elif before.get("code") != after.get("code") and old["python"] == new["python"]:
            yield f"the code of the {role} {after['name']}, or a constant in it, has changed"
    levels = [
        {name: list(dict.fromkeys(column)) for name, column in spec["grid"].items()}
        for spec in (old, new)
    ]
    yield from (changed := list(_changes("factor", *levels)))
    if not changed and old["grid"] != new["grid"]:
        yield "the scenarios combine their values differently, or come in another order"
    yield from _changes("setting", old["settings"], new["settings"])


def other_release(old: Specification) -> str | None:
    """The release whose built-in functions began a study, unless it is this one."""
    versions = (old[role].get("version", __version__) for role in ("simulator", "analysis"))
    return next((version for version in versions if version != __version__), None)


def _changes(kind: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    for name in {**old, **new}:
        if name not in old or name not in new:
            yield f"the {kind} {name} was {'added' if name in new else 'removed'}"
        elif old[name] != new[name]:
            yield f"the {kind} {name} was {old[name]!r} and is now {new[name]!r}"


def _function(function: Any) -> dict[str, str]:
    inner = function
    while isinstance(inner, partial):
        inner = inner.func
    name = getattr(inner, "__qualname__", type(inner).__qualname__)
    if str(getattr(function, "__module__", "")).startswith("cgpy."):
        return {"name": name, "version": __version__}
    return {"name": name, "code": _digest(function)}


def _setting(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, _PLAIN) and value == value:
        return value
    return f"{' '.join(_shown(value).split())[:60]} #{_digest(value)[:12]}"


def _shown(value: Any) -> str:
    ordered = sorted(map(repr, value)) if isinstance(value, set | frozenset) else value
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(ordered))


def _digest(value: Any) -> str:
    digest = hashlib.sha256()
    for part in _parts(value, {}):
        digest.update(part if isinstance(part, bytes) else part.encode(errors="backslashreplace"))
        digest.update(b"\0")
    return digest.hexdigest()


def _parts(value: Any, seen: dict[int, Any]) -> Iterator[str | bytes]:
    """A value's content, free of addresses, file names and line numbers."""
    if isinstance(value, _PLAIN | set | frozenset | type | np.generic) or inspect.ismodule(value):
        yield getattr(value, "__name__", None) or _shown(value)
    elif hasattr(value, "__array__"):
        array = np.asarray(value)
        yield f"{array.dtype}{array.shape}"
        yield _shown(array.tolist()) if array.dtype.hasobject else array.tobytes()
    elif isinstance(value, tuple):
        yield f"{len(value)} items"
        for item in value:
            yield from _parts(item, seen)
    elif id(value) not in seen:
        seen[id(value)] = value
        yield from _parts(_contents(value), seen)


def _contents(value: Any) -> tuple[Any, ...]:
    if isinstance(value, list | Mapping):
        return tuple(value.items() if isinstance(value, Mapping) else value)
    if isinstance(value, CodeType):
        return value.co_code.hex(), value.co_consts, value.co_names
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if inspect.ismethod(value):
        return value.__func__, value.__self__
    if hasattr(value, "__wrapped__"):
        return (value.__wrapped__,)
    if inspect.isfunction(value):
        return value.__code__, value.__defaults__, value.__kwdefaults__, *_constants(value)
    leaves = jax.tree.leaves(Ordered(value) if isinstance(value, Distribution) else value)
    if not (len(leaves) == 1 and leaves[0] is value):
        return _shown(value), *leaves
    call = type(value).__call__ if callable(value) else None
    state = {k: v for k, v in getattr(value, "__dict__", {}).items() if not k.startswith("_")}
    return _shown(value), call if inspect.isfunction(call) else None, state


def _constants(function: Any) -> Iterator[Any]:
    """The constants, arrays, priors and neighbouring functions that a function refers to.

    Lists, dicts and other objects are left out: a cache or a log changes as the study runs.
    """
    names = dict.fromkeys(_names(function.__code__))
    found = [function.__globals__[name] for name in names if name in function.__globals__]
    for value in (*found, *(cell.cell_contents for cell in function.__closure__ or ())):
        if callable(value) and not isinstance(value, partial):
            if getattr(value, "__module__", None) == function.__module__:
                yield value
        elif isinstance(
            value, _PLAIN | tuple | partial | np.generic | np.ndarray | jax.Array
        ) or type(value).__module__.startswith(("cgpy.", "pandas")):
            yield value


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
