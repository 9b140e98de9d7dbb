"""Results as JSON values and arrays, and back.

Null, booleans, numbers and text stand for themselves, and all else is an object with a "kind".
A class is recorded by its bare name, so that it can move between modules. It is looked up among
those that the caller allows, and filled in without running any of its code.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from cgpy.errors import InputError, warn
from cgpy.results.storage import archive as storage_archive
from cgpy.results.storage import distributions as storage_numpyro
from cgpy.results.storage.archive import ARRAY_KINDS, Archive, Location

Node = Any
Finder = Callable[[str, str | None], Any]
"""The allowed class of a name and, if it is a user's, a module; None if there is none."""


class Unavailable:
    """Stands for a part of a result that could not be restored. Any use of it says why."""

    def __init__(self, name: str, reason: str, node: Node = None) -> None:
        self._name, self._reason, self._node = name, reason, node

    def __repr__(self) -> str:
        return f"<unavailable {self._name}>"

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("__"):
            raise AttributeError(attribute)
        raise InputError(self._reason)

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        raise InputError(self._reason)


def _is_own(cls: type) -> bool:
    return cls.__module__.partition(".")[0] == "cgpy"


def _field_names(cls: type) -> tuple[str, ...] | None:
    """The fields of a dataclass or a named tuple; None for any other class."""
    if dataclasses.is_dataclass(cls):
        return tuple(field.name for field in dataclasses.fields(cls))
    return getattr(cls, "_fields", None) if issubclass(cls, tuple) else None


class Saveable:
    """Gives `save` to a result that is a dataclass of plain data."""

    def save(self, path: Location) -> None:
        """Write the result to one file, which `cgpy.load` reads in this and every later release.

        The file holds the data too. It replaces an existing one only once it is complete.
        """
        encoder = _Encoder()
        storage_archive.write(path, encoder.node(self), encoder.arrays)
        if encoder.lost:
            warn(
                f"saved without {', '.join(dict.fromkeys(encoder.lost))}: only numbers, arrays, "
                "dataclasses and NumPyro distributions can be. The draws and summaries will load"
            )


def load(path: Location, find: Finder, max_gb: float, functions: Mapping[str, Any]) -> Any:
    """`functions` fill the fields of those names, where a function was when it was saved."""
    with storage_archive.opened(path, max_gb) as archive:
        decoder = _Decoder(archive, find, functions)
        result = decoder.value(archive.result)
    if isinstance(result, Unavailable):
        raise InputError(f"cannot load {path}: {result._reason}")
    if decoder.reasons:
        reasons = "; ".join(list(dict.fromkeys(decoder.reasons))[:3])
        warn(f"{reasons}. The draws and summaries are there, but what needs that part will fail")
    return result


