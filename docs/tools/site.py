"""MkDocs hooks that make a site of pages which also read well as plain files.

They add the README, the examples and the reference as pages, point the links at them, and typeset
formulas as MathML, which a browser draws without a script, a font or the network.
"""

import html
import inspect
import re
import sys
from collections import defaultdict
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
sys.path.insert(0, str(ROOT))

# Each page of the reference, with the parts of the package whose public names it holds.
REFERENCE = {
    "species": ("Species", ["species", "spectrum"]),
    "mixtures": ("Mixtures", ["mixture"]),
    "priors": ("Priors", ["priors"]),
    "readers": ("Readers", ["readers"]),
    "results": ("Results, errors and the cache", ["results", "loading", "errors", "runtime"]),
    "plots": ("Plots", ["plots"]),
    "studies": ("Studies", ["studies"]),
    "functional": ("Pure functions", ["functional", "inference"]),
}


def on_files(files, config):
    pages = {"index.md": _read("README.md"), "LICENSE.md": f"# Licence\n\n{_read('LICENSE')}"}
    pages["CITATION.cff.md"] = f"# CITATION.cff\n\n```yaml\n{_read('CITATION.cff')}```\n"
    for path, text in (pages | _examples() | _reference()).items():
        files.append(File.generated(config, path, content=text))
    return files


def on_page_markdown(markdown, page, **_):
    def to_page(link):
        target = link[1].removeprefix("docs/")
        if outside := re.fullmatch(r"(\.\./)?((\.\./)*)(examples/.*|LICENSE|CITATION.cff)", target):
            target = f"{outside[2]}{outside[4]}.md"
        return f"]({target.replace('../README', 'index')})"

    return re.sub(r"\]\((?!https?:|#)([^)\s]+)\)", to_page, markdown)


def on_page_content(content, **_):
    def typeset(formula):
        display = "block" if formula[1] == "div" else "inline"
        return convert(html.unescape(formula[2]).strip(), display=display)

    return re.sub(r'(?s)<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', typeset, content)


def _read(path):
    return (ROOT / path).read_text("utf-8")


def _examples():
    """A page for each script, and one that lists each folder."""
    pages = {}
    for path in sorted((ROOT / "examples").rglob("[!_]*")):
        name = path.relative_to(ROOT).as_posix()
        if path.suffix in (".py", ".toml"):
            pages[f"{name}.md"] = f"# {name}\n\n```{path.suffix[1:]}\n{_read(name)}```\n"
            listing = f"{path.parent.relative_to(ROOT).as_posix()}.md"
            pages.setdefault(listing, f"# {listing.removesuffix('.md')}\n\n")
            pages[listing] += f"- [{path.name}]({path.parent.name}/{path.name}.md)\n"
    # The folder itself needs no page.
    del pages["examples.md"]
    return pages


def _reference():
    """Each public function and class once, under the shortest name by which it is imported."""
    from tests.surface import exported_names, public_things

    names = {}
    for name, value in sorted(exported_names().items(), key=lambda pair: -len(pair[0])):
        names[value] = name
    page_of = {part: page for page, (_, parts) in REFERENCE.items() for part in parts}
    entries = defaultdict(list)
    for thing, kind in public_things().items():
        if kind not in ("function", "class"):
            continue
        # A class that is only ever returned has no name to import.
        name = names.get(thing, thing.__name__)
        is_pure = name.startswith("cgpy.functional") or ".functional" in thing.__module__
        page = "functional" if is_pure else page_of[thing.__module__.split(".")[1]]
        entry = (
            f"::: {thing.__module__}.{thing.__qualname__}\n"
            f"    options: {{heading: {name}, toc_label: {thing.__name__}}}\n"
        )
        entries[page].append((thing not in names, inspect.isclass(thing), thing.__name__, entry))
    return {
        f"reference/{page}.md": "\n".join([f"# {title}\n", *(x[-1] for x in sorted(entries[page]))])
        for page, (title, _) in REFERENCE.items()
    }
