"""The sum over j, the number of structural singletons, behind every contaminated formula.

    t(j) = C(m1, j) w(j) V(n - j, k - j),    j = 0, ..., m1

Here w(j) is beta^(n - j) (1 - beta)^j, or its mean when beta has a Beta distribution.
"""

from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from cgpy.numerics.peaked_sum import Rule, draw_index, normalize, peaked_rule
from cgpy.numerics.special import log_binomial, log_rising
from cgpy.runtime.types import Scalar

if TYPE_CHECKING:
    from cgpy.priors.families.gibbs import GibbsFamily

Nodes = Float[Array, " nodes"]


class Sizes(NamedTuple):
    """The numbers of observations, of species and of singletons."""

    n: Any
    k: Any
    m1: Any


def complement(beta: Any) -> Any:
    """1 - beta, or a negligible stand-in for 0 through which the slope at beta = 1 survives."""
    rest = 1 - jnp.asarray(beta, dtype=float)
    return rest + jnp.where(rest > 0, 0, jnp.finfo(rest.dtype).tiny ** 0.5)


class FixedBeta(NamedTuple):
    """A known beta."""

    beta: Any

    def log_weight(self, sizes: Sizes, j: Array) -> Array:
        chance = (sizes.n - j) * jnp.log(self.beta) + j * jnp.log(complement(self.beta))
        return log_binomial(sizes.m1, j) + chance

    def ratio(self, sizes: Sizes, j: Array) -> Array:
        return (sizes.m1 - j) * complement(self.beta) / ((j + 1) * self.beta)


class IntegratedBeta(NamedTuple):
    """beta ~ Beta(a, b), integrated out."""

    a: Any
    b: Any

    def log_weight(self, sizes: Sizes, j: Array) -> Array:
        (a, b), n = self, sizes.n
        chance = log_rising(a, b) - log_rising(a + n, b) + log_rising(a + n, -j)
        return log_binomial(sizes.m1, j) + log_rising(b, j) + chance

    def ratio(self, sizes: Sizes, j: Array) -> Array:
        return (sizes.m1 - j) * (self.b + j) / ((j + 1) * (self.a + sizes.n - j - 1))


class IntegratedUniformBeta(NamedTuple):
    """beta ~ Uniform(0, 1): `IntegratedBeta(1, 1)` at half the cost."""

    def log_weight(self, sizes: Sizes, j: Array) -> Array:
        n, _, m1 = sizes
        return log_rising(n + 1, -j) - log_rising(m1 + 1, -j) - jnp.log(n + 1)

    def ratio(self, sizes: Sizes, j: Array) -> Array:
        return (sizes.m1 - j) / (sizes.n - j)


Share = FixedBeta | IntegratedBeta | IntegratedUniformBeta


class StructuralSingletons(NamedTuple):
    """The law of j for one sample; `share` is None for a plain prior, whose j is 0."""

    family: "GibbsFamily"
    share: Share | None
    sizes: Sizes

    @classmethod
    def of(cls, prior: Any, sizes: Sizes) -> "StructuralSingletons":
        return cls(prior.family, None if prior.family is prior else FixedBeta(prior.beta), sizes)

    def log_term(self, j: Array) -> Array:
        """log t(j)."""
        log_v = self.family.log_v(self.sizes.n - j, self.sizes.k - j)
        return log_v if self.share is None else log_v + self.share.log_weight(self.sizes, j)

    def sum_over_j(self, whole_range: bool = True) -> tuple[Scalar, Nodes, Nodes]:
        """The log of the sum of t, and values of j with weights that give its expectations."""
        if self.share is None:
            return self.log_term(jnp.zeros(())), jnp.zeros(1), jnp.ones(1)
        rule = self._rule(whole_range)
        log_total, weights = normalize(rule, self.log_term(rule.nodes))
        return log_total, rule.nodes, weights

    def draw(self, key: PRNGKeyArray, whole_range: bool = True) -> Scalar:
        """An exact draw of j."""
        if self.share is None:
            return jnp.zeros(())
        return draw_index(key, self._rule(whole_range), self.log_term)

    def _rule(self, whole_range: bool) -> Rule:
        family, share, sizes = lax.stop_gradient(self)
        assert share is not None
        # Species beyond a finite family's last must be structural.
        least = jnp.clip(sizes.k - family._most_species, 0, sizes.m1)

        def ratio(i: Array) -> Array:
            j = least + i
            new = family.step_weights(sizes.n - j - 1, sizes.k - j - 1)[0]
            return share.ratio(sizes, j) / new

        nodes, weights, *marks = peaked_rule(ratio, sizes.m1 - least, whole_range)
        return Rule(least + nodes, weights, *(least + mark for mark in marks))
