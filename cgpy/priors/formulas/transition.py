"""Where further observations take any family, from its sigma and log V alone.

From n observations of k species, m more open l new species with probability

    V(n + m, k + l) / V(n, k) S(m, l; n - sigma k),

where S is a generalised Stirling number. If they must also miss some of the seen species, those
species' weights r - sigma come off its last argument. The code writes l as `opened`.

The sums over l loop until they converge, so their gradients are taken in forward mode.
"""

import jax.numpy as jnp
from jax.scipy.special import xlog1py
from jaxtyping import Array, Bool, Float

from cgpy.numerics.derivatives import with_forward_gradient
from cgpy.numerics.grid_sum import SumAndMoments, zoomed_sum
from cgpy.numerics.interpolation import interpolated
from cgpy.numerics.special import expm1_over, log_binomial
from cgpy.priors.protocols import FamilyLike, PriorLike, Values
from cgpy.runtime.types import Scalar

Steps = Float[Array, " steps"]
"""Several nearby numbers of further observations, or a value for each of them."""

# The most steps that are summed exactly. By then log V is off by 1e-5 through rounding alone, so
# further steps follow the large-n law, which is the more accurate.
_HORIZON = 2.0**32


def _sum_over_new_species(
    family: FamilyLike, n: Scalar, k: Scalar, x: Scalar, m: Scalar
) -> SumAndMoments:
    """The sum over l of V(n + m, k + l) S(m, l; x), with the mean and variance of l."""

    def log_term(opened: Values, exact: Bool[Array, ""]) -> Values:
        return family.log_v(n + m, k + opened) + family._log_stirling(x, m, opened, exact)

    most_opened = jnp.clip(family._most_species - k, 0, m)
    return zoomed_sum(log_term, most_opened)


def _log_growth_past_horizon(n: Scalar, steps: Steps) -> Steps:
    """The log of the factor by which the sample grows after `_HORIZON` steps; 0 before."""
    return jnp.log1p(jnp.maximum(steps - _HORIZON, 0) / (n + _HORIZON))


@with_forward_gradient
def log_avoid(
    family_and_mass: tuple[FamilyLike, Scalar], n: Scalar, k: Scalar, steps: Steps
) -> Steps:
    """The log chance that `steps` observations miss seen species whose r - sigma sum to `mass`.

    The chance is sum_l V(n + steps, k + l) / V(n, k) S(steps, l; n - sigma k - mass). The family
    and the mass come as a pair because only the first argument has a gradient.
    """
    family, mass = family_and_mass
    # S needs x > 0, even when every seen species is to be missed.
    x = jnp.maximum(n - family.sigma * k - mass, jnp.finfo(mass.dtype).tiny ** 0.5)
    log_v = family.log_v(n, k)

    def log_chance(m: Scalar) -> Float[Array, "1"]:
        return (_sum_over_new_species(family, n, k, x, m).log_sum - log_v)[None]

    (up_to_horizon,) = interpolated(log_chance, jnp.minimum(steps, _HORIZON), n, 1)
    # Far out, the chance falls as the size of the sample to the power -mass.
    return jnp.minimum(up_to_horizon, 0) - mass * _log_growth_past_horizon(n, steps)


@with_forward_gradient
def new_species(family: FamilyLike, n: Scalar, k: Scalar, steps: Steps) -> Float[Array, "2 steps"]:
    """The mean and variance of l, the number of new species in `steps` observations."""
    sigma = family.sigma

    def moments(m: Scalar) -> Float[Array, "2"]:
        total = _sum_over_new_species(family, n, k, n - sigma * k, m)
        return jnp.stack([total.mean, total.variance])

    up_to_horizon = interpolated(moments, jnp.minimum(steps, _HORIZON), n, 2)
    mean, variance = jnp.maximum(up_to_horizon, 0)

    # Far out, new species arrive at a rate that falls as n^(sigma - 1).
    log_growth = _log_growth_past_horizon(n, steps)
    new_at_horizon, _ = family.step_weights(n + _HORIZON, k + jnp.max(mean))
    species_per_log_n = (n + _HORIZON) * new_at_horizon
    later_species = species_per_log_n * log_growth * expm1_over(sigma * log_growth)
    # For sigma > 0, a chance excess of species at the horizon grows as n^sigma too.
    magnification = jnp.exp(jnp.maximum(sigma, 0) * log_growth)
    final_mean = mean + later_species
    final_variance = (variance * magnification + later_species) * magnification
    return jnp.stack([final_mean, final_variance])


@with_forward_gradient
def species_log_pmf(prior: PriorLike, n: Scalar, k: Scalar) -> Scalar:
    """log P(K_n = k): j ~ Binomial(n, 1 - beta) contaminants, and k - j species in the rest.

        P(K_n = k) = sum_{j < k} P(j) V(n - j, k - j) S(n - j - 1, k - j - 1; 1 - sigma)
                     + (1 - beta)^n [k = n]

    The first observation of the discrete part takes it to (1, 1), where S starts.
    """
    family = prior.family
    beta = jnp.asarray(prior.beta, dtype=float)
    is_in_range = (k >= jnp.minimum(n, 1)) & (k <= n)
    possible = is_in_range & ((beta < 1) | (k <= family._most_species))
    # An impossible k is replaced by a possible one, so that every term stays finite.
    k = jnp.where(possible, k, jnp.minimum(n, 1))
    # Species beyond a finite family's last must be contaminants.
    least_j = jnp.maximum(k - family._most_species, 0)

    def log_term(offset: Values, exact: Bool[Array, ""]) -> Values:
        j = least_j + offset
        log_chance_of_j = log_binomial(n, j) + (n - j) * jnp.log(beta) + xlog1py(j, -beta)
        later_steps = jnp.maximum(n - j - 1, 0)
        log_stirling = family._log_stirling(1 - family.sigma, later_steps, k - j - 1, exact)
        return log_chance_of_j + family.log_v(n - j, k - j) + log_stirling

    last_offset = jnp.where(beta < 1, jnp.maximum(k - 1 - least_j, 0), 0)
    log_sum = zoomed_sum(log_term, last_offset).log_sum
    log_only_contaminants = jnp.where(k == n, xlog1py(n, -beta), -jnp.inf)
    log_pmf = jnp.where(n > 0, jnp.logaddexp(log_sum, log_only_contaminants), 0)
    return jnp.where(possible, log_pmf, -jnp.inf)
