"""Rules that hold for the whole package: its floors, its names and what importing it does."""

import ast
import graphlib
import re
import subprocess
import sys
import tomllib
from collections import Counter
from importlib.util import resolve_name
from pathlib import Path

import numpy as np
import pytest

import cgpy
from cgpy.runtime.padding import pad_rows

ROOT = Path(__file__).parents[1]
SOURCES = sorted((ROOT / "cgpy").rglob("*.py"))
FLOORS = [
    ["errors"],
    ["runtime"],
    ["numerics", "counts", "spectrum_arrays"],
    ["incidence"],
    ["spectrum"],
    ["priors"],
    ["inference"],
    ["results"],
    ["species", "mixture"],
    ["functional", "loading", "readers", "studies", "plots"],
    ["cli"],
    ["__init__", "__main__"],
]
FLOOR = {part: height for height, parts in enumerate(FLOORS) for part in parts}


def imported(source, package):
    """The full name of everything that the source imports, at any depth."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def trespasses(path, source):
    """Imports from a higher floor, or from a neighbour on the same floor."""
    part = Path(path.parts[1]).stem
    for name in imported(source, ".".join(path.parent.parts)):
        root, other, *_ = *name.split("."), "__init__"
        if root != "cgpy" or other in (part, "__version__"):
            continue
        if FLOOR.get(other, len(FLOORS)) >= FLOOR[part]:
            yield name


def test_a_floor_imports_only_from_those_below():
    found = {path: list(trespasses(path.relative_to(ROOT), path.read_text())) for path in SOURCES}
    assert {path: names for path, names in found.items() if names} == {}


@pytest.mark.parametrize(
    "line",
    [
        "import cgpy.cli.app",
        "from ..mixture import fit",
        "from cgpy import Spectrum",
        "import cgpy",
    ],
)
def test_the_floor_rule_sees_every_way_of_importing(line):
    assert list(trespasses(Path("cgpy/species/samples.py"), f"def late():\n    {line}"))


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def circle(sources):
    """Modules that import each other in a circle, even for annotations alone; or None."""
    modules = {module_name(path) for path in sources}
    graph = {}
    for path, source in sources.items():
        names = imported(source, ".".join(path.relative_to(ROOT).parent.parts))
        graph[module_name(path)] = {x if x in modules else x.rpartition(".")[0] for x in names}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return None


def test_no_modules_import_each_other_in_a_circle():
    assert circle({path: path.read_text() for path in SOURCES}) is None


@pytest.mark.parametrize("line", ["from cgpy.room import a", "from .a import x", "from . import x"])
def test_the_circle_rule_sees_an_import_for_annotations(line):
    room = ROOT / "cgpy" / "room"
    sources = {room / "__init__.py": "from .a import x", room / "a.py": "import cgpy.room.b.x"}
    assert circle(sources | {room / "b.py": ""}) is None
    assert circle(sources | {room / "b.py": f"if TYPE_CHECKING:\n    {line}"})


def test_no_folder_has_more_than_twelve_modules():
    folders = Counter(path.parent for path in SOURCES)
    assert {folder: count for folder, count in folders.items() if count > 12} == {}


def test_few_arguments_are_any():
    """An alias of `Any`, or a type that has it as a part, counts too."""
    nodes = [node for path in SOURCES for node in ast.walk(ast.parse(path.read_text()))]
    assignments = [node for node in nodes if isinstance(node, ast.Assign)]
    aliases = [ast.unparse(x.targets[0]) for x in assignments if ast.unparse(x.value) == "Any"]
    vague = re.compile(rf"\b({'|'.join(['Any', *aliases])})\b")
    hints = [ast.unparse(x.annotation) for x in nodes if isinstance(x, ast.arg) and x.annotation]
    assert sum(bool(vague.search(hint)) for hint in hints) < 0.05 * len(hints)


def test_annotated_shapes_are_checked_in_these_tests():
    with pytest.raises(TypeError, match="pad_rows"):
        pad_rows(np.zeros(()), 4)


def test_no_file_is_long():
    assert [path for path in SOURCES if len(path.read_text().splitlines()) > 350] == []


def test_every_public_name_loads_and_is_known_to_type_checkers():
    declared = imported((ROOT / "cgpy" / "__init__.pyi").read_text(), "cgpy")
    assert {name.split(".")[-1] for name in declared if name.startswith("cgpy.")} == {*cgpy.__all__}
    assert [name for name in cgpy.__all__ if not getattr(cgpy, name).__doc__] == []
    assert not hasattr(cgpy, "no_such_name")


def test_the_version_is_that_of_the_distribution():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert (project["name"], project["version"]) == ("contaminated-gibbs", cgpy.__version__)


def test_nothing_sends_users_to_the_unrelated_project_on_pypi():
    texts = [*SOURCES, ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("examples/*.py")]
    stranger = f"pip install {cgpy.__name__}"
    assert [path for path in texts if stranger in path.read_text("utf-8")] == []


IMPORT_EVERYTHING = """
import os, sys
import cgpy
assert not {"jax", "numpy"} & set(sys.modules), "the top of the package is not lazy"

import jax, numpy, numpyro
from jax._src import xla_bridge

def settings():
    return dict(os.environ), dict(jax.config.values), numpy.geterr()

before = settings()
import cgpy.cli.mixture, cgpy.cli.simulate, cgpy.cli.species
for name in cgpy.__all__:
    getattr(cgpy, name)
for old, new in zip(before, settings()):
    changed = {key for key in old if old[key] != new[key]}
    assert not changed, changed
assert before[0] == dict(os.environ)
assert not xla_bridge.backends_are_initialized(), "an array was made"
"""


def test_importing_sets_nothing_and_makes_no_array():
    command = [sys.executable, "-c", IMPORT_EVERYTHING]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
