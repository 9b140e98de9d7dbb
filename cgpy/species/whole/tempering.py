"""Points from a posterior with several modes and curved ridges, by sequential Monte Carlo.

The points start as draws from a density s(z), and pass through s(z) w(z)^t as t goes from 0 to 1.
Each stage takes the longest step in t that leaves half of them effective, resamples them, and moves
each by Metropolis steps. A step adds part of the difference between two other points, so it has the
size and direction of the cloud itself.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from cgpy.runtime.precision import as_constant
from cgpy.runtime.types import Scalar

Cloud = Float[Array, "coordinates points"]
PerPoint = Float[Array, " points"]
LogDensity = Callable[[Cloud], PerPoint]

_MOVES = 8
_STAGES_AT_THE_END = 3
_MOST_STAGES = 80
# The steps that are tried, as shares of the way that is left.
_STEP_SHARES = 2.0 ** (-np.arange(64) / 2)
# A move changes each coordinate with this probability.
_CROSSOVER = 0.7
_LEAST_ACCEPTANCE = 0.02
# Stands for a log weight of minus infinity, whose differences would be NaN.
_RULED_OUT = -1e30


class Tempered(NamedTuple):
    """Equally weighted points, and whether they reached t = 1 and were still moving there."""

    z: Cloud
    converged: Bool[Array, ""]


class _Points(NamedTuple):
    z: Cloud
    log_start: PerPoint
    log_weight: PerPoint


class _Stage(NamedTuple):
    points: _Points
    t: Scalar
    acceptance: Scalar
    number: Int[Array, ""]
    stages_at_the_end: Int[Array, ""]


def temper(key: PRNGKeyArray, z: Cloud, log_start: LogDensity, log_weight: LogDensity) -> Tempered:
    """Turn draws `z` from exp(log_start) into points from exp(log_start + log_weight)."""
    coordinates, count = z.shape

    def evaluate(z: Cloud) -> _Points:
        weights = log_weight(z)
        return _Points(z, log_start(z), jnp.where(jnp.isfinite(weights), weights, _RULED_OUT))

    def advance(stage: _Stage) -> _Stage:
        t, chosen = _resample(stage.points.log_weight, stage.t)
        resampled = jax.tree.map(lambda values: values[..., chosen], stage.points)

        def move(points: _Points, key: PRNGKeyArray) -> tuple[_Points, Scalar]:
            u = jax.random.uniform(key, (4 + coordinates, count))
            first, second = (u[:2] * count).astype(int)
            difference = resampled.z[:, first] - resampled.z[:, second]
            step = jnp.where(u[4:] < _CROSSOVER, jnp.exp(-2 * u[2:3]) * difference, 0)
            proposed = evaluate(points.z + step)
            log_ratio = proposed.log_start - points.log_start
            log_ratio += t * (proposed.log_weight - points.log_weight)
            accept = jnp.log(u[3]) < log_ratio

            def choose(new: Array, old: Array) -> Array:
                return jnp.where(jnp.broadcast_to(accept, new.shape), new, old)

            return jax.tree.map(choose, proposed, points), accept.mean(dtype=z.dtype)

        keys = jax.random.split(jax.random.fold_in(key, stage.number), _MOVES)
        moved, acceptances = lax.scan(move, resampled, keys)
        at_the_end = stage.stages_at_the_end + (t == 1)
        return _Stage(moved, t, acceptances.mean(), stage.number + 1, at_the_end)

    def goes_on(stage: _Stage) -> Bool[Array, ""]:
        return (stage.stages_at_the_end < _STAGES_AT_THE_END) & (stage.number < _MOST_STAGES)

    zero = jnp.zeros((), z.dtype)
    last = lax.while_loop(goes_on, advance, _Stage(evaluate(z), zero, zero, *jnp.zeros(2, int)))
    is_possible = jnp.all(last.points.log_weight > _RULED_OUT)
    converged = (last.t == 1) & (last.acceptance > _LEAST_ACCEPTANCE) & is_possible
    return Tempered(last.points.z, converged)


def _resample(log_weight: PerPoint, t: Scalar) -> tuple[Scalar, Int[Array, " points"]]:
    """The next t, and the points that systematic resampling keeps for it."""
    count = len(log_weight)
    steps = (1 - t) * as_constant(_STEP_SHARES)
    weights = jax.nn.softmax(steps[:, None] * (log_weight - log_weight.max())[None], axis=1)
    leaves_half = (weights**2).sum(1) < 2 / count
    longest = jnp.argmax(leaves_half.at[-1].set(True))
    chosen = jnp.searchsorted(jnp.cumsum(weights[longest]), (np.arange(count) + 0.5) / count)
    return jnp.where(longest == 0, 1, t + steps[longest]), jnp.minimum(chosen, count - 1)
