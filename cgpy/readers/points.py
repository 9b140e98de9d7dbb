"""Files of measurements into an array of points."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from cgpy.errors import InputError, warn
from cgpy.readers import limits
from cgpy.readers.layouts.table import Table, cells_of
from cgpy.readers.options import Columns, Dialect, check_flag
from cgpy.readers.text.names import words
from cgpy.readers.text.numerals import is_number, is_text, plain, value
from cgpy.readers.text.source import Source, open_stream
from cgpy.readers.wording import listed, plural

_ID = {"id", "index", "row", "rownames", "no", "number", "key"}
_LABEL = {"label", "class", "cluster", "group", "category", "target", "species", "status", "type"}
_LABEL |= {"outlier", "anomaly", "member", "membership"}


class PointsFile(NamedTuple):
    """`rows` numbers each point as the file does: from 1, after the header, before any drops."""

    points: Float[np.ndarray, "n d"]
    columns: list[str]
    rows: Int[np.ndarray, " n"]


def read_points(
    path: Source,
    *,
    columns: Columns | None = None,
    drop_missing: bool = False,
    header: bool | None = None,
    skip: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Float[np.ndarray, "n d"]:
    """Read one point a row from a table. Whatever is left out gives a `DataWarning`.

    Args:
        path: Delimited text or .xlsx, perhaps compressed; or "-" for standard input.
        columns: The columns to use, by name or by number from 1. By default, all that hold
            numbers and are not identifiers or labels.
        drop_missing: Leave out rows in which a cell is not a finite number, instead of failing.
        header, skip, delimiter, decimal, encoding, sheet: As for `read_counts`.
    """
    dialect = Dialect(header, skip, delimiter, decimal, encoding, sheet)
    return _read(path, columns, drop_missing, dialect).points


def parse_points(
    path: Source, *, columns: Columns | None = None, drop_missing: bool = False, **dialect: Any
) -> PointsFile:
    """As `read_points`, with the names of the columns and the numbers of the rows."""
    return _read(path, columns, drop_missing, Dialect(**dialect))


def _read(path: Source, columns: Columns | None, drop: bool, dialect: Dialect) -> PointsFile:
    check_flag("drop_missing", drop)
    with open_stream(path) as stream:
        table = Table(cells_of(stream, dialect), dialect)
        if dialect.header is None:
            _check_header(table)
        used = _measurements(table) if columns is None else table.find_all(columns)
        names = [table.names[j] for j in used]
        points, rows, dropped = _points(table, used, drop)
        if not len(rows):
            raise InputError(f"No row has a finite number in each of {listed(names)}.")
    if dropped:
        warn(f"Left out {plural(len(dropped), 'row')} with a missing value: {listed(dropped)}.")
    if table.blank_rows:
        warn(f"Left out {plural(table.blank_rows, 'blank line')}; row numbers do not count them.")
    with np.errstate(over="ignore", invalid="ignore"):
        sums = len(points) > 4 and np.allclose(points[:-1].sum(0), points[-1], rtol=1e-9, atol=0)
    if sums and points[-1].any():
        warn(f"Row {rows[-1]} is the sum of those above it; if it is a total, delete it.")
    return PointsFile(points, names, rows)


def _points(table: Table, used: list[int], drop: bool) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """The finite points, the numbers of their rows, and those of the other rows."""
    numerals = table.numerals(used, whole=False)
    parts, rows = [], 0
    for block in table.blocks():
        part = np.reshape(numerals.each([c[j] for _, c in block for j in used]), (-1, len(used)))
        if not drop and not np.isfinite(part).all():
            i, place = np.argwhere(~np.isfinite(part))[0]
            (line, cells), j = block[i], used[place]
            hint = numerals.hint(cells[j])
            if rows + i == 0 and all(is_text(cells[j]) for j in used):
                hint = f" If it is the header, use skip={line - 1}."
            raise InputError(
                f"Row {rows + i + 1} (line {line}), column {table.names[j]!r}, is "
                f"{cells[j][:40]!r}, not a finite number; drop_missing=True leaves such rows out."
                f"{hint}"
            )
        parts.append(part)
        rows += len(part)
        limits.check("coordinates of points", rows * len(used))
    points = np.concatenate(parts)
    finite = np.isfinite(points).all(axis=1)
    return points[finite], np.flatnonzero(finite) + 1, (np.flatnonzero(~finite) + 1).tolist()


def _check_header(table: Table) -> None:
    """Refuse a first row that could be either names or a point."""
    if table.has_header:
        names = [name for name, numeric in zip(table.names, table.numeric, strict=True) if numeric]
        unclear = any(map(is_number, names)) and table.names != ["", *_unnamed(table.width - 1)]
    else:
        unclear = table.width > 1 and table.preview[0].cells == _unnamed(table.width)
    if unclear:
        raise InputError(
            "The first row could be a point or the names of the columns: "
            "say which with header=True or header=False."
        )


def _unnamed(width: int) -> list[str]:
    """The header that pandas writes for columns without names."""
    return [str(j) for j in range(width)]


def _measurements(table: Table) -> list[int]:
    reasons = [_not_a_measurement(table, j) for j in range(table.width)]
    used = [j for j, reason in enumerate(reasons) if reason is None]
    left = [
        f"{n or '(unnamed)'} ({why})" for n, why in zip(table.names, reasons, strict=True) if why
    ]
    if not used:
        raise InputError(f"No column holds measurements: {listed(left)}. See columns=NAMES.")
    if left:
        kept = listed([table.names[j] for j in used])
        warn(f"Used {kept}; left out {listed(left)}. Choose others with columns=NAMES.")
    if unnamed := [j + 1 for j in used if not table.names[j]]:
        warn(f"Used column {listed(unnamed)}, which has no name; see columns=NAMES.")
    return used


def _not_a_measurement(table: Table, j: int) -> str | None:
    cells = table.column(j)
    if not table.numeric[j]:
        return "text" if any(map(is_text, cells)) else "empty"
    marks = ("," if "," in cell else "." for cell in cells)
    values = np.array(plain(cells) or np.array(list(map(value, cells, marks)), float), float)
    values = values[np.isfinite(values)]
    whole = bool(np.all(values == np.rint(values)))
    last_word = (words(table.names[j]) or [""])[-1]
    counts_up = len(values) > 4 and values[0] in (0, 1) and np.all(values[1:] == values[:-1] + 1)
    saved_index = table.names[j] == "#" or table.names[j].startswith("Unnamed: ")
    if whole and (
        last_word in _ID or saved_index or not table.names[j] or (counts_up and table.width > 1)
    ):
        return "an identifier"
    if last_word in _LABEL and (whole or np.all((values >= 0) & (values <= 1))):
        return "a label"
    return None
