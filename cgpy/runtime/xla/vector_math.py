"""log and exp in plain arithmetic, which a CPU applies to several numbers at once.

In float64, XLA calls the C library for each number, and that keeps a whole loop from being
vectorised. These are right to within two units in the last place.
"""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

_FRACTION_BITS = 52
_ROOT_HALF_BITS = int(np.sqrt(0.5).view(np.int64))
# log 2 in two parts, of which the first times an exponent is exact.
_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ATANH = tuple(2 / (2 * i + 1) for i in range(1, 10))
_EXP = tuple(1 / math.factorial(i) for i in range(2, 14))
_LOG_TINY, _LOG_MAX = np.log(np.finfo(float).tiny), np.log(np.finfo(float).max)


def polynomial(coefficients: Sequence[float], x: Float[Array, "..."]) -> Float[Array, "..."]:
    """The sum of coefficients[i] x^i by Estrin's scheme, whose steps can overlap."""
    terms: list[Any] = list(coefficients)
    while len(terms) > 1:
        pairs = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]


@jax.custom_jvp
@jax.jit
def log(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """With x = 2^e m and m near 1, log x = e log 2 + 2 atanh((m - 1) / (m + 1))."""
    if x.dtype != np.float64:
        return jnp.log(x)
    bits = lax.bitcast_convert_type(x, jnp.int64)
    e = (bits - _ROOT_HALF_BITS) >> _FRACTION_BITS
    f = lax.bitcast_convert_type(bits - (e << _FRACTION_BITS), jnp.float64) - 1
    s = f / (f + 2)
    value = e.astype(jnp.int32) * math.log(2) + (f - s * (f - s * s * polynomial(_ATANH, s * s)))
    limit = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, x, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), value, limit)


@jax.custom_jvp
@jax.jit
def exp(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """With x = e log 2 + r and r near 0, exp x = 2^e exp r."""
    if x.dtype != np.float64:
        return jnp.exp(x)
    e = jnp.floor(x * (1 / math.log(2)) + 0.5)
    r = (x - e * _LOG2_HIGH) - e * _LOG2_LOW
    bits = lax.bitcast_convert_type(1 + (r + r * r * polynomial(_EXP, r)), jnp.int64)
    scaled = bits + (e.astype(jnp.int32).astype(jnp.int64) << _FRACTION_BITS)
    limit = jnp.where(x < 0, 0, x + jnp.inf)
    within = (x > _LOG_TINY) & (x < _LOG_MAX)
    return jnp.where(within, lax.bitcast_convert_type(scaled, jnp.float64), limit)


log.defjvps(lambda tangent, _, x: tangent / x)
exp.defjvps(lambda tangent, value, _: tangent * value)
