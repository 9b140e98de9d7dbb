"""What m further draws find, given a discrete part with n observations of k species.

L ~ Binomial(m, beta) of the draws are from the discrete part, and each of the others is a new
singleton. The kernels take scalars; with n = k = 0 they give the prior's own expectations.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from cgpy.numerics.peaked_sum import normalize, peaked_rule
from cgpy.numerics.special import log_binomial, log_rising
from cgpy.priors.formulas.singletons import Nodes, complement
from cgpy.runtime.types import Scalar


def discrete_draws(prior: Any, m: Scalar) -> tuple[Nodes, Nodes]:
    """Values of L, and weights that give its expectations."""
    if prior.family is prior:
        return jnp.asarray(m)[None], jnp.ones(1)
    beta, size = lax.stop_gradient((prior.beta, m))
    rule = peaked_rule(lambda i: (size - i) * beta / ((i + 1) * complement(beta)), size)
    # Against the mode, so that no term carries the rounding error of log m!.
    mode = rule.modes[0]
    step = rule.nodes - mode
    log_odds = jnp.log(prior.beta) - jnp.log(complement(prior.beta))
    log_terms = step * log_odds - log_rising(mode + 1, step) - log_rising(m - mode + 1, -step)
    return rule.nodes, normalize(rule, log_terms)[1]


def _discrete_species(family: Any, n: Scalar, k: Scalar, steps: Nodes) -> tuple[Nodes, Nodes]:
    # The first draw of all is a new species for certain, and starts the urn at (1, 1).
    empty = n < 0.5
    first = jnp.where(empty & (steps > 0.5), 1.0, 0.0)
    steps = jnp.where(empty, jnp.maximum(steps - 1, 0), steps)
    mean, variance = family._new_species(jnp.where(empty, 1, n), jnp.where(empty, 1, k), steps)
    return first + mean, variance


def _block(family: Any, n: Scalar, k: Scalar, r: Scalar) -> tuple[Scalar, Scalar]:
    """The chance that a draw is new, and the log chance that the next r - 1 then repeat it."""
    new = family.step_weights(n, k)[0]
    k = jnp.minimum(k + 1, family._most_species)
    return new, log_rising(1 - family.sigma, r - 1) + family._log_stay(n + 1, k, r - 1)


def _log_unmet(family: Any, n: Scalar, k: Scalar, blocks: Any, r: Any, steps: Nodes) -> Nodes:
    """The log chance that `steps` draws miss each of `blocks` new species of frequency r."""
    k = jnp.minimum(k + blocks, family._most_species)
    return family._log_avoid(n + blocks * r, k, blocks * (r - family.sigma), steps)


def _mix(weights: Nodes, means: Nodes, variances: Nodes) -> tuple[Scalar, Scalar]:
    mean = jnp.sum(weights * means)
    return mean, jnp.sum(weights * (variances + (means - mean) ** 2))


def new_species(prior: Any, n: Scalar, k: Scalar, m: Scalar) -> tuple[Scalar, Scalar]:
    """The mean and variance of K_m, the number of new species."""
    steps, weights = discrete_draws(prior, m)
    means, variances = _discrete_species(prior.family, n, k, steps)
    mean = jnp.sum(weights * means) + m * (1 - prior.beta)
    return mean, _mix(weights, means + (m - steps), variances)[1]


def new_with_frequency(prior: Any, n: Scalar, k: Scalar, m: Scalar, r: Scalar) -> Scalar:
    """The mean of N_{m,r}, the number of new species that are seen r times.

    Any r of the m draws make such a species if they come from the discrete part, open a block
    together, and the other draws miss it.
    """
    family, enough = prior.family, jnp.maximum(m, r)
    steps, weights = discrete_draws(prior, enough - r)
    new, log_block = _block(family, n, k, r)
    log_chosen = log_binomial(enough, r) + r * jnp.log(prior.beta) + log_block
    discrete = new * jnp.sum(weights * jnp.exp(log_chosen + _log_unmet(family, n, k, 1, r, steps)))
    return jnp.where(m >= r, discrete, 0) + jnp.where(r == 1, m * (1 - prior.beta), 0)


def _with_frequency_given(
    family: Any, n: Scalar, k: Scalar, r: Any, steps: Nodes
) -> tuple[Nodes, Nodes]:
    """The mean and variance of the discrete part's N_{L,r}, from two factorial moments."""
    order = jnp.arange(1.0, 3.0)
    new, log_block = jax.vmap(
        lambda i: _block(family, n + i * r, jnp.minimum(k + i, family._most_species), r)
    )(order - 1)

    def moment(i: Scalar, factor: Scalar, log_block_factors: Scalar) -> Nodes:
        rest = jnp.maximum(steps - i * r, 0)
        log_ways = log_binomial(rest + r, r) + (i - 1) * log_binomial(rest + 2 * r, r)
        log_moment = log_ways + log_block_factors + _log_unmet(family, n, k, i, r, rest)
        return jnp.where(steps > i * r - 0.5, factor * jnp.exp(log_moment), 0)

    means, pairs = jax.vmap(moment)(order, jnp.cumprod(new), jnp.cumsum(log_block))
    return means, jnp.maximum(pairs + means - means**2, 0)


def new_with_frequency_variance(prior: Any, n: Scalar, k: Scalar, m: Scalar, r: Scalar) -> Scalar:
    """The variance of N_{m,r}."""
    steps, weights = discrete_draws(prior, m)
    means, variances = _with_frequency_given(prior.family, n, k, r, steps)
    return _mix(weights, means + jnp.where(r == 1, m - steps, 0), variances)[1]


def _left_given(family: Any, n: Scalar, k: Scalar, m1: Scalar, steps: Nodes) -> tuple[Nodes, Nodes]:
    """The mean and variance of those of m1 ordinary singletons that `steps` draws miss."""

    def missed(i: Scalar) -> Nodes:
        before = jnp.maximum(n - i, 0), jnp.maximum(k - i, 0)
        return jnp.exp(_log_unmet(family, *before, i, 1.0, steps))

    one, two = jax.vmap(missed)(jnp.arange(1.0, 3.0))
    variances = m1 * (one - two) + m1**2 * (two - one**2)
    return m1 * one, jnp.maximum(jnp.where(m1 > 1, variances, m1 * one * (1 - one)), 0)


def singletons_left(
    prior: Any, n: Scalar, k: Scalar, m1: Scalar, m: Scalar
) -> tuple[Scalar, Scalar]:
    """The mean and variance of those of the m1 ordinary singletons that are not seen again."""
    steps, weights = discrete_draws(prior, m)
    return _mix(weights, *_left_given(prior.family, n, k, m1, steps))


def singletons_after(
    prior: Any, n: Scalar, k: Scalar, m1: Scalar, m: Scalar
) -> tuple[Scalar, Scalar]:
    """The mean and variance of the ordinary singletons that are left, plus N_{m,1}."""
    family, (steps, weights) = prior.family, discrete_draws(prior, m)
    left, left_variance = _left_given(family, n, k, m1, steps)
    new, new_variance = _with_frequency_given(family, n, k, 1.0, steps)
    # A pair of an old and a new singleton needs one draw to be new and the rest to miss both.
    unmet = _log_unmet(
        family, jnp.maximum(n - 1, 0), jnp.maximum(k - 1, 0), 2, 1.0, jnp.maximum(steps - 1, 0)
    )
    pairs = m1 * steps * family.step_weights(n, k)[0] * jnp.exp(unmet)
    variances = jnp.maximum(left_variance + new_variance + 2 * (pairs - left * new), 0)
    return _mix(weights, left + new + (m - steps), variances)
