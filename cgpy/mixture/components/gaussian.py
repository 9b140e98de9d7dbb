"""The Gaussian kernel with its mean and covariance integrated out."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from operator import add, mul
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike
from scipy.special import gammaln

from cgpy.errors import InputError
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
from cgpy.runtime.xla.vector_math import log

LANES = 8
MOST_SPELT_OUT = 8
"""With more columns than this, writing out each product takes too long to compile."""


@dataclass(frozen=True, init=False, eq=False)
class NormalInverseWishart(Conjugate):
    """Covariance ~ InverseWishart(nu, scale), and centre ~ Normal(mean, covariance / kappa).

    `mean` is a vector of length d, or a number when d = 1. `scale` is a positive definite
    matrix, a vector (its diagonal) or a number (a multiple of the identity). nu > d - 1.
    """

    mean: Float[np.ndarray, " d"]
    kappa: float
    nu: float
    scale: Float[np.ndarray, "d d"]

    def __init__(self, mean: ArrayLike, kappa: float, nu: float, scale: ArrayLike) -> None:
        mean, kappa = numbers("mean", mean, positive=False), positive_number("kappa", kappa)
        try:
            nu, scale, d = float(nu), np.array(scale, float), len(mean)
        except (TypeError, ValueError) as error:
            raise InputError(f"nu and scale must be numeric: {error}") from None
        if not d - 1 < nu < np.inf:
            raise InputError(f"nu must be finite and above d - 1 = {d - 1}, not {nu}")
        if scale.shape in ((), (d,)):
            scale = np.diag(np.broadcast_to(scale, (d,)))
        if scale.shape != (d, d):
            raise InputError(f"scale has shape {scale.shape}, but mean has length {d}")
        if not _is_covariance(scale):
            raise InputError("scale must be symmetric and positive definite")
        self._set(mean=mean, kappa=kappa, nu=nu, scale=scale)

    def log_predictive(self, points: Points) -> LogDensities:
        """The log density of each point alone: Student's t with nu - d + 1 degrees of freedom."""
        root, log_det = self._inverse_root
        q = _squared_norms((points - self.mean) @ root.T)
        spread = np.log1p(self.kappa / (self.kappa + 1) * q)
        return _log_constants(self, 1) - log_det / 2 - (self.nu + 1) / 2 * spread

    def _log_drawn(self, points: Points, generator: np.random.Generator) -> LogDensities:
        # Bartlett's decomposition: the drawn precision is (A root)' (A root).
        (root, log_det), d = self._inverse_root, self._dimension
        diagonal = np.sqrt(generator.chisquare(self.nu - np.arange(d)))
        bartlett = np.triu(generator.standard_normal((d, d)), 1) + np.diag(diagonal)
        centre = generator.standard_normal(d) / np.sqrt(self.kappa)
        q = _squared_norms((points - self.mean) @ (bartlett @ root).T - centre)
        return np.log(diagonal).sum() - (log_det + d * np.log(2 * np.pi) + q) / 2

    def _marginal(self, columns: Sequence[int]) -> Self:
        kept, nu = list(columns), self.nu - self._dimension + len(columns)
        return self._from_rows(self.mean[kept], self.kappa, nu, self._factor[kept].T)

    def _simulate(self, size: int, generator: np.random.Generator) -> Float[np.ndarray, "size d"]:
        d = self._dimension
        variances = (1 + 1 / self.kappa) / generator.chisquare(self.nu - d + 1, (size, 1))
        normals = generator.standard_normal((size, d)) @ self._factor.T
        return self.mean + np.sqrt(variances) * normals

    @property
    def _dimension(self) -> int:
        return len(self.mean)

    def _posterior(self, points: Points) -> Self:
        m, centre = len(points), points.mean(axis=0)
        kappa, shift = self.kappa + m, centre - self.mean
        rows = np.vstack([np.sqrt(self.kappa * m / kappa) * shift, points - centre, self._factor.T])
        return self._from_rows(self.mean + m / kappa * shift, kappa, self.nu + m, rows)

    def _widened(self, factor: float) -> Self:
        return type(self)(self.mean, widened_kappa(self.kappa, factor), self.nu, self.scale)

    def _kernel(self, largest: int) -> "Gaussian":
        return Gaussian.of(self, largest)

    def _encoded(self, points: Points) -> Points:
        return points - self.mean

    @cached_property
    def _factor(self) -> Float[np.ndarray, "d d"]:
        return np.linalg.cholesky(self.scale)

    @cached_property
    def _inverse_root(self) -> tuple[Float[np.ndarray, "d d"], float]:
        """The inverse of the scale's triangular factor, and the scale's log determinant."""
        # SciPy's triangular solver would wake the BLAS threads.
        return np.linalg.inv(self._factor), 2 * np.log(np.abs(np.diag(self._factor))).sum()

    @classmethod
    def _from_rows(cls, mean: np.ndarray, kappa: float, nu: float, rows: np.ndarray) -> Self:
        """The law with scale = rows' rows, a product that one wild row would make singular."""
        factor = np.transpose(np.linalg.qr(rows, mode="r"))
        scale = factor @ factor.T
        return cls._unchecked(mean=mean, kappa=kappa, nu=nu, scale=scale, _factor=factor)


