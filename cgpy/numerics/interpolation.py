"""A costly, smooth function of a count at many nearby counts, from its values at a few."""

import math
from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from cgpy.runtime.types import Scalar

_MOST_KNOTS = 16
_TOLERANCE = 1e-8


def interpolated(
    function: Callable[[Scalar], Float[Array, " values"]],
    counts: Float[Array, " counts"],
    origin: Scalar,
    values: int,
) -> Float[Array, "values counts"]:
    """Lagrange's polynomial in log(origin + count), through whole numbers near Chebyshev's points.

    `function` must be 0 at 0. There are as many knots as the counts' spread needs; in a range
    of 16 whole numbers or fewer, each is a knot. It has forward derivatives only.
    """
    low, high = jnp.floor(jnp.min(counts)), jnp.ceil(jnp.max(counts))

    def scaled(count: Array) -> Array:
        return jnp.log1p((count - low) / (origin + low))

    # For a function analytic within pi of the real axis, each knot gains a factor 4 pi / width.
    width = scaled(high)
    needed = 1 + jnp.ceil(-math.log(_TOLERANCE) / jnp.log1p(4 * jnp.pi / width))
    size = jnp.where(high - low < _MOST_KNOTS, high - low + 1, jnp.minimum(needed, _MOST_KNOTS))
    place = jnp.arange(_MOST_KNOTS, dtype=float)
    chebyshev = width * jnp.sin(jnp.pi / 2 * place / jnp.maximum(size - 1, 1)) ** 2
    # Rounding must not make two knots one.
    slack = jnp.round((origin + low) * jnp.expm1(chebyshev)) - place
    slack = jnp.max(jnp.where(place[None, :] <= place[:, None], slack[None, :], 0), axis=1)
    knots = low + place + jnp.minimum(slack, high - low + 1 - size)

    def add(i: Array, total: Array) -> Array:
        other = (place < size) & (place != i)
        gaps = jnp.where(other, scaled(knots[i]) - scaled(knots), 1)
        factors = (scaled(counts)[None, :] - scaled(knots)[:, None]) / gaps[:, None]
        basis = jnp.prod(jnp.where(other[:, None], factors, 1), axis=0)
        return total + function(knots[i])[:, None] * basis[None, :]

    first = jnp.where(low > 0, 0, 1)
    return lax.fori_loop(first, size.astype(int), add, jnp.zeros((values, len(counts))))
