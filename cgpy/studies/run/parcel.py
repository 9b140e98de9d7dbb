"""A study packed for another process, and the check that it arrives as it was.

Cloudpickle sends the functions of a script or a notebook as code, and those of a module by name. A
worker then imports the user's module from its file, which may differ from what the caller holds:
the file was edited since, or the script has set `model.MU = 2`. So the worker compares the hashes
of what it has loaded with the caller's. If they differ, it takes a second pickle, which has the
user's modules as code too.
"""

import functools
import io
import pickle
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle
import jax

from cgpy.studies.hashing.ownership import is_own
from cgpy.studies.hashing.reach import Hash, Reach
from cgpy.studies.run.compute import Job

JaxOptions = dict[str, str | int | float | None]
_Hashes = dict[tuple[str, str], Hash]

_CachedFunction = type(functools.cache(len))


class CannotTravel(Exception):
    """The study cannot be computed in another process. The message says why."""


class Parcel(NamedTuple):
    """A `Job` on its way.

    Attributes:
        run_name: A name that no other run has.
        timeout: That of the job.
        pickles: The job, in one or two ways that are tried in turn.
        hashes: What it must hash to, or None if it uses no module of the user's.
    """

    run_name: str
    timeout: float | None
    pickles: list[bytes]
    hashes: _Hashes | None


def pack(job: Job) -> Parcel:
    """Pickle a job, or raise `CannotTravel`."""
    reaches = job.design.reach
    used = {module for reach in reaches.values() for module in reach.modules}
    modules = [module for module in used if module.__name__ != "__main__"]
    try:
        pickles = [_pickled(job)]
    except Exception as error:
        raise CannotTravel(f"it cannot be pickled ({error})") from None
    if modules:
        with suppress(Exception), _sent_as_code(modules):
            pickles.append(_pickled(job))
    return Parcel(uuid.uuid4().hex, job.timeout, pickles, _hashes(reaches) if modules else None)


def unpack(parcel: Parcel) -> Job:
    """The job that was packed, or else raise `CannotTravel`."""
    for pickled in parcel.pickles:
        # A cache or a log need not be equal, unless the next pickle would bring the caller's.
        compared = slice(2 if pickled is parcel.pickles[-1] else 3)
        try:
            job = pickle.loads(pickled)
        except Exception as error:
            reason = f"a new process cannot load it ({type(error).__name__}: {error})"
            continue
        if parcel.hashes is None:
            return job
        found = _hashes(job.design.reach)
        changed = [
            key
            for key, expected in parcel.hashes.items()
            if found.get(key, ())[compared] != expected[compared]
        ]
        if not changed:
            return job
        part, variable = changed[-1]
        reason = f"in a new process, {variable or f'the {part}'} is not what it is here"
    raise CannotTravel(reason)


def jax_options() -> JaxOptions:
    """JAX's options as they are in this thread, for a worker process to take over."""
    options = jax.config.values.items()
    return {name: value for name, value in options if isinstance(value, str | int | float | None)}


def _hashes(reaches: dict[str, Reach]) -> _Hashes:
    return {
        (part, variable): found
        for part, reach in reaches.items()
        for variable, found in reach.hashes.items()
    }


class _Pickler(cloudpickle.Pickler):
    """Also sends a function under `functools.cache` as code, which would be sent by its name."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, _CachedFunction):
            function = value.__wrapped__
            if isinstance(function, FunctionType) and is_own(function):
                return _cached, (function, value.cache_parameters())
        return super().reducer_override(value)


def _cached(function: Any, parameters: dict[str, Any]) -> object:
    return functools.lru_cache(**parameters)(function)


def _pickled(job: Job) -> bytes:
    content = io.BytesIO()
    _Pickler(content).dump(job)
    return content.getvalue()


@contextmanager
def _sent_as_code(modules: list[ModuleType]) -> Iterator[None]:
    registered = cloudpickle.list_registry_pickle_by_value()
    added = [module for module in modules if module.__name__ not in registered]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
