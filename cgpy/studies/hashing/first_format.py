"""The hash of a user's function or setting that a folder of format 1 holds.

It leaves out memory addresses, file names and line numbers, so code that has only moved keeps its
hash. Users' folders hold these hashes: the bytes that go into one must never change. So nothing
that a release may rewrite goes in: a function of cgpy's counts by its name, and a fit by its data.
"""

import hashlib
import inspect
import re
from collections.abc import Iterator, Mapping
from functools import partial
from types import CodeType, FunctionType

import jax
import numpy as np

from cgpy.studies.hashing.contents import is_a, required_fields

Plain = str | int | float | None
"""A value that JSON holds as it is."""

_HASHED_AS_TEXT = Plain | set | frozenset | type | np.generic
_CONSTANT = Plain | tuple | partial | np.generic | np.ndarray | jax.Array


def digest(value: object) -> str:
    """The SHA-256 of a value's content, in hexadecimal."""
    sha = hashlib.sha256()
    for piece in _pieces(value, visited={}):
        sha.update(piece if isinstance(piece, bytes) else piece.encode(errors="backslashreplace"))
        sha.update(b"\0")
    return sha.hexdigest()


def holds_part_of_cgpy(value: object) -> bool:
    """Whether one of cgpy's functions or fits goes into the value's hash."""
    visited: dict[int, object] = {}
    for _ in _pieces(value, visited):
        pass
    return any(_is_cgpy_function(part) or _is_cgpy_result(part) for part in visited.values())


def covered(value: object) -> set[int]:
    """The ids of the variables whose content goes into the value's hash."""
    visited: dict[int, object] = {}
    for _ in _pieces(value, visited):
        pass
    functions = [part for part in visited.values() if inspect.isfunction(part)]
    variables = (variable for function in functions for variable in _dependencies(function))
    return {id(variable) for variable in variables if not isinstance(variable, type)}


def stable_repr(value: object) -> str:
    """A repr that is the same in every process: without addresses, and with a set sorted."""
    if isinstance(value, set | frozenset):
        value = sorted(map(repr, value))
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def _pieces(value: object, visited: dict[int, object]) -> Iterator[str | bytes]:
    """The texts and bytes that stand for a value.

    `visited` holds objects by their id, which ends the descent into one that refers to itself. It
    keeps them alive, so that no later object can have the same id.
    """
    if isinstance(value, _HASHED_AS_TEXT) or inspect.ismodule(value):
        yield getattr(value, "__name__", None) or stable_repr(value)
    elif hasattr(value, "__array__"):
        array = np.asarray(value)
        yield f"{array.dtype}{array.shape}"
        yield stable_repr(array.tolist()) if array.dtype.hasobject else array.tobytes()
    elif isinstance(value, tuple):
        yield f"{len(value)} items"
        for item in value:
            yield from _pieces(item, visited)
    elif id(value) not in visited:
        visited[id(value)] = value
        yield from _pieces(_contents(value), visited)


def _contents(value: object) -> tuple[object, ...]:
    """What a container, a function or another object is made of."""
    if isinstance(value, Mapping):
        return tuple(value.items())
    if isinstance(value, list):
        return tuple(value)
    if isinstance(value, CodeType):
        return value.co_code.hex(), value.co_consts, value.co_names
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if inspect.ismethod(value):
        return value.__func__, value.__self__
    if _is_cgpy_function(value):
        return ("cgpy", getattr(value, "__name__", ""))
    if _is_cgpy_result(value):
        return type(value), *(getattr(value, name) for name in required_fields(value))
    if hasattr(value, "__wrapped__"):
        return (value.__wrapped__,)
    if inspect.isfunction(value):
        return value.__code__, value.__defaults__, value.__kwdefaults__, *_dependencies(value)
    return _object_contents(value)


def _is_cgpy_function(value: object) -> bool:
    return inspect.isfunction(value) and str(value.__module__).startswith("cgpy.")


def _is_cgpy_result(value: object) -> bool:
    return is_a(value, "cgpy.results.storage.encoding", "Saveable") and type(
        value
    ).__module__.startswith("cgpy.")


def _object_contents(value: object) -> tuple[object, ...]:
    """The repr, then the leaves of a pytree such as a prior, or else the public attributes."""
    # NumPyro's own order of a distribution's leaves differs between processes.
    ordered = value
    if is_a(value, "numpyro.distributions", "Distribution"):
        from cgpy.runtime.xla.leaf_order import Ordered

        ordered = Ordered(value)
    leaves = jax.tree.leaves(ordered)
    is_its_own_leaf = len(leaves) == 1 and leaves[0] is value
    if not is_its_own_leaf:
        return stable_repr(value), *leaves
    call = type(value).__call__ if callable(value) else None
    call_in_python = call if inspect.isfunction(call) else None
    attributes = getattr(value, "__dict__", {})
    public = {name: item for name, item in attributes.items() if not name.startswith("_")}
    return stable_repr(value), call_in_python, public


def _dependencies(function: FunctionType) -> Iterator[object]:
    """The constants, arrays, priors and functions of its own module that a function refers to.

    Lists, dicts and other objects are left out: a cache or a log changes as the study runs.
    """
    names = dict.fromkeys(_names_used(function.__code__))
    from_module = [function.__globals__[name] for name in names if name in function.__globals__]
    from_closure = [cell.cell_contents for cell in function.__closure__ or ()]
    for value in from_module + from_closure:
        if callable(value) and not isinstance(value, partial):
            if getattr(value, "__module__", None) == function.__module__:
                yield value
        elif isinstance(value, _CONSTANT) or type(value).__module__.startswith(("cgpy.", "pandas")):
            yield value


def _names_used(code: CodeType) -> Iterator[str]:
    """The global and attribute names in some code, and in the functions defined inside it."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_used(constant)
