"""What an object is made of, as far as that can decide a result.

Users' folders hold hashes of these contents, so what is listed for a kind of object must not
change. Left out is whatever differs between two runs of one script: addresses, the order of a set,
and what an object has computed and kept since it was made.
"""

import copyreg
import dataclasses
import hashlib
import inspect
import io
import logging
import random
import sys
import threading
import weakref
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from pathlib import PurePath
from types import FunctionType, MappingProxyType, ModuleType

import jax
import numpy as np

from cgpy.studies.hashing.ownership import is_own, library_name, package_of

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(Ellipsis))
_WITHOUT_EFFECT = (
    logging.Logger,
    logging.LoggerAdapter,
    type(threading.Lock()),
    type(threading.RLock()),
    weakref.WeakKeyDictionary,
    weakref.WeakValueDictionary,
)
RANDOM_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


class Opaque(Exception):
    """Python cannot see into this object."""


class _PlainClass:
    """The smallest class whose objects have attributes."""


def as_text(value: object) -> str | None:
    """A text that stands for the whole of a value that has no parts; or else None."""
    kind = type(value)
    if kind in _PLAIN:
        return repr(value)
    if kind in (list, tuple) and all(type(item) in _PLAIN for item in value):  # type: ignore[attr-defined]
        return repr(value)
    if isinstance(value, np.dtype | PurePath):
        return str(value)
    if isinstance(value, _WITHOUT_EFFECT) or _is_only_written(value):
        return "no effect"
    # Every distribution of SciPy's holds NumPy's global generator, which starts at random.
    if value is np.random.mtrand._rand:
        return "the global generator"
    if isinstance(value, jax.Array):
        is_key = jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
        return as_text(np.asarray(jax.random.key_data(value) if is_key else value))
    if kind in (np.ndarray, np.memmap) or isinstance(value, np.generic):
        array = np.asarray(value)
        if array.dtype.kind not in "OT" and not array.dtype.hasobject:
            return f"{array.dtype}{array.shape}{hashlib.sha256(array.tobytes()).hexdigest()}"
    if isinstance(value, ModuleType) and not is_own(value):
        return value.__name__
    if isinstance(value, type) and not is_own(value):
        return f"{package_of(value.__module__)}.{value.__qualname__}"
    return library_name(value) if callable(value) else None


def parts(value: object) -> list[object]:
    """The parts of a value other than its `attributes`. The first says what kind it is."""
    kind = type(value)
    if kind in (list, tuple):
        return [kind, *value]  # type: ignore[misc]
    if isinstance(value, dict | MappingProxyType):
        return [kind, *value.items()]
    if isinstance(value, np.ndarray) and kind is np.ndarray:
        return [kind, value.shape, value.tolist()]
    if isinstance(value, FunctionType) and {"batching", "__wrapped__"} <= vars(value).keys():
        # How `batched` cuts up the work changes no result.
        return ["batched", vars(value)["__wrapped__"]]
    if isinstance(value, FunctionType):
        # A library's function that has no name of its own, such as what `jax.grad` returns.
        return [value.__code__.co_qualname, *closure(value).values()]
    if isinstance(value, type):
        return [value.__qualname__, *value.__bases__]
    if isinstance(value, partial):
        return [kind, value.func, value.args, value.keywords]
    if inspect.ismethod(value):
        return [kind, value.__func__, value.__self__]
    if isinstance(value, property):
        return [kind, value.fget, value.fset]
    if isinstance(value, cached_property):
        return [kind, value.func]
    if callable(value) or isinstance(value, classmethod):
        wrapped = getattr(value, "__wrapped__", None)
        if wrapped is not None and not is_own(kind):
            # Beside it may be others, such as the derivative that `jax.custom_jvp` holds.
            others = getattr(value, "__dict__", {}).values()
            return [kind, wrapped, *(item for item in others if isinstance(item, FunctionType))]
    if inspect.isbuiltin(value) and isinstance(value.__self__, ModuleType):
        if is_own(value.__self__):
            raise Opaque
        return [package_of(value.__self__.__name__), value.__name__]
    if package_of(kind.__module__) == "pandas" and hasattr(value, "to_numpy"):
        return [kind, *_labelled_values(value)]
    if _is_described_by_attributes(value):
        return [kind]
    return [kind, *_as_pickled(value)]


