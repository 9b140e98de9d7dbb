"""A study from a TOML file. Its values are data: the only code run is a file that it names."""

import os
import sys
import tomllib
import uuid
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from cgpy.errors import InputError
from cgpy.studies.stage import ROLES, Role


class _Expected(NamedTuple):
    """The types that a key's value may have, and the words for them in a message."""

    types: tuple[type, ...]
    words: str


class _FunctionInFile(NamedTuple):
    """What "file.py:function" names."""

    file: Path
    name: str


_KEYS = {
    "simulator": _Expected((str,), "text"),
    "analysis": _Expected((str,), "text"),
    "replicates": _Expected((int,), "a whole number"),
    "seed": _Expected((int,), "a whole number"),
    "grid": _Expected((dict, list), "a table, or an array of tables"),
    "settings": _Expected((dict,), "a table"),
}


def read_study(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The keyword arguments of `Study` that a TOML file gives."""
    path = Path(path).expanduser()
    arguments = _read_toml(path)
    for key, value in arguments.items():
        _check_entry(path, key, value)

    # Both names are checked before any of the user's code runs.
    users_functions = {}
    for role in ROLES:
        if role not in arguments:
            raise InputError(f"{path} names no {role}")
        if ":" in arguments[role]:
            users_functions[role] = _locate(path, role, arguments[role])

    # A file that holds both functions runs once.
    files = dict.fromkeys(function.file for function in users_functions.values())
    modules = {file: _run_as_module(file) for file in files}
    for role, (file, name) in users_functions.items():
        defined = vars(modules[file])
        if name not in defined:
            raise InputError(f"{file} has no function {name!r}")
        arguments[role] = defined[name]
    return arguments


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text("utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{path} is not TOML: {error}") from None


def _check_entry(path: Path, key: str, value: object) -> None:
    if key not in _KEYS:
        raise InputError(f"{path} has the unknown key {key!r}; the keys are {', '.join(_KEYS)}")
    expected = _KEYS[key]
    if not isinstance(value, expected.types) or isinstance(value, bool):
        raise InputError(f"in {path}, {key} must be {expected.words}; got {value!r}")


def _locate(toml_path: Path, role: Role, reference: str) -> _FunctionInFile:
    """Where "file.py:function" points. The file's path is relative to the TOML file."""
    file_name, _, name = reference.rpartition(":")
    if not file_name.endswith(".py") or not name.isidentifier():
        raise InputError(f'the {role} must read "file.py:function"; got {reference!r}')
    file = toml_path.parent / file_name
    if not file.is_file():
        raise InputError(f"{toml_path} names {file}, which is not a file")
    return _FunctionInFile(file.resolve(), name)


def _run_as_module(file: Path) -> ModuleType:
    """Run one file as a module that cannot be imported.

    Cloudpickle sends such a module's functions to workers as code, so they do not need the file.
    """
    module = ModuleType(f"_study_{uuid.uuid5(uuid.NAMESPACE_URL, file.name).hex}")
    module.__file__ = str(file)
    # A dataclass looks for its module while it is being defined.
    sys.modules[module.__name__] = module
    try:
        exec(compile(file.read_bytes(), file, "exec"), vars(module))
    except Exception as error:
        raise InputError(f"{file} failed to load: {type(error).__name__}: {error}") from error
    finally:
        del sys.modules[module.__name__]
    return module
