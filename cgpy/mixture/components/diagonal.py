"""The Gaussian kernel with independent columns, whose means and variances are integrated out.

Each column follows the model of `gaussian.py` with d = 1, nu = 2 shape and a scale of 2 scale. So
after m points, with q = (y - mean_m)^2 / (2 scale_m), the next has in each column

    p(y) = c_m (2 scale_m)^(-1/2) (1 + q kappa_m / (kappa_m + 1))^(-(shape_m + 1/2)),
    c_m = Gamma(shape_m + 1/2) / Gamma(shape_m) (kappa_m / (kappa_m + 1) / pi)^(1/2),

where kappa_m = kappa + m and shape_m = shape + m / 2.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from numpy.typing import ArrayLike
from scipy.special import gammaln

from cgpy.mixture.components.kernel import Count, Flag, Point, Roots, host_array
from cgpy.mixture.components.measure import (
    Choices,
    Conjugate,
    LogDensities,
    Points,
    checked_positive_number,
    checked_vector,
    member_moments,
    per_law,
    widened_kappa,
)
from cgpy.mixture.components.observed import Student
from cgpy.mixture.components.student import StudentConstants, determinant_ratio
from cgpy.runtime.types import Scalar


@dataclass(frozen=True, init=False, eq=False)
class NormalInverseGamma(Conjugate):
    """The conjugate measure of a Gaussian kernel whose columns are independent.

    Pass it to `fit_mixture` as `base` (Q0) or `contaminant` (P0). In each column,

        variance ~ InverseGamma(shape, scale),    centre ~ Normal(mean, variance / kappa).

    Args:
        mean: The expected centre: a vector of length d, or a number when d = 1.
        kappa: A positive number. The smaller it is, the farther centres lie from `mean`.
        shape: A positive number. Above 1, the expected variance is scale / (shape - 1).
        scale: A positive vector of length d, or one number for every column.

    Raises:
        InputError: If an argument is out of range, or `scale` does not match `mean`.

    Example:
        >>> import numpy as np
        >>> from cgpy import NormalInverseGamma
        >>> base = NormalInverseGamma(mean=[0, 0], kappa=1, shape=3, scale=2)
        >>> print(base.scale)
        [2. 2.]
        >>> print(base.log_predictive(np.array([[0.0, 0.0], [4.0, 0.0]])).round(2))
        [-2.21 -6.05]
    """

    mean: Float[np.ndarray, " d"]
    kappa: float
    shape: float
    scale: Float[np.ndarray, " d"]

    def __init__(self, mean: ArrayLike, kappa: float, shape: float, scale: ArrayLike) -> None:
        mean = checked_vector("mean", mean, positive=False)
        self._set_fields(
            mean=mean,
            scale=checked_vector("scale", scale, len(mean)),
            kappa=checked_positive_number("kappa", kappa),
            shape=checked_positive_number("shape", shape),
        )

    def log_predictive(self, points: Points) -> LogDensities:
        """Give each point's log density with the centres and the variances integrated out.

        Each column is Student's t with 2 shape degrees of freedom, location `mean` and squared
        scale (1 + 1 / kappa) scale / shape.

        Args:
            points: An array of shape (n, d).

        Returns:
            The n log densities, each of one point on its own.
        """
        weights = per_law(self.kappa / (self.kappa + 1)) / (2 * self.scale)
        log_ratio = np.log1p(weights[..., None] * np.square(self._offsets(points))).sum(axis=-2)
        log_constant = self._log_constants(0) - self._log_det / 2
        return per_law(log_constant) - per_law(self.shape + 0.5) * log_ratio

    def _log_drawn(self, points: Points, generator: np.random.Generator) -> LogDensities:
        precision = generator.gamma(per_law(self.shape), 1 / self.scale)
        whitened_centre = generator.standard_normal(self.mean.shape) / np.sqrt(per_law(self.kappa))
        whitened = self._offsets(points) * np.sqrt(precision)[..., None]
        q = np.square(whitened - whitened_centre[..., None]).sum(axis=-2)
        return (per_law(np.log(precision / (2 * np.pi)).sum(axis=-1)) - q) / 2

    def _marginal(self, columns: Sequence[int]) -> "NormalInverseGamma":
        kept = list(columns)
        return NormalInverseGamma._unchecked(
            mean=self.mean[..., kept],
            kappa=self.kappa,
            shape=self.shape,
            scale=self.scale[..., kept],
        )

    def _simulate(self, chosen: Choices, generator: np.random.Generator) -> Points:
        laws = self._take(chosen) if np.ndim(self.kappa) else self
        t_scale = np.sqrt(per_law((1 + 1 / laws.kappa) / laws.shape) * laws.scale)
        t = generator.standard_t(2 * per_law(laws.shape), (len(chosen), self._dimension))
        return laws.mean + t_scale * t

    def _gaussians(self) -> tuple[np.ndarray, np.ndarray]:
        return self.mean, (self.scale / per_law(self.shape))[..., None] * np.eye(self._dimension)

    def _student(self) -> Student:
        shapes = per_law((1 + 1 / self.kappa) / self.shape) * self.scale
        return Student(self.mean[..., None], shapes[..., None, None], np.asarray(2 * self.shape))

    def _from_statistics(
        self, sizes: Int[np.ndarray, " stack"], offset: np.ndarray, root: np.ndarray
    ) -> "NormalInverseGamma":
        return NormalInverseGamma._unchecked(
            mean=self.mean + offset[..., 0],
            kappa=self.kappa + sizes,
            shape=self.shape + sizes / 2,
            scale=0.5 / np.square(root[..., 0, 0]),
        )

    @property
    def _dimension(self) -> int:
        return self.mean.shape[-1]

    def _posterior(
        self, points: Float[np.ndarray, "stack m d"], is_member: Bool[np.ndarray, "stack m"]
    ) -> "NormalInverseGamma":
        m, ybar, residuals = member_moments(points, is_member)
        kappa_m = self.kappa + m
        shift = ybar - self.mean
        squares = np.square(residuals).sum(axis=1) + per_law(self.kappa * m / kappa_m) * shift**2
        return NormalInverseGamma._unchecked(
            mean=self.mean + per_law(m / kappa_m) * shift,
            kappa=kappa_m,
            shape=self.shape + m / 2,
            scale=self.scale + squares / 2,
        )

    @property
    def _units(self) -> Float[np.ndarray, " d"]:
        return np.sqrt(self.scale)

    def _widened(self, factor: float) -> "NormalInverseGamma":
        kappa = widened_kappa(self.kappa, factor)
        return NormalInverseGamma(self.mean, kappa, self.shape, self.scale)

    def _kernel(self, largest_size: int) -> "DiagonalKernel":
        empty = DiagonalCluster(
            mean=host_array(np.zeros_like(self.mean)),
            inverse=host_array(0.5 / self.scale),
            log_det=host_array(self._log_det),
        )
        log_constants = self._log_constants(np.arange(largest_size + 1))
        student = StudentConstants.tabulated(self.kappa, 2 * self.shape, log_constants)
        return DiagonalKernel(empty, student)

    def _points_for_kernel(self, points: Points) -> Points:
        return points - self.mean[None]

    def _offsets(self, points: Points) -> Float[np.ndarray, "*stack d n"]:
        return np.ascontiguousarray(points.T) - self.mean[..., None]

    def _log_constants(self, m: np.ndarray | int) -> Float[np.ndarray, "..."]:
        """log c_m, summed over the columns."""
        kappa_m = self.kappa + m
        shape_m = self.shape + m / 2
        log_gamma_ratio = gammaln(shape_m + 0.5) - gammaln(shape_m)
        per_column = log_gamma_ratio + np.log(kappa_m / (kappa_m + 1) / np.pi) / 2
        return self._dimension * per_column

    @property
    def _log_det(self) -> float:
        """log(2 scale), summed over the columns."""
        return np.log(2 * self.scale).sum(axis=-1)


class DiagonalCluster(NamedTuple):
    """A cluster's posterior: mean_m, 1 / (2 scale_m), and the sum of log(2 scale_m)."""

    mean: Float[Array, " d"]
    inverse: Float[Array, " d"]
    log_det: Scalar


