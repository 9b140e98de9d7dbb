"""Numbers that stand for a missing value, such as -999 or a magnitude of 99.999.

Only a customary number can be one, and only where it lies well apart from the rest of its column.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from cgpy.errors import warn
from cgpy.readers.wording import listed, plural

# A single one of these may as well be an outlier, which is what a fit is to find.
_SHORT = [-9, -9.9, -9.99, 9.99, 99, 99.9, 999]
_NINES = [
    float(f"{'9' * whole}.{'9' * decimals}") for whole in range(1, 11) for decimals in range(7)
]
_LONG = [sign * x for x in _NINES for sign in (1, -1) if x > 9.9 and sign * x not in _SHORT]
# The ends of integer and float32 types, and the fill values of well logs, netCDF and others.
_LONG += [-(2**15), -(2**31), 2**31 - 1, 3.4028235e38, -3.4028235e38]
_LONG += [-999.25, 9.96921e36, 1e20, -1e20, 1e30, -1e30]
_FEWEST_OTHER_VALUES = 3


def find_sentinels(
    values: Float[np.ndarray, "n d"], names: Sequence[str], given: Sequence[float] | None
) -> Bool[np.ndarray, "n d"]:
    """The cells that hold one of the `given` numbers, or if None a customary one; with a note."""
    if given is not None:
        found = _are_among(values, given)
    else:
        is_customary = _are_among(values, _SHORT + _LONG)
        found = np.zeros(values.shape, bool)
        for column in np.flatnonzero(is_customary.any(axis=0)):
            found[:, column] = _lie_apart(values[:, column], is_customary[:, column])
        for number in np.unique(values[found & _are_among(values, _SHORT)]):
            cells = found & (values == number)
            if np.count_nonzero(cells.any(axis=1)) == 1:
                found &= ~cells
                warn(
                    f"Took the {number:g} in {_columns_with(cells, names)} as a value; if it "
                    f"stands for a missing one, use sentinels=[{number:g}]."
                )
    for number in np.unique(values[found]):
        cells = found & (values == number)
        escape = "; if it is a value, use sentinels=False" if given is None else ""
        warn(
            f"Took {number:.7g} as missing, in {plural(int(cells.sum()), 'cell')} of "
            f"{_columns_with(cells, names)}{escape}."
        )
    return found


def _are_among(
    values: Float[np.ndarray, "n d"], numbers: Sequence[float]
) -> Bool[np.ndarray, "n d"]:
    """Also as single precision stores a number, unless that loses it: 999.99999 becomes 1000."""
    with np.errstate(over="ignore"):
        singles = [float(np.float32(x)) for x in numbers if float(str(np.float32(x))) == x]
    return np.isin(values, [*numbers, *singles])


def _lie_apart(
    values: Float[np.ndarray, " n"], is_customary: Bool[np.ndarray, " n"]
) -> Bool[np.ndarray, " n"]:
    """The customary numbers beyond the others by a quarter of their range, or alone negative."""
    others = np.unique(values[np.isfinite(values) & ~is_customary])
    if len(others) < _FEWEST_OTHER_VALUES:
        return np.zeros(len(values), bool)
    low, high = others[0], others[-1]
    margin = high / 4 - low / 4
    with np.errstate(over="ignore"):
        is_beyond = (values < low - margin) | (values > high + margin)
    return is_customary & (is_beyond | ((values < 0) & (low >= 0)))


def _columns_with(cells: Bool[np.ndarray, "n d"], names: Sequence[str]) -> str:
    return listed([names[column] for column in np.flatnonzero(cells.any(axis=0)).tolist()])
