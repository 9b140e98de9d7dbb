"""The public surface, a line for each name: `python -m tests.surface` adds the new ones.

`name(a, b=, *, c=)` can be called, and `=` marks what may be left out. `name().x` is an attribute
of what it returns. Lines that start with `$` are the command's.
"""

import dataclasses
import inspect
import re
import typing
from enum import Enum
from functools import cached_property
from importlib import import_module
from pathlib import Path

from typer.main import get_command

from cgpy.cli.app import app

PACKAGES = ["", ".functional", ".mixture", ".plots", ".priors", ".readers", ".species", ".studies"]
OTHERS = {"cgpy.mixture.estimator": ["ContaminatedMixture"]}
SPECIAL = {"__call__", "__getitem__", "__iter__", "__len__"}
# JAX, NumPyro and scikit-learn define these for their own use.
FOR_OTHER_LIBRARIES = re.compile(r"tree_(un)?flatten|pytree_\w+|set_\w+_request")


def exported_names():
    modules = {f"cgpy{name}": import_module(f"cgpy{name}").__all__ for name in PACKAGES} | OTHERS
    return {f"{m}.{x}": getattr(import_module(m), x) for m in modules for x in modules[m]}


def _functions_of(cls):
    """The public methods and properties that cgpy gives to a class, as functions."""
    for name in dir(cls):
        public = not name.startswith("_") or name == "__getitem__"
        member = inspect.getattr_static(cls, name)
        if public and not FOR_OTHER_LIBRARIES.fullmatch(name):
            for wrapper in ("fget", "func", "__func__"):
                member = getattr(member, wrapper, member)
            if inspect.isfunction(member) and _is_of_cgpy(member):
                yield name, member


def public_things():
    """What is exported, the members of those classes, and the classes that any of them return."""
    found = {}
    waiting = [thing for thing in exported_names().values() if not inspect.ismodule(thing)]
    while waiting:
        thing = waiting.pop()
        found[thing] = "class" if inspect.isclass(thing) else found.get(thing, "function")
        functions = [thing]
        if inspect.isclass(thing):
            functions = []
            for name, function in _functions_of(thing):
                attribute = inspect.getattr_static(thing, name)
                is_property = isinstance(attribute, property | cached_property)
                found[function] = "property" if is_property else "method"
                functions.append(function)
        for function in functions:
            returned = inspect.signature(function).return_annotation
            classes = filter(inspect.isclass, (returned, *typing.get_args(returned)))
            waiting += [cls for cls in classes if _is_of_cgpy(cls) and cls not in found]
    return found


def surface(brief=False):
    """Each name with its signature. If `brief`, an object with two names is described once."""
    named = exported_names()
    exported, described = {id(value) for value in named.values()}, set()
    for name, value in named.items():
        if brief and id(value) in described:
            yield name, ""
        else:
            yield from _entries(name, value, exported if brief else set(), ())
        described.add(id(value))
    yield from _command("$ cgpy", get_command(app))


def _is_of_cgpy(thing):
    return getattr(thing, "__module__", "").startswith("cgpy.")


def _is_own(value):
    return isinstance(value, type) and _is_of_cgpy(value)


def _entries(name, value, described, within):
    if isinstance(value, type):
        yield name, "" if issubclass(value, Exception | Enum) else _signature(value)
        yield from _members(name, value, described, within)
    elif inspect.isroutine(value):
        yield name, _signature(value)
        returned = inspect.signature(value).return_annotation
        for cls in filter(_is_own, (returned, *typing.get_args(returned))):
            if id(cls) not in described and cls not in within:
                yield from _members(f"{name}()", cls, described, within)
    else:
        yield name, ""


def _members(name, cls, described, within):
    names = {x for base in filter(_is_own, cls.__mro__) for x in vars(base)}
    names |= {f.name for f in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    if hasattr(cls, "_fields") and issubclass(cls, tuple):
        # Users unpack these, so their order and their number are promised too.
        yield f"{name}[{', '.join(cls._fields)}]", ""
    for member in sorted(x for x in names if not x.startswith("_") or x in SPECIAL):
        if not FOR_OTHER_LIBRARIES.fullmatch(member):
            value = getattr(cls, member, None)
            is_method = inspect.isfunction(value) or inspect.ismethod(value)
            yield from _entries(
                f"{name}.{member}", value if is_method else None, described, (*within, cls)
            )


def _signature(function):
    signature = inspect.signature(function)
    bare = [
        p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else ...)
        for p in signature.parameters.values()
        if p.name != "self"
    ]
    return str(inspect.Signature(bare)).replace("Ellipsis", "")


def _command(name, command):
    options = [p for p in command.params if p.param_type_name == "option"]
    arguments = [p for p in command.params if p not in options]
    given = [f"argument{i}{'=' * (not p.required)}" for i, p in enumerate(arguments, 1)]
    required = [p.opts[0] for p in options if p.required]
    yield name, f"({', '.join(given + ['*'] * bool(required) + required)})"
    hints = typing.get_type_hints(command.callback)
    for option in options:
        for flag in option.opts + option.secondary_opts:
            values = [""] if option.is_flag else ["VALUE", *_choices(hints.get(option.name))]
            yield from ((f"{name} {flag} {value}".strip(), "") for value in values)
    for own, subcommand in getattr(command, "commands", {}).items():
        yield from _command(f"{name} {own}", subcommand)


def _choices(hint):
    parts = typing.get_args(hint)
    is_literal = typing.get_origin(hint) is typing.Literal
    return parts if is_literal else [choice for part in parts for choice in _choices(part)]


if __name__ == "__main__":
    # Lines are only ever added, so a name that gains an argument has a line for each form.
    listing = Path(__file__).with_name("surface.txt")
    listed = listing.read_text("utf-8").splitlines()
    current = [name + signature for name, signature in surface(brief=True)]
    added = [line for line in current if line not in listed]
    listing.write_text("\n".join([*listed, *added, ""]), "utf-8")
