"""The Gaussian kernel with independent columns, whose means and variances are integrated out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike
from scipy.special import gammaln

from cgpy.mixture.components.gaussian import determinant_ratio, student_terms
from cgpy.mixture.components.kernel import Count, Flag, Point
from cgpy.mixture.components.law import (
    Conjugate,
    LogDensities,
    numbers,
    positive_number,
    widened_kappa,
)
from cgpy.mixture.inputs.points import Points
from cgpy.runtime.types import Scalar
from cgpy.runtime.xla.in_place import take


@dataclass(frozen=True, init=False, eq=False)
class NormalInverseGamma(Conjugate):
    """In each column, variance ~ InverseGamma(shape, scale), centre ~ N(mean, variance / kappa).

    `mean` is a vector of length d, and `scale` is such a vector or one number for every column.
    """

    mean: Float[np.ndarray, " d"]
    kappa: float
    shape: float
    scale: Float[np.ndarray, " d"]

    def __init__(self, mean: ArrayLike, kappa: float, shape: float, scale: ArrayLike) -> None:
        mean = numbers("mean", mean, positive=False)
        self._set(mean=mean, scale=numbers("scale", scale, len(mean)))
        self._set(kappa=positive_number("kappa", kappa), shape=positive_number("shape", shape))

    def log_predictive(self, points: Points) -> LogDensities:
        """The log density of each point alone: in each column, Student's t on 2 shape degrees."""
        q = np.square(points - self.mean) / (2 * self.scale)
        spread = np.log1p(self.kappa / (self.kappa + 1) * q).sum(axis=1)
        log_det = np.log(2 * self.scale).sum()
        return _log_constants(self, 1) - log_det / 2 - (self.shape + 0.5) * spread

    def _log_drawn(self, points: Points, generator: np.random.Generator) -> LogDensities:
        precision = generator.gamma(self.shape, 1 / self.scale)
        centre = generator.standard_normal(self._dimension) / np.sqrt(self.kappa)
        q = np.square((points - self.mean) * np.sqrt(precision) - centre).sum(axis=1)
        return (np.log(precision / (2 * np.pi)).sum() - q) / 2

    def _marginal(self, columns: Sequence[int]) -> Self:
        mean, scale = self.mean[list(columns)], self.scale[list(columns)]
        return self._unchecked(mean=mean, kappa=self.kappa, shape=self.shape, scale=scale)

    def _simulate(self, size: int, generator: np.random.Generator) -> Float[np.ndarray, "size d"]:
        spread = np.sqrt((1 + 1 / self.kappa) * self.scale / self.shape)
        return self.mean + spread * generator.standard_t(2 * self.shape, (size, self._dimension))

    @property
    def _dimension(self) -> int:
        return len(self.mean)

    def _posterior(self, points: Points) -> Self:
        m, centre = len(points), points.mean(axis=0)
        kappa, shift = self.kappa + m, centre - self.mean
        squares = np.square(points - centre).sum(axis=0) + self.kappa * m / kappa * shift**2
        mean, scale = self.mean + m / kappa * shift, self.scale + squares / 2
        return self._unchecked(mean=mean, kappa=kappa, shape=self.shape + m / 2, scale=scale)

    def _widened(self, factor: float) -> Self:
        return type(self)(self.mean, widened_kappa(self.kappa, factor), self.shape, self.scale)

    def _kernel(self, largest: int) -> "Diagonal":
        constants = _log_constants(self, largest + 1)
        empty = (0 * self.mean, 0.5 / self.scale, np.asarray(np.log(2 * self.scale).sum()))
        rest = (self.kappa, 2 * self.shape, constants, np.cumsum(constants) - constants)
        return Diagonal._make((Columns._make(empty), *map(np.asarray, rest)))

    def _encoded(self, points: Points) -> Points:
        return points - self.mean


class Columns(NamedTuple):
    """A posterior Normal-Inverse-Gamma law, with inverse = 1 / (2 scale)."""

    mean: Float[Array, " d"]
    inverse: Float[Array, " d"]
    log_det: Scalar


class Diagonal(NamedTuple):
    """The `Kernel` of a Normal-Inverse-Gamma measure, for points less the measure's mean.

    It is `Gaussian` in each column alone, with nu = 2 shape.
    """

    empty: Columns
    kappa: Scalar
    nu: Scalar
    log_constants: Float[Array, " sizes"]
    summed_log_constants: Float[Array, " sizes"]

    @property
    def lanes(self) -> int:
        return 1

    def log_predictive(self, cluster: Columns, size: Count, y: Point, member: Flag) -> Scalar:
        weight, power, constant = student_terms(self, size, member)
        spread = power * jnp.log(_ratios(cluster, y, weight)).sum()
        return constant + (spread - cluster.log_det) / 2

    def updated(self, cluster: Columns, size: Count, y: Point, sign: int) -> Columns:
        kappa = self.kappa + size
        ratios = _ratios(cluster, y, sign * kappa / (kappa + sign))
        mean = cluster.mean + sign / (kappa + sign) * (y - cluster.mean)
        return Columns(mean, cluster.inverse / ratios, cluster.log_det + jnp.log(ratios).sum())

    def log_marginal(self, cluster: Columns, size: Count) -> Scalar:
        determinants = self.nu * self.empty.log_det - (self.nu + size) * cluster.log_det
        return take(self.summed_log_constants, size) + determinants / 2


def _ratios(cluster: Columns, y: Point, weight: Scalar) -> Point:
    """What each column's scale is multiplied by when y joins or leaves."""
    return determinant_ratio(weight, jnp.square(y - cluster.mean) * cluster.inverse)


def _log_constants(measure: NormalInverseGamma, count: int) -> Float[np.ndarray, " count"]:
    kappa, shape = measure.kappa + np.arange(count), measure.shape + np.arange(count) / 2
    one = gammaln(shape + 0.5) - gammaln(shape) + np.log(kappa / (kappa + 1) / np.pi) / 2
    return measure._dimension * one
