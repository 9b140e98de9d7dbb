"""Whose code it is. A user's own is compared in full, and a library's by its name and version."""

import os
import sys
import sysconfig
from collections.abc import Mapping
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import FunctionType, ModuleType

_INSTALLED = {"site-packages", "dist-packages"}


def is_own(thing: ModuleType | FunctionType | type) -> bool:
    """Whether it comes from a script, a notebook, or a module that is not installed."""
    if isinstance(thing, ModuleType):
        return _is_own_namespace(vars(thing))
    if isinstance(thing, FunctionType):
        # Not its `__module__`, which a decorator copies from the function that it wraps.
        return _is_own_namespace(thing.__globals__)
    module = sys.modules.get(thing.__module__)
    if module is None:
        return package_of(thing.__module__) not in sys.modules
    return _is_own_namespace(vars(module))


def is_own_package(name: str) -> bool:
    """Whether importing that top-level name gives a user's own code. It does not import it."""
    if name in sys.modules:
        return is_own(sys.modules[name])
    found = find_spec(name)
    if found is None:
        return False
    places = [found.origin] if found.has_location else found.submodule_search_locations or []
    return any(_is_own_place(str(place)) for place in places)


def library_name(thing: object) -> str | None:
    """Such as "numpy.median", if a library offers this very object under its own name."""
    module_name = getattr(thing, "__module__", None)
    name = getattr(thing, "__qualname__", None)
    if not isinstance(module_name, str) or not isinstance(name, str):
        return None
    found: object = sys.modules.get(module_name)
    if not isinstance(found, ModuleType) or is_own(found):
        return None
    for part in name.split("."):
        found = getattr(found, part, None)
    # Without its private modules, between which a library moves things from release to release.
    return f"{_public_part(module_name)}.{name}" if found is thing else None


def package_of(module_name: object) -> str:
    """The top-level package of a module."""
    return str(module_name).partition(".")[0]


def _public_part(module_name: str) -> str:
    if package_of(module_name) == "cgpy":
        return "cgpy"
    parts = module_name.replace("._src.", ".").split(".")
    return ".".join(part for part in parts if not part.startswith("_")) or module_name


def _is_own_namespace(namespace: Mapping[str, object]) -> bool:
    name = str(namespace.get("__name__"))
    if name == "__main__":
        return True
    if package_of(name) == "cgpy":
        return False
    file = namespace.get("__file__")
    if isinstance(file, str):
        return _is_own_place(file)
    if "." in name and package_of(name) in sys.modules:
        return is_own(sys.modules[package_of(name)])
    folders = namespace.get("__path__")
    if folders is not None:
        return any(map(_is_own_place, folders))  # type: ignore[call-overload]
    return name not in sys.stdlib_module_names and name not in sys.builtin_module_names


@cache
def _is_own_place(path: str) -> bool:
    place = Path(os.path.realpath(path))
    is_standard = place.is_relative_to(os.path.realpath(sysconfig.get_path("stdlib")))
    return not is_standard and _INSTALLED.isdisjoint([*place.parts, *Path(path).parts])
