"""Rising factorials that keep their digits where a difference of log-gammas loses them all.

    (x)_n = x (x + 1) ... (x + n - 1) = Gamma(x + n) / Gamma(x)

Each function moves its argument up by 8 steps, with Gamma(y + 1) = y Gamma(y), to where Stirling's
series is accurate:

    log Gamma(y) = (y - 1/2) log y - y + log(2 pi) / 2 + c(y),
    c(y) = sum_i B_2i / (2i (2i - 1) y^(2i - 1)),    with the Bernoulli numbers B.

In a difference, the large terms are cancelled algebraically before anything is rounded. Arguments
broadcast, and counts need not be whole.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from cgpy.runtime.types import Numeric
from cgpy.runtime.xla.fusion import computed_once
from cgpy.runtime.xla.vector_math import log, polynomial

_STEPS_UP = 8
# The coefficients of c(y). From y = 8 up, the first term that is left out is below 1e-15.
_STIRLING_SERIES = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)
# Those of -c'(y), which is y^-2 times a polynomial in y^-2.
_DIGAMMA_SERIES = tuple((2 * i + 1) * term for i, term in enumerate(_STIRLING_SERIES))

# Taylor's series of (exp(x) - 1) / x, and of (x - log(1 + x)) / x^2.
_EXPM1_OVER_SERIES = tuple(1 / math.factorial(i + 1) for i in range(7))
_LOG1P_REMAINDER_SERIES = tuple((-1) ** i / (i + 2) for i in range(9))


def log1p_over(x: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
    """log(1 + x) / x, smooth through 0."""
    x = jnp.asarray(x)
    quotient, _ = _log1p_quotients(x, 1 + x)
    return quotient


def expm1_over(x: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
    """(exp(x) - 1) / x, smooth through 0."""
    # Each branch gets a harmless argument where it is not used, or its gradient would be NaN.
    is_small = jnp.abs(x) < 1e-2
    small_x = jnp.where(is_small, x, 0.0)
    large_x = jnp.where(is_small, 1.0, x)
    series = polynomial(_EXPM1_OVER_SERIES, small_x)
    return jnp.where(is_small, series, jnp.expm1(large_x) / large_x)


@jax.jit
def log_gamma(x: ArrayLike) -> Float[Array, "..."]:
    """log Gamma(x) for x > 0, at a fraction of the cost of `gammaln`.

    With y = x + 8, it is (x - 1/2) log y - y + log(2 pi) / 2 + c(y) - log((x)_8 / y^8).
    """
    x = jnp.asarray(x, dtype=float)
    y = x + _STEPS_UP
    inverse_y = 1 / y
    leading_terms = (x - 0.5) * log(y) - y + 0.5 * math.log(2 * math.pi)
    return leading_terms + _correction(inverse_y) - log(_first_factors(x, 1.0, inverse_y))


def chi_square_tail(x: Float[Array, "*shape"], degrees: int) -> Float[Array, "*shape"]:
    """P(X > x) for chi-square. With h = x / 2, two more degrees add h^a e^-h / Gamma(a + 1)."""
    h = jnp.clip(x / 2, 0, 1e4)
    first = degrees % 2 / 2
    tail = jax.lax.erfc(jnp.sqrt(h)) if first else jnp.zeros_like(h)
    term = h**first * jnp.exp(-h) / math.gamma(first + 1)
    for i in range(degrees // 2):
        tail += term
        term *= h / (first + i + 1)
    return tail


def poisson_deviance(count: Numeric, mean: Numeric) -> Float[Array, "..."]:
    """2 (count log(count / mean) - count + mean), for a count >= 0 and a mean >= 0."""
    # A mean that has underflowed to 0 would make it infinite.
    mean = jnp.maximum(mean, 1e-30)
    ratio = jnp.where(count > 0, count / mean, 1)
    return 2 * (count * log(ratio) - count + mean)


def log_binomial(n: Numeric, r: Numeric) -> Float[Array, "..."]:
    """The log of n choose r, for 0 <= r <= n."""
    smaller = jnp.minimum(r, n - r)
    return log_rising(n - smaller + 1, smaller) - log_gamma(smaller + 1)


@jax.jit
def log_rising(x: ArrayLike, n: ArrayLike, step: ArrayLike = 1.0) -> Float[Array, "..."]:
    """The log of x (x + step) ... (x + (n - 1) step), for step >= 0, x > 0 and x + n step > 0.

    With step 1 it is log (x)_n = log Gamma(x + n) - log Gamma(x), so n may be fractional or
    negative: (x)_{-j} = 1 / ((x - 1) ... (x - j)). It is smooth in `step` down to 0. An array of n
    with one x costs half as much as an array of x.
    """
    return _log_rising(*_same_rank(x, n, step))


def log_rising_ratio(
    numerator: tuple[ArrayLike, ...], denominator: tuple[ArrayLike, ...]
) -> Float[Array, "..."]:
    """log_rising(*numerator) - log_rising(*denominator), with half as much code to compile."""
    arguments = _same_rank(*numerator, *denominator)
    half = len(numerator)
    is_numerator = np.array([True, False]).reshape(2, *[1] * arguments[0].ndim)
    pairs = zip(arguments[:half], arguments[half:], strict=True)
    both = log_rising(
        *(jnp.where(is_numerator, above[None], below[None]) for above, below in pairs)
    )
    both = computed_once(both)
    return both[0] - both[1]


@jax.jit
def rising_slope(x: ArrayLike, shift: ArrayLike, n: ArrayLike) -> Float[Array, "..."]:
    """(log (x + shift)_n - log (x)_n) / shift, for x > 0 and x + shift > 0.

    It keeps its relative accuracy when n or `shift` is tiny against x. At shift = 0 it is
    1 / x + ... + 1 / (x + n - 1).

    With s = shift, y = x + 8 and r(z) = n / (z (z + n + s)), it is 1 / s times

        sum_{i < 8} log(1 + s r(x + i))
        + s log(1 + n / (y + s)) + n log(1 + s / (y + n)) - (y - 1/2) log(1 + s r(y))
        + c(y + n + s) - c(y + n) - c(y + s) + c(y).
    """
    x, shift, n = _same_rank(x, shift, n)
    # The slope is symmetric in x and x + shift. From the lower one, every logarithm is positive.
    x = jnp.where(shift < 0, x + shift, x)
    shift = jnp.where(shift < 0, -shift, shift)

    # The sum of logarithms is log(1 + s excess), where 1 + s excess = prod (1 + s r(x + i)).
    excess = jnp.zeros_like(x)
    for i in range(_STEPS_UP):
        excess = excess + (1 + shift * excess) * n / ((x + i) * (x + i + n + shift))
    y = x + _STEPS_UP
    r_at_y = n / (y * (y + shift + n))

    # Each of the four terms is a multiple of log(1 + v) / v, which is then compiled only once.
    multiples = jnp.broadcast_arrays(excess, n / (y + shift), n / (y + n), (0.5 - y) * r_at_y)
    v = jnp.broadcast_arrays(shift * excess, n / (y + shift), shift / (y + n), shift * r_at_y)
    logarithms = jnp.sum(jnp.stack(multiples) * log1p_over(jnp.stack(v)), axis=0)
    return logarithms + (_correction_slope(y + n, shift) - _correction_slope(y, shift))


class _RisingParts(NamedTuple):
    """What `_log_rising` and its derivatives share.

    Attributes:
        end: x + n step.
        a, b: x and `end`, each moved up by 8 steps.
        inverse_a, inverse_b: 1 / a and 1 / b.
        growth: g = b / a - 1 = n step / a.
        quotient: log(1 + g) / g.
        remainder: (g - log(1 + g)) / g^2.
    """

    end: Array
    a: Array
    b: Array
    inverse_a: Array
    inverse_b: Array
    growth: Array
    quotient: Array
    remainder: Array


def _rising_parts(x: Array, n: Array, step: Array) -> _RisingParts:
    end = x + n * step
    a = x + _STEPS_UP * step
    b = end + _STEPS_UP * step
    inverse_a = 1 / a
    inverse_b = 1 / b
    growth = n * step * inverse_a
    quotient, remainder = _log1p_quotients(growth, b * inverse_a)
    return _RisingParts(end, a, b, inverse_a, inverse_b, growth, quotient, remainder)


@jax.custom_jvp
def _log_rising(x: Array, n: Array, step: Array) -> Array:
    """`log_rising` by Stirling's series at a / step and b / step, in the terms of `_RisingParts`:

        n (log a - g remainder + (n - 8 - 1/2) (step / a) quotient)
        + c(b / step) - c(a / step)
        - log prod_{i < 8} ((end + i step) / b) / ((x + i step) / a).

    Nothing in it is divided by the step.
    """
    end, a, _, inverse_a, inverse_b, growth, quotient, remainder = _rising_parts(x, n, step)
    log_per_factor = (
        jnp.log(a) - growth * remainder + (n - _STEPS_UP - 0.5) * step * inverse_a * quotient
    )
    corrections = _correction(step * inverse_b) - _correction(step * inverse_a)
    steps_up = _first_factors(end, step, inverse_b) / _first_factors(x, step, inverse_a)
    return n * log_per_factor + corrections - log(steps_up)


@partial(_log_rising.defjvp, symbolic_zeros=True)
def _log_rising_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    """The derivatives in closed form, which costs half as much as automatic differentiation.

    by x:     sum_{i < n} 1 / (x + i step)
    by n:     log step + digamma(x / step + n)
    by step:  sum_{i < n} i / (x + i step)
    """
    x, n, step = primals
    end, a, b, inverse_a, inverse_b, growth, quotient, remainder = _rising_parts(x, n, step)
    # -c'(a / step) / step^2, and the same at b.
    series_a = inverse_a**2 * polynomial(_DIGAMMA_SERIES, (step * inverse_a) ** 2)
    series_b = inverse_b**2 * polynomial(_DIGAMMA_SERIES, (step * inverse_b) ** 2)
    # The sum of 1 / (a + i step) over i < n.
    sum_from_a = n * inverse_a * quotient + growth * inverse_b / 2 + step * (series_a - series_b)
    # The terms that moving up by 8 steps has dropped at the start, and added at the end.
    dropped = [1 / (x + i * step) for i in range(_STEPS_UP)]
    added = [1 / (end + i * step) for i in range(_STEPS_UP)]

    by_x = sum_from_a + (sum(dropped) - sum(added))
    by_n = jnp.log(b) - step * (inverse_b / 2 + step * series_b + sum(added))
    by_step = (
        n * (n * inverse_a * remainder - inverse_b / 2 - sum(added))
        + _STEPS_UP * sum_from_a
        - a * (series_a - series_b)
        + sum(i * (dropped[i] - added[i]) for i in range(1, _STEPS_UP))
    )
    # JAX gives a SymbolicZero as the tangent of an argument that is held constant.
    first_change, *other_changes = (
        derivative * tangent
        for derivative, tangent in zip((by_x, by_n, by_step), tangents, strict=True)
        if not isinstance(tangent, SymbolicZero)
    )
    return _log_rising(x, n, step), sum(other_changes, first_change)


def _log1p_quotients(g: Array, ratio: Array) -> tuple[Array, Array]:
    """log(1 + g) / g and (g - log(1 + g)) / g^2, smooth through 0. `ratio` is 1 + g, rounded."""
    is_small = jnp.abs(g) < 2e-2
    small_g = jnp.where(is_small, g, 0.0)
    ratio = jnp.where(is_small, 2.0, ratio)
    small_remainder = polynomial(_LOG1P_REMAINDER_SERIES, small_g)
    # Dividing by ratio - 1 in place of g cancels the rounding of the ratio (Kahan's log1p).
    large_quotient = log(ratio) / (ratio - 1)
    quotient = jnp.where(is_small, 1 - small_g * small_remainder, large_quotient)
    remainder = jnp.where(is_small, small_remainder, (1 - large_quotient) / (ratio - 1))
    return quotient, remainder


def _first_factors(x: Array, step: ArrayLike, scale: Array) -> Array:
    """x (x + step) ... (x + 7 step), with each factor times `scale` so that it cannot overflow."""
    first = x * scale
    gap = step * scale
    # Factors i and 7 - i multiply to the product of the outermost pair, plus i (7 - i) gap^2.
    outermost_pair = first * (first + (_STEPS_UP - 1) * gap)
    gap_squared = gap * gap
    product = outermost_pair
    for i in range(1, _STEPS_UP // 2):
        product = product * (outermost_pair + i * (_STEPS_UP - 1 - i) * gap_squared)
    return product


def _correction(inverse_y: Array) -> Array:
    """c(y), from 1 / y."""
    return inverse_y * polynomial(_STIRLING_SERIES, inverse_y * inverse_y)


def _correction_slope(y: Array, shift: Array) -> Array:
    """(c(y + shift) - c(y)) / shift, without the subtraction.

    Write c(y) = u P(u^2) with u = 1 / y, and v = 1 / (y + shift). Horner's rule gives both P(u^2)
    and the divided difference (P(v^2) - P(u^2)) / (v^2 - u^2).
    """
    u = 1 / y
    v = 1 / (y + shift)
    value = jnp.full_like(u, _STIRLING_SERIES[-1])
    divided_difference = jnp.zeros_like(u)
    for coefficient in reversed(_STIRLING_SERIES[:-1]):
        divided_difference = divided_difference * v * v + value
        value = value * u * u + coefficient
    return -u * v * (value + v * (u + v) * divided_difference)


def _same_rank(*values: ArrayLike) -> list[Array]:
    """Float arrays that broadcast under strict rank promotion, each still of its own size."""
    rank = max(map(jnp.ndim, values))
    return [jnp.array(value, dtype=float, ndmin=rank) for value in values]
