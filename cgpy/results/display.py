"""A result as a few lines of text or as HTML. Names from users' data stay text in both."""

import html
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Shaped

from cgpy.inference.status import OK

LEVEL = 0.9
SHOWN_SAMPLES = 10
_SHOWN_FAILURES = 3
_LONGEST_NAME = 32
_LONGEST_LINE = 400
_COLUMN_HEADINGS = {"lower": "5%", "upper": "95%", "ess": "ESS", "r_hat": "R-hat"}

Summaries = Mapping[str, Mapping[str, Float[np.ndarray, "*batch"]]]
"""Figures by quantity, such as "sigma", and then by column, such as "mean"."""


class Page(NamedTuple):
    """Lines above a table, the table with its headings first, and lines below it."""

    above: list[str]
    table: list[list[str]]
    below: list[str]

    def text(self) -> str:
        rows = [[_printable(cell, _LONGEST_NAME) for cell in row] for row in self.table]
        paragraphs = map(_printable, self.above), _aligned(rows), map(_printable, self.below)
        return "\n\n".join("\n".join(lines) for lines in paragraphs)

    def html(self) -> str:
        title, *facts = self.above
        headings, *rows = self.table
        head = f"<thead><tr>{_tagged('th', headings)}</tr></thead>"
        body = "".join(f"<tr>{_tagged('th', row[:1])}{_tagged('td', row[1:])}</tr>" for row in rows)
        # The classes keep a notebook from setting a name with dollar signs as mathematics.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"{_tagged('strong', [title])}{_tagged('div', facts)}"
            f"<table>{head}<tbody>{body}</tbody></table>{_tagged('div', self.below)}</div>"
        )


def single_page(above: list[str], summaries: Summaries, status: str) -> Page:
    """The page of one data set: a row for each quantity."""
    columns = [column for column in next(iter(summaries.values())) if column != "geweke"]
    table = [["", *(_COLUMN_HEADINGS.get(column, column) for column in columns)]]
    for name, figures in summaries.items():
        sd = float(figures.get("sd", 0))
        table.append([name, *(_cell(column, float(figures[column]), sd) for column in columns)])
    return Page(above, table, [f"status: {status}"])


def batch_page(
    above: list[str],
    estimates: Mapping[str, Float[np.ndarray, " shown"]],
    names: Sequence[str] | None,
    status: Shaped[np.ndarray, " samples"],
) -> Page:
    """The page of a batch: a row of estimates for each of its first data sets."""
    labels = [str(name) for name in names or range(len(status))]
    table = [["estimate", *estimates]]
    for i, label in enumerate(labels[:SHOWN_SAMPLES]):
        table.append([label, *(_number(values[i]) for values in estimates.values())])
    below = []
    if len(labels) > SHOWN_SAMPLES:
        below.append(f"and {len(labels) - SHOWN_SAMPLES:,} more; summary() has them all")
    below.append(f"status: ok for {np.count_nonzero(status == OK):,} of {len(labels):,}")
    failures = np.flatnonzero(status != OK)[:_SHOWN_FAILURES]
    below += [f"  {labels[i]}: {status[i]}" for i in failures]
    return Page(above, table, below)


def tuple_repr(record: NamedTuple) -> str:
    """The repr of a named tuple, with NumPy's scalars as plain numbers."""
    fields = []
    for name, value in record._asdict().items():
        plain = value.item() if isinstance(value, np.generic) else value
        fields.append(f"{name}={plain!r}")
    return f"{type(record).__name__}({', '.join(fields)})"


def _aligned(rows: list[list[str]]) -> list[str]:
    """Rows as lines: the first column to the left, and the others to the right."""
    # A character can be two columns wide. Rich knows which, and is loaded only when needed.
    from rich.cells import cell_len

    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for name, *figures in rows:
        cells = [name + " " * (widths[0] - cell_len(name))]
        for figure, width in zip(figures, widths[1:], strict=True):
            cells.append(" " * (width - cell_len(figure)) + figure)
        lines.append("  ".join(cells))
    return lines


def _tagged(tag: str, texts: Sequence[str]) -> str:
    return "".join(f"<{tag}>{html.escape(_printable(text))}</{tag}>" for text in texts)


def _cell(column: str, value: float, sd: float) -> str:
    if not math.isfinite(value):
        return _number(value)
    if column == "ess":
        return f"{value:,.0f}"
    if column == "r_hat":
        return f"{value:.2f}"
    return _number(value, sd)


def _number(value: float, sd: float = 0) -> str:
    """Rounded to the second digit of the sd, or without one to four digits."""
    if math.isnan(value):
        return "-"
    if 1e-13 < sd < 1e12:
        decimals = max(0, 1 - math.floor(math.log10(sd)))
        return f"{value:,.{decimals}f}"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"


def _printable(text: str, longest: int = _LONGEST_LINE) -> str:
    """Control and formatting characters as their escapes, and a long text without its middle."""
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    if len(shown) <= longest:
        return shown
    half = (longest - 3) // 2
    return f"{shown[:half]}...{shown[-half:]}"
