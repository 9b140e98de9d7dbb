"""The points, grids and columns that a user asks a fit about, checked against the fit's columns."""

from collections.abc import Sequence
from numbers import Real
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from cgpy.errors import InputError
from cgpy.mixture.inputs.points import Table, describe_first_bad_cell, with_errors_and_gaps
from cgpy.mixture.inputs.tables import Cells, read_cells, select_columns, shape_of
from cgpy.mixture.inputs.uncertain import (
    Errors,
    checked_errors,
    errors_of_columns,
    without_error_columns,
)

Columns = int | str | Sequence[int | str] | np.ndarray
"""One column or several, each by its index or its name."""


def new_points(
    points: object,
    d: int,
    names: Sequence[str] | None,
    left_out: Sequence[int] = (),
    errors: Errors = None,
    allow_gaps: bool = False,
) -> Table:
    """Points with a fit's d columns. A table's are found by name, and a vector may be one point.

    They may also have the columns that the fit `left_out`.
    """
    points, errors = without_error_columns(points, errors, names)
    points = select_columns(points, names)
    shape = shape_of(points)
    width = d
    if left_out and shape[-1:] == (d + len(left_out),) and (d > 1 or len(shape) == 2):
        width += len(left_out)
    if isinstance(points, Real) or (width > 1 and shape == (width,)):
        points = [points]
        errors = np.asarray(errors)[None] if shape_of(errors) == (width, width) else errors
    cells = read_cells(points)
    if cells.values.shape[1] != width:
        unit = "column" if d == 1 else "columns"
        raise InputError(f"the points need {d} {unit}, and their shape is {shape_of(points)}")
    if width > d:
        kept = np.delete(np.arange(width), left_out)
        if errors is not None:
            errors = errors_of_columns(checked_errors(errors, np.isfinite(cells.values)), kept)
        cells = Cells(cells.given[:, kept], cells.values[:, kept])
    table, is_bad = with_errors_and_gaps(cells, tuple(names) if names else None, errors, allow_gaps)
    if is_bad.any():
        fault = describe_first_bad_cell(cells, table, is_bad)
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
