"""Rising factorials that keep their digits where a difference of log-gammas loses them all.

Each moves its argument up by `_SHIFT` steps and applies Stirling's series there, with the large
terms cancelled by hand. Arguments broadcast, and counts need not be whole.
"""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from cgpy.runtime.xla.vector_math import log, polynomial

_SHIFT = 8
# B_2i / (2i (2i - 1)); the first term left out is below 1e-15 from 8 up.
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)
_DIGAMMA = tuple((2 * i + 1) * coefficient for i, coefficient in enumerate(_STIRLING))


def _same_rank(*values: ArrayLike) -> list[Array]:
    """Float arrays that broadcast under strict rank promotion, each still of its own size."""
    rank = max(map(jnp.ndim, values))
    return [jnp.array(value, dtype=float, ndmin=rank) for value in values]


def _correction(inverse: Array) -> Array:
    """log Gamma(y) - (y - 1/2) log y + y - log(2 pi) / 2, from 1 / y."""
    return inverse * polynomial(_STIRLING, inverse * inverse)


def log1p_over(x: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
    """log(1 + x) / x, smooth through 0."""
    small = jnp.abs(x) < 1e-2
    near, far = jnp.where(small, x, 0.0), jnp.where(small, 1.0, x)
    series = polynomial(tuple((-1) ** i / (i + 1) for i in range(8)), near)
    return jnp.where(small, series, jnp.log1p(far) / far)


def expm1_over(x: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
    """(exp(x) - 1) / x, smooth through 0."""
    small = jnp.abs(x) < 1e-2
    near, far = jnp.where(small, x, 0.0), jnp.where(small, 1.0, x)
    series = polynomial(tuple(1 / math.factorial(i + 1) for i in range(7)), near)
    return jnp.where(small, series, jnp.expm1(far) / far)


def _skipped(x: Array, step: ArrayLike, inverse: Array) -> Array:
    """The `_SHIFT` factors x, x + step, ..., each scaled by `inverse` so that none overflows."""
    first, gap = x * inverse, step * inverse
    # Each factor and its mirror image make the outermost pair's product, plus a multiple of gap^2.
    outer, square = first * (first + (_SHIFT - 1) * gap), gap * gap
    pairs = (outer + i * (_SHIFT - 1 - i) * square for i in range(1, _SHIFT // 2))
    return math.prod(pairs, start=outer)


@jax.jit
def log_rising(x: ArrayLike, n: ArrayLike, step: ArrayLike = 1.0) -> Float[Array, "..."]:
    """log of x (x + step) ... (x + (n - 1) step), for step >= 0, x > 0 and x + n step > 0.

    With step 1 it is log Gamma(x + n) - log Gamma(x). It is smooth in `step` down to 0. An array
    of n with one x costs half as much as an array of x.
    """
    return _log_rising(*_same_rank(x, n, step))


def _log_quotient(growth: Array, ratio: Array) -> tuple[Array, Array]:
    """q = log(ratio) / growth and (1 - q) / growth, where ratio = 1 + growth; smooth through 0."""
    small = jnp.abs(growth) < 2e-2
    near, ratio = jnp.where(small, growth, 0.0), jnp.where(small, 2.0, ratio)
    series = polynomial(tuple((-1) ** i / (i + 2) for i in range(9)), near)
    # Dividing by the rounded ratio's own excess cancels that rounding (Kahan's log1p).
    over = log(ratio) / (ratio - 1)
    return (
        jnp.where(small, 1 - near * series, over),
        jnp.where(small, series, (1 - over) / (ratio - 1)),
    )


@jax.custom_jvp
def _log_rising(x: Array, n: Array, step: Array) -> Array:
    end = x + n * step
    base, top = x + _SHIFT * step, end + _SHIFT * step
    low, high = 1 / base, 1 / top
    growth = n * step * low
    over, bend = _log_quotient(growth, top * low)
    return (
        n * (jnp.log(base) - growth * bend + (n - _SHIFT - 0.5) * step * low * over)
        + (_correction(step * high) - _correction(step * low))
        - log(_skipped(end, step, high) / _skipped(x, step, low))
    )


@partial(_log_rising.defjvp, symbolic_zeros=True)
def _log_rising_jvp(primals: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    """The sums of 1 / (x + i step) and i / (x + i step) in closed form, at half autodiff's cost."""
    x, n, step = primals
    end = x + n * step
    base, top = x + _SHIFT * step, end + _SHIFT * step
    low, high = 1 / base, 1 / top
    growth = n * step * low
    over, bend = _log_quotient(growth, top * low)
    series = [inverse**2 * polynomial(_DIGAMMA, (step * inverse) ** 2) for inverse in (low, high)]
    shifted = n * low * over + growth * high / 2 + step * (series[0] - series[1])
    early, late = ([1 / (first + i * step) for i in range(_SHIFT)] for first in (x, end))
    slopes = (
        shifted + (sum(early) - sum(late)),
        jnp.log(top) - step * (high / 2 + step * series[1] + sum(late)),
        n * (n * low * bend - high / 2 - sum(late))
        + _SHIFT * shifted
        - base * (series[0] - series[1])
        + sum(i * (early[i] - late[i]) for i in range(1, _SHIFT)),
    )
    terms = [
        s * t for s, t in zip(slopes, tangents, strict=True) if not isinstance(t, SymbolicZero)
    ]
    return _log_rising(x, n, step), sum(terms[1:], terms[0])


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
