"""Approximate quantiles from a few moments, and evenly spread probabilities to take them at.

A count of a given mean and variance is taken from Katz's family. It is binomial, Poisson or
negative binomial, as its dispersion d = variance / mean is below, at or above 1:

    P(x + 1) / P(x) = (mean + (d - 1) x) / (d (x + 1)),    third cumulant = (2 d - 1) variance.

Wilson and Hilferty's approximation gives the quantile of a skewed law from the normal quantile z.
With b = skewness / 6 and w = z - b, it is

    mean + sd ((1 + b w)^3 - 1) / (3 b)  =  mean + sd (w + b w^2 + b^2 w^3 / 3).

`weighted_quantiles` is exact, and is for a posterior's points.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from scipy.special import ndtri

from cgpy.runtime.types import Numeric
from cgpy.runtime.xla.tracing import is_traced

# Up to this variance, a quantile is found by adding up this many probabilities.
_LARGEST_SUMMED_VARIANCE = 36.0
_SUMMED_TERMS = 128
_LARGEST_KEY = np.int32(2**31 - 1)
# Keeps a denominator from being zero, in float32 too.
_TINY = 1e-30
# No whole combination of these is a whole number, so their multiples fill a cube evenly.
_IRRATIONAL_STEPS = ((1 + 5**0.5) / 2, 2**0.5, 3**0.5, 7**0.5)


def weighted_quantiles(
    values: Float[Array, " points"],
    weights: Float[Array, " points"],
    probabilities: Float[Array, " quantiles"],
) -> Float[Array, " quantiles"]:
    """For each probability p, the least of the values that has a share p of the weight up to it.

    XLA sorts slowly, so this bisects instead, in 32 steps, on the bits of the values. Values that
    agree to seven digits count as equal, so where all lie close together one is first subtracted.
    """
    are_close = jnp.all(jnp.abs(values - values[0]) < jnp.abs(values[0]) / 2)
    origin = jnp.where(are_close, values[0], 0)
    words = lax.bitcast_convert_type((values - origin).astype(jnp.float32), jnp.int32)
    # As integers, the bits of positive floats are in their order, and those of negative reversed.
    keys = jnp.where(words < 0, words ^ _LARGEST_KEY, words)
    shares = (weights / jnp.sum(weights)).astype(jnp.float32)
    # The margin keeps rounding from deciding when a share is exactly p, as with equal weights.
    needed = (probabilities * (1 - 4e-6)).astype(jnp.float32)

    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        # The mean, rounded down, without a sum that could overflow.
        middle = (low & high) + ((low ^ high) >> 1)
        is_enough = jnp.where(keys[None] <= middle[:, None], shares[None], 0).sum(1) >= needed
        return jnp.where(is_enough, low, middle + 1), jnp.where(is_enough, middle, high)

    largest = jnp.full(needed.shape, _LARGEST_KEY)
    _, found = lax.fori_loop(0, 32, halve, (-largest, largest))
    return jnp.min(jnp.where(keys[None] >= found[:, None], values[None], jnp.inf), axis=1)


def count_quantiles(
    mean: Float[Array, " laws"], variance: Float[Array, " laws"], u: Float[np.ndarray, " laws"]
) -> Float[Array, " laws"]:
    """Each Katz law's u-quantile: by its probabilities if narrow, else Wilson and Hilferty's."""
    is_narrow = variance <= _LARGEST_SUMMED_VARIANCE
    if_narrow = _summed_quantiles(
        jnp.where(is_narrow, mean, 0), jnp.where(is_narrow, variance, 0), u
    )
    if_wide = rounded_quantile(mean, variance, jnp.inf, ndtri(u))
    return jnp.where(is_narrow, if_narrow, if_wide)


def skewed_quantile(mean: Numeric, variance: Numeric, third: Numeric, score: Numeric) -> Any:
    """Wilson and Hilferty's quantile, which is smooth in its arguments. They broadcast.

    It computes with JAX inside a kernel, and otherwise with NumPy.

    Args:
        mean, variance: The first two cumulants.
        third: The third cumulant divided by the variance.
        score: z, the standard normal quantile of the wanted probability.
    """
    xp = jnp if is_traced(mean, variance) else np
    sd = xp.sqrt(xp.maximum(variance, 0))
    # b is held within [-1, 1], so that it stays finite as the variance goes to 0.
    b = third / xp.maximum(6 * sd, xp.abs(third) + _TINY)
    w = score - b
    return mean + sd * w * (1 + b * w * (1 + b * w / 3))


def rounded_quantile(mean: Numeric, variance: Numeric, most: Numeric, score: Numeric) -> Any:
    """`skewed_quantile` with the skewness of Katz's law, rounded to a count from 0 to `most`."""
    xp = jnp if is_traced(mean, variance) else np
    third = 2 * variance / xp.maximum(mean, _TINY) - 1
    quantile = skewed_quantile(mean, variance, third, score)
    return xp.clip(xp.floor(quantile + 0.5), 0, most)


def quasi_uniforms(size: int, axis: int = 0) -> Float[np.ndarray, " size"]:
    """Points that fill (0, 1) evenly: the fractional parts of the multiples of an irrational.

    Each `axis`, from 0 to 3, has its own irrational. Together they fill a square or cube evenly.
    """
    return np.arange(1, size + 1) * _IRRATIONAL_STEPS[axis] % 1


def _summed_quantiles(
    mean: Float[Array, " laws"], variance: Float[Array, " laws"], u: Float[np.ndarray, " laws"]
) -> Float[Array, " laws"]:
    """Each Katz law's u-quantile, from its probabilities at the counts around the mean."""
    dispersion = variance / jnp.maximum(mean, _TINY)
    # A binomial needs a whole number of trials. The nearest is taken, and the chance of failure
    # is then set to keep the mean exact.
    is_binomial = dispersion < 1 - 1e-6
    trials = jnp.maximum(jnp.round(mean / (1 - dispersion)), jnp.ceil(mean - 1e-9))
    odds = mean / jnp.maximum(trials - mean, 1e-8)
    # In either case P(x + 1) / P(x) = (intercept + slope x) / (x + 1).
    intercept = jnp.where(is_binomial, trials * odds, mean / dispersion)
    slope = jnp.where(is_binomial, -odds, 1 - 1 / dispersion)

    sd = jnp.sqrt(variance)
    first = jnp.maximum(jnp.floor(mean - 5 * sd - 2), 0)
    last = mean + 5 * sd + 10 * dispersion + 2
    terms = jnp.minimum(jnp.max(jnp.nan_to_num(last - first)), _SUMMED_TERMS).astype(int) + 1

    def add_up(bound: Array) -> tuple[Array, Array]:
        """The probabilities' total, in units of the first, and the partial sums under `bound`."""

        def add_term(i: Array, sums: tuple[Array, ...]) -> tuple[Array, ...]:
            term, total, under = sums
            x = first + i
            ratio = jnp.maximum(intercept + slope * x, 0) / (x + 1)
            return term * ratio, total + term, under + (total + term < bound)

        zeros = jnp.zeros_like(mean)
        _, total, under = lax.fori_loop(0, terms, add_term, (zeros + 1, zeros, zeros))
        return total, under

    total, _ = add_up(jnp.zeros_like(mean))
    _, under = add_up(u * total)
    return first + under
