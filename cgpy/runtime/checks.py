"""Checks of the numbers that users pass as options."""

import numpy as np
from jaxtyping import Float

from cgpy.errors import InputError

LARGEST_EXACT_FLOAT = 2**53
"""Beyond this, float64 no longer holds every whole number."""

MOST_REPETITIONS = 10**8
"""More draws, chains or replicates than this are a slip of the finger."""


def repetitions(name: str, value: object, minimum: int = 0) -> int:
    """The option called `name`, which counts iterations or replicates, as an int."""
    count = whole_number(name, value, minimum)
    if count > MOST_REPETITIONS:
        raise InputError(f"{name} can be at most {MOST_REPETITIONS:,}; got {count:,}")
    return count


def whole_number(name: str, value: object, minimum: int = 0) -> int:
    """The option called `name` as an int. 1e6 is accepted, and 2.5 raises `InputError`."""
    values = whole_numbers(name, value, minimum)
    if values.ndim:
        raise InputError(f"{name} must be one whole number; got an array of shape {values.shape}")
    return int(values)


def whole_numbers(name: str, value: object, minimum: int = 0) -> Float[np.ndarray, "..."]:
    """The option called `name` as floats, which must be whole numbers from `minimum` to 2^53."""
    try:
        values = np.asarray(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a whole number; got {value!r}") from None
    is_valid = (values >= minimum) & (values <= LARGEST_EXACT_FLOAT) & (values == np.floor(values))
    if not is_valid.all():
        first_invalid = values[~is_valid].flat[0]
        # NumPy has turned None into NaN.
        got = "None" if value is None else f"{first_invalid:g}"
        raise InputError(f"{name} must be a whole number from {minimum} to 2^53; got {got}")
    return values


def tail_probabilities(level: float) -> tuple[float, float]:
    """The probabilities below the two ends of a central interval: 0.05 and 0.95 for 0.9."""
    if not isinstance(level, int | float | np.floating) or not 0 < level < 1:
        raise InputError(f"level must lie strictly between 0 and 1, such as 0.9; got {level!r}")
    return (1 - level) / 2, (1 + level) / 2
