"""Every public name explains itself in `help()`, and every example in a docstring runs."""

import doctest
import inspect
import pkgutil
import re
from enum import Enum
from importlib import import_module

import pytest

import cgpy
from tests.surface import public_things


def full_name(thing):
    return f"{thing.__module__}.{thing.__qualname__}"


def documented_names(docstring, *sections):
    """The names that the entries of some sections, such as "Args", describe."""
    bodies = re.findall(rf"^(?:{'|'.join(sections)}):\n((?:    .*\n?|\n)*)", docstring, re.M)
    entries = re.findall(r"^    (?! )([\w*, ]+):", "".join(bodies), re.M)
    return {name.strip("* ") for entry in entries for name in entry.split(",")}


def omissions(thing, kind):
    docstring = inspect.cleandoc(thing.__doc__ or "")
    if not docstring:
        yield "a docstring"
    if kind in ("class", "function") and ">>>" not in docstring:
        yield "an example"
    if kind == "property" or (kind == "class" and issubclass(thing, Exception | Enum)):
        return
    signature = inspect.signature(thing)
    sections = ["Args", "Attributes"] if kind == "class" else ["Args"]
    arguments = {name for name in signature.parameters if not name.startswith("_")} - {
        "self",
        "cls",
    }
    yield from sorted(arguments - documented_names(docstring, *sections))
    if kind != "class":
        yield from (f"no {name}" for name in documented_names(docstring, "Args") - arguments)
        if signature.return_annotation is not None and "\nReturns:\n" not in docstring:
            yield "Returns"


PUBLIC = public_things()


@pytest.mark.parametrize("thing", sorted(PUBLIC, key=full_name), ids=full_name)
def test_a_public_name_has_a_full_docstring(thing):
    assert list(omissions(thing, PUBLIC[thing])) == []


def test_a_short_docstring_is_found_wanting():
    def function(a, b) -> int:
        """Add.

        Args:
            a, c: Numbers.
        """

    assert list(omissions(function, "function")) == ["an example", "b", "no c", "Returns"]


def examples():
    names = [found.name for found in pkgutil.walk_packages(cgpy.__path__, "cgpy.")]
    for name in ["cgpy", *(name for name in names if name != "cgpy.__main__")]:
        yield from (x for x in doctest.DocTestFinder().find(import_module(name)) if x.examples)


EXAMPLES = list(examples())


def test_every_public_example_is_among_those_that_run():
    running = {example.docstring for example in EXAMPLES}
    with_example = [thing for thing in PUBLIC if ">>>" in (thing.__doc__ or "")]
    assert [full_name(thing) for thing in with_example if thing.__doc__ not in running] == []


@pytest.mark.slow
@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_an_example_runs_as_it_is_written(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # A reader pastes it into an empty session, without the names of its module.
    example.globs = {"__name__": "__main__"}
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert runner.run(example).failed == 0
