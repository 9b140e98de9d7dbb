"""Loading: a result is put together again from its JSON (see `nodes.py`) and its arrays.

A file cannot choose what code is run. A class that it names is looked up among those that the
caller allows. A record is filled in without calling its constructor, and a distribution is made by
its own. A part that cannot be restored becomes an `Unavailable`, and the rest still loads.
"""

import dataclasses
from collections.abc import Callable, Mapping

import numpy as np

from cgpy.errors import InputError, warn
from cgpy.results.storage import distributions
from cgpy.results.storage.archive import Archive, Location, opened
from cgpy.results.storage.nodes import Json, Node, Unavailable, field_names, is_cgpy_class

ClassFinder = Callable[[str, str | None], type | None]
"""From a class's name, and its module if it is a user's, to the class; None if none is allowed."""

_MOST_REASONS_SHOWN = 3


def read_result(
    path: Location, find_class: ClassFinder, max_gb: float, functions: Mapping[str, object]
) -> object:
    """The object that a file holds, with a warning if parts of it are unavailable.

    Args:
        path: The file.
        find_class: Looks up the classes that the file names.
        max_gb: The largest unpacked size to accept, in gigabytes.
        functions: By name of field, what to put where the saved result had a function.
    """
    with opened(path, max_gb) as archive:
        decoder = _Decoder(archive, find_class, functions)
        result = decoder.decode(archive.result)
    if isinstance(result, Unavailable):
        raise InputError(f"cannot load {path}: {result._reason}")
    if decoder.reasons:
        distinct_reasons = list(dict.fromkeys(decoder.reasons))
        shown = "; ".join(distinct_reasons[:_MOST_REASONS_SHOWN])
        warn(f"{shown}. The draws and summaries are loaded, but whatever needs that part will fail")
    return result


class _Decoder:
    """Decodes one result.

    Attributes:
        reasons: Why each unavailable part could not be restored.
    """

    def __init__(
        self, archive: Archive, find_class: ClassFinder, functions: Mapping[str, object]
    ) -> None:
        self._archive = archive
        self._find_class = find_class
        self._functions = functions
        self.reasons: list[str] = []

    def decode(self, node: Json) -> object:
        if not isinstance(node, dict):
            return node
        match node["kind"]:
            case "float":
                return float(node["value"])
            case "array":
                return self._decode_array(node)
            case "scalar":
                return self._decode_array(node)[()]
            case "objects":
                return np.fromiter(map(self.decode, node["items"]), object).reshape(node["shape"])
            case "tuple":
                return tuple(map(self.decode, node["items"]))
            case "list":
                return list(map(self.decode, node["items"]))
            case "mapping":
                return {self.decode(key): self.decode(item) for key, item in node["items"]}
            case "record":
                return self._decode_record(node)
            case "numpyro":
                return self._decode_numpyro(node)
            case "numpyro class":
                return distributions.catalogue().get(node["class"]) or self._unknown_class(node)
            case "function":
                problem = (
                    "is a function, and functions are not saved: if it is your mixture kernel, "
                    "pass it again with `cgpy.load(path, kernel=...)`"
                )
                return self._unavailable(node["name"], problem, node)
            case "left out":
                return self._unavailable(node["class"], "could not be saved with the result")
        return self._unavailable(node["kind"], "is unknown to this release: upgrade cgpy")

    def _decode_array(self, node: Node) -> np.ndarray:
        array = self._archive.array(node["number"])
        array.flags.writeable = node["writeable"]
        return array

    def _decode_record(self, node: Node) -> object:
        cls = self._find_class(node["class"], node.get("module"))
        saved = node["fields"]
        names = None if cls is None else field_names(cls)
        if cls is None or names is None:
            return self._unknown_class(node)
        if not is_cgpy_class(cls) and not issubclass(cls, tuple):
            # The attributes that a user's constructor set were saved beside the fields.
            names += tuple(name for name in saved if name not in names and not hasattr(cls, name))

        fields = {}
        for name in names:
            if name in saved:
                fields[name] = self._decode_field(name, saved[name])
            else:
                fields[name] = self._missing_field(cls, name)
        return _without_constructor(cls, fields)

    def _decode_field(self, name: str, node: Json) -> object:
        was_function = isinstance(node, dict) and node["kind"] == "function"
        if was_function and name in self._functions:
            return self._functions[name]
        return self.decode(node)

    def _missing_field(self, cls: type, name: str) -> object:
        """The value of a field that the class has gained since the file was written."""
        default = _default(cls, name)
        if default is dataclasses.MISSING:
            return self._unavailable(f"{cls.__name__}.{name}", "is not in the saved result")
        return default

    def _decode_numpyro(self, node: Node) -> object:
        entry = self._find_numpyro(node)
        if entry is None:
            return self._unknown_class(node)
        arguments = {name: self.decode(value) for name, value in node["arguments"].items()}
        try:
            return distributions.construct(entry, arguments)
        except distributions.CONSTRUCTOR_ERRORS:
            return self._unavailable(node["class"], "no longer takes the arguments that were saved")

    def _find_numpyro(self, node: Node) -> distributions.CatalogueEntry | None:
        if "module" not in node:
            return distributions.catalogue().get(node["class"])
        user_class = self._find_class(node["class"], node["module"])
        if user_class is not None and issubclass(user_class, distributions.BASE_CLASSES):
            return user_class
        return None

    def _unknown_class(self, node: Node) -> Unavailable:
        if "module" in node:
            problem = "is not defined in this program: define or import its class, then load again"
        else:
            problem = "is unknown to the installed cgpy and NumPyro"
        return self._unavailable(node["class"], problem)

    def _unavailable(self, name: str, problem: str, node: Node | None = None) -> Unavailable:
        # The name comes from the file, so it is escaped and cut short before it is shown.
        quoted = f"{name!r:.80}"
        reason = f"{quoted} {problem}"
        self.reasons.append(reason)
        return Unavailable(quoted.strip("'"), reason, node)


def _default(cls: type, name: str) -> object:
    """The default of a field of a dataclass or a named tuple, or `dataclasses.MISSING`."""
    if not dataclasses.is_dataclass(cls):
        return getattr(cls, "_field_defaults", {}).get(name, dataclasses.MISSING)
    field = cls.__dataclass_fields__[name]
    if field.default_factory is dataclasses.MISSING:
        return field.default
    return field.default_factory()


def _without_constructor(cls: type, fields: Mapping[str, object]) -> object:
    """A dataclass or named tuple with those fields, made without running any of its code."""
    if issubclass(cls, tuple):
        return tuple.__new__(cls, fields.values())
    record: object = object.__new__(cls)
    for name, value in fields.items():
        object.__setattr__(record, name, value)
    return record
