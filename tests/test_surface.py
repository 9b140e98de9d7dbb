"""A program that was written against the names in `surface.txt` still works."""

import re
from pathlib import Path

import pytest

from tests.surface import surface


def parameters(signature):
    """The names that can be given by position, all the names, and those that are required."""
    words = [word for word in signature.strip("()").split(", ") if word not in ("", "/")]
    names = [word.removesuffix("=") for word in words]
    star = next((i for i, name in enumerate(names) if name.startswith("*")), len(names))
    required = {word for word in words if not word.startswith("*") and not word.endswith("=")}
    return names[:star], set(names) - {"*"}, required


def still_works(old, new):
    if new is None or not old:
        return new is not None
    (order, names, required), (new_order, new_names, new_required) = map(parameters, (old, new))
    in_order = new_order[: len(order)] == order
    return bool(new) and in_order and names <= new_names and new_required <= required


def test_nothing_public_is_gone_or_asks_for_more():
    now, listing = dict(surface()), Path(__file__).with_name("surface.txt").read_text("utf-8")
    listed = [re.fullmatch(r"(.+?)(\([^()]*\))?", line).groups("") for line in listing.splitlines()]
    assert {"cgpy.fit_species", "$ cgpy species"} <= dict(listed).keys()
    assert {x: (old, now.get(x)) for x, old in listed if not still_works(old, now.get(x))} == {}


@pytest.mark.parametrize(
    ("new", "works"),
    [
        ("(a, b=, d=, *, c=, e=)", True),
        ("(a=, b=, c=)", True),
        (None, False),
        ("", False),
        ("(a, b=)", False),
        ("(a, b, *, c=)", False),
        ("(a, b=, *, c=, d)", False),
        ("(a, d=, b=, *, c=)", False),
        ("(a, *, b=, c=)", False),
    ],
)
def test_each_kind_of_break_is_seen(new, works):
    assert still_works("(a, b=, *, c=)", new) is works
