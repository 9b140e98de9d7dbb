"""The posterior density that `fit_species` integrates or samples.

A sample has n observations of k species, of which m1 are singletons, and j of those are structural.
By the paper's Theorem 1, the posterior of the free parameters z is proportional to

    hyperprior(z)  prod_i (1 - sigma)_{n_i - 1}  sum_j C(m1, j) w(j) V(n - j, k - j),

with w(j) = beta^(n - j) (1 - beta)^j. If beta is Beta(a, b), it is left out of z and w(j) is the
mean of that, B(a + n - j, b + j) / B(a, b). The three factors are evaluated in
`inference/hyperprior.py`, `spectrum_factor.py` and `priors/formulas/singletons.py`.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from cgpy.inference.hyperprior import Hyperprior, Unconstrained
from cgpy.numerics.gauss_rule import NODES
from cgpy.numerics.variates import beta_variates
from cgpy.priors import Prior
from cgpy.priors.formulas.singletons import (
    IntegratedBeta,
    IntegratedUniformBeta,
    Nodes,
    Sizes,
    StructuralSingletons,
)
from cgpy.priors.parameters import Range
from cgpy.runtime.types import Numeric, Scalar
from cgpy.runtime.xla.guarded_fusion import fused_if_possible
from cgpy.runtime.xla.tracing import is_traced
from cgpy.species.gibbs.spectrum_factor import FactorByRows, FactorBySeries
from cgpy.spectrum import Spectrum

STRUCTURAL = "structural_singletons"
# With fewer repeated species than this, V(n - j, k - j) changes so sharply as j nears m1 that one
# Gauss rule around the peak is not accurate.
_FEW_REPEATED = 8


class Statistics(NamedTuple):
    """All that the likelihood needs of a sample."""

    sizes: Sizes
    spectrum_factor: FactorBySeries | FactorByRows


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Model:
    """A prior, arranged for fitting.

    Attributes:
        hyperprior: That of the free parameters z.
        integrated_beta: Beta's distribution, if beta is integrated out and so is no part of z.
        whole_range: Whether the sum over j covers all of 0, ..., m1, and not just one peak.
    """

    hyperprior: Hyperprior
    integrated_beta: IntegratedBeta | IntegratedUniformBeta | None
    whole_range: bool = field(default=False, metadata={"static": True})

    @staticmethod
    def of(prior: Prior) -> "Model":
        hyperprior = Hyperprior.of(prior)
        shapes = hyperprior.conjugate_beta
        if shapes is None:
            return Model(hyperprior, None)
        beta = (
            IntegratedUniformBeta()
            if not is_traced(shapes) and shapes == (1, 1)
            else IntegratedBeta(*shapes)
        )
        return Model(hyperprior.without_beta(), beta)

    @property
    def dimension(self) -> int:
        """The length of z."""
        return len(self.hyperprior.free)

    @property
    def names(self) -> tuple[str, ...]:
        """Every quantity that a fit reports, fixed or not. The last two are beta and j."""
        parameters = self.hyperprior.prior.family.parameters()
        return tuple(dict.fromkeys(["sigma", *parameters, "beta", STRUCTURAL]))

    @property
    def beta_shapes(self) -> tuple[Any, Any]:
        """(a, b) of the Beta distribution that is integrated out."""
        if isinstance(self.integrated_beta, IntegratedBeta):
            return self.integrated_beta.a, self.integrated_beta.b
        return 1.0, 1.0

    def statistics(self, samples: Spectrum) -> Statistics:
        """Those of a batch on the host, or of one sample inside a kernel."""
        sizes = Sizes(*(size.astype(float) for size in (samples.n, samples.k, samples.m1)))
        factor = FactorBySeries if self._has_no_negative_sigma() else FactorByRows
        return Statistics(sizes, factor.of(samples))

    def needs_whole_range(self, sizes: Sizes) -> Bool[Any, "*samples"]:
        """Whether each sample's terms may be other than one smooth peak in j."""
        prior = self.hyperprior.prior
        if prior._is_plain:
            return np.zeros(np.shape(sizes.n), bool)
        _, b = self.beta_shapes
        few_repeated = sizes.k - sizes.m1 < _FEW_REPEATED
        # A fractional b puts a fractional power of j into w(j), at j = 0.
        is_rough = few_repeated | (b % 1 != 0) | (not prior.family._single_peak)
        return (sizes.m1 >= NODES) & is_rough

    def with_whole_range(self, whole_range: bool) -> "Model":
        return replace(self, whole_range=whole_range)

    def singletons(self, prior: Prior, sizes: Sizes) -> StructuralSingletons:
        """The terms of the sum over j, for `prior` at one value of z."""
        if self.integrated_beta is None:
            return StructuralSingletons.for_prior(prior, sizes)
        return StructuralSingletons(prior.family, self.integrated_beta, sizes)

    def likelihood(self, prior: Prior, sample: Statistics) -> tuple[Scalar, Nodes, Nodes]:
        """The log likelihood, and values of j with weights that give its expectations."""
        log_sum, j, weights = self.singletons(prior, sample.sizes).sum_over_j(self.whole_range)
        return log_sum + sample.spectrum_factor.log_value(prior.family.sigma), j, weights

    def quantities(self, prior: Prior, beta: Numeric, j: Numeric) -> Float[Array, " quantities"]:
        """The values that go with `names`."""
        values = prior.parameters() | {"sigma": prior.family.sigma, "beta": beta, STRUCTURAL: j}
        return jnp.stack([jnp.asarray(values[name], float) for name in self.names])

    def _has_no_negative_sigma(self) -> bool:
        family = self.hyperprior.prior.family
        if "sigma" in self.hyperprior.names:
            lowest = self.hyperprior.supports["sigma"].lower
        else:
            # A sigma that is computed from other parameters has no known range.
            lowest = -np.inf if self.hyperprior.moves_sigma else family.sigma
        if is_traced(lowest):
            lowest = family._declared("sigma").get("range", Range()).lower
        return bool(lowest >= 0)


