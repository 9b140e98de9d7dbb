"""How a result is described in JSON: the terms that `encoding.py` and `decoding.py` share.

Null, booleans, finite numbers and text stand for themselves. Anything else is a node: a JSON object
whose "kind" says which other keys it has.

    kind            other keys                  stands for
    float           value                       NaN or an infinity
    array, scalar   number, writeable           the array of that number in the archive
    objects         shape, items                an array of Python objects
    tuple, list     items                       a tuple or a list
    mapping         items                       a dict, as [key, value] pairs
    record          class, module, fields       a dataclass or a named tuple
    numpyro         class, module, arguments    a distribution, transform or constraint
    numpyro class   class                       one of NumPyro's classes itself
    function        name                        a function, of which only the name is kept
    left out        class                       something that could not be saved

Only a user's class has a "module". One of cgpy's has its bare name, so that it can move.
"""

import dataclasses
from typing import NoReturn, TypedDict

from cgpy.errors import InputError

Node = TypedDict(
    "Node",
    {
        "kind": str,
        "value": str,
        "number": int,
        "writeable": bool,
        "shape": tuple[int, ...],
        "items": list,
        "class": str,
        "module": str,
        "name": str,
        "fields": dict[str, "Json"],
        "arguments": dict[str, "Json"],
    },
    total=False,
)

Json = Node | bool | int | float | str | None
"""A value as the header of a file holds it."""


class Unavailable:
    """Stands for a part of a result that could not be restored. Any use of it says why.

    Its own attributes are private, so that they cannot be taken for those of the missing part.

    Args:
        name: What is missing.
        reason: The message of the error that any use raises.
        node: What to write in its place if the result is saved again.
    """

    def __init__(self, name: str, reason: str, node: Node | None = None) -> None:
        self._name = name
        self._reason = reason
        self._node = node

    def __repr__(self) -> str:
        return f"<unavailable {self._name}>"

    def __getattr__(self, attribute: str) -> NoReturn:
        # Python and NumPy probe for special methods, and expect this error if there is none.
        if attribute.startswith("__"):
            raise AttributeError(attribute)
        raise InputError(self._reason)

    def __call__(self, *arguments: object, **options: object) -> NoReturn:
        raise InputError(self._reason)


def is_cgpy_class(cls: type) -> bool:
    """Whether cgpy defines the class, and not a user."""
    package, _, _ = cls.__module__.partition(".")
    return package == "cgpy"


def field_names(cls: type) -> tuple[str, ...] | None:
    """The fields of a dataclass or a named tuple; None for any other class."""
    if dataclasses.is_dataclass(cls):
        return tuple(field.name for field in dataclasses.fields(cls))
    if issubclass(cls, tuple):
        return getattr(cls, "_fields", None)
    return None
