"""The sum over j, the number of structural singletons, behind every contaminated formula.

    t(j) = C(m1, j) w(j) V(n - j, k - j),    j = 0, ..., m1

Here w(j) is beta^(n - j) (1 - beta)^j, or its mean when beta has a Beta distribution. The sum of
t is the EPPF of Theorem 1 without its factors (1 - sigma)_{n_i - 1}, and t(j) over that sum is the
posterior probability of j. The paper writes j as M-bar.

V is `family.log_v`, as in `families/pitman_yor.py`. Beyond 32 terms the sum is a Gauss rule at
fractional j, from `numerics/peaked_sum.py`, which is accurate to about 1e-12.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray, Real

from cgpy.numerics.peaked_sum import Rule, draw_index, normalize, peaked_rule, weighted_indices
from cgpy.numerics.special import log_binomial, log_rising, log_rising_ratio
from cgpy.priors.protocols import FamilyLike, PriorLike, Values
from cgpy.runtime.types import Numeric, Scalar

Nodes = Float[Array, " nodes"]
"""A value for each node of a rule that stands in for a long sum. Nodes need not be whole."""


class Sizes(NamedTuple):
    """The numbers of observations, of species and of singletons.

    They are scalars in compiled code, and NumPy arrays for a batch outside it.
    """

    n: Real[Any, "*batch"]
    k: Real[Any, "*batch"]
    m1: Real[Any, "*batch"]


def complement(beta: Numeric) -> Values:
    """1 - beta, but a negligible positive number at beta = 1.

    Its logarithm is then finite, and the gradient with respect to beta survives at beta = 1.
    """
    rest = 1 - jnp.asarray(beta, dtype=float)
    negligible = jnp.finfo(rest.dtype).tiny ** 0.5
    return rest + jnp.where(rest > 0, 0, negligible)


# The three ways to treat beta. In each, `log_factor` is the log of C(m1, j) w(j), and `ratio` is
# that factor at j + 1 over the factor at j.


class FixedBeta(NamedTuple):
    """A known beta: w(j) = beta^(n - j) (1 - beta)^j."""

    beta: Numeric

    def log_factor(self, sizes: Sizes, j: Values) -> Values:
        log_w = (sizes.n - j) * jnp.log(self.beta) + j * jnp.log(complement(self.beta))
        return log_binomial(sizes.m1, j) + log_w

    def ratio(self, sizes: Sizes, j: Values) -> Values:
        return (sizes.m1 - j) * complement(self.beta) / ((j + 1) * self.beta)


class IntegratedBeta(NamedTuple):
    """beta ~ Beta(a, b), integrated out: w(j) = (a)_{n-j} (b)_j / (a + b)_n."""

    a: Float[Any, ""]
    b: Float[Any, ""]

    def log_factor(self, sizes: Sizes, j: Values) -> Values:
        a, b = self
        n = sizes.n
        # log((a)_{n-j} / (a + b)_n), without a difference of two terms of size n log n.
        log_quotient = log_rising(a, b) - log_rising(a + n, b) + log_rising(a + n, -j)
        return log_binomial(sizes.m1, j) + log_rising(b, j) + log_quotient

    def ratio(self, sizes: Sizes, j: Values) -> Values:
        return (sizes.m1 - j) * (self.b + j) / ((j + 1) * (self.a + sizes.n - j - 1))


class IntegratedUniformBeta(NamedTuple):
    """beta ~ Uniform(0, 1), integrated out: `IntegratedBeta(1, 1)` at half the cost.

    C(m1, j) w(j) = m1! (n - j)! / ((m1 - j)! (n + 1)!).
    """

    def log_factor(self, sizes: Sizes, j: Values) -> Values:
        n, _, m1 = sizes
        return log_rising_ratio((n + 1, -j), (m1 + 1, -j)) - jnp.log(n + 1)

    def ratio(self, sizes: Sizes, j: Values) -> Values:
        return (sizes.m1 - j) / (sizes.n - j)


BetaLaw = FixedBeta | IntegratedBeta | IntegratedUniformBeta


class SumOverJ(NamedTuple):
    """The log of the sum of t, and the posterior of j: E f(j) is the sum of `weights * f(j)`."""

    log_total: Scalar
    j: Nodes
    weights: Nodes


class StructuralSingletons(NamedTuple):
    """The posterior law of j for one sample.

    Its methods search the whole range of j by default. With `whole_range=False` they are cheaper,
    but right only if t has a single peak.

    Attributes:
        family: The family of the discrete part.
        beta_law: How beta is treated; None for a plain prior, whose j is 0.
        sizes: The sample's n, k and m1.
    """

    family: FamilyLike
    beta_law: BetaLaw | None
    sizes: Sizes

    @classmethod
    def for_prior(cls, prior: PriorLike, sizes: Sizes) -> "StructuralSingletons":
        """The law of j under a prior whose parameters, beta included, all have values."""
        beta_law = None if prior._is_plain else FixedBeta(prior.beta)
        return cls(prior.family, beta_law, sizes)

    def log_term(self, j: Values) -> Values:
        """log t(j)."""
        log_v = self.family.log_v(self.sizes.n - j, self.sizes.k - j)
        if self.beta_law is None:
            return log_v
        return log_v + self.beta_law.log_factor(self.sizes, j)

    def sum_over_j(self, whole_range: bool = True) -> SumOverJ:
        """Add up t, at a cost that does not grow with m1."""
        if self.beta_law is None:
            return SumOverJ(self.log_term(jnp.zeros(())), j=jnp.zeros(1), weights=jnp.ones(1))
        rule = self._rule(whole_range)
        log_total, weights = normalize(rule, self.log_term(rule.nodes))
        return SumOverJ(log_total, rule.nodes, weights)

    def draw(self, key: PRNGKeyArray, whole_range: bool = True) -> Scalar:
        """An exact draw of j."""
        if self.beta_law is None:
            return jnp.zeros(())
        return draw_index(key, self._rule(whole_range), self.log_term)

    def weighted_values(
        self, u: Float[Array, " values"], whole_range: bool = True
    ) -> tuple[Float[Array, " values"], Float[Array, " values"]]:
        """A whole j for each probability u, with the log of its weight in the sum of t."""
        if self.beta_law is None:
            return jnp.zeros_like(u), self.log_term(jnp.zeros_like(u))
        return weighted_indices(u, self._rule(whole_range), self.log_term)

    def _rule(self, whole_range: bool) -> Rule:
        """The nodes and weights that sum t. The sum does not depend on them: no gradient."""
        family, beta_law, sizes = lax.stop_gradient(self)
        assert beta_law is not None
        # Species beyond a finite family's last must be structural.
        least_j = jnp.clip(sizes.k - family._most_species, 0, sizes.m1)

        def ratio(offset: Values) -> Values:
            """t(j + 1) / t(j), at j = least_j + offset."""
            j = least_j + offset
            new, _ = family.step_weights(sizes.n - j - 1, sizes.k - j - 1)
            return beta_law.ratio(sizes, j) / new

        offsets = peaked_rule(ratio, sizes.m1 - least_j, whole_range)
        return Rule(
            nodes=least_j + offsets.nodes,
            weights=offsets.weights,
            first=least_j + offsets.first,
            modes=least_j + offsets.modes,
            last=least_j + offsets.last,
        )
