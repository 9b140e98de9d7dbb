"""The points to be fitted, as a checked float64 matrix for each data set."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np
from jaxtyping import Int

from cgpy.errors import InputError, warn
from cgpy.mixture.components.measure import Points
from cgpy.mixture.inputs.tables import (
    Cells,
    column_names,
    read_cells,
    select_columns,
    series_name,
    shape_of,
)

_ID_OR_LABEL_NAME = re.compile(
    r"(.*[ ._])?(id|label)|index|row|unnamed: 0|class|cluster|outlier|target", re.IGNORECASE
)
_FEWEST_ROW_NUMBERS = 10
"""In fewer rows than this, a column may rise in steps of 1 by chance."""


class Table(NamedTuple):
    """One data set.

    Attributes:
        values: The points.
        rows: Each point's position among the rows that were given.
        columns: The names of the columns, if they have any.
    """

    values: Points
    rows: Int[np.ndarray, " n"]
    columns: tuple[str, ...] | None

    def column_name(self, column: int) -> str:
        """A column as a message calls it: by its name if it has one, else by its index."""
        if self.columns:
            return f"column {self.columns[column]!r}"
        return f"column {column}"


def split_batch(points: object) -> tuple[list[object], bool]:
    """The data sets in `points`, and whether they form a batch."""
    if not _is_batch(points):
        return [points], False
    members = points.values() if isinstance(points, Mapping) else cast(Iterable[object], points)
    data_sets = list(members)
    if not data_sets:
        raise InputError("the batch holds no data set")
    return data_sets, True


def _is_batch(points: object) -> bool:
    if isinstance(points, Mapping):
        # A dict that holds a vector may be meant as columns, and `read_cells` explains that.
        return all(len(shape_of(item)) >= 2 for item in points.values())
    if not isinstance(points, list | tuple):
        return len(shape_of(points)) == 3
    shapes = {shape_of(item) for item in points}
    if any(len(shape) > 1 for shape in shapes):
        return True
    # Vectors of one length are the rows of one data set. Those of several lengths are a batch if
    # they are arrays; as plain lists they are more likely a broken table.
    vector_shapes = shapes - {()}
    return len(vector_shapes) > 1 and all(hasattr(item, "shape") for item in points)


def align_columns(sets: Sequence[object]) -> list[object]:
    """A batch's data sets. A table with the same columns as the first table gets their order."""
    all_names = [column_names(points) or () for points in sets]
    first_names = next(filter(None, all_names), ())
    has_repeated_name = len(set(first_names)) < len(first_names)
    if has_repeated_name:
        return list(sets)
    reordered = []
    for points, names in zip(sets, all_names, strict=True):
        if sorted(names) == sorted(first_names):
            points = select_columns(points, first_names)
        reordered.append(points)
    return reordered


def checked_table(points: object, drop_missing: bool = False) -> Table:
    """One data set as a finite (n, d) matrix.

    A row with a cell that is not a finite number is an error, or with `drop_missing` a warning.
    """
    cells = read_cells(points)
    is_finite = np.isfinite(cells.values)
    rows = np.flatnonzero(is_finite.all(axis=1))
    table = Table(cells.values[rows], rows, column_names(points) or series_name(points))
    row_count = len(cells.values)
    if len(rows) == row_count:
        return table

    fault = describe_first_bad_cell(cells, table)
    _, bad_column = np.argwhere(~is_finite)[0]
    if not is_finite[:, bad_column].any():
        raise InputError(f"{fault}: no cell of that column is, so leave it out")
    if not len(rows):
        raise InputError(f"{fault}: no row is whole")
    if not drop_missing:
        raise InputError(
            f"{fault} (rows count from 0): fill such rows, or fit with drop_missing=True"
        )
    warn(f"left out {row_count - len(rows):,} of {row_count:,} rows; {fault}")
    return table


def describe_first_bad_cell(cells: Cells, table: Table) -> str:
    """For a message: the first cell that is not a finite number. `table` names the columns."""
    row, column = np.argwhere(~np.isfinite(cells.values))[0]
    cell = str(cells.given[row, column])
    return f"row {row}, {table.column_name(column)} is {cell!r}, not a finite number"


def check_counts(table: Table) -> None:
    """Refuse a cell that is negative or not whole, for a kernel of counts."""
    is_wrong = (table.values < 0) | (table.values % 1 != 0)
    if is_wrong.any():
        row, column = np.argwhere(is_wrong)[0]
        raise InputError(
            f"row {table.rows[row]}, {table.column_name(column)} is {table.values[row, column]:g}, "
            "but this kernel needs counts: whole numbers from 0"
        )


def suspect_columns(table: Table) -> list[str]:
    """The columns that number the rows, or whose names say that they identify or label them."""
    n, d = table.values.shape
    if d == 1:
        # The only column is surely the one that was meant.
        return []
    rises_with_rows = (np.diff(table.values, axis=0) == np.diff(table.rows)[:, None]).all(axis=0)
    suspects = []
    for column in range(d):
        numbers_rows = n >= _FEWEST_ROW_NUMBERS and rises_with_rows[column]
        name = table.columns[column] if table.columns else ""
        if numbers_rows or _ID_OR_LABEL_NAME.fullmatch(name):
            suspects.append(table.column_name(column))
    return suspects


def tied_share(points: Points) -> float:
    """The share of the points that repeat an earlier one exactly."""
    ordered = points[np.lexsort(points.T)]
    repeats_previous = (ordered[1:] == ordered[:-1]).all(axis=1)
    return float(repeats_previous.sum() / len(points))
