"""Files of measurements into an array of points."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from cgpy.errors import InputError, warn
from cgpy.readers import limits
from cgpy.readers.containers.tabular import read_cells
from cgpy.readers.layouts.table import Table
from cgpy.readers.options import Columns, Dialect, check_flag
from cgpy.readers.text.names import words_of
from cgpy.readers.text.numerals import is_number, is_text, parse_number, parse_plain_numbers
from cgpy.readers.text.source import Source, open_stream
from cgpy.readers.wording import listed, plural, quoted

# The last words of the names of columns whose numbers may not be measurements.
_IDENTIFIER_WORDS = {"id", "index", "row", "rownames", "no", "number", "key"}
_LABEL_WORDS = {"label", "class", "cluster", "group", "category", "target", "species", "status"}
_LABEL_WORDS |= {"type", "outlier", "anomaly", "member", "membership"}

# In fewer rows, numbers may count up or add up by chance.
_FEWEST_ROWS_FOR_A_PATTERN = 5


class PointsFile(NamedTuple):
    """The data set in a file.

    Attributes:
        points: A row for each point.
        columns: The name of each coordinate.
        rows: Each point's row in the file: from 1, after the header, counting dropped rows too.
    """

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
    """Read a data set of points from a table that has one point a row.

    The format is detected from the file's content, whatever its name, and so is every option that
    is not given. Whatever is left out gives a `DataWarning`.

    Args:
        path: Delimited text or .xlsx, perhaps compressed; or "-" for standard input.
        columns: The columns to use, by name or by number from 1. By default, all that hold
            numbers and are not identifiers or labels.
        drop_missing: Whether to leave out the rows in which a used cell is not a finite number.
            By default such a row is an error.
        header: Whether the first row names the columns.
        skip: The number of lines above the table.
        delimiter: "comma", "semicolon", "tab", "pipe", "space", or "none" for one column.
        decimal: The decimal mark, "point" or "comma". The other may set off thousands.
        encoding: The text's encoding, such as "cp1251".
        sheet: The sheet of a workbook, by name or by number from 1.

    Returns:
        The n points in d dimensions, as a float64 array of shape (n, d).

    Raises:
        InputError: If the file cannot be read, if it can be read in two ways (the message names
            the option that decides), or if a cell is not a finite number and is not dropped.
        ImportError: If a workbook needs openpyxl, and it is not installed.

    Example:
        >>> from pathlib import Path
        >>> import cgpy
        >>> path = Path("stars.csv")
        >>> _ = path.write_text("name;x;y\\nA;1,5;2\\nB;-3;0,25\\n")
        >>> print(cgpy.read_points(path, columns=["x", "y"]).tolist())
        [[1.5, 2.0], [-3.0, 0.25]]
    """
    dialect = Dialect(header, skip, delimiter, decimal, encoding, sheet)
    return _read_file(path, columns, drop_missing, dialect).points


def parse_points(
    path: Source, *, columns: Columns | None = None, drop_missing: bool = False, **dialect: Any
) -> PointsFile:
    """As `read_points`, but also with the names of the columns and the numbers of the rows."""
    return _read_file(path, columns, drop_missing, Dialect(**dialect))


def _read_file(
    path: Source, columns: Columns | None, drop_missing: bool, dialect: Dialect
) -> PointsFile:
    check_flag("drop_missing", drop_missing)
    with open_stream(path) as stream:
        table = Table(read_cells(stream, dialect), dialect)
        if dialect.header is None:
            _refuse_unclear_header(table)
        used = _measurement_columns(table) if columns is None else table.find_columns(columns)
        names = [table.names[column] for column in used]
        points = _read_numbers(table, used, drop_missing)
        is_complete = np.isfinite(points).all(axis=1)
        if not is_complete.any():
            raise InputError(f"No row has a finite number in each of {listed(names)}.")

    points = points[is_complete]
    rows = np.flatnonzero(is_complete) + 1
    dropped = (np.flatnonzero(~is_complete) + 1).tolist()
    if dropped:
        warn(f"Left out {plural(len(dropped), 'row')} with a missing value: {listed(dropped)}.")
    if table.blank_rows:
        warn(f"Left out {plural(table.blank_rows, 'blank line')}; row numbers do not count them.")
    if _ends_with_sum(points):
        warn(f"Row {rows[-1]} is the sum of those above it; if it is a total, delete it.")
    return PointsFile(points, names, rows)


def _read_numbers(table: Table, used: list[int], allow_missing: bool) -> Float[np.ndarray, "n d"]:
    """The used columns of every row, with NaN for any cell that is not a number."""
    reader = table.number_reader(used, are_counts=False)
    chunks = []
    rows_read = 0
    for chunk in table.chunks():
        numbers = reader.read_columns(chunk, used)
        if not allow_missing and not np.isfinite(numbers).all():
            row_in_chunk, coordinate = np.argwhere(~np.isfinite(numbers))[0]
            row_number = rows_read + row_in_chunk + 1
            line, cells = chunk[row_in_chunk]
            column = used[coordinate]
            hint = reader.decimal_hint(cells[column])
            if row_number == 1 and all(is_text(cells[index]) for index in used):
                hint = f" If it is the header, use skip={line - 1}."
            raise InputError(
                f"Row {row_number} (line {line}), column {table.names[column]!r}, is "
                f"{quoted(cells[column])}, not a finite number; "
                f"drop_missing=True leaves such rows out.{hint}"
            )
        chunks.append(numbers)
        rows_read += len(numbers)
        limits.check("coordinates of points", rows_read * len(used))
    return np.concatenate(chunks)


def _ends_with_sum(points: Float[np.ndarray, "n d"]) -> bool:
    """Whether the last point is the sum of the others, and not just zero."""
    if len(points) < _FEWEST_ROWS_FOR_A_PATTERN or not points[-1].any():
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        return np.allclose(points[:-1].sum(axis=0), points[-1], rtol=1e-9, atol=0)


def _refuse_unclear_header(table: Table) -> None:
    """Refuse a first row that could be either names or a point."""
    # pandas numbers the columns that have no names, and leaves the corner above its index blank.
    pandas_names = [str(column) for column in range(table.width)]
    if table.has_header:
        columns = zip(table.names, table.is_numeric, strict=True)
        has_number_for_name = any(is_number(name) for name, is_numeric in columns if is_numeric)
        is_unclear = has_number_for_name and table.names != ["", *pandas_names[:-1]]
    else:
        is_unclear = table.width > 1 and table.preview[0].cells == pandas_names
    if is_unclear:
        raise InputError(
            "The first row could be a point or the names of the columns: "
            "say which with header=True or header=False."
        )


def _measurement_columns(table: Table) -> list[int]:
    """The columns to use by default, with a warning of the others."""
    used = []
    left_out = []
    for column, name in enumerate(table.names):
        reason = _reason_to_leave_out(table, column)
        if reason is None:
            used.append(column)
        else:
            left_out.append(f"{name or '(unnamed)'} ({reason})")
    if not used:
        raise InputError(f"No column holds measurements: {listed(left_out)}. See columns=NAMES.")
    if left_out:
        kept = listed([table.names[column] for column in used])
        warn(f"Used {kept}; left out {listed(left_out)}. Choose others with columns=NAMES.")
    unnamed = [column + 1 for column in used if not table.names[column]]
    if unnamed:
        warn(f"Used column {listed(unnamed)}, which has no name; see columns=NAMES.")
    return used


def _reason_to_leave_out(table: Table, column: int) -> str | None:
    """What a column is, if it is not a measurement."""
    cells = table.preview_column(column)
    if not table.is_numeric[column]:
        return "text" if any(map(is_text, cells)) else "empty"
    name = table.names[column]
    words = words_of(name)
    last_word = words[-1] if words else ""
    values = _finite_values(cells)
    are_whole = np.all(values == np.rint(values))

    is_saved_index = name in ("", "#") or name.startswith("Unnamed: ")
    numbers_the_rows = table.width > 1 and _counts_up(values)
    if are_whole and (last_word in _IDENTIFIER_WORDS or is_saved_index or numbers_the_rows):
        return "an identifier"
    if last_word in _LABEL_WORDS:
        are_probabilities = np.all((values >= 0) & (values <= 1))
        if are_whole or are_probabilities:
            return "a label"
    return None


def _finite_values(cells: list[str]) -> Float[np.ndarray, " values"]:
    """The finite numbers among cells, read roughly: any comma is taken as a decimal mark."""
    plain_numbers = parse_plain_numbers(cells)
    if plain_numbers is not None:
        values = np.array(plain_numbers, float)
    else:
        marks = ["," if "," in cell else "." for cell in cells]
        values = np.array(list(map(parse_number, cells, marks)), float)
    return values[np.isfinite(values)]


def _counts_up(values: Float[np.ndarray, " values"]) -> bool:
    """Whether the values are 0, 1, 2, ... or 1, 2, 3, ..."""
    if len(values) < _FEWEST_ROWS_FOR_A_PATTERN or values[0] not in (0, 1):
        return False
    return bool(np.all(values[1:] == values[:-1] + 1))
