"""The caller's points as float64 matrices, one for each data set."""

import os
import re
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.sparse import issparse

from cgpy.errors import InputError, warn

Points = Float[np.ndarray, "n d"]

_NOT_A_FEATURE = re.compile(
    r"(.*[ ._])?(id|label)|index|row|unnamed: 0|class|cluster|outlier|target", re.IGNORECASE
)


class Table(NamedTuple):
    """The points, their positions among the rows that were given, and a table's column names."""

    values: Points
    rows: Int[np.ndarray, " n"]
    columns: tuple[str, ...] | None

    def column_name(self, column: int) -> str:
        """A column as a message calls it: by its name in a table, else by its index."""
        return f"column {self.columns[column]!r}" if self.columns else f"column {column}"


def split(points: Any) -> tuple[list[Any], bool]:
    """The data sets in `points`, and whether they form a batch."""
    if isinstance(points, Mapping) and not any(map(_is_column, points.values())):
        points, batched = list(points.values()), True
    elif isinstance(points, list | tuple):
        shapes = {_shape(item) for item in points}
        lengths = {shape[0] for shape in shapes if shape}
        # Rows of unequal length, given as plain lists, are more likely a broken table than a batch.
        arrays = all(hasattr(item, "shape") for item in points)
        batched = any(len(shape) > 1 for shape in shapes) or (len(lengths) > 1 and arrays)
    else:
        batched = len(_shape(points)) == 3
    if batched and len(points) == 0:
        raise InputError("the batch holds no data set")
    return (list(points) if batched else [points]), batched


def aligned(sets: list[Any]) -> list[Any]:
    """A batch's sets, with the columns of like tables in the order of the first."""
    first = next(filter(None, map(_column_names, sets)), ())
    if len(set(first)) < len(first):
        return sets
    return [
        by_name(x, first) if sorted(_column_names(x) or ()) == sorted(first) else x for x in sets
    ]


def checked(points: Any, drop_missing: bool = False) -> Table:
    """One data set as a finite (n, d) matrix."""
    cells, values = _read(points)
    finite = np.isfinite(values)
    rows = np.flatnonzero(finite.all(axis=1))
    table = Table(values[rows], rows, _column_names(points) or _series_name(points))
    if len(rows) < len(cells):
        fault = _first_fault(cells, finite, table)
        hopeless = not finite[:, np.argwhere(~finite)[0, 1]].any()
        if hopeless or not len(rows):
            advice = "no cell of that column is, so leave it out" if hopeless else "no row is whole"
            raise InputError(f"{fault}: {advice}")
        if not drop_missing:
            raise InputError(
                f"{fault} (rows count from 0): fill such rows, or fit with drop_missing=True"
            )
        warn(f"left out {len(cells) - len(rows):,} of {len(cells):,} rows; {fault}")
    return table


def new_points(points: Any, width: int, names: Sequence[str] | None) -> Table:
    """Points with a fit's columns. A table's are found by name, and a vector may be one point."""
    points = by_name(points, names)
    if isinstance(points, Real) or (width > 1 and _shape(points) == (width,)):
        points = [points]
    cells, values = _read(points)
    if values.shape[1] != width:
        need = f"{width} column{'s' * (width > 1)}"
        raise InputError(f"the points need {need}, and their shape is {_shape(points)}")
    table = Table(values, np.arange(len(values)), tuple(names) if names else None)
    if not (finite := np.isfinite(values)).all():
        fault = _first_fault(cells, finite, table)
        raise InputError(f"{fault} (rows count from 0): fill such rows, or leave them out")
    return table


def by_name(points: Any, names: Sequence[str] | None) -> Any:
    """The named columns of a table, or of one of its rows; anything else as it is."""
    if not names:
        return points
    labels = getattr(points, "columns", None)
    if labels is None and len(names) > 1 and len(_shape(points)) == 1 and hasattr(points, "iloc"):
        labels = points.index if any(isinstance(x, str) for x in points.index) else None
    if labels is None or (given := tuple(map(str, labels))) == tuple(names):
        return points
    if missing := [name for name in names if name not in given]:
        raise InputError(f"the points have no column {missing[0]!r}, which the fit used")
    return points[[list(labels)[given.index(name)] for name in names]]


