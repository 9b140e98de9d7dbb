"""Each point's measurement errors: the columns that give them, and its sds or covariance.

With sds s and correlations r, the covariance of coordinates i and j is r_ij s_i s_j.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from cgpy.errors import InputError, warn
from cgpy.readers.layouts.table import Table
from cgpy.readers.measurements.error_columns import ErrorColumns
from cgpy.readers.options import Columns
from cgpy.readers.text.names import plain
from cgpy.readers.wording import listed, plural
from cgpy.runtime.extras import require

_GAIA_POSITION_ERRORS = {"raerror", "decerror", "eraicrs", "edeicrs"}
_ROUNDING = 1e-9


class ErrorSources(NamedTuple):
    """The table's columns that give the errors. Coordinates are positions among the used columns.

    Attributes:
        sds: The column of sds for each coordinate that has one.
        correlations: The column of correlations for each pair of coordinates that has one.
    """

    sds: dict[int, int]
    correlations: dict[tuple[int, int], int]

    @property
    def columns(self) -> list[int]:
        """The columns of sds, and then those of correlations."""
        return [*self.sds.values(), *self.correlations.values()]


def given_sd_columns(table: Table, errors: Columns) -> list[int | None]:
    """The columns that the caller named, in order. An empty name is for no error."""
    if isinstance(errors, str):
        errors = [errors] if errors in table.names else errors.split(",")
    elif not isinstance(errors, Iterable):
        errors = [errors]
    return [table.find_column(name) if str(name).strip() else None for name in errors]


def error_sources(
    table: Table, used: list[int], relations: ErrorColumns, given: list[int | None] | None
) -> ErrorSources:
    """The `given` columns of sds, or else those named after the used ones; and correlations."""
    if given is None:
        given = _sd_columns_by_name(table, used, relations)
    elif len(given) != len(used):
        raise InputError(
            f"errors names {plural(len(given), 'column')}, and needs one for each of "
            f"{listed([table.names[column] for column in used])}; an empty name is for no error."
        )
    sds = {coordinate: column for coordinate, column in enumerate(given) if column is not None}
    for column in set(sds.values()) & set(used):
        raise InputError(f"{table.names[column]!r} cannot be both a coordinate and an error.")
    coordinate_of = {used[coordinate]: coordinate for coordinate in sds}
    correlations = {
        (coordinate_of[first], coordinate_of[second]): column
        for column, (first, second) in relations.correlated.items()
        if first in coordinate_of and second in coordinate_of and column not in used
    }
    return ErrorSources(sds, correlations)


def offer_errors(table: Table, used: list[int], relations: ErrorColumns) -> None:
    """Tell a caller who asked for no errors that the table has some."""
    offered = [x for column in used for x in relations.sds.get(column, ()) if x not in used]
    if offered:
        names = listed([table.names[column] for column in offered])
        warn(f"To take the measurement errors in {names} into account, use errors=True.")


def unit_factors(table: Table, used: list[int], sources: ErrorSources) -> list[float]:
    """What to multiply each column of sds by, to have it in the unit of its coordinate."""
    factors = []
    for coordinate, column in sources.sds.items():
        name, measured = table.names[column], table.names[used[coordinate]]
        unit, wanted = table.units.get(name), table.units.get(measured)
        factors.append(1.0)
        if not unit or not wanted:
            if plain(name) in _GAIA_POSITION_ERRORS:
                warn(
                    f"Took {name!r} to be in the unit of {measured!r}, but Gaia gives it in "
                    "milliarcseconds and positions in degrees. If so, convert it or leave it out."
                )
        elif unit != wanted:
            units = require("astropy.units", "astropy")
            try:
                factors[-1] = units.Unit(unit).to(wanted)
            except (ValueError, TypeError):
                raise InputError(
                    f"{name!r} is in {unit!r}, so it cannot be the error of {measured!r}, which is "
                    f"in {wanted!r}. Leave it out with ignore=NAMES."
                ) from None
            if factors[-1] != 1:
                warn(f"Converted {name!r} from {unit} to {wanted}, the unit of {measured!r}.")
    return factors


def sds_or_covariances(
    sds: Float[np.ndarray, "n d"],
    correlations: Float[np.ndarray, "n pairs"],
    pairs: list[tuple[int, int]],
    rows: Int[np.ndarray, " n"],
) -> Float[np.ndarray, "n d"] | Float[np.ndarray, "n d d"]:
    """The sds, or with any correlations the covariances. `rows` are for messages."""
    if not pairs:
        return sds
    n, d = sds.shape
    first, second = np.transpose(pairs)
    matters = (sds[:, first] > 0) & (sds[:, second] > 0)
    unknown = rows[(matters & np.isnan(correlations)).any(axis=1)].tolist()
    if unknown:
        warn(
            f"Took a missing correlation as 0 in {plural(len(unknown), 'row')}: {listed(unknown)}."
        )
    matrices = np.tile(np.eye(d), (n, 1, 1))
    known = np.where(matters, np.nan_to_num(correlations), 0)
    matrices[:, first, second] = known
    matrices[:, second, first] = known
    is_impossible = ~(np.linalg.eigvalsh(np.clip(matrices, -2, 2))[:, 0] >= -_ROUNDING)
    if is_impossible.any():
        raise InputError(
            f"No covariance has the correlations in row {listed(rows[is_impossible].tolist())}. "
            "Mend them, or leave out their columns with ignore=NAMES."
        )
    return matrices * (sds[:, :, None] * sds[:, None, :])


def _sd_columns_by_name(table: Table, used: list[int], relations: ErrorColumns) -> list[int | None]:
    names = table.names
    found: list[int | None] = []
    for column in used:
        candidates = [x for x in relations.sds.get(column, ()) if x not in used]
        if len(candidates) > 1:
            raise InputError(
                f"The errors of {names[column]!r} could be in any of "
                f"{listed([names[x] for x in candidates])}: say which with errors=NAMES."
            )
        found.append(candidates[0] if candidates else None)
    exact = [names[column] for column, sd in zip(used, found, strict=True) if sd is None]
    if len(exact) == len(used):
        raise InputError(
            f"No column is named as the error of {listed(exact)}, as e_x or x_error would be for "
            "x. Name one for each with errors=NAMES."
        )
    if exact:
        warn(f"Found no errors of {listed(exact)}, and took them as 0; see errors=NAMES.")
    return found
