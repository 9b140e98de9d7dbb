"""Where further draws take the urn of any family, from its sigma and log V alone.

From n observations of k species, m draws open l new species with probability

    V(n + m, k + l) / V(n, k) S(m, l; n - sigma k),

where S is a generalised Stirling number. If they must also miss some of the seen species, those
species' weights r - sigma come off its last argument.
"""

from typing import Any

import jax.numpy as jnp
from jax.scipy.special import xlog1py
from jaxtyping import Array, Float

from cgpy.numerics.derivatives import with_forward_gradient
from cgpy.numerics.grid_sum import Total, zoomed_sum
from cgpy.numerics.interpolation import interpolated
from cgpy.numerics.special import expm1_over, log_binomial
from cgpy.runtime.types import Scalar

Steps = Float[Array, " steps"]

# Here log V is off by 1e-5 through rounding alone, so further on the large-n law is the better.
HORIZON = 2.0**32


def _total(family: Any, n: Scalar, k: Scalar, x: Scalar, m: Scalar) -> Total:
    """The sum over l of V(n + m, k + l) S(m, l; x)."""

    def log_term(opened: Array, exact: Array) -> Array:
        return family.log_v(n + m, k + opened) + family._log_stirling(x, m, opened, exact)

    return zoomed_sum(log_term, jnp.clip(family._most_species - k, 0, m))


def _beyond(n: Scalar, steps: Array) -> Array:
    """The log of the factor by which the sample grows past the horizon."""
    return jnp.log1p(jnp.maximum(steps - HORIZON, 0) / (n + HORIZON))


@with_forward_gradient
def log_avoid(parameters: tuple[Any, Scalar], n: Scalar, k: Scalar, steps: Steps) -> Steps:
    """`GibbsFamily._log_avoid`, for a family and a mass."""
    family, mass = parameters
    x = jnp.maximum(n - family.sigma * k - mass, jnp.finfo(mass.dtype).tiny ** 0.5)
    here = family.log_v(n, k)

    def at(m: Scalar) -> Array:
        return (_total(family, n, k, x, m).log_sum - here)[None]

    (within,) = interpolated(at, jnp.minimum(steps, HORIZON), n, 1)
    return jnp.minimum(within, 0) - mass * _beyond(n, steps)


@with_forward_gradient
def new_species(family: Any, n: Scalar, k: Scalar, steps: Steps) -> Float[Array, "2 steps"]:
    """`GibbsFamily._new_species`."""
    sigma = family.sigma

    def at(m: Scalar) -> Array:
        return jnp.stack(_total(family, n, k, n - sigma * k, m)[1:])

    mean, variance = jnp.maximum(interpolated(at, jnp.minimum(steps, HORIZON), n, 2), 0)
    # Far out, new species arrive at a rate that falls as n^(sigma - 1).
    log_growth = _beyond(n, steps)
    rate = (n + HORIZON) * family.step_weights(n + HORIZON, k + jnp.max(mean))[0]
    later = rate * log_growth * expm1_over(sigma * log_growth)
    stretch = jnp.exp(jnp.maximum(sigma, 0) * log_growth)
    return jnp.stack([mean + later, (variance * stretch + later) * stretch])


@with_forward_gradient
def species_log_pmf(prior: Any, n: Scalar, k: Scalar) -> Scalar:
    """log P(K_n = k): j ~ Binomial(n, 1 - beta) contaminants, and k - j species in the rest."""
    family, beta = prior.family, jnp.asarray(prior.beta, dtype=float)
    possible = (k >= jnp.minimum(n, 1)) & (k <= n) & ((beta < 1) | (k <= family._most_species))
    k = jnp.where(possible, k, jnp.minimum(n, 1))
    least = jnp.maximum(k - family._most_species, 0)

    def log_term(i: Array, exact: Array) -> Array:
        j = least + i
        chance = log_binomial(n, j) + (n - j) * jnp.log(beta) + xlog1py(j, -beta)
        ways = family._log_stirling(1 - family.sigma, jnp.maximum(n - j - 1, 0), k - j - 1, exact)
        return chance + family.log_v(n - j, k - j) + ways

    log_sum = zoomed_sum(log_term, jnp.where(beta < 1, jnp.maximum(k - 1 - least, 0), 0)).log_sum
    only_contaminants = jnp.where(k == n, xlog1py(n, -beta), -jnp.inf)
    log_pmf = jnp.where(n > 0, jnp.logaddexp(log_sum, only_contaminants), 0)
    return jnp.where(possible, log_pmf, -jnp.inf)
