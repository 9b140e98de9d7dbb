"""Names for the kinds of array that recur in cgpy's annotations."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Array, Float, UInt32

Scalar = Float[Array, ""]
"""One number inside a kernel."""

Numeric = Array | np.ndarray | np.number | float
"""A number or an array, from NumPy or JAX, which may be traced."""

Numbers = Numeric | Sequence[float] | Sequence[Sequence[float]]
"""What a user may pass where numbers are wanted: also a list, or a list of lists."""

KeyData = UInt32[np.ndarray, "2"]
"""The two words of one replicate's random key."""
