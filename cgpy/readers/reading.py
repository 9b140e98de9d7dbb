"""What was found in a file of counts, and the words for how it was read."""

from collections.abc import Sequence
from typing import NamedTuple

from cgpy.errors import warn
from cgpy.readers.layouts.layout import Layout
from cgpy.readers.layouts.roles import Roles
from cgpy.readers.layouts.table import Table
from cgpy.readers.options import Choices
from cgpy.readers.wording import listed, plural
from cgpy.spectrum import Spectrum

_FIRST_ROWS = 4


class ColumnUse(NamedTuple):
    """How one column of a table was taken, and its cells in the first rows."""

    name: str
    use: str
    first_cells: list[str]


class CountsFile(NamedTuple):
    """The sample or batch in a file, words for how it was read and, for a table, its columns."""

    sample: Spectrum
    read_as: str
    columns: Sequence[ColumnUse] = ()


def column_uses(roles: Roles, layout: Layout, samples: str | None) -> list[ColumnUse]:
    """The use of each column. `samples` is which way the samples of a table lay."""
    table = roles.table
    uses = layout.uses()
    if samples is not None:
        in_rows, in_columns = ("samples", "species") if samples == "rows" else ("species", "sample")
        uses |= dict.fromkeys(layout.keys, in_rows)
        uses |= dict.fromkeys(layout.values, f"counts of a {in_columns}")
    columns = []
    for column, name in enumerate(table.names):
        reason = roles.of[column].value if column in roles.of else "ignored"
        first_cells = [row.cells[column] for row in table.preview[:_FIRST_ROWS]]
        columns.append(ColumnUse(name, uses.get(column, f"left out: {reason}"), first_cells))
    return columns


def warn_of_unused_columns(table: Table, layout: Layout) -> None:
    """Name the columns that were left out, those of numbers first."""
    expected = set(layout.uses())
    # A first column without a name holds the row numbers of R or pandas, which nobody misses.
    if not table.names[0]:
        expected.add(0)
    unused = [column for column in range(table.width) if column not in expected]
    numeric = sum(table.is_numeric[column] for column in unused)
    unused.sort(key=lambda column: not table.is_numeric[column])
    if unused:
        names = listed([table.names[column] for column in unused], min(max(numeric, 6), 20))
        advice = " To count one, use keep=NAMES." if numeric and layout.kind == "table" else ""
        warn(f"Left out {plural(len(unused), 'column')}: {names}.{advice}")


def describe_matrix(what: str, sample: Spectrum, rows: int, choices: Choices, detail: str) -> str:
    """Words such as "a table with 3 samples in rows", for a matrix with so many `rows`."""
    is_merged = not sample.batch_shape
    if is_merged and sample.units is not None and choices.units is None and not choices.pool:
        return f"{what} of presences with {plural(rows, 'sampling unit')}{detail}"
    return f"{what} with {plural(rows, 'sample')}{detail}{', pooled' if is_merged else ''}"


def describe_records(table: Table, layout: Layout, choices: Choices) -> str:
    """Words for a layout of labels or counts, which name the columns if there was a choice."""
    if layout.kind == "labels":
        description = "one observation a row" if layout.individual is None else "cells"
    elif layout.keys:
        description = "species and counts"
    else:
        description = "one count a row"
    has_other_columns = table.width > len(layout.keys) + len(layout.values)
    if not has_other_columns and len(layout.keys) <= 1:
        return description

    columns_by_role = {"species": layout.keys, "counts": layout.values}
    if layout.group is not None:
        columns_by_role["pooled samples" if choices.pool else "samples"] = (layout.group,)
    sources = []
    for role, columns in columns_by_role.items():
        if columns:
            names = listed([table.names[column] for column in columns])
            sources.append(f"{role} from {names!r}")
    return f"{description}, with {', '.join(sources)}"
