"""The posterior predictive check of the paper's model, for a fit of any family.

Given the discrete part's n and k, a Gibbs-type partition depends on sigma alone, since V(n, k)
cancels. Its k block sizes are independent, with

    P(r) proportional to (1 - sigma)_{r-1} x^r / r!,    r = 1, 2, ...

and conditioned to sum to n. Here the x that makes their mean n / k stands in for that condition.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float
from scipy.special import ndtri

from cgpy.numerics.quantiles import quasi_uniforms, rounded_quantile
from cgpy.numerics.special import chi_square_tail, expm1_over, poisson_deviance
from cgpy.runtime.types import Scalar
from cgpy.runtime.xla.fusion import computed_once
from cgpy.species.questions import Outcomes

LARGEST_FREQUENCY = 10
MOST_POINTS = 512
# The deviance pools the frequencies into the classes 1, 2, 3 to 4, 5 to 10, and all the others.
_CLASS_STARTS = (0, 1, 2, 4, LARGEST_FREQUENCY, LARGEST_FREQUENCY + 1)
_NEWTON_STEPS = 6

PerPoint = Float[Array, " points"]
CountsPerPoint = Float[Array, "frequencies points"]


class CheckedPoints(NamedTuple):
    """All that the check needs of one sample and its posterior, whatever the family."""

    observed: Float[Any, "*samples frequencies"]
    n: Float[Any, "*samples"]
    k: Float[Any, "*samples"]
    sigma: Float[Any, "*samples points"]
    j: Float[Any, "*samples points"]
    weights: Float[Any, "*samples points"]


def replicate_counts(points: CheckedPoints) -> Outcomes:
    """The rare counts of a replicate sample at each point.

    A replicate keeps the point's j structural singletons, and gives each of the other k - j species
    a new frequency from P(r).
    """
    blocks = (points.k - points.j)[None]
    chances = _chances(points)
    means = blocks * chances
    normal_scores = ndtri(quasi_uniforms(len(points.j)))[None]
    counts = rounded_quantile(means, means * (1 - chances), blocks, normal_scores)
    return Outcomes(means.at[0].add(points.j), counts.at[0].add(points.j))


def p_value(points: CheckedPoints) -> Scalar:
    """The chi-square tail of the deviance of the observed counts, averaged over the points."""
    blocks = points.k - points.j
    means = blocks[None] * _chances(points)
    ordinary = jnp.broadcast_to(points.observed[:, None], means.shape).at[0].add(-points.j)
    deviance = poisson_deviance(_pooled(ordinary, blocks), _pooled(means, blocks)).sum(0)
    p_values = chi_square_tail(deviance, len(_CLASS_STARTS) - 2)
    return jnp.where(points.weights == 0, 0, points.weights * p_values).sum() / points.weights.sum()


def block_size_probabilities(sigma: PerPoint, mean_size: PerPoint) -> CountsPerPoint:
    """P(1), ..., P(10), at the x that gives the blocks that mean size.

    With y = -log(1 - x) and exprel(v) = (e^v - 1) / v,

        mean size = exprel(y) / exprel(sigma y)
        P(1) = exprel(-y) / exprel(-sigma y)
        P(r + 1) = P(r) (r - sigma) x / (r + 1)
    """

    def log_ratio(y: PerPoint) -> PerPoint:
        """log(exprel(y) / exprel(sigma y)), without overflow: exprel(v) = e^v exprel(-v)."""
        ratio = expm1_over(-jnp.abs(y)) / expm1_over(-jnp.abs(sigma * y))
        return jnp.maximum(y, 0) - jnp.maximum(sigma * y, 0) + jnp.log(ratio)

    # The log mean size is nearly a power of y, so Newton's method is applied on log scales.
    def improve(_: Array, y: PerPoint) -> PerPoint:
        value, slope = jax.jvp(log_ratio, (y,), (y,))
        return y * (target / value) ** (value / slope)

    target = jnp.maximum(jnp.log(mean_size), jnp.finfo(mean_size.dtype).eps ** 0.5)
    y = lax.fori_loop(0, _NEWTON_STEPS, improve, 2 * target / (1 - sigma))

    x = computed_once(-jnp.expm1(-y))
    chances = [computed_once(jnp.exp(log_ratio(-y)))]
    for r in range(1, LARGEST_FREQUENCY):
        chances.append(chances[-1] * (r - sigma) * x * (1 / (r + 1)))
    return jnp.stack(chances)


def _chances(points: CheckedPoints) -> CountsPerPoint:
    mean_size = jnp.maximum(points.n - points.j, 1) / jnp.maximum(points.k - points.j, 1)
    return jnp.minimum(block_size_probabilities(points.sigma, mean_size), 1)


def _pooled(counts: CountsPerPoint, blocks: PerPoint) -> Float[Array, "classes points"]:
    """The blocks in each class of the deviance; the last class has all those not in `counts`."""
    larger = jnp.maximum(blocks - counts.sum(0), 1e-9)
    every_size = jnp.vstack([counts, larger[None]])
    return jnp.stack([every_size[a:b].sum(0) for a, b in pairwise(_CLASS_STARTS)])
