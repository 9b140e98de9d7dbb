"""How the numbers of species grow with the sample: the paper's Proposition 4."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import gammaln

from cgpy.runtime.precision import elementwise

# Far enough out for any limit to be reached, to rounding.
ENDLESS = 1e100


class Limit(NamedTuple):
    """The count over n^exponent, or over log n if `logarithmic`, tends to a random variable.

    `mean` and `variance` are that variable's.
    """

    exponent: Any
    logarithmic: Any
    mean: Any
    variance: Any


@elementwise
def _singleton_moment(family: Any, order: Float[Array, ""]) -> Float[Array, ""]:
    """The limit of a factorial moment of M_{n,1}, over n^(order sigma)."""
    mass = order * (1 - family.sigma)
    log_missed = family._log_avoid(order, order, mass, jnp.full(1, ENDLESS))[0]
    return jnp.exp(family.log_v(order, order) + log_missed + mass * jnp.log(ENDLESS))


def species_limit(prior: Any, r: Any) -> Limit:
    """That of K_n, or with a frequency r of M_{n,r}."""
    family, beta, sigma = prior.family, np.asarray(prior.beta), np.asarray(prior.family.sigma)
    power = np.maximum(sigma, 0)
    # For sigma > 0, M_{n,1} / n^sigma tends to sigma times the diversity.
    first = second = np.zeros(sigma.shape)
    if np.any(sigma >= 0):
        first, second = (np.where(sigma < 0, 0, _singleton_moment(family, i)) for i in (1.0, 2.0))
    if r is None:
        factor = beta**power / np.where(sigma > 0, sigma, 1)
    else:
        factor = beta**power * np.exp(gammaln(r - power) - gammaln(1 - power) - gammaln(r + 1))
    mean, variance = factor * first, factor**2 * np.maximum(second - first**2, 0)
    if r is not None:
        # At sigma = 0 the count itself converges, to a mixed Poisson law.
        variance = variance + np.where(sigma == 0, mean, 0)
    elif np.any(sigma < 0):
        mean, variance = (
            np.where(sigma < 0, finite, other)
            for finite, other in zip(family._population(), (mean, variance), strict=True)
        )
    linear = (beta < 1) & (True if r is None else r == 1)
    fields = np.broadcast_arrays(
        np.where(linear, 1.0, power),
        ~linear & (sigma == 0) & (r is None),
        np.where(linear, 1 - beta, mean),
        np.where(linear, 0.0, variance),
    )
    return Limit(*(np.array(field)[()] for field in fields))


@elementwise
def population(family: Any) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The mean and variance of the number of species that an endless sample finds."""
    mean, variance = family._new_species(1.0, 1.0, jnp.full(1, ENDLESS))
    return 1 + mean[0], variance[0]
