"""Everything that a function reaches by name, with a hash for each name.

From a function, the walk follows its global variables, its closure, its defaults and its imports.
It goes on through the user's own functions, classes and modules, and through the contents of any
object. It stops at a library's functions, which count by their names and the library's version.

Some of what it finds cannot decide whether a study is the same, so a hash has three parts:

    data     numbers, text and structure, which must stay the same
    code     instructions, which can be compared only within one minor version of Python
    state    objects that the functions themselves write to, such as a cache or a log
"""

import hashlib
import sys
from collections.abc import Iterable, Mapping, MutableMapping, MutableSequence, MutableSet
from contextlib import suppress
from functools import partial
from importlib import import_module
from importlib.util import resolve_name
from inspect import getattr_static
from queue import Queue
from types import FunctionType, ModuleType
from typing import NamedTuple

from cgpy.studies.hashing import bytecode, contents
from cgpy.studies.hashing.ownership import is_own, is_own_package, library_name, package_of

ROOT = ""
"""The name of the function or object from which the walk starts."""

_CONTAINERS = (MutableSequence, MutableMapping, MutableSet, Queue)
_CONSTRUCTORS = ("__init__", "__post_init__", "__setstate__", "__new__")
_UNSET = object()

_Place = tuple[int, str | None]
"""An object's id, with the name of one of its attributes or None for all of it."""


class Hash(NamedTuple):
    """The three parts of a hash. `code` and `state` are empty if there is none."""

    data: str
    code: str = ""
    state: str = ""


class Reach(NamedTuple):
    """What one function or object leads to.

    Attributes:
        hashes: By the name of a variable. Variables with the same name share a hash.
        unseen: In words, what it depends on that no hash can cover.
        libraries: The version of each library that it uses.
        modules: The user's own modules that it uses.
        variables: The name and value of each variable met, but for libraries' own objects.
        writes: Whether it writes to an object that outlives a call.
    """

    hashes: dict[str, Hash]
    unseen: list[str]
    libraries: dict[str, str]
    modules: list[ModuleType]
    variables: list[tuple[str, object]]
    writes: bool


def reach(roots: Mapping[str, object], arguments: Mapping[str, object]) -> dict[str, Reach]:
    """The reach of each root. `arguments` are the settings that those which are functions get.

    A first walk finds what is written to, since one function may fill what another reads.
    """
    first = _Walk(frozenset(), arguments)
    for root in roots.values():
        first.follow(root)
    written = frozenset(first.found_written)
    return {name: _Walk(written, arguments).follow(root) for name, root in roots.items()}


def _joined(hashes: Iterable[Hash]) -> Hash:
    """One hash for several, in their order."""
    columns = zip(Hash(""), *hashes, strict=True)
    return Hash(*(_sha(" ".join(filter(None, texts))) if any(texts) else "" for texts in columns))


def _sha(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:16]


def _as_state(*hashes: Hash) -> Hash:
    return Hash("", "", _sha(repr(hashes)))


