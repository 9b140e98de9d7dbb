"""The moments of a future count at every point, for a family whose formulas take milliseconds.

At each point the family has a twin: the Pitman-Yor process with the same sigma, and with the theta
that gives the next observation the same chance of being new,

    (theta + sigma k) / (theta + n) = V(n + 1, k + 1) / V(n, k).

The twin's moments have closed forms, and differ little from the family's. They serve as control
variates. The family's own are computed at a few points, and then at every point

    mean     = the least-squares line of the family's means on the twin's,
    variance = the twin's variance, rescaled to the family's average,  +  the line's residual.

Points are added until the line's standard error is a hundredth of the count's predictive sd.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from cgpy.priors import Contaminated, PitmanYor, Prior
from cgpy.priors.protocols import Moments
from cgpy.species.gibbs.predictive.points import Draws, resampled

_FEWEST_POINTS = 24
MOST_POINTS = 1024
_STANDARD_ERROR_IN_SDS = 0.01


class _Computed(NamedTuple):
    """The family's own moments at the first `done` of the chosen points."""

    done: Int[Array, ""]
    mean: Float[Array, " chosen"]
    variance: Float[Array, " chosen"]


def pitman_yor_twin(draw: Draws) -> Prior:
    """The twin at one point."""
    family = draw.prior.family
    n = jnp.maximum(draw.n, 1)
    k = jnp.maximum(draw.k, 1)
    new, old = family.step_weights(n, k)
    # Under Pitman-Yor, new / old is theta + sigma k, and theta must be above -sigma.
    theta = jnp.maximum(new / old - family.sigma * k, 1e-3 - family.sigma)
    twin = PitmanYor()._replace(sigma=jnp.asarray(family.sigma, float), theta=theta)
    if draw.prior._is_plain:
        return twin
    return Contaminated(PitmanYor())._replace(**twin.parameters(), beta=draw.prior.beta)


def moments_by_twin(
    moments: Callable[[Draws], Moments], draws: Draws, weights: Float[Array, " points"]
) -> Moments:
    """`moments` at each of the points, by the formulas at the top of this file."""
    twins = draws._replace(prior=jax.vmap(pitman_yor_twin)(draws))
    twin_mean, twin_variance = map(jnp.nan_to_num, jax.vmap(moments)(twins))
    chosen = resampled(weights, MOST_POINTS)

    def compute_next(computed: _Computed) -> _Computed:
        done, means, variances = computed
        mean, variance = moments(jax.tree.map(lambda leaf: leaf[chosen[done]], draws))
        return _Computed(done + 1, means.at[done].set(mean), variances.at[done].set(variance))

    def regress(computed: _Computed) -> tuple[Moments, Bool[Array, ""]]:
        """The moments at every point, and whether they are still too rough."""

        def average(values: Float[Array, " chosen"]) -> Array:
            return jnp.mean(values, where=jnp.arange(MOST_POINTS) < computed.done)

        center = average(twin_mean[chosen])
        x = twin_mean[chosen] - center
        y = computed.mean - average(computed.mean)
        slope = average(x * y) / jnp.maximum(average(x * x), 1e-30)
        residual_variance = average((y - slope * x) ** 2)
        mean = average(computed.mean) + slope * (twin_mean - center)

        variance = average(computed.variance)
        # The small term shares the variance out evenly where the twin has none.
        shares = twin_variance + 1e-6 * variance + 1e-30
        variances = variance * shares / average(shares[chosen]) + residual_variance

        allowed = _STANDARD_ERROR_IN_SDS**2 * (variance + average(y * y))
        return Moments(mean, variances), residual_variance / computed.done > allowed

    def needs_more(computed: _Computed) -> Bool[Array, ""]:
        _, is_rough = regress(computed)
        return (computed.done < _FEWEST_POINTS) | (is_rough & (computed.done < MOST_POINTS))

    zeros = jnp.zeros(MOST_POINTS)
    found, _ = regress(
        lax.while_loop(needs_more, compute_next, _Computed(jnp.int32(0), zeros, zeros))
    )
    return found
