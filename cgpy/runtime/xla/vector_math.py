"""log and exp in plain arithmetic, which a CPU applies to several numbers at once.

In float64, XLA calls the C library for each number, and that keeps a whole loop from being
vectorised. These versions are right to within two units in the last place.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

# A float64 holds its binary exponent just above this many bits of fraction.
_FRACTION_BITS = 52
_BITS_OF_ROOT_HALF = int(np.sqrt(0.5).view(np.int64))
# log 2 as the sum of two parts. The first has so few digits that its product with e is exact.
_LOG2_HIGH = 0.6931471803691238
_LOG2_LOW = 1.9082149292705877e-10
# The series of (2 atanh(s) - 2 s) / s^3 in s^2, and of (exp(r) - 1 - r) / r^2 in r.
_ATANH_SERIES = tuple(2 / (2 * i + 1) for i in range(1, 10))
_EXP_SERIES = tuple(1 / math.factorial(i) for i in range(2, 14))
_LOG_SMALLEST_FLOAT = np.log(np.finfo(float).tiny)
_LOG_LARGEST_FLOAT = np.log(np.finfo(float).max)


def polynomial(coefficients: Sequence[float], x: Float[Array, "..."]) -> Float[Array, "..."]:
    """The sum of coefficients[i] x^i, by Estrin's scheme.

    Each round joins neighbouring terms, (c0 + c1 x) + (c2 + c3 x) x^2 + ..., which leaves a
    polynomial in x^2 of half the length. Unlike Horner's steps, a round's can overlap in the CPU.
    """
    terms: list[Array | float] = list(coefficients)
    while len(terms) > 1:
        pairs = [even + odd * x for even, odd in zip(terms[::2], terms[1::2], strict=False)]
        unpaired = terms[2 * len(pairs) :]
        terms = pairs + unpaired
        x = x * x
    return jnp.asarray(terms[0])


@jax.custom_jvp
@jax.jit
def log(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """log x = e log 2 + 2 atanh(s), where x = 2^e (1 + f) and s = f / (f + 2).

    The whole number e puts 1 + f between sqrt(1/2) and sqrt(2).
    """
    if x.dtype != np.float64:
        return jnp.log(x)
    bits = lax.bitcast_convert_type(x, jnp.int64)
    e = (bits - _BITS_OF_ROOT_HALF) >> _FRACTION_BITS
    f = lax.bitcast_convert_type(bits - (e << _FRACTION_BITS), jnp.float64) - 1
    s = f / (f + 2)
    # 2 s is written as f - s f, so that the leading term f has no rounding error.
    log1p_f = f - s * (f - s * s * polynomial(_ATANH_SERIES, s * s))
    value = e.astype(jnp.int32) * math.log(2) + log1p_f

    is_in_range = (x > 0) & (x < jnp.inf)
    out_of_range = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, x, jnp.nan))
    return jnp.where(is_in_range, value, out_of_range)


@jax.custom_jvp
@jax.jit
def exp(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """exp x = 2^e exp r, where x = e log 2 + r and the whole number e puts r nearest to 0."""
    if x.dtype != np.float64:
        return jnp.exp(x)
    e = jnp.floor(x * (1 / math.log(2)) + 0.5)
    r = (x - e * _LOG2_HIGH) - e * _LOG2_LOW
    exp_r = 1 + (r + r * r * polynomial(_EXP_SERIES, r))
    # Adding e to the bits of the exponent multiplies by 2^e.
    bits = lax.bitcast_convert_type(exp_r, jnp.int64)
    bits = bits + (e.astype(jnp.int32).astype(jnp.int64) << _FRACTION_BITS)
    value = lax.bitcast_convert_type(bits, jnp.float64)

    is_in_range = (x > _LOG_SMALLEST_FLOAT) & (x < _LOG_LARGEST_FLOAT)
    # The sum is infinite for a large x, and NaN for NaN.
    out_of_range = jnp.where(x < 0, 0, x + jnp.inf)
    return jnp.where(is_in_range, value, out_of_range)


# JAX cannot differentiate through the bits of a float.
log.defjvps(lambda tangent, value, x: tangent / x)
exp.defjvps(lambda tangent, value, x: tangent * value)
