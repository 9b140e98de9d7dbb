"""The numbers in some columns of a table, and the identifiers of its rows."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from cgpy.errors import InputError, warn
from cgpy.readers import limits
from cgpy.readers.containers.arrays import column_as_text
from cgpy.readers.layouts.table import Table
from cgpy.readers.options import PointChoices
from cgpy.readers.text.cells import NumberedRow
from cgpy.readers.text.numerals import is_text, parse_number
from cgpy.readers.wording import quoted

WAYS_WITH_GAPS = "drop_missing=True leaves such rows out, and keep_missing=True keeps their gaps"


class Numbers(NamedTuple):
    """Every row of a table.

    Attributes:
        values: The columns that were asked for, with NaN where a cell is no finite number.
        identifiers: The text of the column of identifiers, if there is one.
    """

    values: Float[np.ndarray, "n columns"]
    identifiers: list[str] | None


def read_numbers(
    table: Table, columns: list[int], d: int, identifier: int | None, choices: PointChoices
) -> Numbers:
    """Read the table to its end. The first `d` of `columns` are the coordinates."""
    if table.arrays is not None:
        return _from_arrays(table, columns, d, identifier, choices)
    reader = table.number_reader(columns, are_counts=False)
    chunks = []
    identifiers = []
    rows_read = 0
    whole = 0 if choices.allows_gaps else d
    # A row that is dropped gets its own note.
    must_tell_of_text = choices.keep_missing
    for chunk in table.chunks():
        numbers = reader.read_columns(chunk, columns)
        is_gap = ~np.isfinite(numbers)
        for row, position in np.argwhere(is_gap).tolist():
            line, cells = chunk[row]
            column = columns[position]
            if position >= whole and not (must_tell_of_text and is_text(cells[column])):
                continue
            place = f"Row {rows_read + row + 1} (line {line}), column {table.names[column]!r},"
            hint = reader.decimal_hint(cells[column])
            if position < whole:
                is_first_row = rows_read + row == 0
                hint = (is_first_row and _header_hint(chunk[row], columns)) or hint
                raise InputError(
                    f"{place} is {quoted(cells[column])}, not a finite number; "
                    f"{WAYS_WITH_GAPS}.{hint}"
                )
            warn(f"{place} is {quoted(cells[column])}: took it, and any other text, as missing.")
            must_tell_of_text = False
        numbers[is_gap] = np.nan
        chunks.append(numbers)
        if identifier is not None:
            identifiers += [cells[identifier] for _, cells in chunk]
        rows_read += len(numbers)
        limits.check("coordinates of points", rows_read * len(columns))
    return Numbers(np.concatenate(chunks), None if identifier is None else identifiers)


def _from_arrays(
    table: Table, columns: list[int], d: int, identifier: int | None, choices: PointChoices
) -> Numbers:
    arrays = table.arrays
    assert arrays is not None
    limits.check("coordinates of points", len(arrays[0]) * len(columns))
    values = np.column_stack([_as_floats(arrays[column]) for column in columns])
    is_gap = ~np.isfinite(values)
    if is_gap[:, :d].any() and not choices.allows_gaps:
        row, position = np.argwhere(is_gap[:, :d])[0]
        [cell] = column_as_text(arrays[columns[position]][row : row + 1])
        raise InputError(
            f"Row {row + 1}, column {table.names[columns[position]]!r}, is "
            f"{quoted(cell) if cell else 'blank'}, not a finite number; {WAYS_WITH_GAPS}."
        )
    values[is_gap] = np.nan
    if identifier is None:
        return Numbers(values, None)
    return Numbers(values, [cell.strip() for cell in column_as_text(arrays[identifier])])


def _as_floats(column: np.ma.MaskedArray) -> Float[np.ndarray, " n"]:
    if column.dtype.kind in "biuf":
        with np.errstate(invalid="ignore", over="ignore"):
            return np.ma.filled(column.astype(float), np.nan)
    return np.array(list(map(parse_number, column_as_text(column))), float)


def _header_hint(row: NumberedRow, columns: list[int]) -> str:
    line, cells = row
    is_all_text = all(is_text(cells[column]) for column in columns)
    return f" If it is the header, use skip={line - 1}." if is_all_text else ""
