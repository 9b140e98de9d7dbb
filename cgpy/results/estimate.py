"""A posterior mean with its interval: the form of nearly every answer that a fit gives."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Shaped

from cgpy.results.display import tuple_repr
from cgpy.runtime.checks import tail_probabilities


class Estimate(NamedTuple):
    """A posterior mean and the two ends of a central interval.

    The three are numbers, or arrays of one shape: that of the batch, followed by that of the
    arguments of the question. It unpacks like any tuple.

    Attributes:
        mean: The posterior mean.
        lower: The quantile at (1 - level) / 2, for the `level` that was asked for.
        upper: The quantile at (1 + level) / 2.

    Example:
        >>> import cgpy
        >>> sample = cgpy.Spectrum.from_counts([9, 4, 2, 2, 1, 1, 1])
        >>> mean, lower, upper = cgpy.good_turing_coverage(sample)
        >>> print(f"{mean:.2f} ({lower:.2f} to {upper:.2f})")
        0.85 (0.64 to 1.00)
    """

    mean: Float[Any, "..."]
    lower: Float[Any, "..."]
    upper: Float[Any, "..."]

    def __repr__(self) -> str:
        return tuple_repr(self)


def from_draws(
    values: Shaped[np.ndarray, "..."], level: float, axis: int | tuple[int, ...] = -1
) -> Estimate:
    """The mean and the central interval of the draws along `axis`."""
    tails = tail_probabilities(level)
    mean = values.mean(axis)
    if not mean.size:
        # NumPy's quantile over several axes fails on an empty batch.
        return Estimate(mean, mean, mean)
    lower, upper = np.quantile(values, tails, axis, method="inverted_cdf")
    return Estimate(mean, lower, upper)
