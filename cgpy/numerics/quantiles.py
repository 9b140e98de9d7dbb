"""Quantiles of a count from its mean and variance.

The count is taken from Katz's family: binomial, Poisson or negative binomial, as the variance is
below, at or above the mean.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, Float

from cgpy.runtime.types import Scalar

_TERMS = 128
_LARGEST_SUMMED_VARIANCE = 36.0


def count_quantile(mean: Scalar, variance: Scalar, u: Scalar) -> Scalar:
    """The u-quantile: by adding up probabilities, or if wide by Wilson and Hilferty's cube."""
    dispersion = jnp.maximum(variance / jnp.maximum(mean, 1e-300), 1e-9)
    sd, z = jnp.sqrt(variance), ndtri(u)
    third = (2 * dispersion - 1) / jnp.maximum(6 * sd, 1)
    w = z - third
    wide = jnp.round(mean + sd * (w + third * w**2 + third**2 * w**3 / 3))
    narrow = _summed(mean, dispersion, u)
    return jnp.maximum(jnp.where(variance > _LARGEST_SUMMED_VARIANCE, wide, narrow), 0)


def _summed(mean: Scalar, dispersion: Scalar, u: Scalar) -> Scalar:
    # A binomial needs a whole number of trials; the nearest keeps the mean exactly.
    trials = jnp.maximum(jnp.round(mean / (1 - dispersion)), jnp.ceil(mean - 1e-9))
    failure = jnp.maximum(1 - mean / jnp.maximum(trials, 1), 1e-12)
    first = jnp.maximum(jnp.floor(mean) - _TERMS // 4, 0)
    x = first + jnp.arange(_TERMS)
    binomial = jnp.maximum(trials - x, 0) * (1 - failure) / failure
    ratios = jnp.where(dispersion < 1, binomial, (mean + (dispersion - 1) * x) / dispersion)
    log_terms = _running_sum(jnp.log(ratios / (x + 1)))
    terms = jnp.exp(log_terms - jnp.max(log_terms))
    return first + jnp.sum(_running_sum(terms)[1:] < u * jnp.sum(terms))


def _running_sum(values: Float[Array, " size"]) -> Float[Array, " size"]:
    """The sum of the values before each; on the CPU a scan is far quicker than `cumsum`."""
    return lax.scan(lambda total, value: (total + value, total), jnp.zeros(()), values)[1]


def quasi_uniforms(size: int, axis: int = 0) -> Float[np.ndarray, " size"]:
    """Points that fill (0, 1) evenly, and jointly so with those of another `axis` (0 to 3)."""
    step = ((1 + 5**0.5) / 2, 2**0.5, 3**0.5, 7**0.5)[axis]
    return np.arange(1, size + 1) * step % 1


def skewed_quantile(mean: Any, variance: Any, third: Any, score: Any) -> Any:
    """Wilson and Hilferty's cube at a normal score; `third` is cumulant 3 over cumulant 2."""
    sd = np.sqrt(np.maximum(variance, 0))
    bend = third / np.maximum(6 * sd, np.abs(third) + 1e-300)
    w = score - bend
    return mean + sd * w * (1 + bend * w * (1 + bend * w / 3))


def whole_quantile(mean: Any, variance: Any, most: Any, score: Any) -> Any:
    """That of a count up to `most`, as skewed as a binomial, Poisson or negative binomial one."""
    third = 2 * variance / np.maximum(mean, 1e-300) - 1
    return np.clip(np.floor(skewed_quantile(mean, variance, third, score) + 0.5), 0, most)
