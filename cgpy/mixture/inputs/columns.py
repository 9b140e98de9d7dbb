"""The points and the columns from which a default measure can take its scale."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool

from cgpy.mixture.components.measure import Points
from cgpy.mixture.inputs.points import Table

FENCE = 10
"""Points this many 10%-to-90% ranges outside that range do not shape the defaults."""
SMALLEST_RESIDUAL = 1e-6
"""A column is dependent if regression on the earlier ones leaves less than this share of it."""

CONSTANT = "is constant"
DEPENDENT = "is a linear combination of the columns before it"


def within_fences(points: Points) -> Bool[np.ndarray, " n"]:
    """The points that are not wildly far from the rest in any column."""
    # Order statistics, since interpolation would let one extreme value among few move the fence.
    ordered = np.sort(points, axis=0)
    outer = -(-(len(points) - 1) // 10)
    low, high = ordered[outer], ordered[len(points) - 1 - outer]
    margin = np.where(high > low, FENCE * (high - low), np.inf)
    return ((points >= low - margin) & (points <= high + margin)).all(axis=1)


def singular_columns(points: Points, correlated: bool) -> dict[int, str]:
    """The columns that make the covariance (or only its diagonal) singular, and how."""
    ranges = np.ptp(points, axis=0)
    causes = {int(column): CONSTANT for column in np.flatnonzero(ranges == 0)}
    varying = np.flatnonzero(ranges)
    if not correlated or not 1 < len(varying) <= len(points):
        return causes
    centred = (points[:, varying] - points[:, varying].mean(axis=0)) / ranges[varying]
    # The diagonal of R holds the norm of each column's residual, given the columns before it.
    residual_norms = np.abs(np.diag(np.linalg.qr(centred, mode="r")))
    is_dependent = residual_norms / np.linalg.norm(centred, axis=0) < SMALLEST_RESIDUAL
    return causes | {int(column): DEPENDENT for column in varying[is_dependent]}


def redundant_columns(points: Points, correlated: bool) -> dict[int, str]:
    """Those that are singular both within the fences and among all the points."""
    causes = singular_columns(points, correlated)
    if DEPENDENT not in causes.values():
        return causes
    # Up to d distinct points always lie in a plane, which is no fault of any column. And one wild
    # point makes two columns look like multiples of each other.
    is_enough = len(np.unique(points, axis=0)) > points.shape[1]
    bulk = points[within_fences(points)]
    in_bulk = singular_columns(bulk, correlated) if is_enough and len(bulk) else {}
    return {j: cause for j, cause in causes.items() if cause == CONSTANT or j in in_bulk}


def without_redundant_columns(
    tables: Sequence[Table], correlated: bool
) -> tuple[list[Table], list[str]]:
    """The tables less the columns that are redundant in them all, and a phrase on each of those."""
    first = tables[0]
    d = first.values.shape[1]
    if any(table.values.shape[1] != d for table in tables):
        return list(tables), []
    causes = redundant_columns(first.completed().values, correlated)
    for table in tables[1:]:
        if causes:
            here = redundant_columns(table.completed().values, correlated)
            causes = {column: cause for column, cause in causes.items() if column in here}
    if not 0 < len(causes) < d:
        return list(tables), []
    phrases = [f"{first.column_name(column)}, which {causes[column]}" for column in sorted(causes)]
    return [table.without(sorted(causes)) for table in tables], phrases
