"""Saving: a result is taken apart into JSON (see `nodes.py`) and a list of arrays."""

import math
from collections.abc import Mapping

import jax
import numpy as np

from cgpy.errors import warn
from cgpy.results.storage import archive, distributions
from cgpy.results.storage.archive import ARRAY_KINDS, Location
from cgpy.results.storage.nodes import Json, Node, Unavailable, field_names, is_cgpy_class


class Saveable:
    """Gives `save` to a result that is a dataclass of plain data."""

    def save(self, path: Location) -> None:
        """Write the result to one file, which `cgpy.load` reads in this and every later release.

        The file holds the data too. Of a function, such as your own mixture kernel, it holds only
        the name. Any other part that cannot be saved is left out, with a `DataWarning`.

        Args:
            path: Where to write. An existing file is replaced only once the new one is complete.

        Raises:
            InputError: If the file cannot be written.
        """
        encoder = _Encoder()
        encoded = encoder.encode(self)
        archive.write(path, encoded, encoder.arrays)
        if encoder.left_out:
            parts = ", ".join(f"its {name}" for name in dict.fromkeys(encoder.left_out))
            warn(
                f"the result was saved without {parts}: only numbers, arrays, dataclasses and "
                "NumPyro distributions can be saved. The draws and summaries will load"
            )


class _Encoder:
    """Encodes one result.

    Attributes:
        arrays: The arrays met so far. A node refers to one by its position here.
        left_out: The class of each part that could not be encoded, by name.
    """

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self.left_out: list[str] = []

    def encode(self, value: object) -> Json:
        if isinstance(value, Unavailable):
            return value._node or self._leave_out(value._name)
        if isinstance(value, np.ndarray | np.generic | jax.Array):
            return self._encode_array(value)
        if isinstance(value, float) and not math.isfinite(value):
            return {"kind": "float", "value": repr(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, distributions.BASE_CLASSES):
            return self._encode_numpyro(value)
        if callable(value):
            return _encode_function(value)
        names = field_names(type(value))
        if names is not None:
            return self._encode_record(value, names)
        if isinstance(value, Mapping):
            pairs = [[self.encode(key), self.encode(item)] for key, item in value.items()]
            return {"kind": "mapping", "items": pairs}
        if isinstance(value, tuple | list):
            kind = "tuple" if isinstance(value, tuple) else "list"
            return {"kind": kind, "items": [self.encode(item) for item in value]}
        return self._leave_out(type(value).__name__)

    def _encode_array(self, value: np.ndarray | np.generic | jax.Array) -> Node:
        array = np.asarray(value)
        if array.dtype == object:
            items = [self.encode(item) for item in array.flat]
            return {"kind": "objects", "shape": array.shape, "items": items}
        if array.dtype.kind not in ARRAY_KINDS:
            return self._leave_out(type(value).__name__)
        number = len(self.arrays)
        self.arrays.append(array)
        kind = "scalar" if isinstance(value, np.generic) else "array"
        return {"kind": kind, "number": number, "writeable": array.flags.writeable}

    def _encode_record(self, value: object, names: tuple[str, ...]) -> Node:
        cls = type(value)
        fields = {name: getattr(value, name) for name in names}
        if not is_cgpy_class(cls):
            # Loading does not call a user's constructor, so the attributes it set are kept too.
            attributes = getattr(value, "__dict__", {})
            fields |= {name: item for name, item in attributes.items() if not hasattr(cls, name)}
        node = _node_of_class("record", cls)
        node["fields"] = self._encode_each(fields)
        return node

    def _encode_numpyro(self, value: distributions.NumPyroObject) -> Node:
        name = distributions.catalogue_name(value)
        arguments = distributions.constructor_arguments(value)
        is_user_class = not type(value).__module__.startswith("numpyro.")
        node: Node
        if arguments is not None and name:
            node = {"kind": "numpyro", "class": name}
        elif arguments is not None and is_user_class:
            node = _node_of_class("numpyro", type(value))
        else:
            return self._leave_out(type(value).__name__)
        node["arguments"] = self._encode_each(arguments)
        return node

    def _encode_each(self, values: Mapping[str, object]) -> dict[str, Json]:
        return {name: self.encode(value) for name, value in values.items()}

    def _leave_out(self, class_name: str) -> Node:
        self.left_out.append(class_name)
        return {"kind": "left out", "class": class_name}


def _encode_function(function: object) -> Node:
    """Only one of NumPyro's classes can be restored: a file must not choose what code is run."""
    for name, entry in distributions.catalogue().items():
        if entry is function:
            return {"kind": "numpyro class", "class": name}
    return {"kind": "function", "name": getattr(function, "__name__", type(function).__name__)}


def _node_of_class(kind: str, cls: type) -> Node:
    node: Node = {"kind": kind, "class": cls.__name__}
    if not is_cgpy_class(cls):
        node["module"] = cls.__module__
    return node
