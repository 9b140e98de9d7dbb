"""What m further observations find, given a discrete part with n observations of k species.

Of the m, L ~ Binomial(m, beta) come from the discrete part, and each of the others is a new
singleton. So, as in the paper's appendix on posterior inference,

    K_m = (m - L) + the family's new species in L steps,
    N_{m,r} = (m - L) [r = 1] + the family's new species that are seen r times in L steps.

Each kernel finds the moments given L, which the code calls `steps`, and then averages over L. The
kernels take scalars; with n = k = 0 they give the prior expectations of Example 3. An "ordinary"
singleton is one that is not structural.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from cgpy.numerics.gauss_rule import two_point_rule
from cgpy.numerics.peaked_sum import normalize, peaked_rule
from cgpy.numerics.special import log_binomial, log_rising
from cgpy.priors.formulas.singletons import Nodes, complement
from cgpy.priors.protocols import FamilyLike, Moments, PriorLike, Values
from cgpy.runtime.types import Numeric, Scalar

StepsRule = Callable[[PriorLike, Scalar], tuple[Nodes, Nodes]]


def exact_steps(prior: PriorLike, m: Scalar) -> tuple[Nodes, Nodes]:
    """Values of L ~ Binomial(m, beta), and weights such that E f(L) sums `weights * f(values)`."""
    if prior._is_plain:
        return jnp.asarray(m)[None], jnp.ones(1)
    # The expectation does not depend on where the nodes are, so their places need no gradient.
    constant_beta, constant_m = lax.stop_gradient((prior.beta, m))

    def ratio(i: Values) -> Values:
        """P(L = i + 1) / P(L = i)."""
        return (constant_m - i) * constant_beta / ((i + 1) * complement(constant_beta))

    rule = peaked_rule(ratio, constant_m)
    # Each term is relative to the one at the mode, so none carries the rounding error of log m!.
    mode = rule.modes[0]
    offset = rule.nodes - mode
    log_odds = jnp.log(prior.beta) - jnp.log(complement(prior.beta))
    log_terms = offset * log_odds - log_rising(mode + 1, offset) - log_rising(m - mode + 1, -offset)
    _, weights = normalize(rule, log_terms)
    return rule.nodes, weights


def two_point_steps(prior: PriorLike, m: Scalar) -> tuple[Nodes, Nodes]:
    """`exact_steps` at a sixteenth of the cost, for an average over a posterior's points.

    Its relative error is of the order of (sd L / (n + E L))^4, which is at most 1 / (16 n^2).
    """
    if prior._is_plain:
        return exact_steps(prior, m)
    variance = m * prior.beta * (1 - prior.beta)
    steps, weights = two_point_rule(m * prior.beta, variance, variance * (1 - 2 * prior.beta))
    return jnp.clip(steps, 0, m), weights


def new_species(
    prior: PriorLike, n: Scalar, k: Scalar, m: Scalar, rule: StepsRule = exact_steps
) -> Moments:
    """The mean and variance of K_m, the number of new species."""
    steps, weights = rule(prior, m)
    discrete = _new_species_given_steps(prior.family, n, k, steps)
    mean = jnp.sum(weights * discrete.mean) + m * (1 - prior.beta)
    with_contaminants = Moments(discrete.mean + (m - steps), discrete.variance)
    return Moments(mean, _average_over_steps(weights, with_contaminants).variance)


def new_with_frequency(
    prior: PriorLike, n: Scalar, k: Scalar, m: Scalar, r: Scalar, rule: StepsRule = exact_steps
) -> Scalar:
    """The mean of N_{m,r}, the number of new species that are seen r times.

        E N_{m,r} = C(m, r) beta^r P(r observations form a new block) P(the others miss it)
                    + m (1 - beta) [r = 1]

    Here L counts those of the other m - r observations that come from the discrete part.
    """
    family = prior.family
    # For m < r the answer is 0. Computing at m = r instead keeps every term finite.
    m_at_least_r = jnp.maximum(m, r)
    steps, weights = rule(prior, m_at_least_r - r)
    new, log_repeats = _new_block(family, n, k, r)
    log_blocks = log_binomial(m_at_least_r, r) + r * jnp.log(prior.beta) + log_repeats
    log_missed = _log_miss_new_blocks(family, n, k, 1, r, steps)
    discrete = new * jnp.sum(weights * jnp.exp(log_blocks + log_missed))
    return jnp.where(m >= r, discrete, 0) + jnp.where(r == 1, m * (1 - prior.beta), 0)


def new_with_frequency_variance(
    prior: PriorLike, n: Scalar, k: Scalar, m: Scalar, r: Scalar, rule: StepsRule = exact_steps
) -> Scalar:
    """The variance of N_{m,r}."""
    steps, weights = rule(prior, m)
    discrete = _new_with_frequency_given_steps(prior.family, n, k, r, steps)
    contaminants = jnp.where(r == 1, m - steps, 0)
    with_contaminants = Moments(discrete.mean + contaminants, discrete.variance)
    return _average_over_steps(weights, with_contaminants).variance


def singletons_left(
    prior: PriorLike, n: Scalar, k: Scalar, m1: Scalar, m: Scalar, rule: StepsRule = exact_steps
) -> Moments:
    """The mean and variance of how many of the m1 ordinary singletons are not seen again."""
    steps, weights = rule(prior, m)
    left = _singletons_left_given_steps(prior.family, n, k, m1, steps)
    return _average_over_steps(weights, left)


def singletons_after(
    prior: PriorLike, n: Scalar, k: Scalar, m1: Scalar, m: Scalar, rule: StepsRule = exact_steps
) -> Moments:
    """The mean and variance of the ordinary singletons that are left, plus N_{m,1}."""
    family = prior.family
    steps, weights = rule(prior, m)
    left = _singletons_left_given_steps(family, n, k, m1, steps)
    added = _new_with_frequency_given_steps(family, n, k, 1.0, steps)

    # The covariance needs E[left * added], the mean number of pairs of an old and a new singleton.
    # Such a pair needs one observation to be a new species, and the others to miss both.
    n_without = jnp.maximum(n - 1, 0)
    k_without = jnp.maximum(k - 1, 0)
    other_steps = jnp.maximum(steps - 1, 0)
    log_miss_both = _log_miss_new_blocks(family, n_without, k_without, 2, 1.0, other_steps)
    new, _ = family.step_weights(n, k)
    pairs = m1 * steps * new * jnp.exp(log_miss_both)
    covariance = pairs - left.mean * added.mean

    variance = jnp.maximum(left.variance + added.variance + 2 * covariance, 0)
    mean = left.mean + added.mean + (m - steps)
    return _average_over_steps(weights, Moments(mean, variance))


def _average_over_steps(weights: Nodes, given_steps: Moments) -> Moments:
    """The moments of a count from those given L, by the law of total variance."""
    mean = jnp.sum(weights * given_steps.mean)
    variance = jnp.sum(weights * (given_steps.variance + (given_steps.mean - mean) ** 2))
    return Moments(mean, variance)


def _new_block(family: FamilyLike, n: Scalar, k: Scalar, r: Numeric) -> tuple[Scalar, Scalar]:
    """The chance that an observation is new, and the log chance that the next r - 1 repeat it.

    The second chance is (1 - sigma)_{r-1} V(n + r, k + 1) / V(n + 1, k + 1).
    """
    new, _ = family.step_weights(n, k)
    k_after = jnp.minimum(k + 1, family._most_species)
    log_repeats = log_rising(1 - family.sigma, r - 1) + family._log_stay(n + 1, k_after, r - 1)
    return new, log_repeats


def _log_miss_new_blocks(
    family: FamilyLike, n: Scalar, k: Scalar, blocks: Numeric, r: Numeric, steps: Nodes
) -> Nodes:
    """The log chance that `steps` observations miss `blocks` blocks of size r, added to (n, k)."""
    k_after = jnp.minimum(k + blocks, family._most_species)
    n_after = n + blocks * r
    mass = blocks * (r - family.sigma)
    return family._log_avoid(n_after, k_after, mass, steps)


def _new_species_given_steps(family: FamilyLike, n: Scalar, k: Scalar, steps: Nodes) -> Moments:
    """The moments of the family's new species. Unlike `family._new_species`, it allows n = 0."""
    # The first observation of all is a new species for certain, and takes the family to (1, 1).
    empty = n < 0.5
    first_species = jnp.where(empty & (steps > 0.5), 1.0, 0.0)
    later_steps = jnp.where(empty, jnp.maximum(steps - 1, 0), steps)
    later = family._new_species(jnp.where(empty, 1, n), jnp.where(empty, 1, k), later_steps)
    return Moments(first_species + later.mean, later.variance)