def flattened(grid: Any, width: int) -> tuple[Any, tuple[int, ...]]:
    """A grid of shape (..., width) as rows, and its shape without the columns."""
    if hasattr(grid, "columns"):
        return grid, (len(grid),)
    shape = _shape(grid)
    if width == 1 and (len(shape) < 2 or shape[-1] != 1):
        shape += (1,)
    if shape[-1:] != (width,):
        raise InputError(f"the last axis of the grid needs length {width}; its shape is {shape}")
    try:
        return np.reshape(grid, (-1, width)), shape[:-1]
    except ValueError:
        raise InputError("the rows of the grid have different lengths") from None


def column_indices(columns: Any, d: int, names: Sequence[str] | None) -> list[int]:
    """One column or several, each by its name or its index."""
    known: dict[Any, int] = {name: i for i, name in enumerate(names or ())}
    known |= {i: i % d for i in range(-d, d)}
    found = [known.get(x) for x in (np.ravel(np.array(columns, object)))]
    if not found or None in found or len(set(found)) < len(found):
        raise InputError(
            f"columns must be different indices below {d}{', or names' if names else ''}; "
            f"got {columns!r}"
        )
    return [index for index in found if index is not None]


def check_counts(table: Table) -> None:
    if (wrong := (table.values < 0) | (table.values % 1 != 0)).any():
        row, column = np.argwhere(wrong)[0]
        raise InputError(
            f"row {table.rows[row]}, {table.column_name(column)} is {table.values[row, column]:g}, "
            "but this kernel needs counts: whole numbers from 0"
        )


def suspect_columns(table: Table) -> list[str]:
    """The columns that count the rows, or whose names say that they identify or label them."""
    n, d = table.values.shape
    counting = (np.diff(table.values, axis=0) == np.diff(table.rows)[:, None]).all(axis=0)
    named = [bool(_NOT_A_FEATURE.fullmatch(name)) for name in table.columns or d * [""]]
    suspect = np.array(named) | (counting & (n >= 10))
    return [table.column_name(int(column)) for column in np.flatnonzero(suspect) if d > 1]


def tied_share(points: Points) -> float:
    """The share of the points that repeat an earlier one exactly."""
    ordered = points[np.lexsort(points.T)]
    return float((ordered[1:] == ordered[:-1]).all(axis=1).sum() / len(points))


def _read(points: Any) -> tuple[np.ndarray, Points]:
    """The cells of one set as a matrix, and their values, with NaN for what is not a number."""
    if isinstance(points, str | os.PathLike):
        raise InputError(f"points must be numbers; for a file, use cgpy.read_points({points!r})")
    if isinstance(points, Mapping):
        raise InputError(
            "a dict is a batch, with a table of shape (n, d) under each name; "
            "for a dict of columns, pass pandas.DataFrame(points)"
        )
    try:
        cells = np.ma.filled(points.astype(float), np.nan) if np.ma.isMA(points) else points
        cells = np.asarray(points.toarray() if issparse(points) else cells)
    except ValueError:
        raise InputError(
            "the rows have different lengths; for a batch, give a list or a dict of arrays"
        ) from None
    if cells.ndim not in (1, 2):
        got = cells.shape if cells.ndim else f"one {type(points).__name__}"
        raise InputError(
            f"points must have shape (n,) or (n, d), or for a batch (replicates, n, d); got {got}"
        )
    if cells.size == 0:
        raise InputError(f"there are no points: the shape is {cells.shape}")
    if cells.dtype.kind in "cmM":
        raise InputError(f"points must be real numbers, not {cells.dtype}")
    cells = cells.reshape(len(cells), -1)
    try:
        return cells, cells.astype(float, order="C")
    except (TypeError, ValueError):
        return cells, np.vectorize(_number, otypes=[float])(cells)


def _first_fault(cells: np.ndarray, finite: Bool[np.ndarray, "n d"], table: Table) -> str:
    row, column = np.argwhere(~finite)[0]
    cell = str(cells[row, column])
    return f"row {row}, {table.column_name(column)} is {cell!r}, not a finite number"


def _is_column(item: Any) -> bool:
    return len(_shape(item)) < 2


def _series_name(points: Any) -> tuple[str] | None:
    name = getattr(points, "name", None)
    return (name,) if isinstance(name, str) and len(_shape(points)) == 1 else None


def _column_names(points: Any) -> tuple[str, ...] | None:
    return tuple(map(str, points.columns)) if hasattr(points, "columns") else None


def _shape(item: Any) -> tuple[int, ...]:
    """The shape, or for ragged lists that which their first entries imply."""
    if isinstance(item, list | tuple):
        return (len(item), *(_shape(item[0]) if item else ()))
    return tuple(getattr(item, "shape", ()))


def _number(cell: Any) -> float:
    try:
        return float(cell)
    except (TypeError, ValueError):
        return np.nan
