"""The Hill numbers of the genuine species in a sample of another size, at each posterior point.

The sample has N observations or sampling units. Its genuine species have the counts X_i, whose sum
is U. In a sample of size s = g N they have the counts K_i, and with sums over the species

    D0 = sum P(K > 0)
    log D1 = log(g U) - sum E[K log K] / (g U)
    D2 = (g U)^2 / sum E[K^2],    sum E[K^2] = g U + s (s - 1) / (N (N - 1)) sum X (X - 1)

Up to N these are exact, and are the rarefied numbers of iNEXT. D2 holds beyond N too, and D0 then
adds the new species of `rare/future.py`. `_entropy_beyond` has D1.

An outcome takes the sample as given: it is that of a random subsample, or of the sample once grown.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import digamma
from jaxtyping import Array, Bool, Float

from cgpy.numerics.quantiles import skewed_quantile
from cgpy.runtime.checks import LARGEST_EXACT_FLOAT
from cgpy.runtime.types import Scalar
from cgpy.species.bins import SINGLE_FREQUENCIES, bin_of
from cgpy.species.diversity.subsample import PerRow, expected_k_log_k, log_chance_missed
from cgpy.species.questions import Outcomes
from cgpy.species.rare import census
from cgpy.species.rare.future import Unseen, newly_found, unseen_species
from cgpy.species.rare.model import PerPoint

ORDERS = (0, 1, 2)
OWN_SIZE = -1.0
"""As a size, this stands for that of the sample."""

_TINY = 1e-30
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(16)


class Survey(NamedTuple):
    """A sample's spectrum and posterior. With `count_all`, contaminants count as species too."""

    frequency: Float[Any, "*samples rows"]
    species: Float[Any, "*samples rows"]
    posterior: Any
    count_all: Bool[Any, "*samples"]

    @property
    def weights(self) -> Float[Any, "*samples points"]:
        return self.posterior.weights


class _Community(NamedTuple):
    """The species that count, seen and unseen.

    Attributes:
        r: The frequencies 1 to 10, whether or not they were seen, then the sample's larger ones.
        shares: The share of each first bin's species that is in each row.
        beyond: The species of each row that lies past those bins.
        genuine: The genuine species of each first bin: their means, and an outcome.
        unseen: The species that the sample missed.
    """

    r: PerRow
    shares: Float[Array, "bins rows"]
    beyond: PerRow
    genuine: Float[Array, "2 bins points"]
    unseen: Unseen

    def total(self, values: PerRow) -> Float[Array, "2 points"]:
        """The sum of a function of X over the genuine species: its mean, and an outcome."""
        return (self.shares @ values) @ self.genuine + self.beyond @ values

    def noise_weights(self) -> PerRow:
        """The variance of each X, if the survey were repeated."""
        return self.r * (1 - self.r / self.unseen.n) if self.unseen.is_incidence else self.r

    def spread(self, influence: PerRow) -> Float[Array, "2 points"]:
        """The variance of the mean of a function of X over the observations (delta method)."""
        weights = self.noise_weights()
        observations = self.total(self.r) + _TINY
        mean = self.total(self.r * influence) / observations
        squares = self.total(weights * influence**2) - 2 * mean * self.total(weights * influence)
        squares += mean**2 * self.total(weights)
        return jnp.maximum(squares, 0) / jnp.maximum(observations, 1) ** 2


def hill_number(survey: Survey, q: Scalar, size: Scalar) -> Outcomes:
    """The Hill number of order q in a sample of that size; NaN if the size is not finite."""
    community = _community(survey)
    s = jnp.where(size == OWN_SIZE, community.unseen.n, size)
    richness = _richness(community, s)

    def bounded(log_number: Array, variance: Array) -> Array:
        noise = jnp.sqrt(variance[1]) * community.unseen.outcome_score
        number = jnp.exp(log_number.at[1].add(noise))
        # An outcome is held to the most species that the sample could have.
        most = jnp.stack([richness[0], jnp.maximum(richness[0], richness[1])])
        return jnp.clip(number, jnp.minimum(most, 1), most)

    by_order = [
        lambda: richness,
        lambda: bounded(*_entropy(community, s)),
        lambda: bounded(*_log_inverse_simpson(community, s)),
    ]
    numbers = lax.switch(q.astype(int), by_order)
    is_valid = jnp.isfinite(s) & (s >= 0) & jnp.isin(q, jnp.array(ORDERS))
    return Outcomes(*jnp.where(is_valid, numbers, jnp.nan))


