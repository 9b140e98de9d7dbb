"""A study from a TOML file. Its values are data: the only code run is a file that it names."""

import os
import sys
import tomllib
import uuid
from pathlib import Path
from types import ModuleType
from typing import Any

from cgpy.errors import InputError

_KINDS: dict[str, tuple[Any, str]] = {
    "simulator": (str, "text"),
    "analysis": (str, "text"),
    "replicates": (int, "a whole number"),
    "seed": (int, "a whole number"),
    "grid": (dict | list, "a table, or an array of tables"),
    "settings": (dict, "a table"),
}


def read_study(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The arguments of `Study`."""
    path = Path(path).expanduser()
    try:
        given = tomllib.loads(path.read_text("utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{path} is not TOML: {error}") from None
    for key, value in given.items():
        if key not in _KINDS:
            raise InputError(
                f"{path} has the unknown key {key!r}; the keys are {', '.join(_KINDS)}"
            )
        if not isinstance(value, _KINDS[key][0]) or isinstance(value, bool):
            raise InputError(f"in {path}, {key} must be {_KINDS[key][1]}; got {value!r}")

    named = {}
    for role in ("simulator", "analysis"):
        if role not in given:
            raise InputError(f"{path} names no {role}")
        file, colon, name = given[role].rpartition(":")
        if colon:
            if not file.endswith(".py") or not name.isidentifier():
                raise InputError(f'the {role} must read "file.py:function"; got {given[role]!r}')
            if not (source := path.parent / file).is_file():
                raise InputError(f"{path} names {source}, which is not a file")
            named[role] = source.resolve(), name

    modules = {source: _module(source) for source in dict.fromkeys(s for s, _ in named.values())}
    for role, (source, name) in named.items():
        if name not in vars(modules[source]):
            raise InputError(f"{source} has no function {name!r}")
        given[role] = vars(modules[source])[name]
    return given


def _module(source: Path) -> ModuleType:
    """Run one file, and leave it unimportable: workers are then sent its functions themselves."""
    module = ModuleType(f"_study_{uuid.uuid5(uuid.NAMESPACE_URL, source.name).hex}")
    module.__file__ = str(source)
    # A dataclass looks for its module while it is being defined.
    sys.modules[module.__name__] = module
    try:
        exec(compile(source.read_bytes(), source, "exec"), vars(module))
    except Exception as error:
        raise InputError(f"{source} failed to load: {type(error).__name__}: {error}") from error
    finally:
        del sys.modules[module.__name__]
    return module