def _new_with_frequency_given_steps(
    family: FamilyLike, n: Scalar, k: Scalar, r: Numeric, steps: Nodes
) -> Moments:
    """The moments of the family's N_{L,r}, from its factorial moments of orders i = 1 and 2.

    That of order i is the number of ways to choose i ordered blocks of r observations, times the
    chance that each is a new species, times the chance that the other observations miss them.
    """

    def next_block(earlier: Scalar) -> tuple[Scalar, Scalar]:
        """`_new_block`, after `earlier` other new blocks."""
        return _new_block(
            family, n + earlier * r, jnp.minimum(k + earlier, family._most_species), r
        )

    def factorial_moment(i: Scalar, all_new: Scalar, log_all_repeats: Scalar) -> Nodes:
        others = jnp.maximum(steps - i * r, 0)
        log_ways = log_binomial(others + r, r) + (i - 1) * log_binomial(others + 2 * r, r)
        log_moment = log_ways + log_all_repeats + _log_miss_new_blocks(family, n, k, i, r, others)
        has_enough_steps = steps > i * r - 0.5
        return jnp.where(has_enough_steps, all_new * jnp.exp(log_moment), 0)

    orders = jnp.arange(1.0, 3.0)
    new, log_repeats = jax.vmap(next_block)(orders - 1)
    mean, pairs = jax.vmap(factorial_moment)(orders, jnp.cumprod(new), jnp.cumsum(log_repeats))
    return Moments(mean, jnp.maximum(pairs + mean - mean**2, 0))


def _singletons_left_given_steps(
    family: FamilyLike, n: Scalar, k: Scalar, m1: Scalar, steps: Nodes
) -> Moments:
    """The moments of how many of m1 ordinary singletons `steps` observations miss."""

    def chance_to_miss(singletons: Scalar) -> Nodes:
        """By exchangeability, the given singletons may be taken as the latest new blocks."""
        n_without = jnp.maximum(n - singletons, 0)
        k_without = jnp.maximum(k - singletons, 0)
        return jnp.exp(_log_miss_new_blocks(family, n_without, k_without, singletons, 1.0, steps))

    miss_one, miss_two = jax.vmap(chance_to_miss)(jnp.arange(1.0, 3.0))
    variance_of_several = m1 * (miss_one - miss_two) + m1**2 * (miss_two - miss_one**2)
    mean = m1 * miss_one
    # With fewer than two singletons, `miss_two` has no meaning.
    variance = jnp.where(m1 > 1, variance_of_several, mean * (1 - miss_one))
    return Moments(mean, jnp.maximum(variance, 0))
