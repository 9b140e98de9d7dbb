"""The rare-species model: a contaminated Gibbs shape for the frequencies 1 to 10 alone.

Of the n p singletons expected, a share w is structural, and the expected number of ordinary species
seen r times is n p (1 - w) (1 - sigma)_{r-1} x^(r-1) / r!. docs/prediction.md derives it.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cgpy.spectrum import Spectrum

RARE = 10
COORDINATES = 4

Coordinates = Float[Array, "4 points"]

# The fixed choices; docs/prediction.md says on which data they were made.
CONTAMINATION = 0.3
SHARE_SHAPES = 2.0, 4.0
MISFIT = 0.01
DRIFT_MEAN, DRIFT_SD = 0.05, 0.1
# For uneven communities and for even ones: the prior probability, then the location and scale of
# the logistic laws of log(1 - sigma) and of logit x.
COMMUNITIES = (0.9, (0.0, 0.35), (2.0, 0.7)), (0.1, (3.0, 1.0), (-3.0, 1.5))


class Counts(NamedTuple):
    """The number of observations, and of species seen 1, ..., 10 times."""

    n: Any
    species: Float[Any, "*samples 10"]

    @classmethod
    def of(cls, sample: Spectrum) -> "Counts":
        species = np.stack([sample.count(r) for r in range(1, RARE + 1)], -1)
        return cls(np.asarray(sample.n, float), species.astype(float))


class Parameters(NamedTuple):
    """p, the shape 1 - sigma, x and w."""

    singletons: Any
    shape: Any
    x: Any
    share: Any


def constrain(z: Coordinates, contaminated: Any) -> Parameters:
    """From logit p, log((1 - w) (1 - sigma) x), logit x and logit w.

    The second is the log of twice the doubletons over the singletons. A large sample pins it, so as
    a coordinate it keeps the posterior's thinnest direction straight.
    """
    p, x, w = (jax.nn.sigmoid(z[i]) for i in (0, 2, 3))
    odds = jnp.where(contaminated, jnp.exp(z[3]), 0)
    return Parameters(p, jnp.exp(z[1]) * (1 + odds) / x, x, jnp.where(contaminated, w, 0))


def misfit(r: Any) -> Any:
    """The coefficient of variation of the real expected count at frequency r about the model's."""
    return MISFIT * (r - 1) * (r - 2)


def expected_counts(n: Any, parameters: Parameters) -> list[Any]:
    """The expected numbers of species seen 1, ..., 10 times."""
    p, shape, x, share = parameters
    counts, ordinary = [n * p], n * p * (1 - share)
    for r in range(2, RARE + 1):
        ordinary = ordinary * (shape + r - 2) * x / r
        counts.append(ordinary)
    return counts


def _log_beta(logit: Array, a: Any, b: Any) -> Array:
    """The log density of the logit of a Beta(a, b) variable, up to a constant."""
    return a * logit - (a + b) * jax.nn.softplus(logit)


def _log_logistic(value: Array, location: Any, scale: Any) -> Array:
    return _log_beta((value - location) / scale, 1, 1) - np.log(scale)


def log_posterior(z: Coordinates, contaminated: Any, counts: Counts) -> Float[Array, " points"]:
    """The log density of z, up to a constant that is the same with and without contamination.

    The singletons are binomial, the doubletons Poisson, and the rest negative binomial.
    """
    (n, f), parameters = counts, constrain(z, contaminated)
    means = expected_counts(n, parameters)
    uneven, even = (
        np.log(chance) + _log_logistic(jnp.log(parameters.shape), *shape) + _log_logistic(z[2], *x)
        for chance, shape, x in COMMUNITIES
    )
    total = (
        _log_beta(z[0], f[0] + 0.5, n - f[0] + 0.5)
        + jnp.logaddexp(uneven, even)
        + _log_beta(z[3], *SHARE_SHAPES)
        + (f[1] * jnp.log(means[1]) - means[1])
    )
    for r in range(3, RARE + 1):
        size, mean = misfit(r) ** -2, means[r - 1]
        total += f[r - 1] * jnp.log(mean) - (f[r - 1] + size) * jnp.log1p(mean / size)
    return total


def first_guess(counts: Counts) -> tuple[Float[Array, "4"], Float[Array, "4"]]:
    """A centre and sds for z that cover its posterior: two from the data, two from the prior."""
    once, twice = counts.species[0] + 0.5, counts.species[1] + 0.5
    others = counts.n - once + 1
    center = jnp.log(once / others), jnp.log(2 * twice / once), 0.0, -1.0
    variance = 1 / once + 1 / others, 1 / once + 1 / twice, 9.0, 2.0
    return jnp.stack(center), jnp.sqrt(jnp.stack(variance))
