"""A species' count K in a random subsample of s of the N observations or sampling units.

If the species was seen r times, K is hypergeometric.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cgpy.numerics.special import rising_slope
from cgpy.runtime.types import Numeric

PerRow = Float[Array, " rows"]

# Up to this variance, an expectation is a sum over this many counts about the mean.
_LARGEST_SUMMED_VARIANCE = 25.0
_SUMMED_TERMS = 80
_TERMS_BELOW_MEAN = 35


def log_chance_missed(r: PerRow, s: Numeric, n: Numeric) -> PerRow:
    """log P(K = 0) = log C(N - r, s) - log C(N, s) = log (N - r + 1 - s)_r - log (N - r + 1)_r.

    `rising_slope` gives that difference over -s, and keeps its accuracy when N is huge.
    """
    can_be_missed = r <= n - s
    r = jnp.where(can_be_missed, r, 0)
    return jnp.where(can_be_missed, -s * rising_slope(n - r + 1, -s, r), -jnp.inf)


def expected_k_log_k(r: PerRow, s: Numeric, n: Numeric) -> PerRow:
    """E[K log K]: by its probabilities if K is narrow, and else by Taylor's series,

    mean log mean + variance / (2 mean) - third moment / (6 mean^2) + variance^2 / (4 mean^3).
    """
    mean = r * (s / n)
    variance = mean * (1 - r / n) * (n - s) / jnp.maximum(n - 1, 1)
    third = variance * (1 - 2 * r / n) * (n - 2 * s) / jnp.maximum(n - 2, 1)
    safe_mean = jnp.maximum(mean, 1)
    dispersion = variance / safe_mean
    corrections = dispersion / 2 + (dispersion**2 / 4 - third / (6 * safe_mean)) / safe_mean
    if_wide = mean * jnp.log(safe_mean) + corrections

    least = jnp.maximum(r + s - n, 0)
    first = jnp.maximum(jnp.floor(mean) - _TERMS_BELOW_MEAN, least)
    k = first[None] + np.arange(_SUMMED_TERMS)[:, None]
    # P(k + 1) / P(k), which is 0 from the largest possible count on.
    ratios = jnp.maximum(r[None] - k, 0) / (k + 1) * jnp.maximum(s - k, 0)
    ratios /= n - s - r[None] + k + 1
    log_ratios = jnp.log(jnp.maximum(ratios, jnp.finfo(ratios.dtype).tiny))
    chances = jax.nn.softmax(np.tri(_SUMMED_TERMS, k=-1) @ log_ratios, axis=0)
    if_narrow = (chances * k * jnp.log(jnp.maximum(k, 1))).sum(0)
    return jnp.where(variance <= _LARGEST_SUMMED_VARIANCE, if_narrow, if_wide)
