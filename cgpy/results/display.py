"""A result as a few lines of text or as HTML. Names from users' data stay text in both."""

import html
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cgpy.inference.diagnostics import OK

LEVEL = 0.9
SHOWN_SAMPLES = 10
_LONGEST_NAME, _LONGEST_LINE = 32, 400
_HEADINGS = {"lower": "5%", "upper": "95%", "ess": "ESS", "r_hat": "R-hat"}


class Page(NamedTuple):
    """Lines above a table, the table with its headings first, and lines below it."""

    above: list[str]
    table: list[list[str]]
    below: list[str]

    def text(self) -> str:
        from rich.cells import cell_len

        rows = [[_plain(cell, _LONGEST_NAME) for cell in row] for row in self.table]
        widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]

        def line(row: list[str]) -> str:
            gaps = [" " * (width - cell_len(x)) for width, x in zip(widths, row, strict=True)]
            return "  ".join([row[0] + gaps[0], *map(str.__add__, gaps[1:], row[1:])])

        parts = map(_plain, self.above), map(line, rows), map(_plain, self.below)
        return "\n\n".join("\n".join(part) for part in parts)

    def html(self) -> str:
        def tagged(tag: str, texts: Sequence[str]) -> str:
            return "".join(f"<{tag}>{html.escape(_plain(text))}</{tag}>" for text in texts)

        head, *rows = self.table
        body = "".join(f"<tr>{tagged('th', row[:1])}{tagged('td', row[1:])}</tr>" for row in rows)
        # The classes keep a notebook from setting a name with dollar signs as mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore">{tagged("strong", self.above[:1])}'
            f"{tagged('div', self.above[1:])}<table><thead><tr>{tagged('th', head)}</tr></thead>"
            f"<tbody>{body}</tbody></table>{tagged('div', self.below)}</div>"
        )


def of_one(above: list[str], rows: Mapping[str, Mapping[str, Any]], status: str) -> Page:
    """A row for each quantity, from its summary."""
    columns = [column for column in next(iter(rows.values())) if column != "geweke"]
    table = [["", *(_HEADINGS.get(column, column) for column in columns)]]
    for name, row in rows.items():
        table.append([name, *(_cell(column, row[column], row["sd"]) for column in columns)])
    return Page(above, table, [f"status: {status}"])


def of_batch(
    above: list[str], means: Mapping[str, Any], names: Sequence[str] | None, status: Any
) -> Page:
    """A row of posterior means for each of the first samples."""
    labels = [str(name) for name in names or range(len(status))]
    table = [["posterior mean", *means]]
    for i, label in enumerate(labels[:SHOWN_SAMPLES]):
        table.append([label, *(_number(mean[i]) for mean in means.values())])
    below = [f"status: ok for {np.count_nonzero(status == OK):,} of {len(labels):,}"]
    below += [f"  {labels[i]}: {status[i]}" for i in np.flatnonzero(status != OK)[:3]]
    if (hidden := len(labels) - SHOWN_SAMPLES) > 0:
        below.insert(0, f"and {hidden:,} more; summary() has them all")
    return Page(above, table, below)


def of_tuple(record: Any) -> str:
    """A named tuple, with NumPy's scalars as plain numbers."""
    fields = (
        f"{name}={value.item() if isinstance(value, np.generic) else value!r}"
        for name, value in record._asdict().items()
    )
    return f"{type(record).__name__}({', '.join(fields)})"


def _cell(column: str, value: Any, sd: Any) -> str:
    if not np.isfinite(value):
        return _number(value)
    return {"ess": f"{value:,.0f}", "r_hat": f"{value:.2f}"}.get(column) or _number(value, sd)


def _number(value: Any, sd: Any = 0) -> str:
    """To the second digit of the sd, or else to four digits."""
    if np.isnan(value):
        return "-"
    if 1e-13 < sd < 1e12:
        return f"{value:,.{max(0, 1 - math.floor(math.log10(sd)))}f}"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"


def _plain(text: str, longest: int = _LONGEST_LINE) -> str:
    """Control and formatting characters as their escapes, and a long text without its middle."""
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    half = (longest - 3) // 2
    return shown if len(shown) <= longest else f"{shown[:half]}...{shown[-half:]}"
