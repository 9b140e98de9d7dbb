"""The README and the manual stay true: their Python runs, their commands parse, links resolve."""

import re
import shlex
from pathlib import Path

import pytest
from typer.main import get_command

from cgpy.cli.app import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# `.ci/run` runs the tutorials, from a built wheel.
TUTORIALS = sorted(ROOT.glob("docs/tutorials/*.md"))
COMMANDS = get_command(app).commands


def blocks(page, language):
    """Each fenced block, moved down to its own line so that a traceback points into the page."""
    text = page.read_text("utf-8")
    for match in re.finditer(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        yield "\n" * text.count("\n", 0, match.start(1)) + match[1]


def pages_with(language, among=PAGES):
    pages = [page for page in among if any(blocks(page, language))]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pytest.mark.slow
@pages_with("python")
def test_python_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, page, "exec"), namespace)


@pages_with("sh", PAGES + TUTORIALS)
def test_commands_parse(page):
    for block in blocks(page, "sh"):
        for name, rest in re.findall(r"\bcgpy ([a-z]+)([^|&>#\n]*)", block):
            COMMANDS[name].make_context(name, shlex.split(rest))


def test_every_option_is_in_the_manual():
    manual = (ROOT / "docs" / "command.md").read_text("utf-8")
    options = {flag for c in COMMANDS.values() for p in c.params for flag in p.opts if "--" in flag}
    assert options - set(re.findall(r"--[a-z-]+", manual)) == set()


@pytest.mark.parametrize("page", PAGES + TUTORIALS, ids=lambda page: page.name)
def test_links_resolve(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_s_output_is_the_tutorials_own():
    printed = {line for page in TUTORIALS for x in blocks(page, "text") for line in x.splitlines()}
    shown = {line for block in blocks(PAGES[0], "text") for line in block.splitlines()}
    assert len(shown) > 5
    assert shown - printed == set()