class Cluster(NamedTuple):
    """A posterior Normal-Inverse-Wishart law, with scale^-1 = root' root."""

    mean: Float[Array, " d"]
    root: Float[Array, "d d"]
    log_det: Scalar


class Gaussian(NamedTuple):
    """The `Kernel` of a Normal-Inverse-Wishart measure, for points less the measure's mean.

    After m points, with kappa_m = kappa + m and q = (y - mean)' scale^-1 (y - mean),

        p(y) = c_m |scale|^(-1/2) (1 + q kappa_m / (kappa_m + 1))^(-(nu + m + 1) / 2).
    """

    empty: Cluster
    kappa: Scalar
    nu: Scalar
    log_constants: Float[Array, " sizes"]
    summed_log_constants: Float[Array, " sizes"]

    @classmethod
    def of(cls, measure: NormalInverseWishart, largest: int) -> "Gaussian":
        """The kernel for clusters of up to `largest` points."""
        constants = _log_constants(measure, largest + 1)
        empty = (np.zeros_like(measure.mean), *measure._inverse_root)
        rest = (measure.kappa, measure.nu, constants, np.cumsum(constants) - constants)
        return cls(Cluster._make(map(np.asarray, empty)), *map(np.asarray, rest))  # type: ignore[arg-type]

    @property
    def lanes(self) -> int:
        return LANES if len(self.empty.mean) <= MOST_SPELT_OUT else 1

    def log_predictive(self, cluster: Cluster, size: Count, y: Point, member: Flag) -> Scalar:
        weight, power, constant = student_terms(self, size, member)
        spread = power * log(determinant_ratio(weight, _distance(cluster, y)))
        return constant + (spread - cluster.log_det) / 2

    def updated(self, cluster: Cluster, size: Count, y: Point, sign: int) -> Cluster:
        # Updating a square root keeps q >= 0, and loses half the digits that the inverse would.
        kappa, u = self.kappa + size, _whitened(cluster, y)
        weight = sign * kappa / (kappa + sign)
        ratio = determinant_ratio(weight, jnp.square(u).sum())
        back = (u[:, None] * cluster.root).sum(axis=0)
        return Cluster(
            cluster.mean + sign / (kappa + sign) * (y - cluster.mean),
            cluster.root - weight / (ratio + jnp.sqrt(ratio)) * u[:, None] * back[None, :],
            cluster.log_det + jnp.log(ratio),
        )

    def log_marginal(self, cluster: Cluster, size: Count) -> Scalar:
        determinants = self.nu * self.empty.log_det - (self.nu + size) * cluster.log_det
        return take(self.summed_log_constants, size) + determinants / 2


def student_terms(kernel: Any, size: Count, member: Flag) -> tuple[Scalar, Scalar, Scalar]:
    """(w, p, log c), where the density is c |scale|^(-1/2) (1 + w q)^(p / 2)."""
    kappa, nu = kernel.kappa + size, kernel.nu + size
    without = -kappa / (kappa - 1), nu - 1, take(kernel.log_constants, size - 1)
    given_all = kappa / (kappa + 1), -(nu + 1), take(kernel.log_constants, size)
    return jax.tree.map(partial(jnp.where, member), without, given_all)


def _distance(cluster: Cluster, y: Point) -> Scalar:
    """q = (y - mean)' scale^-1 (y - mean)."""
    if len(y) > MOST_SPELT_OUT:
        return jnp.square(_whitened(cluster, y)).sum()
    # Spelt out, the sums leave no inner loop, so that the loop over points can be vectorised.
    offsets = [value - mean for value, mean in zip(y, cluster.mean, strict=True)]
    return reduce(add, (reduce(add, map(mul, row, offsets)) ** 2 for row in cluster.root))


def _whitened(cluster: Cluster, y: Point) -> Point:
    # A matrix product could become a library call, which a fused loop cannot hold.
    return (cluster.root * (y - cluster.mean)[None, :]).sum(axis=1)


def determinant_ratio(weight: Scalar, q: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """|scale + weight r r'| / |scale|, which rounding must not make negative."""
    return jnp.maximum(1 + weight * q, np.finfo(float).eps)


def _log_constants(measure: NormalInverseWishart, count: int) -> Float[np.ndarray, " count"]:
    """log c_m for m = 0, ..., count - 1."""
    d, kappa, nu = (
        len(measure.mean),
        measure.kappa + np.arange(count),
        measure.nu + np.arange(count),
    )
    gammas = gammaln((nu + 1) / 2) - gammaln((nu + 1 - d) / 2)
    return gammas + d / 2 * np.log(kappa / (kappa + 1) / np.pi)


def _squared_norms(rows: Points) -> Float[np.ndarray, " n"]:
    return np.einsum("ij,ij->i", rows, rows)


def _is_covariance(matrix: Float[np.ndarray, "d d"]) -> bool:
    if not np.isfinite(matrix).all() or (np.diag(matrix) <= 0).any():
        return False
    sds = np.sqrt(np.diag(matrix))
    correlation = matrix / np.outer(sds, sds)
    return np.allclose(correlation, correlation.T) and np.linalg.eigvalsh(correlation)[0] > 1e-14