def expected_coverage(survey: Survey, size: Scalar) -> Outcomes:
    """The share of the genuine population that belongs to the species in a sample of that size."""
    coverage = _coverage(_community(survey), size)
    return Outcomes(coverage, coverage)


def size_for_coverage(survey: Survey, target: Scalar) -> Outcomes:
    """The least size whose posterior mean coverage reaches the target; infinite if none does."""
    community = _community(survey)
    weights = survey.weights
    # The coverage of some size must lead back to that size, however the two sums were rounded.
    least = target - 16 * jnp.finfo(weights.dtype).eps

    def is_enough(size: Scalar) -> Bool[Array, ""]:
        return jnp.where(weights > 0, weights * _coverage(community, size), 0).sum() >= least

    def middle(too_small: Scalar, enough: Scalar) -> Scalar:
        """The ratio of the ends is halved first, and then their difference."""
        geometric = jnp.sqrt((too_small + 1) * enough)
        return jnp.floor(jnp.where(enough > 4 * too_small + 4, geometric, (too_small + enough) / 2))

    def narrow(bracket: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        size = middle(*bracket)
        reached = is_enough(size)
        return jnp.where(reached, bracket[0], size), jnp.where(reached, size, bracket[1])

    def is_open(bracket: tuple[Scalar, Scalar]) -> Bool[Array, ""]:
        size = middle(*bracket)
        return (bracket[0] < size) & (size < bracket[1])

    largest = jnp.asarray(LARGEST_EXACT_FLOAT * 1.0, weights.dtype)
    _, size = lax.while_loop(is_open, narrow, (jnp.zeros_like(largest), largest))
    sizes = jnp.broadcast_to(jnp.where(size < largest, size, jnp.inf), weights.shape)
    return Outcomes(sizes, sizes)


def _community(survey: Survey) -> _Community:
    seen = census.classes(survey.posterior)
    seen = seen._replace(spurious_chance=jnp.where(survey.count_all, 0, seen.spurious_chance))
    unseen = unseen_species(survey.posterior)
    unseen = unseen._replace(structural=jnp.where(survey.count_all, unseen.structural, 0))
    bins = len(seen.species)

    singles = np.arange(1.0, SINGLE_FREQUENCIES + 1)
    in_singles = (survey.frequency[None] == singles[:, None]) @ survey.species
    larger = jnp.where(survey.frequency > SINGLE_FREQUENCIES, survey.species, 0)
    r = jnp.concatenate([singles, survey.frequency])
    species = jnp.concatenate([in_singles, larger])

    # A bin of one frequency is all in its own row, even if the sample has no species there.
    sizes = jnp.concatenate([np.ones_like(singles), larger])
    members = jnp.where(bin_of(r)[None] == np.arange(bins)[:, None], sizes[None], 0)
    return _Community(
        r=jnp.clip(r, 1, unseen.n),
        shares=members / jnp.maximum(members.sum(1, keepdims=True), 1),
        beyond=jnp.where(bin_of(r) >= bins, species, 0),
        genuine=jnp.stack(seen.genuine(census.bin_scores(survey.posterior, bins, skip=1))),
        unseen=unseen,
    )


def _richness(community: _Community, s: Scalar) -> Float[Array, "2 points"]:
    """D0. A subsample misses a species with chance p. With P = sum X p / (N - s), the variance is

        sum p (1 - p) - s (1 - s / N) P^2

    That is the variance for independent species, less its regression on the subsample's size, which
    is fixed unless the data are incidences.
    """
    unseen = community.unseen
    n = unseen.n
    new = jnp.stack(newly_found(unseen, jnp.maximum(s - n, 0)))
    s = jnp.minimum(s, n)
    log_missed = log_chance_missed(community.r, s, n)
    missed, found = jnp.exp(log_missed), -jnp.expm1(log_missed)
    means = jnp.minimum(community.total(found), unseen.most_found(s))

    independent_variance = community.total(missed * found)[1]
    chance_of_new = community.total(community.r * missed)[1] / jnp.maximum(n - s, 1)
    chance_of_new *= not unseen.is_incidence
    variance = independent_variance - s * (1 - s / n) * chance_of_new**2
    # The skew is the third cumulant over the second. Where most observations are new, the count is
    # s less a few repeats, and skewed as a binomial.
    third_cumulant = community.total(missed * found * (missed - found))[1]
    skew = jnp.where(
        chance_of_new > 0.5, 1 - 2 * chance_of_new, third_cumulant / (independent_variance + _TINY)
    )
    count = jnp.round(skewed_quantile(means[1], variance, skew, unseen.outcome_score))
    most = jnp.minimum(jnp.round(community.total(jnp.ones_like(found))[1]), unseen.most_found(s))
    count = jnp.clip(count, jnp.minimum(jnp.floor(means[1] + 1e-6), 1), most)
    return means.at[1].set(count) + new


def _entropy(community: _Community, s: Scalar) -> tuple[Array, Array]:
    """log D1 and its variance.

    To the first order, an observation's influence is what it adds to K log K: about log(1 + e c) if
    it has c companions of its species. In an even community that is constant, and what is left is
    chi-square: a variance of 1/2 for a common species, and of 2 for each pair that a rare one has.
    """
    r, n = community.r, community.unseen.n
    below = jnp.clip(s, 1, n)
    observations = community.total(r) + _TINY
    in_subsample = observations * (below / n)
    k_log_k = community.total(expected_k_log_k(r, below, n))
    entropy = jnp.log(in_subsample) - k_log_k / in_subsample
    entropy += _entropy_beyond(community, jnp.maximum(s, n))

    g = jnp.maximum(s, 1) / n
    companions = (r - 1) * (below / n)
    twice_pairs = companions * community.noise_weights() * (below / n)
    chi_square = community.total(jnp.minimum(twice_pairs, community.noise_weights() / r / 2))
    first_order = community.spread(jnp.log1p(np.exp(1) * companions)) * jnp.abs(1 / g - 1)
    second_order = chi_square * jnp.abs(1 / g**2 - 1) / jnp.maximum(observations, 1) ** 2
    return entropy, first_order + second_order


def _entropy_beyond(community: _Community, s: Scalar) -> Array:
    """What log D1 gains as the sample grows from N to s.

    Let K be the count of a random observation's species, and P(j) the chance that an observation
    is of a species that j observations or units missed. With psi the digamma function,

        psi(s) - E psi(K)    grows by    sum_{N <= j < s} P(j) / j

    exactly. The rest of log D1 is log s - psi(s) - E[log K - psi(K)]. A species adds 1/2 to the sum
    of K (log K - psi(K)), and a rare one up to 0.077 more, which is scaled as the singletons are.
    """
    r, unseen = community.r, community.unseen
    n = unseen.n
    g = s / n
    observations = community.total(r) + _TINY
    more = n * jnp.expm1(jnp.log(g) * (_NODES + 1) / 2)
    missed = (_NODE_WEIGHTS / 2) @ jax.vmap(unseen.chance_of_new)(more)
    growth = (digamma(s) - digamma(n)) * missed[None] * n / observations

    species = community.total(jnp.ones_like(r))
    new = unseen.expected_new_species(s - n)[None]
    excess = community.total(r * (jnp.log(r) - digamma(r)) - 0.5)
    still_single = (unseen.chance_of_new(s - n) + _TINY) / (unseen.chance_of_new(0) + _TINY)
    before = (species / 2 + excess) / observations
    after = ((species + new) / (2 * g) + excess * still_single[None]) / observations
    return growth + jnp.log(g) - (digamma(s) - digamma(n)) + before - after


def _log_inverse_simpson(community: _Community, s: Scalar) -> tuple[Array, Array]:
    """log D2 and its variance, which is that of a U-statistic: the number of pairs alike."""
    r, n = community.r, community.unseen.n
    s = jnp.maximum(s, 1)
    g = s / n
    observations = community.total(r) + _TINY
    companions = community.total(r * (r - 1)) / observations
    mean_count = 1 + companions * (s - 1) / jnp.maximum(n - 1, 1)

    first_order = 4 * community.spread(r - 1) * g * jnp.abs(1 - g)
    pairs = community.total(community.noise_weights() ** 2 * (1 - 1 / r))
    second_order = 2 * pairs * jnp.abs(1 - g**2) / jnp.maximum(observations, 1) ** 2
    return jnp.log(g * observations / mean_count), (first_order + second_order) / mean_count**2


def _coverage(community: _Community, size: Scalar) -> PerPoint:
    """1 - sum X P(K = 0) N / ((N - s) U) below the sample's size.

    At N - 1 that is Good and Turing's. From there the unseen share falls as the model's does.
    """
    r, unseen = community.r, community.unseen
    n = unseen.n
    s = jnp.minimum(size, n - 1)
    unseen_share = community.total(r * jnp.exp(log_chance_missed(r, s, n)))[0] / (n - s)
    more = jnp.maximum(size - n, 0)
    decay = (unseen.chance_of_new(more) + _TINY) / (unseen.chance_of_new(0) + _TINY)
    return jnp.clip(1 - unseen_share * decay * n / (community.total(r)[0] + _TINY), 0, 1)
