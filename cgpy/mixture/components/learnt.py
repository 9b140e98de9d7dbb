"""Base measures that learn the clusters' scale and shape. They are not in the paper.

A fixed base measure must guess how large a cluster is. Here the clusters share the parameters of
their Normal-Inverse-Wishart measure, which have a prior of their own. In p columns,

    scale = a W,    nu = p + 1 + a,    so that a cluster's expected covariance is W;
    W ~ Wishart with p + 1 degrees of freedom and mean W_0;
    kappa ~ Gamma with shape 1/2 and mean kappa_0;
    a = a_0 + round((p + 1) (2^(j / 8) - 1)) for j = 0, ..., 47, with probabilities as 1 / a.

a is the number of points' worth by which W holds each cluster, and says how alike they are. As its
steps are whole numbers, one table serves for all the Gamma functions that the sampler needs.

The full kernel has one block of p = d columns. The diagonal kernel has d blocks of one column,
which share a and kappa.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int
from numpy.typing import ArrayLike
from scipy.special import gammaln, multigammaln

from cgpy.errors import InputError
from cgpy.mixture.components.diagonal import NormalInverseGamma
from cgpy.mixture.components.gaussian import NormalInverseWishart
from cgpy.mixture.components.kernel import Count, Roots, host_array
from cgpy.mixture.components.measure import Conjugate
from cgpy.mixture.components.student import StudentConstants
from cgpy.runtime.types import Scalar
from cgpy.runtime.xla.vector_math import log

Blocks = Float[np.ndarray, "blocks p p"]


def extra_degrees(p: int) -> Int[np.ndarray, " values"]:
    """The values of a - a_0."""
    return np.round((p + 1) * (2 ** (np.arange(48) / 8) - 1)).astype(np.int32)


class BaseParameters(NamedTuple):
    """One value of the learnt parameters: kappa, a - a_0, and the scale a W of each block."""

    kappa: Scalar
    extra_nu: Count
    scale: Roots


class BaseHyperprior(NamedTuple):
    """Their prior, as the sampler reads it."""

    kappa: Scalar
    """kappa_0."""
    smallest_nu: Scalar
    """p + 1 + a_0."""
    mean: Roots
    """W_0."""
    rate: Roots
    """(p + 1) W_0^-1."""
    log_gammas: Float[Array, " values"]
    """log Gamma_p((smallest_nu + v) / 2), summed over the blocks, for v = 0, 1, ..."""
    log_gamma_steps: Float[Array, " values"]
    """Their differences, which would lose digits if they were subtracted."""

    @property
    def variances(self) -> Float[Array, "blocks p"]:
        return jnp.diagonal(self.mean, axis1=1, axis2=2)

    def centre(self) -> BaseParameters:
        """kappa_0, a_0 and W_0."""
        a = self.smallest_nu - self.mean.shape[-1] - 1
        return BaseParameters(self.kappa, host_array(np.int32(0)), a * self.mean)

    def student(self, parameters: BaseParameters, sizes: int) -> StudentConstants:
        """The constants of `student.py` at those parameters, for clusters of under `sizes`."""
        blocks, p, _ = self.mean.shape
        kappa, extra_nu, _ = parameters
        m = jnp.arange(sizes)
        log_gammas = lax.dynamic_slice_in_dim(self.log_gammas, extra_nu, sizes)
        steps = lax.dynamic_slice_in_dim(self.log_gamma_steps, extra_nu, sizes)
        half_d = blocks * p / 2
        log_constants = steps + half_d * log((kappa + m) / (kappa + m + 1) / np.pi)
        summed = log_gammas - log_gammas[0]
        summed += half_d * (log(kappa / (kappa + m)) - m * np.log(np.pi))
        return StudentConstants(kappa, self.smallest_nu + extra_nu, log_constants, summed)


class Learnt(Conjugate):
    """A Gaussian kernel's measure whose fields are kappa_0, a_0 and W_0."""

    kappa: float

    @property
    @abstractmethod
    def _in_blocks(self) -> tuple[float, Blocks]:
        """nu, and the scale of each block, as a Normal-Inverse-Wishart measure has them."""

    @abstractmethod
    def _at(self, parameters: Mapping[str, np.ndarray]) -> Conjugate:
        """The fixed measures of some draws of `kappa`, `nu` and the blocks' `scale`, stacked."""

    def _hyperprior(self, largest_size: int) -> BaseHyperprior:
        nu, scale = self._in_blocks
        blocks, p, _ = scale.shape
        mean = scale / (nu - p - 1)
        sds = np.sqrt(np.diagonal(mean, axis1=1, axis2=2))
        units = sds[:, :, None] * sds[:, None, :]
        degrees = nu + np.arange(largest_size + 1 + extra_degrees(p).max())
        steps = blocks * (gammaln((degrees + 1) / 2) - gammaln((degrees + 1 - p) / 2))
        log_gammas = blocks * multigammaln(nu / 2, p) + np.cumsum(steps) - steps
        rate = (p + 1) * np.linalg.inv(mean / units) / units
        return BaseHyperprior(*map(host_array, (self.kappa, nu, mean, rate, log_gammas, steps)))


