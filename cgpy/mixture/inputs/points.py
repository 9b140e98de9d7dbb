"""The points to be fitted, as a checked float64 matrix for each data set."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np
from jaxtyping import Bool, Float, Int

from cgpy.counts import is_missing
from cgpy.errors import InputError, warn
from cgpy.mixture.components.measure import AnyPoints, Points
from cgpy.mixture.components.observed import Observed
from cgpy.mixture.inputs.tables import (
    Cells,
    column_names,
    read_cells,
    select_columns,
    series_name,
    shape_of,
)
from cgpy.mixture.inputs.transforms import Transform, Transforms
from cgpy.mixture.inputs.uncertain import (
    Errors,
    checked_errors,
    errors_of_columns,
    with_gaps_filled,
    without_error_columns,
)

_ID_OR_LABEL_NAME = re.compile(
    r"(.*[ ._])?(id|label)|index|row|unnamed: 0|class|cluster|outlier|target", re.IGNORECASE
)
_NAME_OF_SERIAL_NUMBERS = re.compile(
    r"(.*[ ._])?(no|nr|identifier|key|serial|tag|code|year)\.?|.+[ ._]number|.+(?-i:Id|ID)",
    re.IGNORECASE,
)
"""Such a name may be a measurement's, so it counts only if the values are whole."""
_GAPS = ("NA", "N/A", "nan", "NaN", "null")
_FEWEST_ROW_NUMBERS = 10
"""In fewer rows than this, a column may rise in steps of 1 by chance."""


class Table(NamedTuple):
    """One data set.

    Attributes:
        values: The points.
        rows: Each point's position among the rows that were given.
        columns: The names of the columns, if they have any.
        left_out: The positions of the columns that were given and are not among these.
        errors: The points' sds or covariances, if they have errors or may have gaps. Gaps are NaN.
        transform: The scale on which the columns are modelled, if it is not their own.
    """

    values: Points
    rows: Int[np.ndarray, " n"]
    columns: tuple[str, ...] | None
    left_out: tuple[int, ...] = ()
    errors: Float[np.ndarray, "n ..."] | None = None
    transform: Transform | None = None

    def modelled(self) -> AnyPoints:
        """The points and their errors on the scale of the model."""
        values, errors = self.values, self.errors
        if self.transform is not None:
            is_outside = self.transform.is_outside(values)
            if is_outside.any():
                row, column = np.argwhere(is_outside)[0]
                raise InputError(
                    f"row {self.rows[row]}, {self.column_name(column)} is {values[row, column]:g}, "
                    'which has no logarithm: "arcsinh" takes any number'
                )
            slopes = np.nan_to_num(self.transform.slopes(values))
            values = self.transform.forward(values)
            if errors is not None:
                errors = errors * (
                    slopes if errors.ndim == 2 else slopes[:, None] * slopes[..., None]
                )
        return values if errors is None else Observed(values, errors)

    def completed(self) -> "Table":
        """Exact points on the scale of the model, with a first value in each gap."""
        points = self.modelled()
        values = with_gaps_filled(points.values) if isinstance(points, Observed) else points
        return self._replace(values=values, errors=None, transform=None)

    def without(self, columns: Sequence[int]) -> "Table":
        names = self.columns and tuple(np.delete(np.array(self.columns, object), columns))
        kept = np.delete(np.arange(self.values.shape[1]), columns)
        errors = None if self.errors is None else errors_of_columns(self.errors, kept)
        transform = self.transform and self.transform.of(kept)
        return Table(self.values[:, kept], self.rows, names, tuple(columns), errors, transform)

    def column_name(self, column: int) -> str:
        """A column as a message calls it: by its name if it has one, else by its index."""
        return f"column {self.column_key(column)!r}"

    def column_key(self, column: int) -> str | int:
        if self.columns:
            return self.columns[column]
        given = np.delete(np.arange(self.values.shape[1] + len(self.left_out)), list(self.left_out))
        return int(given[column])


class Reading(NamedTuple):
    """The arguments of `fit_mixture` that say how to take the cells of a data set."""

    drop_missing: bool = False
    missing: str | None = None
    transform: Transforms = None

    @classmethod
    def checked(cls, drop_missing: bool, missing: str | None, transform: Transforms) -> "Reading":
        if drop_missing not in (True, False):
            raise InputError(f"drop_missing must be True or False; got {drop_missing!r}")
        if missing is not None and (not isinstance(missing, str) or missing != "integrate"):
            raise InputError(f'missing must be None or "integrate"; got {missing!r}')
        if drop_missing and missing:
            raise InputError("give either drop_missing or missing, and not both")
        return cls(drop_missing, missing, transform)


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