class _Walk:
    """One walk. `written` has the places that an earlier walk found to be written to."""

    def __init__(self, written: frozenset[_Place], arguments: Mapping[str, object]) -> None:
        self.found_written: set[_Place] = set()
        self._written = written
        self._arguments = arguments
        self._by_name: dict[str, list[Hash]] = {}
        self._variables: dict[_Place, object] = {}
        self._waiting: list[tuple[str, object, bool]] = []
        # Each object is kept beside its hash, so that no later one can have the same id.
        self._known: dict[int, tuple[object, Hash]] = {}
        self._unseen: set[str] = set()
        self._module_names: set[str] = set()
        self._name = ROOT

    def follow(self, root: object) -> Reach:
        self._waiting.append((ROOT, root, False))
        while self._waiting:
            self._name, value, is_rebound = self._waiting.pop()
            try:
                found = self._hash(value)
            except Exception:
                # It is nested too deeply, or raises when it is looked at.
                found = self._opaque(value)
            self._by_name.setdefault(self._name, []).append(
                _as_state(found) if is_rebound else found
            )

        modules = [sys.modules[name] for name in sorted(self._module_names) if name in sys.modules]
        packages = {package_of(module.__name__) for module in modules if not is_own(module)}
        packages -= sys.stdlib_module_names
        versions = {name: getattr(sys.modules.get(name), "__version__", None) for name in packages}
        return Reach(
            hashes={name: _joined(found) for name, found in self._by_name.items()},
            unseen=sorted(self._unseen),
            libraries={name: found for name, found in versions.items() if isinstance(found, str)},
            modules=[module for module in modules if is_own(module)],
            variables=[
                (name, value)
                for (_, name), value in self._variables.items()
                if name and not isinstance(value, ModuleType) and not library_name(value)
            ],
            writes=bool(self.found_written),
        )

    def _hash(self, value: object) -> Hash:
        if isinstance(value, ModuleType):
            self._module_names.add(value.__name__)
        elif callable(value):
            self._module_names.add(str(getattr(value, "__module__", "")))
        if id(value) in self._known:
            return self._known[id(value)][1]

        text = contents.as_text(value)
        if text is not None:
            found = Hash(_sha(text))
        else:
            # This stands for the object wherever it is met inside itself.
            self._known[id(value)] = value, Hash("itself")
            found = self._hash_of_parts(value)
        if text is None and isinstance(value, contents.RANDOM_GENERATORS):
            self.found_written.add((id(value), None))
            found = _as_state(found)
        elif (id(value), None) in self._written:
            found = _as_state(found)
        # Whether two equal numbers or texts are one object is an accident.
        if not isinstance(value, str | int | float):
            self._known[id(value)] = value, found
        return found

    def _hash_of_parts(self, value: object) -> Hash:
        if isinstance(value, ModuleType):
            # The module is handed on whole, so anything in it may be used.
            self._follow_module(value, [name for name in vars(value) if not name.startswith("__")])
            return Hash("a module")
        if isinstance(value, FunctionType) and is_own(value):
            return self._hash_of_function(value)
        if isinstance(value, set | frozenset):
            return _joined([Hash("a set"), *sorted(map(self._hash, sorted(value, key=repr)))])
        if isinstance(value, partial) and isinstance(value.func, FunctionType):
            self._note_writes(value.func, value.keywords)
        if is_own(type(value)):
            self._note_writes_to_self(value)

        try:
            hashes = list(map(self._hash, contents.parts(value)))
        except contents.Opaque:
            return self._opaque(value)
        for name, item in sorted(contents.attributes(value).items()):
            found = _joined([Hash(name), self._hash(item)])
            hashes.append(_as_state(found) if (id(value), name) in self._written else found)
        return _joined(hashes)

    def _opaque(self, value: object) -> Hash:
        self._unseen.add(f"a {type(value).__name__}" + (self._name and f" in {self._name}"))
        return Hash(type(value).__name__)

    def _hash_of_function(self, function: FunctionType) -> Hash:
        """The hash of its code and defaults. The variables that it uses get hashes of their own."""
        code = function.__code__
        parameters = code.co_varnames[: code.co_argcount]
        defaults = dict(zip(parameters[::-1], (function.__defaults__ or ())[::-1], strict=False))
        defaults |= function.__kwdefaults__ or {}
        given = self._arguments if self._name == ROOT else {}
        self._note_writes(function, {**defaults, **given})

        namespace = function.__globals__
        rebound = bytecode.rebound_names(code)
        cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
        enclosed = contents.closure(function)
        owner = sys.modules.get(str(namespace.get("__name__")))
        holder = owner if owner is not None and vars(owner) is namespace else namespace
        self.found_written.update((id(cells.get(name, holder)), name) for name in rebound)

        defined = set()
        for use in bytecode.uses(code):
            scope = namespace if use.is_global else enclosed
            if use.name not in scope or use.name in ("__name__", "__file__"):
                continue
            if use.name not in rebound:
                defined.add(use.name)
            place = holder if use.is_global else cells[use.name]
            self._follow_use(place, scope[use.name], use)
        for statement in bytecode.imports(code):
            self._follow_import(function, statement)

        if bytecode.looks_up_names(code):
            self._unseen.add(f"the names that {function.__name__} looks up as it runs")
        if bytecode.reads_input(code):
            self._unseen.add(f"what {function.__name__} reads from files or the environment")
        instructions = Hash("", _sha(repr(bytecode.instructions(code))))
        others = [sorted(defined), defaults, vars(function)]
        return _joined([instructions, *map(self._hash, others)])

    def _follow_use(self, holder: object, value: object, use: bytecode.Use) -> None:
        """Follow a variable or, if it is one of the user's modules, the attribute that is used."""
        name = use.name
        for attribute in use.attributes:
            if not (isinstance(value, ModuleType) and is_own(value) and hasattr(value, attribute)):
                break
            self._module_names.add(value.__name__)
            holder, value = value, getattr(value, attribute)
            name = attribute
        self._follow_variable(holder, name, value)

    def _follow_variable(self, holder: object, name: str, value: object) -> None:
        place = id(holder), name
        if place not in self._variables:
            self._variables[place] = value
            self._waiting.append((name, value, place in self._written))

    def _follow_module(self, module: ModuleType, names: list[str]) -> None:
        """Follow those of the names that one of the user's modules defines."""
        self._module_names.add(module.__name__)
        for name in names:
            value = vars(module).get(name, _UNSET)
            if isinstance(value, ModuleType) and value.__name__.startswith(f"{module.__name__}."):
                self._follow_module(value, names)
            elif value is not _UNSET and not name.startswith("__"):
                self._follow_variable(module, name, value)

    def _follow_import(self, function: FunctionType, statement: bytecode.Import) -> None:
        names = bytecode.names(function.__code__)
        # An import that fails here will fail in the function, which may be ready for that.
        with suppress(Exception):
            relative = "." * statement.level + statement.module
            name = resolve_name(relative, function.__globals__.get("__package__"))
            if not is_own_package(package_of(name)):
                return
            module = import_module(name)
            if hasattr(module, "__path__"):
                # This also loads the modules that `from package import module` names.
                __import__(name, fromlist=names)
            self._follow_module(module, list(vars(module)) if "getattr" in names else names)

    def _note_writes_to_self(self, instance: object) -> None:
        for kind in filter(is_own, type(instance).__mro__):
            for name, method in vars(kind).items():
                is_method = isinstance(method, FunctionType) and method.__code__.co_argcount
                if is_method and name not in _CONSTRUCTORS:
                    self._note_writes(method, {method.__code__.co_varnames[0]: instance})

    def _note_writes(self, function: FunctionType, arguments: Mapping[str, object]) -> None:
        """Record which objects the function writes to, among its variables and those arguments."""
        if not is_own(function):
            return
        code = function.__code__
        parameters = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
        local = {name: arguments[name] for name in parameters if name in arguments}
        local |= contents.closure(function)
        for use in bytecode.uses(code):
            if not (use.stores_item or use.stores_attribute or use.calls_changing_method):
                continue
            target = (function.__globals__ if use.is_global else local).get(use.name, _UNSET)
            for attribute in use.attributes:
                if not isinstance(target, _CONTAINERS) and attribute != use.stores_attribute:
                    target = getattr_static(target, attribute, _UNSET)
            is_container = isinstance(target, _CONTAINERS)
            if target is _UNSET or (isinstance(target, ModuleType) and not is_own(target)):
                continue
            if use.stores_attribute and not is_container:
                self.found_written.add((id(target), use.stores_attribute))
            elif use.stores_item or is_container:
                self.found_written.add((id(target), None))