@dataclass(frozen=True, init=False, eq=False)
class LearntNormalInverseWishart(NormalInverseWishart, Learnt):
    """A `NormalInverseWishart` whose kappa, nu and scale are learnt from the clusters.

    It is the default `base` of the full kernel. The arguments set the prior of the three, and need
    only be of the right order. With W the expected covariance of a cluster, and a = nu - d - 1,

        W ~ Wishart(d + 1 degrees of freedom),    kappa ~ Gamma(shape 1/2),

    and a ranges upwards with probabilities as 1 / a.

    Args:
        mean: The expected centre of a cluster, which is not learnt.
        kappa: The prior mean of kappa.
        nu: The smallest nu, above d + 1.
        scale: With `nu`, it sets the prior mean of W to scale / (nu - d - 1).

    Raises:
        InputError: If an argument is out of range, or `scale` does not match `mean`.

    Example:
        >>> from cgpy import LearntNormalInverseWishart
        >>> base = LearntNormalInverseWishart(mean=[0, 0], kappa=0.1, nu=6, scale=3)
        >>> print(base.scale / (base.nu - 3))
        [[1. 0.]
         [0. 1.]]
    """

    def __init__(self, mean: ArrayLike, kappa: float, nu: float, scale: ArrayLike) -> None:
        super().__init__(mean, kappa, nu, scale)
        if self.nu <= self._dimension + 1:
            raise InputError(f"nu must be above d + 1 = {self._dimension + 1}, not {self.nu}")

    @property
    def _in_blocks(self) -> tuple[float, Blocks]:
        return self.nu, self.scale[None]

    def _at(self, parameters: Mapping[str, np.ndarray]) -> Conjugate:
        kappa, nu, scale = (parameters[name] for name in ("kappa", "nu", "scale"))
        mean = np.broadcast_to(self.mean, (len(kappa), self._dimension))
        return NormalInverseWishart._unchecked(mean=mean, kappa=kappa, nu=nu, scale=scale[:, 0])


@dataclass(frozen=True, init=False, eq=False)
class LearntNormalInverseGamma(NormalInverseGamma, Learnt):
    """A `NormalInverseGamma` whose kappa, shape and scale are learnt from the clusters.

    It is the default `base` of the diagonal kernel. Each column follows the model of
    `LearntNormalInverseWishart` with d = 1 and nu = 2 shape, and all share kappa and the shape.

    Args:
        mean: The expected centre of a cluster, which is not learnt.
        kappa: The prior mean of kappa.
        shape: The smallest shape, above 1.
        scale: With `shape`, it sets the prior mean of a cluster's variances to scale / (shape - 1).

    Raises:
        InputError: If an argument is out of range, or `scale` does not match `mean`.

    Example:
        >>> from cgpy import LearntNormalInverseGamma
        >>> base = LearntNormalInverseGamma(mean=[0, 0], kappa=0.1, shape=3, scale=2)
        >>> print(base.scale / (base.shape - 1))
        [1. 1.]
    """

    def __init__(self, mean: ArrayLike, kappa: float, shape: float, scale: ArrayLike) -> None:
        super().__init__(mean, kappa, shape, scale)
        if self.shape <= 1:
            raise InputError(f"shape must be above 1, not {self.shape}")

    @property
    def _in_blocks(self) -> tuple[float, Blocks]:
        return 2 * self.shape, 2 * self.scale[:, None, None]

    def _at(self, parameters: Mapping[str, np.ndarray]) -> Conjugate:
        kappa, nu, scale = (parameters[name] for name in ("kappa", "nu", "scale"))
        mean = np.broadcast_to(self.mean, (len(kappa), self._dimension))
        return NormalInverseGamma._unchecked(
            mean=mean, kappa=kappa, shape=nu / 2, scale=scale[:, :, 0, 0] / 2
        )
