"""Array sizes rounded up to a few values, so that new data reuse compiled code."""

import numpy as np
from jaxtyping import Shaped


def padded_size(size: int, minimum: int = 1, factor: int = 2) -> int:
    """The smallest of minimum, minimum * factor, minimum * factor^2, ... that holds `size`."""
    padded = minimum
    while padded < size:
        padded *= factor
    return padded


def pad_rows(array: Shaped[np.ndarray, "rows ..."], size: int) -> Shaped[np.ndarray, "size ..."]:
    """Lengthen the first axis with copies of the last row, which are valid input to a kernel."""
    if len(array) == size:
        return array
    return np.concatenate([array, np.repeat(array[-1:], size - len(array), axis=0)])


def ceiling_division(count: int, size: int) -> int:
    """The number of chunks of `size` that `count` things take."""
    return (count + size - 1) // size
