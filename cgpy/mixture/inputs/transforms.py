"""The scale on which each column is modelled. Points and results stay in the user's units.

    log        u = log x
    arcsinh    u = asinh(x / c), which is nearly linear below c and logarithmic above
    angle      u = x, moved by whole periods so that the circle is cut in its widest gap

A density gains the factor |du / dx|, and so does an error, which is right while it is small.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from jaxtyping import Bool, Float

from cgpy.errors import InputError
from cgpy.mixture.components.measure import Points

Transforms: TypeAlias = str | Sequence[str | None] | Mapping[str | int, str] | None
"""One name for every column, one for each, or some by the column's name or index."""

KINDS = ("log", "arcsinh", "angle")
DEGREES = 360.0
LINEAR_SHARE = 0.2
"""By default, c is this share of the median size of the values that are not 0."""


class Transform(NamedTuple):
    """Each column's kind or "", and its three constants.

    Those are c or the period; an angle's cut; and the lower end of the user's range of angles.
    """

    kinds: tuple[str, ...]
    constants: Float[np.ndarray, "3 d"]

    @classmethod
    def fitted(cls, choices: Transforms, points: Points, names: Sequence[str] | None) -> Self:
        """The transform that `choices` ask for, with the constants that suit the points."""
        kinds = []
        constants = np.zeros((3, points.shape[1]))
        for column, choice in enumerate(_by_column(choices, points.shape[1], names)):
            kind, number = _parsed(choice)
            kinds.append(kind)
            x = points[np.isfinite(points[:, column]), column]
            if kind == "arcsinh":
                typical = np.median(np.abs(x[x != 0])) if x.any() else 1.0
                constants[0, column] = number or LINEAR_SHARE * typical
            if kind == "angle":
                period = number or DEGREES
                lowest = 0 if x.min() >= 0 else -period / 2
                constants[:, column] = period, _widest_gap(x, period), lowest
        return cls(tuple(kinds), constants)

    def of(self, columns: Sequence[int] | np.ndarray) -> Self:
        return type(self)(tuple(self.kinds[j] for j in columns), self.constants[:, list(columns)])

    def is_outside(self, points: Points) -> Bool[np.ndarray, "n d"]:
        return (np.array(self.kinds) == "log") & (points <= 0)

    def forward(self, points: Points) -> Points:
        size, cut, _ = self.constants
        with np.errstate(all="ignore"):
            wrapped = cut + (points - cut) % size
            return self._choose(points, np.log(points), np.arcsinh(points / size), wrapped)

    def backward(self, points: Points, wrap: bool = True) -> Points:
        with np.errstate(all="ignore"):
            x = self._choose(points, np.exp(points), self.constants[0] * np.sinh(points), points)
        return self.wrapped(x) if wrap else x

    def wrapped(self, points: Points) -> Points:
        """With each angle in the range of the user's."""
        period, _, lowest = self.constants
        with np.errstate(all="ignore"):
            return self._choose(points, points, points, lowest + (points - lowest) % period)

    def slopes(self, points: Points) -> Points:
        """du / dx."""
        ones = np.ones_like(points)
        with np.errstate(all="ignore"):
            return self._choose(ones, 1 / points, 1 / np.hypot(points, self.constants[0]), ones)

    def _choose(self, otherwise: Points, *by_kind: Points) -> Points:
        return np.select([np.array(self.kinds) == kind for kind in KINDS], by_kind, otherwise)


def _by_column(choices: Transforms, d: int, names: Sequence[str] | None) -> list[object]:
    if isinstance(choices, str):
        return [choices] * d
    if isinstance(choices, Mapping):
        positions: dict[object, int] = {j: j % d for j in range(-d, d)}
        positions |= {name: j for j, name in enumerate(names or ())}
        by_column: list[object] = [None] * d
        for column, choice in choices.items():
            if column not in positions:
                raise InputError(f"transform names the column {column!r}, which is not used")
            by_column[positions[column]] = choice
        return by_column
    if not isinstance(choices, list | tuple) or len(choices) != d:
        raise InputError(f"transform must be a name, a dict by column, or a list of {d}")
    return list(choices)


def _parsed(choice: object) -> tuple[str, float | None]:
    """The kind and the number of a choice such as "arcsinh:150"."""
    if choice is None:
        return "", None
    kind, colon, text = str(choice).partition(":")
    if kind in KINDS and not colon:
        return kind, None
    try:
        if kind in ("arcsinh", "angle") and 0 < float(text) < np.inf:
            return kind, float(text)
    except ValueError:
        pass
    raise InputError(
        'a transform is "log", "arcsinh" or "angle", the last two with a cofactor or a period if '
        f'you wish, as in "arcsinh:150" or "angle:24"; got {choice!r}'
    )


def _widest_gap(angles: Float[np.ndarray, " n"], period: float) -> float:
    """The middle of the longest arc without a point, between -period and 0."""
    ordered = np.sort(angles % period)
    gaps = np.diff(ordered, append=ordered[0] + period)
    return (ordered[gaps.argmax()] + gaps.max() / 2) % period - period


def suggestion(x: Float[np.ndarray, " n"]) -> tuple[str, str] | None:
    """What is odd about a column of 50 values or more, and the transform that mends it."""
    if len(x) < 50:
        return None
    for period, choice in ((DEGREES, "angle"), (2 * np.pi, "angle:6.283185")):
        turns = (x - (0 if x.min() >= 0 else -period / 2)) / period
        is_at_both_ends = min(np.mean(turns < 0.02), np.mean(turns > 0.98)) >= 0.05
        has_gap = np.diff(np.sort(turns)).max() > 0.25
        if turns.min() >= 0 and turns.max() <= 1 and is_at_both_ends and has_gap:
            return f"seems to wrap at {period:.3g}", choice
    low, middle, high = np.quantile(x, [0.05, 0.5, 0.95])
    upper_half = np.sort(x[(x >= middle) & (x <= high)])
    # Groups that lie far apart make a gap, which skewness does not.
    is_unbroken = np.diff(upper_half).max(initial=0) < (high - middle) / 3
    if x.min() < 0 or high - middle <= 4 * (middle - low) or not is_unbroken:
        return None
    if x.min() > 0:
        return "is very skewed", "log"
    zeros = np.mean(x == 0)
    share = "half zeros" if 0.4 <= zeros <= 0.6 else f"{zeros:.0%} zeros"
    return f"is very skewed and {share}", "arcsinh"
