"""A change of variables from u to z, under which a posterior is close to a standard normal in u.

    z = center + linear u + bend (sqrt(4 + u^2) - 2)

Both matrices are lower triangular, so the Jacobian is the product of the diagonal's slopes. The
diagonal of `bend` takes up skewness, such as that of logit sigma near sigma = 0, and the rest of it
straightens curved ridges. With `bend` = 0 this is a normal approximation.
"""

from functools import cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from cgpy.inference.hyperprior import Unconstrained
from cgpy.numerics.small_matrices import Square, product, solve
from cgpy.runtime.types import Scalar
from cgpy.runtime.xla.fusion import computed_once
from cgpy.runtime.xla.vector_math import log

_LARGEST_BEND = 0.8

PerPoint = Float[Array, " points"]


class Whitening(NamedTuple):
    """The map of one sample or, with a leading axis, of each of several."""

    center: Float[Any, "*samples free"]
    linear: Float[Any, "*samples free free"]
    bend: Float[Any, "*samples free free"]

    @staticmethod
    def normal(center: Unconstrained, factor: Square) -> "Whitening":
        return Whitening(center, factor, jnp.zeros_like(factor))

    def forward(self, u: Float[Array, " free"]) -> tuple[Unconstrained, Scalar]:
        """z and log |dz / du| at u."""
        root = jnp.sqrt(4 + u**2)
        z = self.center + product(self.linear, u) + product(self.bend, root - 2)
        slopes = _diagonal(self.linear) + _diagonal(self.bend) * u / root
        return z, log(jnp.prod(slopes))

    @property
    def conditional_sds(self) -> Float[Array, " free"]:
        """Roughly, each coordinate's sd given the earlier ones."""
        return _diagonal(self.linear)


def refit(old: Whitening, z: Float[Array, "points free"], weights: PerPoint) -> Whitening:
    """The map that matches weighted points, found one coordinate at a time.

    Each z_i is regressed on the earlier u and their bends. The mean, sd and skewness of what is
    left then give the diagonal terms, and so u_i.
    """
    count, free = z.shape
    if not free:
        return old

    def fit_coordinate(regressors: Array, i: Array) -> tuple[Array, Array]:
        """The row of z_i: its centre, its linear terms and its bends. Later regressors are 0."""
        offset = z[:, i] - old.center[i]
        sums = _weighted_products(jnp.vstack([regressors, offset[None]]), weights)
        ridge = jnp.finfo(z.dtype).eps ** 0.6 * np.eye(len(regressors))
        coefficients = solve(sums[:-1, :-1] + ridge, sums[:-1, -1])
        residual = computed_once(offset - product(regressors.T, coefficients))

        # When one point has all the weight the grid was too coarse: zoom in, but not to nothing.
        sd = jnp.maximum(jnp.sqrt(jnp.sum(weights * residual**2)), old.linear[i, i] / 5)
        a, scale, median = _bent_normal(sd, skewness=jnp.sum(weights * residual**3) / sd**3)
        u = computed_once(_unbent((residual - median) / scale, a))

        row = coefficients.at[0].add(old.center[i] + median)
        row = row.at[1 + i].set(scale).at[1 + free + i].set(a * scale)
        return regressors.at[1 + i].set(u).at[1 + free + i].set(jnp.sqrt(4 + u**2) - 2), row

    constant_alone = jnp.zeros((1 + 2 * free, count)).at[0].set(1)
    _, rows = lax.scan(fit_coordinate, constant_alone, jnp.arange(free))
    return Whitening(rows[:, 0], rows[:, 1 : 1 + free], rows[:, 1 + free :])


def _diagonal(matrix: Square) -> Float[Array, " size"]:
    return jnp.sum(matrix * np.eye(len(matrix)), axis=1)


def _weighted_products(rows: Float[Array, "size points"], weights: PerPoint) -> Square:
    """The weighted sum over the points of each product of two rows."""
    size = len(rows)
    # One sum at a time, since a fused kernel cannot hold a long one.
    pairs = np.transpose(np.triu_indices(size))
    sums = lax.map(lambda pair: jnp.sum(weights * rows[pair[0]] * rows[pair[1]]), pairs)
    positions = np.zeros((size, size), int)
    positions[np.triu_indices(size)] = np.arange(len(pairs))
    return sums[np.maximum(positions, positions.T)]


def _bent_normal(sd: Scalar, skewness: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    """The a, scale and median of median + scale (u + a b), for a mean of 0 and these moments.

    With u standard normal and b = sqrt(4 + u^2) - 2, the variable u + a b has

        mean a E b,    variance 1 + a^2 Var b,    third cumulant 3 a Cov(u^2, b) + a^3 k3(b).
    """
    mean, variance, covariance, third_cumulant = _moments_of_the_bend()

    def improve(_: Array, a: Scalar) -> Scalar:
        spread = 1 + a**2 * variance
        a = (skewness * spread * jnp.sqrt(spread) - a**3 * third_cumulant) / (3 * covariance)
        return jnp.clip(a, -_LARGEST_BEND, _LARGEST_BEND)

    a = lax.fori_loop(0, 4, improve, jnp.zeros_like(sd))
    scale = sd * lax.rsqrt(1 + a**2 * variance)
    return a, scale, -scale * a * mean


@cache
def _moments_of_the_bend() -> tuple[float, float, float, float]:
    """E b, Var b, Cov(u^2, b) and the third cumulant of b."""
    u, weights = np.polynomial.hermite_e.hermegauss(40)
    weights /= weights.sum()
    bend = np.sqrt(4 + u**2) - 2
    mean = weights @ bend
    centered = bend - mean
    return mean, weights @ centered**2, weights @ (u**2 * centered), weights @ centered**3


def _unbent(x: PerPoint, a: Scalar) -> PerPoint:
    """The u at which u + a (sqrt(4 + u^2) - 2) = x."""
    y = x + 2 * a
    return (y - a * jnp.sqrt(y**2 + 4 * (1 - a**2))) / (1 - a**2)
