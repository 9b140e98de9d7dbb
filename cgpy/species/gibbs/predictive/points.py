"""A sample's posterior as weighted points, which is the form that every question takes."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cgpy.numerics.quantiles import quasi_uniforms
from cgpy.priors import Prior
from cgpy.priors.formulas.singletons import Sizes
from cgpy.results.arrays import Arrays
from cgpy.runtime.padding import ceiling_division, padded_size
from cgpy.species.gibbs.model import STRUCTURAL
from cgpy.species.questions import Outcomes

WEIGHT = "weight"
_FEWEST_POINTS = 512


class Draws(NamedTuple):
    """The discrete part at each point, or inside a formula the scalars of one point.

    Attributes:
        prior: The prior, with the points' values as its parameters.
        j: The number of structural singletons.
        n, k, m1: The observations, species and singletons of the discrete part: the sample's own,
            each less j.
    """

    prior: Prior
    j: Float[Array, "*points"]
    n: Float[Array, "*points"]
    k: Float[Array, "*points"]
    m1: Float[Array, "*points"]


class SpeciesPoints(NamedTuple):
    """A chain's draws, which have equal weights, or the points of a lattice.

    In a batch, every array has the samples along a first axis.

    Attributes:
        prior: The prior, with an array for each of its parameters.
        j: The number of structural singletons.
        weights: They sum to 1, and are NaN for a sample that has no fit.
        sizes: The sample's n, k and m1.
    """

    prior: Prior
    j: Float[Any, "*samples points"]
    weights: Float[Any, "*samples points"]
    sizes: Sizes

    @property
    def draws(self) -> Draws:
        n, k, m1 = self.sizes
        return Draws(self.prior, self.j, n - self.j, k - self.j, m1 - self.j)


class Values(NamedTuple):
    """Quantities that are known at each point, such as the parameters."""

    values: Float[Any, "... points"]
    weights: Float[Any, "*samples points"]


def own_values(points: Values) -> Outcomes:
    """The question whose answers are those quantities' intervals."""
    return Outcomes(points.values, points.values)


def as_weighted_points(
    arrays: Arrays, batch_shape: tuple[int, ...], most: int
) -> dict[str, Float[np.ndarray, "samples points"]]:
    """A fit's draws or points with a row for each sample, thinned evenly to at most `most`.

    Draws get equal weights. Copies without weight pad each row to a length that shares compiled
    code with others.
    """
    count = math.prod(arrays[STRUCTURAL].shape[len(batch_shape) :])
    kept = slice(None, None, ceiling_division(count, most))
    shape = math.prod(batch_shape), count
    rows = {name: values.reshape(shape)[:, kept] for name, values in arrays.items()}
    # A sample without a fit has NaN for j, and so gets NaN weights.
    weights = rows.pop(WEIGHT, 1 + 0 * rows[STRUCTURAL])
    rows[WEIGHT] = weights / weights.sum(1, keepdims=True)

    count = weights.shape[1]
    padding = [(0, 0), (0, padded_size(count, _FEWEST_POINTS) - count)]
    if padded_size(count, _FEWEST_POINTS) == count:
        return rows
    return {
        name: np.pad(values, padding, "constant" if name == WEIGHT else "edge")
        for name, values in rows.items()
    }


def resampled(weights: Float[Array, " points"], count: int) -> Array:
    """The indices at which the cumulative weight reaches `count` evenly spread probabilities."""
    cumulative = jnp.cumsum(weights)
    return jnp.searchsorted(cumulative, quasi_uniforms(count, 3) * cumulative[-1])
