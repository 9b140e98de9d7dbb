"""Files of measurements into an array of points."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from cgpy.errors import InputError, warn
from cgpy.readers.source import Source
from cgpy.readers.table import Table, is_number, listed, open_table, plural, words

_ID = {"id", "index", "row", "rownames", "no", "number", "key"}
_LABEL = {"label", "class", "cluster", "group", "category", "target", "species", "status", "type"}
_LABEL |= {"outlier", "anomaly", "member", "membership"}

Columns = Sequence[str | int] | str | int


class PointsFile(NamedTuple):
    """`rows` numbers each point as the file does: from 1, after the header, before any drops."""

    points: Float[np.ndarray, "n d"]
    columns: list[str]
    rows: Int[np.ndarray, " n"]


def read_points(
    path: Source,
    *,
    columns: Columns | None = None,
    header: bool | None = None,
    drop_missing: bool = False,
) -> Float[np.ndarray, "n d"]:
    """Read one point a row from a CSV or TSV file. Whatever is left out gives a `DataWarning`.

    Args:
        path: The file, which may be gzipped, or "-" for standard input.
        columns: The columns to use, by name or by number from 1. By default, all that hold
            numbers and are not identifiers or labels.
        header: Whether the first row names the columns. Detected by default.
        drop_missing: Leave out rows in which a cell is not a finite number, instead of failing.
    """
    return parse_points(path, columns=columns, header=header, drop_missing=drop_missing).points


def parse_points(
    path: Source,
    *,
    columns: Columns | None = None,
    header: bool | None = None,
    drop_missing: bool = False,
) -> PointsFile:
    """As `read_points`, with the names of the columns and the numbers of the rows."""
    with open_table(path, header) as table:
        if header is None:
            _check_header(table)
        used = _measurements(table) if columns is None else _chosen(table, columns)
        names = [table.names[j] for j in used]
        points, rows, dropped = [], [], []
        for row, (line, cells) in enumerate(table.rows(), 1):
            point = [float(cells[j]) if is_number(cells[j]) else math.nan for j in used]
            if all(map(math.isfinite, point)):
                points.append(point)
                rows.append(row)
            elif drop_missing:
                dropped.append(row)
            else:
                j = used[int(np.argmin(np.isfinite(point)))]
                raise InputError(
                    f"Row {row} (line {line}), column {table.names[j]!r}, is {cells[j][:40]!r}, "
                    "not a finite number; drop_missing=True leaves such rows out."
                )
        if not points:
            raise InputError(f"No row has a finite number in each of {listed(names)}.")
    if dropped:
        warn(f"Left out {plural(len(dropped), 'row')} with a missing value: {listed(dropped)}.")
    if table.blank_rows:
        warn(f"Left out {plural(table.blank_rows, 'blank line')}; row numbers do not count them.")
    return PointsFile(np.array(points), names, np.array(rows))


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


def _chosen(table: Table, columns: Columns) -> list[int]:
    used = [table.find(c) for c in ([columns] if isinstance(columns, str | int) else columns)]
    if not used or len(set(used)) < len(used):
        raise InputError("Choose at least one column, and each only once.")
    return used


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
    return used


def _not_a_measurement(table: Table, j: int) -> str | None:
    if not table.numeric[j]:
        return "text"
    cells = (row.cells[j] for row in table.preview)
    values = np.array([float(cell) for cell in cells if is_number(cell)])
    values = values[np.isfinite(values)]
    whole = bool(np.all(values == np.rint(values)))
    last_word = (words(table.names[j]) or [""])[-1]
    counts_up = len(values) > 4 and values[0] in (0, 1) and np.all(values[1:] == values[:-1] + 1)
    if whole and (last_word in _ID or not table.names[j] or (counts_up and table.width > 1)):
        return "an identifier"
    if last_word in _LABEL and (whole or np.all((values >= 0) & (values <= 1))):
        return "a label"
    return None