AS_THEY_ARE = Reading()


def checked_table(points: object, reading: Reading = AS_THEY_ARE, errors: Errors = None) -> Table:
    """One data set as an (n, d) matrix, which is finite but for any gaps that are integrated out.

    A row with any other cell is an error, or with `drop_missing` a warning.
    """
    points, errors = without_error_columns(points, errors)
    cells = read_cells(points)
    names = column_names(points) or series_name(points)
    table, is_bad = with_errors_and_gaps(cells, names, errors, allow_gaps=bool(reading.missing))
    is_empty = ~np.isfinite(table.values).any(axis=0)
    if is_bad.any():
        fault = describe_first_bad_cell(cells, table, is_bad)
        (rows,) = np.nonzero(~is_bad.any(axis=1))
        if is_empty[np.argwhere(is_bad)[0, 1]]:
            raise InputError(f"{fault}: no cell of that column is, so leave it out")
        if not reading.drop_missing:
            cure = 'fill such rows, or fit with drop_missing=True or missing="integrate"'
            if reading.missing:
                cure = "only an empty cell or NaN is a gap"
            raise InputError(f"{fault} (rows count from 0): {cure}")
        if not len(rows):
            raise InputError(f"{fault}: no row is whole")
        warn(f"left out {len(is_bad) - len(rows):,} of {len(is_bad):,} rows; {fault}")
        of_rows = None if table.errors is None else table.errors[rows]
        table = table._replace(values=table.values[rows], rows=rows, errors=of_rows)
    elif is_empty.any():
        raise InputError(f"{table.column_name(int(is_empty.argmax()))} has no value: leave it out")
    if reading.transform is not None:
        table = table._replace(transform=Transform.fitted(reading.transform, table.values, names))
        table.modelled()
    return table


def with_errors_and_gaps(
    cells: Cells, names: tuple[str, ...] | None, errors: Errors, allow_gaps: bool
) -> tuple[Table, Bool[np.ndarray, "n d"]]:
    """All the rows as a table, and the cells that cannot be used. One with no error is a gap."""
    values = cells.values
    is_bad = ~np.isfinite(values)
    is_gap = np.isnan(values)
    if cells.given.dtype.kind not in "fiub":
        is_gap[is_gap] = [is_missing(cell) or cell in _GAPS for cell in cells.given[is_gap]]
    checked = None
    if errors is not None:
        checked = checked_errors(errors, ~is_bad)
        lacks_error = ~np.isfinite(checked if checked.ndim == 2 else checked.sum(axis=2))
        checked = np.where(np.isfinite(checked), checked, 0)
        values = np.where(lacks_error, np.nan, values)
        is_bad, is_gap = is_bad | lacks_error, is_gap | lacks_error
    if allow_gaps:
        is_bad &= ~is_gap
        if checked is None and is_gap.any():
            checked = np.zeros_like(values)
    return Table(values, np.arange(len(values)), names, errors=checked), is_bad


def describe_first_bad_cell(cells: Cells, table: Table, is_bad: Bool[np.ndarray, "n d"]) -> str:
    """For a message. `table` names the columns."""
    row, column = np.argwhere(is_bad)[0]
    place = f"row {row}, {table.column_name(column)}"
    if np.isfinite(cells.values[row, column]):
        return f"the error of {place} is not a finite number"
    return f"{place} is {str(cells.given[row, column])!r}, not a finite number"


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
        is_whole = not np.nan_to_num(table.values[:, column] % 1).any()
        is_serial = is_whole and _NAME_OF_SERIAL_NUMBERS.fullmatch(name)
        if numbers_rows or is_serial or _ID_OR_LABEL_NAME.fullmatch(name):
            suspects.append(table.column_name(column))
    return suspects


def tied_share(points: Points) -> float:
    """The share of the points that repeat an earlier one exactly."""
    ordered = points[np.lexsort(points.T)]
    repeats_previous = (ordered[1:] == ordered[:-1]).all(axis=1)
    return float(repeats_previous.sum() / len(points))
