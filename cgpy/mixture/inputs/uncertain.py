"""Measurement errors and gaps: the argument `errors`, and first values for the gaps."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from cgpy.errors import InputError
from cgpy.mixture.components.measure import Points
from cgpy.mixture.inputs.tables import column_names, read_cells, select_columns

Errors: TypeAlias = ArrayLike | Sequence[str | None] | Mapping[str, Any] | None
"""Standard deviations, covariance matrices, or the names of a table's columns of errors."""

MOST_DONORS = 512
ROWS_PER_CHUNK = 4096
ROUNDING = 1e-8


def errors_of_each(errors: Errors, points: object, count: int) -> list[Errors]:
    """The errors of each data set of a batch. Names, and one sd for each column, are for all."""
    if errors is None or _are_names(errors):
        return [errors] * count
    if isinstance(errors, Mapping):
        if not isinstance(points, Mapping) or set(errors) != set(points):
            raise InputError("a dict of errors needs the same names as the dict of data sets")
        return [errors[name] for name in points]
    each = list(errors) if isinstance(errors, list | tuple) else np.atleast_1d(np.asarray(errors))
    if all(np.ndim(item) == 0 for item in each):
        return [errors] * count
    if len(each) != count:
        raise InputError(f"errors has {len(each)} entries for a batch of {count} data sets")
    return list(each)


def without_error_columns(
    points: object, errors: Errors, features: Sequence[str] | None = None
) -> tuple[object, Errors]:
    """If `errors` names columns of the table: its `features`, and their sds as numbers.

    By default the features are all the other columns.
    """
    if not _are_names(errors):
        return points, errors
    available = column_names(points)
    if available is None:
        raise InputError("errors names columns, so the points must be a table that has them")
    names: Any = [errors] if isinstance(errors, str) else errors
    of_errors = list(names.values() if isinstance(names, Mapping) else names)
    for name in [*filter(None, of_errors), *filter(None, names)]:
        if name not in available:
            raise InputError(f"errors names the column {name!r}, which the points do not have")
    features = features or [name for name in available if name not in of_errors]
    if isinstance(names, Mapping):
        of_errors = [names.get(name) for name in features]
    if len(of_errors) != len(features):
        raise InputError(
            f"errors names {len(of_errors)} columns for the {len(features)} columns "
            f"{', '.join(features)}: give None for an exact one, or a dict by column"
        )
    table = select_columns(points, features)
    sds = np.zeros(read_cells(table).values.shape)
    for column, name in enumerate(of_errors):
        if name is not None:
            sds[:, column] = read_cells(select_columns(points, [name])).values[:, 0]
    return table, sds


def _are_names(errors: object) -> bool:
    if isinstance(errors, Mapping):
        errors = list(errors.values())
    if isinstance(errors, list | tuple):
        return bool(errors) and all(isinstance(item, str | None) for item in errors)
    return isinstance(errors, str)


def checked_errors(errors: Errors, is_seen: Bool[np.ndarray, "n d"]) -> Float[np.ndarray, "n ..."]:
    """Sds of shape (n, d), or covariances of shape (n, d, d), with 0 for a gap. NaN stays."""
    n, d = is_seen.shape
    try:
        given: np.ndarray = np.ma.filled(np.ma.array(errors, float), np.nan)
    except (TypeError, ValueError):
        raise InputError("errors must be numbers, or the names of columns") from None
    if given.shape == (n, d, d):
        return _checked_covariances(np.where(is_seen[:, :, None] & is_seen[:, None], given, 0))
    if given.shape == (n,) and d == 1:
        given = given[:, None]
    if given.shape not in ((), (d,), (n, d)):
        raise InputError(
            f"errors must be sds of shape {(n, d)} or {(d,)}, or covariances of shape "
            f"{(n, d, d)}; got {given.shape}"
        )
    sds = np.where(is_seen, given, 0)
    if (sds < 0).any():
        row, column = np.argwhere(sds < 0)[0]
        raise InputError(f"row {row}, column {column} has the negative error {sds[row, column]:g}")
    return sds


def _checked_covariances(matrices: Float[np.ndarray, "n d d"]) -> Float[np.ndarray, "n d d"]:
    known = np.where(np.isfinite(matrices).all(axis=(1, 2))[:, None, None], matrices, 0)
    sds = np.sqrt(np.abs(np.linalg.diagonal(known)))
    sds = np.where(sds > 0, sds, 1)
    correlations = known / sds[:, :, None] / sds[:, None, :]
    is_wrong = np.abs(correlations - correlations.mT).max(axis=(1, 2)) > ROUNDING
    is_wrong |= np.linalg.eigvalsh(correlations)[:, 0] < -ROUNDING
    if is_wrong.any():
        raise InputError(
            f"row {is_wrong.argmax()} has errors that are no covariance matrix: it must be "
            "symmetric and positive semi-definite"
        )
    return matrices


def errors_of_columns(
    errors: Float[np.ndarray, "n ..."], columns: np.ndarray
) -> Float[np.ndarray, "n ..."]:
    return errors[:, columns] if errors.ndim == 2 else errors[:, columns][:, :, columns]


def with_gaps_filled(points: Points) -> Points:
    """Each gap takes the value of the nearest point that has one, nearest in the columns of both.

    The chains start there, and the default measures take their scale from there. A column's mean
    would put the point between the groups.
    """
    is_seen = ~np.isnan(points)
    if is_seen.all():
        return points
    spreads = np.nanstd(points, axis=0)
    scaled = np.nan_to_num((points - np.nanmean(points, axis=0)) / np.where(spreads, spreads, 1))
    weights = 1.0 * is_seen
    filled = points.copy()
    for column, has_value in enumerate(is_seen.T):
        donors = np.flatnonzero(has_value)
        donors = donors[:: -(-len(donors) // MOST_DONORS)]
        gaps = np.flatnonzero(~has_value)
        for start in range(0, len(gaps), ROWS_PER_CHUNK):
            rows = gaps[start : start + ROWS_PER_CHUNK]
            a, b = scaled[rows], scaled[donors]
            squares = a**2 @ weights[donors].T + weights[rows] @ (b**2).T - 2 * a @ b.T
            # A column that only the point has counts as much as two unrelated points differ.
            unshared = weights[rows].sum(axis=1)[:, None] - weights[rows] @ weights[donors].T
            filled[rows, column] = points[donors[(squares + 2 * unshared).argmin(axis=1)], column]
    return filled