class _Encoder:
    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self.lost: list[str] = []

    def node(self, value: Any) -> Node:
        if isinstance(value, Unavailable):
            return value._node or self._left_out(value)
        if isinstance(value, np.ndarray | np.generic | jax.Array):
            return self._array(value)
        if isinstance(value, float) and not math.isfinite(value):
            return {"kind": "float", "value": repr(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, storage_numpyro.KINDS):
            return self._numpyro(value)
        if callable(value):
            return _function(value)
        if (names := _field_names(type(value))) is not None:
            return self._record(value, names)
        if isinstance(value, Mapping):
            items = [[self.node(key), self.node(item)] for key, item in value.items()]
            return {"kind": "mapping", "items": items}
        if isinstance(value, tuple | list):
            kind = "tuple" if isinstance(value, tuple) else "list"
            return {"kind": kind, "items": [self.node(item) for item in value]}
        return self._left_out(value)

    def _array(self, value: Any) -> Node:
        array = np.asarray(value)
        if array.dtype == object:
            items = [self.node(item) for item in array.flat]
            return {"kind": "objects", "shape": array.shape, "items": items}
        if array.dtype.kind not in ARRAY_KINDS:
            return self._left_out(value)
        self.arrays.append(array)
        kind = "scalar" if isinstance(value, np.generic) else "array"
        return {"kind": kind, "number": len(self.arrays) - 1, "writeable": array.flags.writeable}

    def _record(self, value: Any, names: tuple[str, ...]) -> Node:
        cls, state = type(value), {name: getattr(value, name) for name in names}
        if not _is_own(cls):
            # What a user's constructor worked out is kept too, as loading does not call it.
            state |= {
                k: v for k, v in getattr(value, "__dict__", {}).items() if not hasattr(cls, k)
            }
        return {"kind": "record", **_class(cls), "fields": self._nodes(state)}

    def _numpyro(self, value: Any) -> Node:
        name, arguments = storage_numpyro.name_of(value), storage_numpyro.arguments_of(value)
        if arguments is None or (not name and type(value).__module__.startswith("numpyro.")):
            return self._left_out(value)
        named = {"class": name} if name else _class(type(value))
        return {"kind": "numpyro", **named, "arguments": self._nodes(arguments)}

    def _nodes(self, values: dict[str, Any]) -> dict[str, Node]:
        return {name: self.node(value) for name, value in values.items()}

    def _left_out(self, value: Any) -> Node:
        name = value._name if isinstance(value, Unavailable) else type(value).__name__
        self.lost.append(f"its {name}")
        return {"kind": "left out", "class": name}


def _function(value: Any) -> Node:
    """Only a label, since to call what a file names is to run its code; or NumPyro's own class."""
    for name, known in storage_numpyro.catalogue().items():
        if known is value:
            return {"kind": "numpyro class", "class": name}
    return {"kind": "function", "name": getattr(value, "__name__", type(value).__name__)}


def _class(cls: type) -> dict[str, str]:
    return {"class": cls.__name__} | ({} if _is_own(cls) else {"module": cls.__module__})


class _Decoder:
    def __init__(self, archive: Archive, find: Finder, functions: Mapping[str, Any]) -> None:
        self._archive, self._find, self._functions = archive, find, functions
        self.reasons: list[str] = []

    def value(self, node: Node) -> Any:
        if not isinstance(node, dict):
            return node
        match node["kind"]:
            case "float":
                return float(node["value"])
            case "array" | "scalar":
                array = self._archive.array(node["number"])
                array.flags.writeable = node["writeable"]
                return array[()] if node["kind"] == "scalar" else array
            case "objects":
                return np.fromiter(map(self.value, node["items"]), object).reshape(node["shape"])
            case "tuple":
                return tuple(map(self.value, node["items"]))
            case "list":
                return list(map(self.value, node["items"]))
            case "mapping":
                return {self.value(key): self.value(item) for key, item in node["items"]}
            case "record":
                return self._record(node)
            case "numpyro":
                return self._numpyro(node)
            case "numpyro class":
                return storage_numpyro.catalogue().get(node["class"]) or self._undefined(node)
            case "function":
                advice = (
                    "is a function, which no file holds: a kernel goes in `load(path, kernel=)`"
                )
                return self._unavailable(node["name"], advice, node)
            case "left out":
                return self._unavailable(node["class"], "could not be saved with the result")
        return self._unavailable(node["kind"], "is unknown to this release: upgrade cgpy")

    def _record(self, node: Node) -> Any:
        cls, saved = self._find(node["class"], node.get("module")), node["fields"]
        if cls is None or (names := _field_names(cls)) is None:
            return self._undefined(node)
        if not _is_own(cls) and not issubclass(cls, tuple):
            names += tuple(name for name in saved if name not in names and not hasattr(cls, name))
        state = {
            name: self._field(name, saved[name]) if name in saved else self._default(cls, name)
            for name in names
        }
        if issubclass(cls, tuple):
            return tuple.__new__(cls, state.values())
        new = object.__new__(cls)
        for name, value in state.items():
            object.__setattr__(new, name, value)
        return new

    def _field(self, name: str, node: Node) -> Any:
        is_function = isinstance(node, dict) and node["kind"] == "function"
        return (
            self._functions[name] if is_function and name in self._functions else self.value(node)
        )

    def _default(self, cls: Any, name: str) -> Any:
        """The value of a field that the class has gained since the file was written."""
        if issubclass(cls, tuple):
            default = cls._field_defaults.get(name, dataclasses.MISSING)  # type: ignore[attr-defined]
        else:
            field = cls.__dataclass_fields__[name]
            factory = field.default_factory
            default = field.default if factory is dataclasses.MISSING else factory()
        if default is dataclasses.MISSING:
            return self._unavailable(f"{cls.__name__}.{name}", "is not in the saved result")
        return default

    def _numpyro(self, node: Node) -> Any:
        if "module" in node:
            maker = self._find(node["class"], node["module"])
            maker = maker if maker and issubclass(maker, storage_numpyro.KINDS) else None
        else:
            maker = storage_numpyro.catalogue().get(node["class"])
        if maker is None:
            return self._undefined(node)
        arguments = {name: self.value(value) for name, value in node["arguments"].items()}
        try:
            return storage_numpyro.made(maker, arguments)
        except storage_numpyro.REFUSALS:
            return self._unavailable(node["class"], "no longer takes the arguments that were saved")

    def _undefined(self, node: Node) -> Unavailable:
        if "module" in node:
            advice = "is not defined in this program: define or import its class, then load again"
            return self._unavailable(node["class"], advice)
        return self._unavailable(node["class"], "is unknown to the installed cgpy and NumPyro")

    def _unavailable(self, name: str, fault: str, node: Node = None) -> Unavailable:
        quoted = f"{name!r:.80}"
        self.reasons.append(f"{quoted} {fault}")
        return Unavailable(quoted.strip("'"), self.reasons[-1], node)