def log_posterior(z: Unconstrained, sample: Statistics, model: Model) -> Scalar:
    """The log of the density at the top of this file."""
    prior, log_hyperprior = model.hyperprior.evaluate(z)
    log_likelihood, _, _ = model.likelihood(prior, sample)
    return log_hyperprior + log_likelihood


def conditional_moments(
    z: Unconstrained, sample: Statistics, model: Model
) -> Float[Array, " 1+2*quantities"]:
    """The log posterior at z, then each quantity's mean given z, then each one's variance.

    Given z, only j and an integrated beta vary. Given j too, that beta is Beta(a + n - j, b + j),
    so with T = a + b + n,

        E beta = (a + n - E j) / T,    Var beta = (E beta (b + E j) + Var j) / (T (T + 1)).
    """
    prior, log_hyperprior = model.hyperprior.evaluate(z)
    log_likelihood, j, weights = model.likelihood(prior, sample)

    j_mean = jnp.sum(weights * j)
    if model.integrated_beta is None:
        # At beta = 1 the weights give j > 0 a tiny share, for the sake of the gradient.
        j_mean = jnp.where(prior.beta < 1, j_mean, 0)
    j_variance = jnp.where(j_mean > 0, jnp.sum(weights * (j - j_mean) ** 2), 0)

    beta_mean: Numeric = prior.beta
    beta_variance: Numeric = 0.0
    if model.integrated_beta is not None:
        a, b = model.beta_shapes
        total = a + b + sample.sizes.n
        beta_mean = (a + sample.sizes.n - j_mean) / total
        beta_variance = (beta_mean * (b + j_mean) + j_variance) / (total * (total + 1))
    means = model.quantities(prior, beta_mean, j_mean)
    variances = jnp.hstack([jnp.zeros(len(means) - 2), beta_variance, j_variance])
    return jnp.hstack([log_hyperprior + log_likelihood, means, variances])


def complete_draws(
    key: PRNGKeyArray, z: Float[Array, "draws free"], sample: Statistics, model: Model
) -> Float[Array, "draws quantities"]:
    """Add to each draw of z an exact draw of j given z, and then of an integrated beta given j."""

    def given_z(draw: tuple[Unconstrained, PRNGKeyArray]) -> Float[Array, " quantities"]:
        z, key = draw
        prior = model.hyperprior.constrain(z)
        j = model.singletons(prior, sample.sizes).draw(key, model.whole_range)
        return model.quantities(prior, prior.beta, j)

    # One at a time: more at once would cost seconds of compilation, and save milliseconds.
    keys = jax.random.split(key, len(z) + 1)
    values = fused_if_possible(lambda *draws: lax.map(given_z, draws))(z, keys[1:])
    if model.integrated_beta is None:
        return values
    a, b = model.beta_shapes
    j = values[:, -1]
    return values.at[:, -2].set(beta_variates(keys[0], a + sample.sizes.n - j, b + j))
