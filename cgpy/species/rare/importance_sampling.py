"""The rare-species posterior as weighted points, by adaptive importance sampling on a lattice.

The points are those of a fixed lattice, so that the answer is a function of the counts alone.
"""

from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from cgpy.species.rare import model
from cgpy.species.rare.model import CONTAMINATION, COORDINATES, Counts, Parameters

POINTS = 4096
# Of the odd multipliers, this gives the lattice and its every fourth point the least P2 error.
_MULTIPLIER = 1981
_THINNING = 4
_MOST_PASSES = 60
# A logistic law of this scale has sd 1.15: wider than the posterior, and with heavier tails.
_SCALE = 0.634


class Weighed(NamedTuple):
    """Points without contamination, then as many with it; and the effective number of them."""

    parameters: Parameters
    weights: Float[Any, "*samples points"]
    effective_points: Any


@cache
def lattice() -> Float[np.ndarray, "6 points"]:
    """A Korobov lattice in the unit cube: four axes for z, and two for the future."""
    generator = np.array([pow(_MULTIPLIER, axis, POINTS) for axis in range(COORDINATES + 2)])
    return (generator[:, None] * np.arange(POINTS) % POINTS + 0.5) / POINTS


def _cholesky(matrix: Float[Array, "size size"]) -> Float[Array, "size size"]:
    """Written out, because LAPACK's would load SciPy's linear algebra for a 4 by 4 matrix."""

    def eliminate(rest: Array, i: Any) -> tuple[Array, Array]:
        column = rest[i] * lax.rsqrt(rest[i, i])
        return rest - column[:, None] * column[None], column

    return lax.scan(eliminate, matrix, np.arange(len(matrix)))[1].T


def _hypothesis(contaminated: Any, counts: Counts) -> tuple[Parameters, Array]:
    """Points of the posterior under one hypothesis, and log weights that sum to its evidence."""
    u = lattice()[:COORDINATES]
    offsets, log_proposal = _SCALE * np.log(u / (1 - u)), np.log(u * (1 - u)).sum(0)

    def place(center: Array, factor: Array, every: int) -> tuple[Array, Array]:
        z = center[:, None] + (factor[:, :, None] * offsets[None, :, ::every]).sum(1)
        heights = model.log_posterior(z, contaminated, counts) - log_proposal[::every]
        return z, jnp.where(jnp.isfinite(heights), heights, -jnp.inf)

    def adapt(state: Any) -> Any:
        center, factor, passes, settled = state
        weights = jax.nn.softmax(place(center, factor, _THINNING)[1])
        coarse, crowding = offsets[:, ::_THINNING], jnp.sum(weights**2)
        step = (coarse * weights[None]).sum(1)
        # About the old centre, so that the proposal stretches the way that it is travelling; and
        # never down to nothing where one point has all the weight.
        spread = (coarse[:, None] * coarse[None] * weights[None, None]).sum(2)
        spread += 0.2 * crowding * np.eye(COORDINATES)
        still = (jnp.sum(step**2) < 0.2) & (crowding < 0.03)
        moved = center + (factor * step[None]).sum(1)
        return moved, factor @ _cholesky(spread), passes + 1, jnp.where(still, settled + 1, 0)

    center, sd = model.first_guess(counts)
    center, factor, *_ = lax.while_loop(
        lambda state: (state[2] < _MOST_PASSES) & (state[3] < 2),
        adapt,
        (center, jnp.diag(sd), jnp.zeros((), int), jnp.zeros((), int)),
    )
    z, heights = place(center, factor, 1)
    return model.constrain(z, contaminated), heights + jnp.log(jnp.diagonal(factor)).sum()


def weigh(counts: Counts) -> Weighed:
    """The posterior of one sample, averaged over clean and contaminated."""
    parameters, heights = lax.map(lambda c: _hypothesis(c, counts), np.array([False, True]))
    prior = np.array([1 - CONTAMINATION, CONTAMINATION])
    weights = jax.nn.softmax((heights + np.log(prior)[:, None]).ravel())
    return Weighed(jax.tree.map(jnp.ravel, parameters), weights, 1 / jnp.sum(weights**2))
