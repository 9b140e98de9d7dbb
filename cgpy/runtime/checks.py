"""Checks of the numbers that users pass as options."""

from typing import Any

import numpy as np
from jaxtyping import Float

from cgpy.errors import InputError

LARGEST_COUNT = 2**53


def whole_number(name: str, value: Any, minimum: int = 0) -> int:
    """`value` as an int; 1e6 will do, 2.5 will not."""
    values = whole_numbers(name, value, minimum)
    if values.ndim:
        raise InputError(f"{name} must be one whole number; got an array of shape {values.shape}")
    return int(values)


def whole_numbers(name: str, value: Any, minimum: int = 0) -> Float[np.ndarray, "..."]:
    """`value` as an array of whole floats, from `minimum` to 2^53, where floats stop counting."""
    try:
        values = np.asarray(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a whole number; got {value!r}") from None
    wrong = ~((values >= minimum) & (values <= LARGEST_COUNT) & (values == np.floor(values)))
    if wrong.any():
        got = "None" if value is None else f"{values[wrong].flat[0]:g}"
        raise InputError(f"{name} must be a whole number from {minimum} to 2^53; got {got}")
    return values


def tail_probabilities(level: float) -> tuple[float, float]:
    """The two probabilities that bound a central interval."""
    if not isinstance(level, int | float | np.floating) or not 0 < level < 1:
        raise InputError(f"level must lie strictly between 0 and 1, such as 0.9; got {level!r}")
    return (1 - level) / 2, (1 + level) / 2
