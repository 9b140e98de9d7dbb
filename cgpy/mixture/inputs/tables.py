"""Whatever a user passes as points: its shape, its column names and its cells.

That may be nested lists, a dense, masked or sparse array, or a table such as a pandas DataFrame.
Tables are known by their attributes, so that those of other libraries work too. Those that
NumPy does not convert to a matrix, or only without their masks, are taken column by column:
astropy's tables, structured arrays, and the frames of Polars and Arrow.
"""

import os
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Shaped
from numpy.typing import DTypeLike
from scipy.sparse import issparse

from cgpy.errors import InputError


class Cells(NamedTuple):
    """One data set as a matrix: its cells as they were `given`, and their `values` or NaN."""

    given: Shaped[np.ndarray, "n d"]
    values: Float[np.ndarray, "n d"]


class _ByColumn:
    """Named columns of a table that gives each as `table[name]`, as one that NumPy can convert."""

    def __init__(self, table: Any, columns: Sequence[str]):
        self._table = table
        self.columns = tuple(columns)
        # One row of a table is a vector.
        rows = np.shape(table[columns[0]])[:1] if columns else (0,)
        self.shape = (*rows, len(columns))

    def __getitem__(self, columns: Sequence[str]) -> "_ByColumn":
        return _ByColumn(self._table, columns)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        columns = [self._column(name) for name in self.columns]
        return np.stack(columns, -1, dtype=dtype) if columns else np.empty(self.shape)

    def _column(self, name: str) -> np.ndarray:
        column = self._table[name]
        cells = np.asarray(getattr(column, "unmasked", column))
        if cells.shape != self.shape[:-1]:
            raise InputError(f"column {name!r} has several values in a row: split it into columns")
        if cells.dtype.kind in "cmM":
            raise InputError(f"column {name!r} must be real numbers, not {cells.dtype}")
        cells = cells.astype(float if cells.dtype.kind in "biuf" else object)
        return np.where(np.asarray(getattr(column, "mask", False)), np.nan, cells)


def _as_table(points: Any) -> Any:
    """A table that must be taken column by column as a `_ByColumn`; anything else as it is."""
    if hasattr(points, "axes"):
        # A pandas table has an attribute for each of its columns, so any of those below could be.
        return points
    if hasattr(points, "collect_schema") and not hasattr(points, "shape"):
        raise InputError("the points are a lazy frame: pass points.collect()")
    names = (
        getattr(points, "colnames", None)
        or getattr(getattr(points, "dtype", None), "names", None)
        or getattr(points, "column_names", None)
        or (points.columns if hasattr(points, "get_column") else None)
    )
    return _ByColumn(points, names) if names else points


def read_cells(points: object) -> Cells:
    """The cells of one data set. A vector is one column."""
    if isinstance(points, str | os.PathLike):
        raise InputError(f"points must be numbers; for a file, use cgpy.read_points({points!r})")
    if hasattr(points, "points") and hasattr(points, "identifier_name"):
        raise InputError("of a PointsFile, pass its `points`, and its `errors` as errors=")
    if isinstance(points, Mapping):
        raise InputError(
            "a dict is a batch, with a table of shape (n, d) under each name; "
            "for a dict of columns, pass pandas.DataFrame(points)"
        )
    try:
        cells = _dense_array(_as_table(points))
    except InputError:
        raise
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
    # Complex numbers, durations and dates would all convert to floats without an error.
    if cells.dtype.kind in "cmM":
        raise InputError(f"points must be real numbers, not {cells.dtype}")

    cells = cells.reshape(len(cells), -1)
    try:
        values = cells.astype(float, order="C")
    except (TypeError, ValueError):
        values = np.vectorize(_number_or_nan, otypes=[float])(cells)
    return Cells(cells, values)


def shape_of(item: object) -> tuple[int, ...]:
    """The shape; for nested lists, which may be ragged, that which their first entries imply."""
    if not isinstance(item, list | tuple):
        return tuple(getattr(_as_table(item), "shape", ()))
    if not item:
        return (0,)
    return (len(item), *shape_of(item[0]))


def column_names(points: object) -> tuple[str, ...] | None:
    """The names of a table's columns, as text; None for anything but a table."""
    points = _as_table(points)
    if not hasattr(points, "columns"):
        return None
    return tuple(map(str, points.columns))


def series_name(points: object) -> tuple[str] | None:
    """The name of a named vector, such as a pandas Series, as that of its one column."""
    name = getattr(points, "name", None)
    if isinstance(name, str) and len(shape_of(points)) == 1:
        return (name,)
    return None


def select_columns(points: Any, names: Sequence[str] | None) -> object:
    """The named columns of a table, or of one of its rows, in order; anything else as it is."""
    points = _as_table(points)
    if not names:
        return points
    labels = getattr(points, "columns", None)
    # With one name, a vector is several points and not one row.
    if labels is None and len(names) > 1:
        labels = _labels_of_row(points)
    if labels is None:
        return points
    label_texts = tuple(map(str, labels))
    if label_texts == tuple(names):
        return points
    for name in names:
        if name not in label_texts:
            raise InputError(f"the points have no column {name!r}, which the fit used")
    # A table is indexed by its own labels, which need not be text.
    labels = list(labels)
    return points[[labels[label_texts.index(name)] for name in names]]


def _labels_of_row(points: object) -> Sequence[Hashable] | None:
    """The index of a pandas Series that has names in it, as one row of a table does."""
    is_series = hasattr(points, "iloc") and len(shape_of(points)) == 1
    index = getattr(points, "index", ()) if is_series else ()
    if any(isinstance(label, str) for label in index):
        return index
    return None


def _dense_array(points: object) -> np.ndarray:
    if isinstance(points, np.ma.MaskedArray):
        return np.asarray(np.ma.filled(points.astype(float), np.nan))
    if issparse(points) and hasattr(points, "toarray"):
        return np.asarray(points.toarray())
    return np.asarray(points)


def _number_or_nan(cell: str | float) -> float:
    try:
        return float(cell)
    except (TypeError, ValueError):
        return np.nan
