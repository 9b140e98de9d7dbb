"""The posterior of a prior's parameters, with j and a conjugate beta summed out."""

from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, UInt32
from scipy.special import gammaln

from cgpy.inference.hyperprior import Hyperprior
from cgpy.numerics.peaked_sum import NODES
from cgpy.priors import Prior
from cgpy.priors.formulas.eppf import log_block_factors
from cgpy.priors.formulas.singletons import (
    IntegratedBeta,
    IntegratedUniformBeta,
    Nodes,
    Sizes,
    StructuralSingletons,
)
from cgpy.runtime.types import Scalar
from cgpy.spectrum import Spectrum

STRUCTURAL = "structural_singletons"
_DEGREE = 20
# With fewer repeated species than this, the terms can behave like a low power near j = m1.
_FEW_REPEATED = 8

Free = Float[Array, " free"]


@cache
def _interpolation() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Chebyshev points x, and matrices from values at them to a Chebyshev, then a power series."""
    chebyshev = np.polynomial.chebyshev
    x = chebyshev.chebpts1(_DEGREE + 1)
    powers = [np.pad(p, (0, len(x) - len(p))) for p in map(chebyshev.cheb2poly, np.eye(len(x)))]
    return x, np.linalg.inv(chebyshev.chebvander(x, _DEGREE)), np.transpose(powers)


class BlockSeries(NamedTuple):
    """The log product of the blocks for 0 <= sigma < 1, at a cost free of the spectrum's length.

    Apart from a factor 1 - sigma for each repeated species it is analytic up to sigma = 2, so a
    polynomial in 2 sigma - 1 of degree 20 matches it to rounding.
    """

    repeated: Any
    coefficients: Float[Any, "*samples 21"]

    @classmethod
    def of(cls, batch: Spectrum) -> "BlockSeries":
        x, to_chebyshev, to_powers = _interpolation()
        sigma = (x[:, None] + 1) / 2

        def series(frequency: np.ndarray, species: np.ndarray) -> np.ndarray:
            r, count = frequency[frequency > 2], species[frequency > 2]
            values = ((gammaln(r - sigma) - gammaln(2 - sigma)) * count).sum(1)
            coefficients = to_powers @ (to_chebyshev @ (values - values[0]))
            coefficients[0] += values[0]
            return coefficients

        rows = map(series, batch.frequency, batch.species)
        return cls((batch.k - batch.m1).astype(float), np.array(list(rows)))

    def __call__(self, sigma: Scalar) -> Scalar:
        total = self.coefficients[-1]
        for degree in reversed(range(_DEGREE)):
            total = total * (2 * sigma - 1) + self.coefficients[degree]
        return total + self.repeated * jnp.log1p(-sigma)


class BlockRows(NamedTuple):
    """The same for any sigma, row by row."""

    frequency: Float[Any, "*samples rows"]
    species: Float[Any, "*samples rows"]

    @classmethod
    def of(cls, batch: Spectrum) -> "BlockRows":
        return cls(*jax.tree.leaves(batch.padded()))

    def __call__(self, sigma: Scalar) -> Scalar:
        return jnp.sum(log_block_factors(sigma, self.frequency, self.species))


class Data(NamedTuple):
    """What the likelihood needs of a sample."""

    sizes: Sizes
    blocks: BlockSeries | BlockRows


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Model:
    """The free parameters z, and beta's law where it is integrated out.

    `whole_range` picks the costlier sum over j that awkward samples need.
    """

    hyperprior: Hyperprior
    share: IntegratedBeta | IntegratedUniformBeta | None
    whole_range: bool = field(default=False, metadata={"static": True})

    @staticmethod
    def of(prior: Prior) -> "Model":
        hyperprior = Hyperprior.of(prior)
        shapes = hyperprior.conjugate_beta
        if shapes is None:
            return Model(hyperprior, None)
        share = IntegratedUniformBeta() if shapes == (1, 1) else IntegratedBeta(*shapes)
        return Model(hyperprior.without_beta(), share)

    @property
    def free(self) -> int:
        return len(self.hyperprior.free)

    @property
    def names(self) -> tuple[str, ...]:
        """Every quantity that a fit reports, fixed or not."""
        own = self.hyperprior.prior.family.parameters()
        return tuple(dict.fromkeys(["sigma", *own, "beta", STRUCTURAL]))

    @property
    def beta_shapes(self) -> tuple[Any, Any]:
        """(a, b) of the Beta distribution that is integrated out."""
        return tuple(self.share) if isinstance(self.share, IntegratedBeta) else (1.0, 1.0)

    def data(self, batch: Spectrum) -> Data:
        family = self.hyperprior.prior.family
        if "sigma" in self.hyperprior.names:
            lowest = max(family._range("sigma").lower, self.hyperprior.supports["sigma"][0])
        else:
            # A sigma that is computed from other parameters has no known range.
            lowest = -np.inf if self.hyperprior.moves_sigma else family.sigma
        blocks = BlockSeries if lowest >= 0 else BlockRows
        return Data(Sizes(*np.array([batch.n, batch.k, batch.m1], float)), blocks.of(batch))

    def needs_whole_range(self, batch: Spectrum) -> Bool[np.ndarray, " samples"]:
        prior = self.hyperprior.prior
        if prior.family is prior:
            return np.zeros(len(batch), bool)
        regular = prior.family._single_peak and self.beta_shapes[1] % 1 == 0
        return (batch.m1 >= NODES) & ((batch.k - batch.m1 < _FEW_REPEATED) | (not regular))

    def with_whole_range(self, whole_range: Any) -> "Model":
        return replace(self, whole_range=bool(whole_range))

    def singletons(self, prior: Prior, sizes: Sizes) -> StructuralSingletons:
        if self.share is None:
            return StructuralSingletons.of(prior, sizes)
        return StructuralSingletons(prior.family, self.share, sizes)

    def weigh(self, prior: Prior, data: Data) -> tuple[Scalar, Nodes, Nodes]:
        """The log EPPF, and values of j with weights that give its expectations."""
        log_total, j, weights = self.singletons(prior, data.sizes).sum_over_j(self.whole_range)
        return log_total + data.blocks(prior.family.sigma), j, weights

    def quantities(self, prior: Prior, beta: Any, j: Any) -> Float[Array, " quantities"]:
        """The values that go with `names`."""
        values = prior.parameters() | {"sigma": prior.family.sigma, "beta": beta, STRUCTURAL: j}
        return jnp.stack([jnp.asarray(values[name], float) for name in self.names])


def log_posterior(z: Free, data: Data, model: Model) -> Scalar:
    """The log of the hyperprior's density at z times the EPPF."""
    return conditional_moments(z, data, model)[0]


