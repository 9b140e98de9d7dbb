"""The caller's points as float64 matrices, one for each data set."""

from typing import Any

import numpy as np
from jaxtyping import Float

from cgpy.errors import InputError

Points = Float[np.ndarray, "n d"]


def split(points: Any) -> tuple[list[Any], bool]:
    """The data sets in `points`, and whether they form a batch."""
    if isinstance(points, list | tuple):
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


def checked(points: Any) -> Points:
    """One data set as a finite (n, d) matrix."""
    try:
        cells = np.ma.filled(points.astype(float), np.nan) if np.ma.isMA(points) else points
        cells = np.asarray(cells)
    except ValueError:
        raise InputError(
            "the rows have different lengths; for a batch, give a list of NumPy arrays"
        ) from None
    if cells.ndim not in (1, 2):
        raise InputError(
            f"points must have shape (n,), (n, d) or (replicates, n, d), not {cells.shape}"
        )
    if cells.size == 0:
        raise InputError(f"there are no points: the shape is {cells.shape}")
    if cells.dtype.kind in "cmM":
        raise InputError(f"points must be real numbers, not {cells.dtype}")
    cells = cells.reshape(len(cells), -1)
    try:
        values = cells.astype(float)
    except (TypeError, ValueError):
        values = np.vectorize(_number, otypes=[float])(cells)
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise InputError(
            f"row {row}, {column_name(points, column)} is {str(cells[row, column])!r}, not a "
            "finite number (rows count from 0): drop or fill such rows"
        )
    return values


def column_name(points: Any, column: int) -> str:
    """A column as a message calls it: by its name in a table, else by its index."""
    return (
        f"column {points.columns[column]!r}" if hasattr(points, "columns") else f"column {column}"
    )


def tied_share(points: Points) -> float:
    """The share of the points that repeat an earlier one exactly."""
    ordered = points[np.lexsort(points.T)]
    return float((ordered[1:] == ordered[:-1]).all(axis=1).sum() / len(points))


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
