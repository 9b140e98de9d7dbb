"""Rising factorials that keep their digits where a difference of log-gammas loses them all.

Each moves its argument up by `_SHIFT` steps and applies Stirling's series there, with the large
terms cancelled by hand. Arguments broadcast, and counts need not be whole.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

_SHIFT = 8
# B_2i / (2i (2i - 1)); the first term left out is below 1e-15 from 8 up.
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)


def _same_rank(*values: ArrayLike) -> list[Array]:
    """Float arrays that broadcast under strict rank promotion, each still of its own size."""
    rank = max(map(jnp.ndim, values))
    return [jnp.array(value, dtype=float, ndmin=rank) for value in values]


def _horner(coefficients: tuple[float, ...], x: Array) -> Array:
    total = coefficients[-1] * x
    for coefficient in coefficients[-2:0:-1]:
        total = (total + coefficient) * x
    return total + coefficients[0]


def _correction(inverse: Array) -> Array:
    """log Gamma(y) - (y - 1/2) log y + y - log(2 pi) / 2, from 1 / y."""
    return inverse * _horner(_STIRLING, inverse * inverse)


def log1p_over(x: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
    """log(1 + x) / x, smooth through 0."""
    small = jnp.abs(x) < 1e-2
    near, far = jnp.where(small, x, 0.0), jnp.where(small, 1.0, x)
    series = _horner(tuple((-1) ** i / (i + 1) for i in range(8)), near)
    return jnp.where(small, series, jnp.log1p(far) / far)


def expm1_over(x: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
    """(exp(x) - 1) / x, smooth through 0."""
    small = jnp.abs(x) < 1e-2
    near, far = jnp.where(small, x, 0.0), jnp.where(small, 1.0, x)
    series = _horner(tuple(1 / math.factorial(i + 1) for i in range(7)), near)
    return jnp.where(small, series, jnp.expm1(far) / far)


def _skipped(x: Array, step: ArrayLike, inverse: Array) -> Array:
    """The `_SHIFT` factors x, x + step, ..., each scaled by `inverse` so that none overflows."""
    first, gap = x * inverse, step * inverse
    return math.prod((first + i * gap for i in range(1, _SHIFT)), start=first)


@jax.jit
def log_rising(x: ArrayLike, n: ArrayLike, step: ArrayLike = 1.0) -> Float[Array, "..."]:
    """log of x (x + step) ... (x + (n - 1) step), for step >= 0, x > 0 and x + n step > 0.

    With step 1 it is log Gamma(x + n) - log Gamma(x). It is smooth in `step` down to 0.
    """
    x, n, step = _same_rank(x, n, step)
    end = x + n * step
    top = end + _SHIFT * step
    low, high = 1 / (x + _SHIFT * step), 1 / top
    growth = n * step * low
    return (
        (n - (_SHIFT + 0.5) * growth) * log1p_over(growth)
        + n * (jnp.log(top) - 1)
        + (_correction(step * high) - _correction(step * low))
        - jnp.log(_skipped(end, step, high) / _skipped(x, step, low))
    )


@jax.jit
def log_gamma(x: ArrayLike) -> Float[Array, "..."]:
    """log Gamma(x) for x > 0, at a fraction of the cost of `gammaln`."""
    x = jnp.asarray(x, dtype=float)
    top = x + _SHIFT
    inverse = 1 / top
    stirling = (x - 0.5) * jnp.log(top) - top + 0.5 * math.log(2 * math.pi) + _correction(inverse)
    return stirling - jnp.log(_skipped(x, 1.0, inverse))


def log_binomial(n: Any, r: Any) -> Float[Array, "..."]:
    """log of n choose r, for 0 <= r <= n."""
    fewer = jnp.minimum(r, n - r)
    return log_rising(n - fewer + 1, fewer) - log_gamma(fewer + 1)


def _correction_slope(y: Array, shift: Array) -> Array:
    """(correction at y + shift - correction at y) / shift, by a divided-difference Horner rule."""
    u, v = 1 / y, 1 / (y + shift)
    value, slope = jnp.full_like(u, _STIRLING[-1]), jnp.zeros_like(u)
    for coefficient in _STIRLING[-2::-1]:
        value, slope = value * u * u + coefficient, slope * v * v + value
    return -u * v * (value + v * (u + v) * slope)


@jax.jit
def rising_slope(x: ArrayLike, shift: ArrayLike, n: ArrayLike) -> Float[Array, "..."]:
    """(log (x + shift)_n - log (x)_n) / shift, for x > 0 and x + shift > 0.

    It keeps its relative accuracy when n or `shift` is tiny against x. At shift = 0 it is
    1 / x + ... + 1 / (x + n - 1).
    """
    x, shift, n = _same_rank(x, shift, n)
    # The slope is symmetric in its two ends; from the lower one, every term below is positive.
    x, shift = jnp.where(shift < 0, x + shift, x), jnp.where(shift < 0, -shift, shift)
    steps = jnp.arange(_SHIFT, dtype=x.dtype).reshape((-1,) + (1,) * x.ndim)
    first = n[None] / ((x[None] + steps) * ((x + n + shift)[None] + steps))
    y = x + _SHIFT
    mixed = n / (y * (y + shift + n))
    return (
        jnp.sum(first * log1p_over(shift[None] * first), axis=0)
        + jnp.log1p(n / (y + shift))
        + n / (y + n) * log1p_over(shift / (y + n))
        - (y - 0.5) * mixed * log1p_over(shift * mixed)
        + (_correction_slope(y + n, shift) - _correction_slope(y, shift))
    )