def conditional_moments(z: Free, data: Data, model: Model) -> Float[Array, " 1+2*quantities"]:
    """The log posterior at z, then each quantity's mean given z, then its variance."""
    prior, log_hyperprior = model.hyperprior.evaluate(z)
    log_eppf, j, weights = model.weigh(prior, data)

    j_mean = jnp.where(prior.beta < 1 if model.share is None else True, jnp.sum(weights * j), 0)
    j_variance = jnp.where(j_mean > 0, jnp.sum(weights * (j - j_mean) ** 2), 0)
    beta, beta_variance = prior.beta, 0.0
    if model.share is not None:
        a, b = model.beta_shapes
        total = a + b + data.sizes.n
        beta = (a + data.sizes.n - j_mean) / total
        beta_variance = (beta * (b + j_mean) + j_variance) / (total * (total + 1))
    means = model.quantities(prior, beta, j_mean)
    variances = jnp.hstack([jnp.zeros(len(means) - 2), beta_variance, j_variance])
    return jnp.hstack([log_hyperprior + log_eppf, means, variances])


def complete(point: tuple[Free, UInt32[Array, "2"]], data: Data, model: Model) -> Array:
    """The quantities at z, with an exact draw of j; an integrated beta is left to the caller."""
    z, key = point
    prior = model.hyperprior.constrain(z)
    key = jax.random.wrap_key_data(key, impl="threefry2x32")
    j = model.singletons(prior, data.sizes).draw(key, model.whole_range)
    return model.quantities(prior, prior.beta, j)
