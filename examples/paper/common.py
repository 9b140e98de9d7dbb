"""What the scripts of this folder share: their options, and the layout of their results."""

import argparse
import tomllib
from pathlib import Path

COLOURS = {"contaminated": "tab:green", "plain": "tab:orange"}


def options(description, file=None):
    parser = argparse.ArgumentParser(description=description)
    if file:
        parser.add_argument("file", help=file)
    parser.add_argument("--quick", action="store_true", help="a small run, to see that it works")
    parser.add_argument("--out", type=Path, default="paper-results", help="the folder for results")
    given = parser.parse_args()
    given.out = given.out / "quick" if given.quick else given.out
    given.out.mkdir(parents=True, exist_ok=True)
    return given


def specification(name):
    return tomllib.loads(Path(__file__).with_name(name).read_text("utf-8"))


def paper_table(summary, quantity, across, digits):
    """The mean and, in brackets, the sd over replicates, with a column for each of `across`."""
    rows = summary.xs(quantity, level="quantity")
    cells = rows.apply(lambda row: f"{row['mean']:.{digits}f} ({row['sd']:.{digits}f})", axis=1)
    return cells.unstack(across).to_string()


def save(figure, path):
    figure.savefig(path, dpi=150)
    print(f"Wrote {path}")
