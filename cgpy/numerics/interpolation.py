"""A costly, smooth function f of a count at many counts, from its values at a few knots.

It is Lagrange's polynomial in s(count) = log((origin + count) / (origin + lowest count)):

    f(count)  ~  sum_i f(knot_i) prod_{l != i} (s(count) - s(knot_l)) / (s(knot_i) - s(knot_l))

The knots are whole numbers near Chebyshev's points in s.
"""

import math
from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from cgpy.runtime.types import Scalar

_MOST_KNOTS = 16
_TOLERANCE = 1e-8


def interpolated(
    function: Callable[[Scalar], Float[Array, " values"]],
    counts: Float[Array, " counts"],
    origin: Scalar,
    values: int,
) -> Float[Array, "values counts"]:
    """f at each of the counts. It has forward derivatives only.

    There are as many knots as the spread of the counts needs. If they span 16 whole numbers or
    fewer, each of those is a knot.

    Args:
        function: f, which returns a vector. It must be 0 at 0, where it is not called.
        counts: Where f is wanted.
        origin: What is added to a count before its logarithm is taken.
        values: The length of the vector that f returns.
    """
    low = jnp.floor(jnp.min(counts))
    high = jnp.ceil(jnp.max(counts))

    def s(count: Array) -> Array:
        return jnp.log1p((count - low) / (origin + low))

    width = s(high)
    knot_count = _knot_count(high - low, width)
    # The array of knots has a fixed length, and only the first `knot_count` are used.
    rank = jnp.arange(_MOST_KNOTS, dtype=float)
    chebyshev_points = width * jnp.sin(jnp.pi / 2 * rank / jnp.maximum(knot_count - 1, 1)) ** 2
    above_low = jnp.round((origin + low) * jnp.expm1(chebyshev_points))

    # Rounding must not make two knots equal. So the number of whole numbers that are skipped below
    # a knot may never fall from one knot to the next, nor exceed what the range has to spare.
    skipped = above_low - rank
    is_not_later = rank[None, :] <= rank[:, None]
    skipped = jnp.max(jnp.where(is_not_later, skipped[None, :], 0), axis=1)
    knots = low + rank + jnp.minimum(skipped, high - low + 1 - knot_count)

    def add_knot(i: Int[Array, ""], total: Array) -> Array:
        is_other = (rank < knot_count) & (rank != i)
        denominators = jnp.where(is_other, s(knots[i]) - s(knots), 1)
        factors = (s(counts)[None, :] - s(knots)[:, None]) / denominators[:, None]
        basis = jnp.prod(jnp.where(is_other[:, None], factors, 1), axis=0)
        return total + function(knots[i])[:, None] * basis[None, :]

    # A knot at 0 adds nothing.
    first_knot = jnp.where(low > 0, 0, 1)
    zeros = jnp.zeros((values, len(counts)))
    return lax.fori_loop(first_knot, knot_count.astype(int), add_knot, zeros)


def _knot_count(span: Scalar, width: Scalar) -> Scalar:
    """How many knots are needed where the counts differ by `span`, and their s by `width`."""
    # If f is analytic within pi of the real axis, each knot divides the error by 4 pi / width.
    log_gain = jnp.log1p(4 * jnp.pi / width)
    needed = 1 + jnp.ceil(-math.log(_TOLERANCE) / log_gain)
    return jnp.where(span < _MOST_KNOTS, span + 1, jnp.minimum(needed, _MOST_KNOTS))
