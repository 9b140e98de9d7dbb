"""Approximate quantiles from a few moments, and evenly spread probabilities to take them at.

A count of a given mean and variance is taken from Katz's family. It is binomial, Poisson or
negative binomial, as its dispersion d = variance / mean is below, at or above 1:

    P(x + 1) / P(x) = (mean + (d - 1) x) / (d (x + 1)),    third cumulant = (2 d - 1) variance.

Wilson and Hilferty's approximation gives the quantile of a skewed law from the normal quantile z.
With b = skewness / 6 and w = z - b, it is

    mean + sd ((1 + b w)^3 - 1) / (3 b)  =  mean + sd (w + b w^2 + b^2 w^3 / 3).

`count_quantile` is for JAX kernels. The other functions are NumPy, and have nothing to compile.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, Float

from cgpy.runtime.types import Numeric, Scalar

# Up to this variance, a quantile is found by adding up this many probabilities.
_LARGEST_SUMMED_VARIANCE = 36.0
_SUMMED_TERMS = 128
# Keeps a denominator from being zero.
_TINY = 1e-300
# No whole combination of these is a whole number, so their multiples fill a cube evenly.
_IRRATIONAL_STEPS = ((1 + 5**0.5) / 2, 2**0.5, 3**0.5, 7**0.5)


def count_quantile(mean: Scalar, variance: Scalar, u: Scalar) -> Scalar:
    """The u-quantile of Katz's law: by its probabilities if narrow, else Wilson and Hilferty's."""
    dispersion = jnp.maximum(variance / jnp.maximum(mean, _TINY), 1e-9)
    sd = jnp.sqrt(variance)
    b = (2 * dispersion - 1) / jnp.maximum(6 * sd, 1)
    w = ndtri(u) - b
    if_wide = jnp.round(mean + sd * (w + b * w**2 + b**2 * w**3 / 3))
    if_narrow = _summed_quantile(mean, dispersion, u)
    return jnp.maximum(jnp.where(variance > _LARGEST_SUMMED_VARIANCE, if_wide, if_narrow), 0)


def skewed_quantile(
    mean: Numeric, variance: Numeric, third: Numeric, score: Numeric
) -> Float[np.ndarray, "..."]:
    """Wilson and Hilferty's quantile, which is smooth in its arguments. They broadcast.

    Args:
        mean, variance: The first two cumulants.
        third: The third cumulant divided by the variance.
        score: z, the standard normal quantile of the wanted probability.
    """
    sd = np.sqrt(np.maximum(variance, 0))
    # b is held within [-1, 1], so that it stays finite as the variance goes to 0.
    b = third / np.maximum(6 * sd, np.abs(third) + _TINY)
    w = score - b
    return mean + sd * w * (1 + b * w * (1 + b * w / 3))


def rounded_quantile(
    mean: Numeric, variance: Numeric, most: Numeric, score: Numeric
) -> Float[np.ndarray, "..."]:
    """`skewed_quantile` with the skewness of Katz's law, rounded to a count from 0 to `most`."""
    third = 2 * variance / np.maximum(mean, _TINY) - 1
    quantile = skewed_quantile(mean, variance, third, score)
    return np.clip(np.floor(quantile + 0.5), 0, most)


def quasi_uniforms(size: int, axis: int = 0) -> Float[np.ndarray, " size"]:
    """Points that fill (0, 1) evenly: the fractional parts of the multiples of an irrational.

    Each `axis`, from 0 to 3, has its own irrational. Together they fill a square or cube evenly.
    """
    return np.arange(1, size + 1) * _IRRATIONAL_STEPS[axis] % 1


def _summed_quantile(mean: Scalar, dispersion: Scalar, u: Scalar) -> Scalar:
    """The u-quantile of Katz's law, from its probabilities at the counts around the mean."""
    # A binomial needs a whole number of trials. The nearest is taken, and the chance of failure
    # is then set to keep the mean exact.
    trials = jnp.maximum(jnp.round(mean / (1 - dispersion)), jnp.ceil(mean - 1e-9))
    failure = jnp.maximum(1 - mean / jnp.maximum(trials, 1), 1e-12)

    first = jnp.maximum(jnp.floor(mean) - _SUMMED_TERMS // 4, 0)
    x = first + jnp.arange(_SUMMED_TERMS)
    if_binomial = jnp.maximum(trials - x, 0) * (1 - failure) / failure
    otherwise = (mean + (dispersion - 1) * x) / dispersion
    ratios = jnp.where(dispersion < 1, if_binomial, otherwise) / (x + 1)

    log_masses = _sums_before(jnp.log(ratios))
    masses = jnp.exp(log_masses - jnp.max(log_masses))
    cumulative_mass = _sums_before(masses)[1:]
    return first + jnp.sum(cumulative_mass < u * jnp.sum(masses))


def _sums_before(values: Float[Array, " size"]) -> Float[Array, " size"]:
    """The sum of the values before each. On the CPU a scan is far quicker than `cumsum`."""
    _, sums = lax.scan(lambda total, value: (total + value, total), jnp.zeros(()), values)
    return sums