def attributes(value: object) -> Mapping[str, object]:
    """The attributes of a class, or of an object that is no more than its attributes."""
    if isinstance(value, type):
        return {name: item for name, item in vars(value).items() if _is_defined(name, item)}
    if not _is_described_by_attributes(value):
        return {}
    kind = type(value)
    found = {name: item for name, item in vars(value).items() if not _is_kept(kind, name)}
    if is_own(kind):
        return found
    if is_a(value, "cgpy.results.storage.encoding", "Saveable"):
        return {name: found[name] for name in required_fields(value)}
    # A later release may give its objects further attributes, which are then unset.
    return {name: item for name, item in found.items() if item is not None}


def closure(function: FunctionType) -> dict[str, object]:
    """The variables of enclosing functions that a function uses, where they have a value."""
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            values[name] = cell.cell_contents
        except ValueError:
            continue
    return values


def _is_described_by_attributes(value: object) -> bool:
    """Whether all of its classes are written in Python and keep their data in `__dict__`."""
    kind = type(value)
    if not hasattr(value, "__dict__") or isinstance(value, partial | cached_property):
        return False
    is_wrapper = hasattr(value, "__wrapped__")
    if not is_own(kind) and (is_wrapper or package_of(kind.__module__) == "pandas"):
        return False
    # Slots, or a base such as `tuple`, give its objects more room than those of a plain class.
    return (kind.__basicsize__, kind.__itemsize__) == (_PlainClass.__basicsize__, 0)


def _labelled_values(table: object) -> Iterator[object]:
    """A data frame, a series or an index, by its labels and values and not by how it holds them."""
    if hasattr(table, "columns"):
        yield from (column for _, column in table.items())  # type: ignore[attr-defined]
        return
    yield getattr(table, "name", None)
    yield getattr(table, "index", None)
    yield np.asarray(table)


def _as_pickled(value: object) -> Iterator[object]:
    """What pickle would keep of an object."""
    try:
        reduce = copyreg.dispatch_table.get(type(value))
        reduced = reduce(value) if reduce else value.__reduce_ex__(4)
    except Exception:
        raise Opaque from None
    if isinstance(reduced, str):
        yield reduced
        return
    _, *pieces = reduced
    for piece in pieces:
        yield list(piece) if isinstance(piece, Iterator) else piece


def _is_defined(name: str, item: object) -> bool:
    """Whether a class's attribute comes from its body, and is not Python's own bookkeeping."""
    if name.startswith("__"):
        return isinstance(item, FunctionType) and name not in ("__annotate__", "__annotate_func__")
    return name != "_abc_impl" and not inspect.ismemberdescriptor(item)


def _is_kept(kind: type, name: str) -> bool:
    """Whether an attribute only keeps what was computed from the others."""
    declared = inspect.getattr_static(kind, name, None)
    if isinstance(declared, cached_property):
        return True
    if is_own(kind):
        return False
    if type(declared).__name__ == "lazy_property":
        return name not in getattr(kind, "pytree_data_fields", ())
    return name == "__doc__" or (name.startswith("_") and "cache" in name)


def _is_only_written(value: object) -> bool:
    return isinstance(value, io.IOBase) and (value.closed or not value.readable())


def is_a(value: object, module: str, name: str) -> bool:
    """`isinstance`, without importing a module of which there can be no instance yet."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def required_fields(result: object) -> Iterator[str]:
    """A fit's fields without a default. A later release can only add fields that have one."""
    assert dataclasses.is_dataclass(result)
    for field in dataclasses.fields(result):
        if field.default is field.default_factory is dataclasses.MISSING:
            yield field.name