class DiagonalKernel(NamedTuple):
    """The `Kernel` of a `NormalInverseGamma`, for points less the measure's mean."""

    empty: DiagonalCluster
    student: StudentConstants

    @property
    def lanes(self) -> int:
        return 1

    def log_predictive(
        self, cluster: DiagonalCluster, size: Count, y: Point, member: Flag
    ) -> Scalar:
        weight, power, log_constant = self.student.predictive_terms(size, member)
        log_power = power * jnp.log(_scale_ratios(cluster, y, weight)).sum()
        return log_constant + (log_power - cluster.log_det) / 2

    def updated(
        self, cluster: DiagonalCluster, size: Count, y: Point, sign: int
    ) -> DiagonalCluster:
        kappa_m = self.student.kappa + size
        ratios = _scale_ratios(cluster, y, sign * kappa_m / (kappa_m + sign))
        return DiagonalCluster(
            mean=cluster.mean + sign / (kappa_m + sign) * (y - cluster.mean),
            inverse=cluster.inverse / ratios,
            log_det=cluster.log_det + jnp.log(ratios).sum(),
        )

    def log_marginal(self, cluster: DiagonalCluster, size: Count) -> Scalar:
        return self.student.log_marginal(size, self.empty.log_det, cluster.log_det)

    def blocks(self, cluster: DiagonalCluster) -> tuple[Float[Array, "d 1"], Roots, Scalar]:
        return cluster.mean[:, None], jnp.sqrt(cluster.inverse)[:, None, None], cluster.log_det

    def with_base(self, roots: Roots, log_det: Scalar, student: StudentConstants) -> Self:
        inverse = jnp.square(roots[:, 0, 0])
        return type(self)(self.empty._replace(inverse=inverse, log_det=log_det), student)


def _scale_ratios(cluster: DiagonalCluster, y: Point, weight: Scalar) -> Point:
    """1 + weight q in each column: the factor by which its scale changes as y joins or leaves."""
    q = jnp.square(y - cluster.mean) * cluster.inverse
    return determinant_ratio(weight, q)
