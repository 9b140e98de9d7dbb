"""The points, grids and columns that a user asks a fit about, checked against the fit's columns."""

from collections.abc import Sequence
from numbers import Real
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from cgpy.errors import InputError
from cgpy.mixture.inputs.points import Table, describe_first_bad_cell
from cgpy.mixture.inputs.tables import read_cells, select_columns, shape_of

Columns = int | str | Sequence[int | str] | np.ndarray
"""One column or several, each by its index or its name."""


def new_points(points: object, d: int, names: Sequence[str] | None) -> Table:
    """Points with a fit's d columns. A table's are found by name, and a vector may be one point."""
    points = select_columns(points, names)
    is_one_point = isinstance(points, Real) or (d > 1 and shape_of(points) == (d,))
    if is_one_point:
        points = [points]
    cells = read_cells(points)
    if cells.values.shape[1] != d:
        unit = "column" if d == 1 else "columns"
        raise InputError(f"the points need {d} {unit}, and their shape is {shape_of(points)}")
    table = Table(cells.values, np.arange(len(cells.values)), tuple(names) if names else None)
    if not np.isfinite(cells.values).all():
        fault = describe_first_bad_cell(cells, table)
        raise InputError(f"{fault} (rows count from 0): fill such rows, or leave them out")
    return table


def grid_as_rows(grid: object, d: int) -> tuple[object, tuple[int, ...]]:
    """A grid of shape (..., d) as rows of d columns, and its shape without the last axis."""
    shape = shape_of(grid)
    if hasattr(grid, "columns"):
        return grid, shape[:1]
    has_column_axis = len(shape) >= 2 and shape[-1] == 1
    if d == 1 and not has_column_axis:
        shape += (1,)
    if shape[-1:] != (d,):
        raise InputError(f"the last axis of the grid needs length {d}; its shape is {shape}")
    try:
        return np.reshape(cast(ArrayLike, grid), (-1, d)), shape[:-1]
    except ValueError:
        raise InputError("the rows of the grid have different lengths") from None


def column_indices(columns: Columns, d: int, names: Sequence[str] | None) -> list[int]:
    """The positions, from 0, of some different columns of the d. Negative indices count back."""
    position_of: dict[int | str, int] = {name: i for i, name in enumerate(names or ())}
    position_of |= {index: index % d for index in range(-d, d)}
    wanted = np.ravel(np.array(columns, object))
    positions = [position_of[column] for column in wanted if column in position_of]
    # An unknown column and a repeated one both leave fewer positions than were wanted.
    if not positions or len(set(positions)) < len(wanted):
        or_names = ", or names" if names else ""
        raise InputError(f"columns must be different indices below {d}{or_names}; got {columns!r}")
    return positions
