"""Files of measurements into an array of points."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypedDict, Unpack, overload

import numpy as np
from jaxtyping import Bool, Float, Int

from cgpy.errors import InputError, warn
from cgpy.readers.containers.tabular import read_cells
from cgpy.readers.layouts.table import Table
from cgpy.readers.measurements import covariances, roles
from cgpy.readers.measurements.covariances import ErrorSources
from cgpy.readers.measurements.error_columns import ErrorColumns
from cgpy.readers.measurements.numbers import WAYS_WITH_GAPS, read_numbers
from cgpy.readers.measurements.sentinels import find_sentinels
from cgpy.readers.options import Columns, Dialect, PointChoices, check_flag
from cgpy.readers.text.numerals import is_number
from cgpy.readers.text.source import Source, open_stream
from cgpy.readers.wording import listed, plural


@dataclass(frozen=True, eq=False)
class PointsFile:
    """The data set in a file, as `read_points` returns it with `details=True`.

    Attributes:
        points: A row for each point, of shape (n, d). With `keep_missing=True`, a gap is NaN.
        columns: The name of each coordinate.
        rows: Each point's row in the file: from 1, after the header, counting dropped rows too.
        identifiers: Each point's identifier as the exact text of its cell, or None if no column
            identifies the rows.
        identifier_name: The name of that column, or None.
        errors: None unless asked for. Otherwise the sds of the measurement errors, of shape
            (n, d); or their covariances, of shape (n, d, d), if the file has correlations. The
            error of a gap is 0.

    Example:
        >>> from pathlib import Path
        >>> import cgpy
        >>> path = Path("stars.csv")
        >>> _ = path.write_text("id,Plx,e_Plx\\n007,1.5,0.1\\n008,2.5,0.2\\n")
        >>> file = cgpy.read_points(path, columns="Plx", errors=True, details=True)
        >>> print(file.identifiers, file.errors.tolist())
        ['007', '008'] [[0.1], [0.2]]
    """

    points: Float[np.ndarray, "n d"]
    columns: list[str]
    rows: Int[np.ndarray, " n"]
    identifiers: list[str] | None = None
    identifier_name: str | None = None
    errors: Float[np.ndarray, "n d"] | Float[np.ndarray, "n d d"] | None = None


class _Keywords(TypedDict, total=False):
    """The keywords of `read_points` that do not change the type of its result."""

    columns: Columns | None
    ignore: Columns | None
    drop_missing: bool
    keep_missing: bool
    sentinels: bool | Sequence[float]
    errors: bool | Columns | None
    header: bool | None
    skip: int | None
    delimiter: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | int | None


@overload
def read_points(
    path: Source, *, details: Literal[False] = False, **keywords: Unpack[_Keywords]
) -> Float[np.ndarray, "n d"]: ...


@overload
def read_points(
    path: Source, *, details: Literal[True], **keywords: Unpack[_Keywords]
) -> PointsFile: ...


def read_points(
    path: Source,
    *,
    columns: Columns | None = None,
    ignore: Columns | None = None,
    drop_missing: bool = False,
    keep_missing: bool = False,
    sentinels: bool | Sequence[float] = True,
    errors: bool | Columns | None = None,
    details: bool = False,
    header: bool | None = None,
    skip: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Float[np.ndarray, "n d"] | PointsFile:
    """Read a data set of points from a table that has one point a row.

    The format is detected from the file's content, whatever its name, and so is every option that
    is not given. Whatever is left out gives a `DataWarning`.

    Args:
        path: Delimited text, .xlsx, FITS, VOTable, ECSV, a table of VizieR, FCS, Parquet or .npy,
            perhaps compressed; or "-" for standard input.
        columns: The columns to use, by name or by number from 1. By default, all that hold
            numbers and are not identifiers, labels, coded categories, years, clocks or errors.
        ignore: Columns to leave out, for any use.
        drop_missing: Whether to leave out the rows in which a used cell is missing: not a finite
            number, a sentinel, or without its error. By default such a row is an error.
        keep_missing: Whether to keep those rows instead, with NaN for each missing cell. Only
            rows with no value at all are then left out.
        sentinels: The numbers that stand for a missing value. True finds the customary ones, such
            as -999, where they lie apart from the rest of a column; False takes none.
        errors: The columns with the sds of the measurement errors, one for each used column and in
            their order, with "" for none. True finds them by names such as e_x or x_error.
            Columns such as x_y_corr then give correlations. It needs `details=True`.
        details: Whether to return a `PointsFile`, which also has the names of the columns, the
            rows' numbers and identifiers, and the errors.
        header: Whether the first row names the columns.
        skip: The number of lines above the table.
        delimiter: "comma", "semicolon", "tab", "pipe", "space", or "none" for one column.
        decimal: The decimal mark, "point" or "comma". The other may set off thousands.
        encoding: The text's encoding, such as "cp1251".
        sheet: The sheet of a workbook, or table of FITS or VOTable, by name or by number from 1.

    Returns:
        The n points in d dimensions, as a float64 array of shape (n, d); or a `PointsFile`.

    Raises:
        InputError: If the file cannot be read, if it can be read in two ways (the message names
            the option that decides), or if a cell is missing and is neither dropped nor kept.
        ImportError: If the format needs an extra that is not installed.

    Example:
        >>> from pathlib import Path
        >>> import cgpy
        >>> path = Path("stars.csv")
        >>> _ = path.write_text("name;x;y\\nA;1,5;2\\nB;-3;0,25\\n")
        >>> print(cgpy.read_points(path, columns=["x", "y"]).tolist())
        [[1.5, 2.0], [-3.0, 0.25]]
    """
    dialect = Dialect(header, skip, delimiter, decimal, encoding, sheet)
    choices = PointChoices(columns, ignore, drop_missing, keep_missing, sentinels, errors)
    check_flag("details", details)
    if choices.errors is not None and not details:
        raise InputError("errors needs details=True, for the errors come in a PointsFile.")
    with open_stream(path) as stream:
        table = Table(read_cells(stream, dialect), dialect)
        if dialect.header is None and table.arrays is None:
            _refuse_unclear_header(table)
        file = _read_table(table, choices, details)
    if table.blank_rows and table.arrays is None:
        warn(f"Left out {plural(table.blank_rows, 'blank line')}; row numbers do not count them.")
    if _ends_with_sum(file.points):
        warn(f"Row {file.rows[-1]} is the sum of those above it; if it is a total, delete it.")
    return file if details else file.points


def _read_table(table: Table, choices: PointChoices, details: bool) -> PointsFile:
    used, sources, unused = _choose_columns(table, choices)
    identifier = roles.identifier_column(table, unused) if details else None
    columns = [*used, *sources.columns]
    names = [table.names[column] for column in columns]
    d = len(used)
    values, identifiers = read_numbers(table, columns, d, identifier, choices)

    is_sentinel = find_sentinels(values, names, choices.given_sentinels)
    if is_sentinel[:, :d].any() and not choices.allows_gaps:
        row, column = np.argwhere(is_sentinel[:, :d])[0]
        raise InputError(
            f"Row {row + 1}, column {names[column]!r}, is {values[row, column]:.7g}, which stands "
            f"for a missing value (if not, use sentinels=False); {WAYS_WITH_GAPS}."
        )
    values[is_sentinel] = np.nan
    points, sd_columns, correlations = np.split(values, [d, d + len(sources.sds)], axis=1)
    sds = np.zeros(points.shape)
    sds[:, list(sources.sds)] = sd_columns * covariances.unit_factors(table, used, sources)
    points[_lack_their_error(points, sds, names, choices)] = np.nan
    sds[np.isnan(points)] = 0

    kept = np.flatnonzero(_rows_to_keep(points, names[:d], choices))
    errors = None
    if choices.errors is not None:
        pairs = list(sources.correlations)
        errors = covariances.sds_or_covariances(sds[kept], correlations[kept], pairs, kept + 1)
    return PointsFile(
        points=points[kept],
        columns=names[:d],
        rows=kept + 1,
        identifiers=None if identifiers is None else [identifiers[row] for row in kept],
        identifier_name=None if identifier is None else table.names[identifier],
        errors=errors,
    )


def _choose_columns(
    table: Table, choices: PointChoices
) -> tuple[list[int], ErrorSources, list[int]]:
    """The columns of the coordinates, those of their errors, and the others but the ignored."""
    ignored = set() if choices.ignore is None else set(table.find_columns(choices.ignore))
    chosen = None if choices.columns is None else table.find_columns(choices.columns)
    given_sds = None
    if choices.errors is not None and choices.errors is not True:
        given_sds = covariances.given_sd_columns(table, choices.errors)
    if not ignored.isdisjoint([*(chosen or ()), *(given_sds or ())]):
        raise InputError("A column that is ignored cannot be among columns or errors too.")
    free = [x for x in range(table.width) if x not in ignored and x not in (given_sds or ())]
    if not free:
        raise InputError("No column is left for the points.")

    relations = ErrorColumns(table.names if table.has_header else [], ignored)
    left_out = {} if chosen else roles.other_than_measurements(table, free, relations)
    used = chosen or [column for column in free if column not in left_out]
    sources = ErrorSources({}, {})
    if used and choices.errors is not None:
        sources = covariances.error_sources(table, used, relations, given_sds)
    if not chosen:
        roles.report(table, used, {x: left_out[x] for x in left_out if x not in sources.columns})
    if choices.errors is None:
        covariances.offer_errors(table, used, relations)
    return used, sources, sorted(set(free) - {*used, *sources.columns})


def _lack_their_error(
    points: Float[np.ndarray, "n d"],
    sds: Float[np.ndarray, "n d"],
    names: list[str],
    choices: PointChoices,
) -> Bool[np.ndarray, "n d"]:
    """The cells that have a value, but a missing or negative sd; with a note, or an error."""
    is_lacking = np.isfinite(points) & ~(sds >= 0)
    if is_lacking.any():
        row, column = np.argwhere(is_lacking)[0]
        fault = "missing" if np.isnan(sds[row, column]) else f"negative ({sds[row, column]:g})"
        first = f"row {row + 1}, the error of {names[column]!r} is {fault}"
        if not choices.allows_gaps:
            raise InputError(f"In {first}, so the value cannot be used; {WAYS_WITH_GAPS}.")
        warn(
            f"Took {plural(int(is_lacking.sum()), 'value')} "
            f"without an error as missing: in {first}."
        )
    return is_lacking


def _rows_to_keep(
    points: Float[np.ndarray, "n d"], names: list[str], choices: PointChoices
) -> Bool[np.ndarray, " n"]:
    """The rows without a gap or, if gaps are kept, those with any value; with a note."""
    is_present = np.isfinite(points)
    for column in np.flatnonzero(~is_present.any(axis=0)):
        raise InputError(f"No row has a finite number in {names[column]!r}: leave that column out.")
    is_kept = is_present.any(axis=1) if choices.keep_missing else is_present.all(axis=1)
    if not is_kept.any():
        raise InputError(
            f"No row has a finite number in each of {listed(names)}; see keep_missing=True."
        )
    dropped = (np.flatnonzero(~is_kept) + 1).tolist()
    if dropped:
        lacking = "no value" if choices.keep_missing else "a missing value"
        warn(f"Left out {plural(len(dropped), 'row')} with {lacking}: {listed(dropped)}.")
    return is_kept


def _ends_with_sum(points: Float[np.ndarray, "n d"]) -> bool:
    """Whether the last point is the sum of the others, and not just zero."""
    if len(points) < roles.FEWEST_ROWS_FOR_A_PATTERN or not points[-1].any():
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        return np.allclose(points[:-1].sum(axis=0), points[-1], rtol=1e-9, atol=0)


def _refuse_unclear_header(table: Table) -> None:
    """Refuse a first row that could be either names or a point."""
    # pandas numbers the columns that have no names, and leaves the corner above its index blank.
    pandas_names = [str(column) for column in range(table.width)]
    if table.has_header:
        columns = zip(table.names, table.is_numeric, strict=True)
        has_number_for_name = any(is_number(name) for name, is_numeric in columns if is_numeric)
        is_unclear = has_number_for_name and table.names != ["", *pandas_names[:-1]]
    else:
        is_unclear = table.width > 1 and table.preview[0].cells == pandas_names
    if is_unclear:
        raise InputError(
            "The first row could be a point or the names of the columns: "
            "say which with header=True or header=False."
        )
