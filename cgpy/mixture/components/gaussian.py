"""The Gaussian kernel with its mean and covariance integrated out: the paper's own choice.

Under a Normal-Inverse-Wishart measure (mean, kappa, nu, scale), m points with average ybar give a
posterior of the same form:

    kappa_m = kappa + m,    nu_m = nu + m,    mean_m = mean + m / kappa_m (ybar - mean),
    scale_m = scale + sum (y - ybar)(y - ybar)' + kappa m / kappa_m (ybar - mean)(ybar - mean)'.

The next point is Student's t. With q = (y - mean_m)' scale_m^-1 (y - mean_m),

    p(y) = c_m |scale_m|^(-1/2) (1 + q kappa_m / (kappa_m + 1))^(-(nu_m + 1) / 2),
    c_m = Gamma((nu_m + 1) / 2) / Gamma((nu_m + 1 - d) / 2) (kappa_m / (kappa_m + 1) / pi)^(d / 2).

At m = 0 this is the integral in step (a) of the paper's Algorithm 2.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add, mul
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from numpy.typing import ArrayLike
from scipy.special import gammaln

from cgpy.errors import InputError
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
from cgpy.runtime.xla.vector_math import log

LANES = 8
MOST_UNROLLED_COLUMNS = 8
"""With more columns than this, writing out each product of q takes too long to compile."""
SMALLEST_EIGENVALUE = 1e-14
"""A correlation matrix with a smaller eigenvalue counts as singular."""


@dataclass(frozen=True, init=False, eq=False)
class NormalInverseWishart(Conjugate):
    """The conjugate measure of a Gaussian kernel with a full covariance matrix.

    Pass it to `fit_mixture` as `base` (Q0) or `contaminant` (P0). The kernel's parameters are

        covariance ~ InverseWishart(nu, scale),    centre ~ Normal(mean, covariance / kappa).

    Args:
        mean: The expected centre: a vector of length d, or a number when d = 1.
        kappa: A positive number. The smaller it is, the farther centres lie from `mean`.
        nu: The degrees of freedom, above d - 1. Above d + 1, the expected covariance is
            scale / (nu - d - 1).
        scale: A positive definite matrix, a vector (its diagonal) or a number (a multiple of the
            identity).

    Raises:
        InputError: If an argument is out of range, or `scale` does not match `mean`.

    Example:
        >>> import numpy as np
        >>> from cgpy import NormalInverseWishart
        >>> base = NormalInverseWishart(mean=[0, 0], kappa=1, nu=5, scale=[2, 3])
        >>> print(base.scale)
        [[2. 0.]
         [0. 3.]]
        >>> print(base.log_predictive(np.array([[0.0, 0.0], [4.0, 0.0]])).round(2))
        [-2.04 -6.87]
    """

    mean: Float[np.ndarray, " d"]
    kappa: float
    nu: float
    scale: Float[np.ndarray, "d d"]

    def __init__(self, mean: ArrayLike, kappa: float, nu: float, scale: ArrayLike) -> None:
        mean = checked_vector("mean", mean, positive=False)
        kappa = checked_positive_number("kappa", kappa)
        d = len(mean)
        try:
            nu = float(nu)
            scale = np.array(scale, float)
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
        self._set_fields(mean=mean, kappa=kappa, nu=nu, scale=scale)

    def log_predictive(self, points: Points) -> LogDensities:
        """Give each point's log density with the centre and the covariance integrated out.

        It is Student's t with nu - d + 1 degrees of freedom, location `mean` and shape matrix
        scale (1 + 1 / kappa) / (nu - d + 1).

        Args:
            points: An array of shape (n, d).

        Returns:
            The n log densities, each of one point on its own.
        """
        q = _squared_norms(self._inverse_factor @ self._offsets(points))
        log_ratio = np.log1p(per_law(self.kappa / (self.kappa + 1)) * q)
        log_constant = self._log_constants(0) - self._log_det / 2
        return per_law(log_constant) - per_law((self.nu + 1) / 2) * log_ratio

    def _log_drawn(self, points: Points, generator: np.random.Generator) -> LogDensities:
        # Bartlett's decomposition: the drawn precision is root' root.
        d = self._dimension
        diagonal = np.sqrt(generator.chisquare(per_law(self.nu) - np.arange(d)))
        bartlett = np.triu(generator.standard_normal(self.scale.shape), 1)
        root = (bartlett + diagonal[..., None] * np.eye(d)) @ self._inverse_factor
        whitened_centre = generator.standard_normal(self.mean.shape) / np.sqrt(per_law(self.kappa))
        q = _squared_norms(root @ self._offsets(points) - whitened_centre[..., None])
        log_det = self._log_det + d * np.log(2 * np.pi) - 2 * np.log(diagonal).sum(axis=-1)
        return -(per_law(log_det) + q) / 2

    def _marginal(self, columns: Sequence[int]) -> "NormalInverseWishart":
        kept = list(columns)
        nu = self.nu - self._dimension + len(kept)
        return _from_rows(self.mean[..., kept], self.kappa, nu, self._factor[..., kept, :].mT)

    def _simulate(self, chosen: Choices, generator: np.random.Generator) -> Points:
        laws = self._take(chosen) if np.ndim(self.kappa) else self
        d = self._dimension
        variances = (1 + 1 / laws.kappa) / generator.chisquare(laws.nu - d + 1, len(chosen))
        normals = laws._factor @ generator.standard_normal((len(chosen), d, 1))
        return laws.mean + np.sqrt(variances)[:, None] * normals[:, :, 0]

    def _gaussians(self) -> tuple[np.ndarray, np.ndarray]:
        return self.mean, self.scale / per_law(self.nu - self._dimension + 1, 2)

    def _student(self) -> Student:
        degrees = np.asarray(self.nu - self._dimension + 1)
        shape = self.scale * per_law((1 + 1 / self.kappa) / degrees, 2)
        return Student(self.mean[..., None, :], shape[..., None, :, :], degrees)

    def _from_statistics(
        self, sizes: Int[np.ndarray, " stack"], offset: np.ndarray, root: np.ndarray
    ) -> "NormalInverseWishart":
        rows = np.linalg.inv(root[:, 0]).mT
        return _from_rows(self.mean + offset[:, 0], self.kappa + sizes, self.nu + sizes, rows)

    @property
    def _dimension(self) -> int:
        return self.mean.shape[-1]

    def _posterior(
        self, points: Float[np.ndarray, "stack m d"], is_member: Bool[np.ndarray, "stack m"]
    ) -> "NormalInverseWishart":
        m, ybar, residuals = member_moments(points, is_member)
        kappa_m = self.kappa + m
        shift = ybar - self.mean
        weighted_shift = per_law(np.sqrt(self.kappa * m / kappa_m)) * shift
        of_prior = np.broadcast_to(self._factor.mT, (len(m), self._dimension, self._dimension))
        rows = np.concatenate([weighted_shift[:, None], residuals, of_prior], axis=1)
        return _from_rows(self.mean + per_law(m / kappa_m) * shift, kappa_m, self.nu + m, rows)

    @property
    def _units(self) -> Float[np.ndarray, " d"]:
        return np.sqrt(np.diag(self.scale))

    def _widened(self, factor: float) -> "NormalInverseWishart":
        return NormalInverseWishart(
            self.mean, widened_kappa(self.kappa, factor), self.nu, self.scale
        )

    def _kernel(self, largest_size: int) -> "GaussianKernel":
        empty = GaussianCluster(
            mean=host_array(np.zeros_like(self.mean)),
            root=host_array(self._inverse_factor),
            log_det=host_array(self._log_det),
        )
        log_constants = self._log_constants(np.arange(largest_size + 1))
        return GaussianKernel(empty, StudentConstants.tabulated(self.kappa, self.nu, log_constants))

    def _points_for_kernel(self, points: Points) -> Points:
        return points - self.mean[None]

    def _offsets(self, points: Points) -> Float[np.ndarray, "*stack d n"]:
        return np.ascontiguousarray(points.T) - self.mean[..., None]

    def _log_constants(self, m: np.ndarray | int) -> Float[np.ndarray, "..."]:
        """log c_m."""
        d = self._dimension
        kappa_m = self.kappa + m
        nu_m = self.nu + m
        log_gamma_ratio = gammaln((nu_m + 1) / 2) - gammaln((nu_m + 1 - d) / 2)
        return log_gamma_ratio + d / 2 * np.log(kappa_m / (kappa_m + 1) / np.pi)

    @cached_property
    def _factor(self) -> Float[np.ndarray, "*stack d d"]:
        """The lower triangular L with scale = L L'."""
        return np.linalg.cholesky(self.scale)

    @cached_property
    def _inverse_factor(self) -> Float[np.ndarray, "*stack d d"]:
        # SciPy's triangular solver would wake the BLAS threads.
        return np.linalg.inv(self._factor)

    @cached_property
    def _log_det(self) -> float:
        """log |scale|."""
        return 2 * np.log(np.abs(np.linalg.diagonal(self._factor))).sum(axis=-1)


def _from_rows(
    mean: np.ndarray, kappa: ArrayLike, nu: ArrayLike, rows: Float[np.ndarray, "*stack m d"]
) -> NormalInverseWishart:
    """The measure with scale = rows' rows.

    One huge row would make that product singular in floating point, so its factor comes from the
    QR decomposition of the rows.
    """
    factor = np.asarray(np.linalg.qr(rows, mode="r")).mT
    return NormalInverseWishart._unchecked(
        mean=mean, kappa=kappa, nu=nu, scale=factor @ factor.mT, _factor=factor
    )


class GaussianCluster(NamedTuple):
    """A cluster's posterior: mean_m, a root with scale_m^-1 = root' root, and log |scale_m|."""

    mean: Float[Array, " d"]
    root: Float[Array, "d d"]
    log_det: Scalar


class GaussianKernel(NamedTuple):
    """The `Kernel` of a `NormalInverseWishart`, for points less the measure's mean."""

    empty: GaussianCluster
    student: StudentConstants

    @property
    def lanes(self) -> int:
        d = len(self.empty.mean)
        return LANES if d <= MOST_UNROLLED_COLUMNS else 1

    def log_predictive(
        self, cluster: GaussianCluster, size: Count, y: Point, member: Flag
    ) -> Scalar:
        weight, power, log_constant = self.student.predictive_terms(size, member)
        q = _squared_distance(cluster, y)
        log_power = power * log(determinant_ratio(weight, q))
        return log_constant + (log_power - cluster.log_det) / 2

    def updated(
        self, cluster: GaussianCluster, size: Count, y: Point, sign: int
    ) -> GaussianCluster:
        """With r = y - mean_m, the scale changes by weight r r', which has rank one."""
        # Updating a square root keeps q >= 0, and loses half the digits that the inverse would.
        kappa_m = self.student.kappa + size
        u = _whitened(cluster, y)
        weight = sign * kappa_m / (kappa_m + sign)
        ratio = determinant_ratio(weight, jnp.square(u).sum())
        u_times_root = (u[:, None] * cluster.root).sum(axis=0)
        mean = cluster.mean + sign / (kappa_m + sign) * (y - cluster.mean)
        correction = weight / (ratio + jnp.sqrt(ratio)) * u[:, None] * u_times_root[None, :]
        return GaussianCluster(mean, cluster.root - correction, cluster.log_det + jnp.log(ratio))

    def log_marginal(self, cluster: GaussianCluster, size: Count) -> Scalar:
        return self.student.log_marginal(size, self.empty.log_det, cluster.log_det)

    def blocks(self, cluster: GaussianCluster) -> tuple[Float[Array, "1 d"], Roots, Scalar]:
        return cluster.mean[None], cluster.root[None], cluster.log_det

    def with_base(self, roots: Roots, log_det: Scalar, student: StudentConstants) -> Self:
        return type(self)(self.empty._replace(root=roots[0], log_det=log_det), student)


def _squared_distance(cluster: GaussianCluster, y: Point) -> Scalar:
    """q = (y - mean_m)' scale_m^-1 (y - mean_m), the squared norm of root (y - mean_m)."""
    if len(y) > MOST_UNROLLED_COLUMNS:
        return jnp.square(_whitened(cluster, y)).sum()
    # Written out term by term, the sums leave no inner loop, so XLA vectorises over the points.
    offsets = [value - mean for value, mean in zip(y, cluster.mean, strict=True)]
    whitened = (reduce(add, map(mul, row, offsets)) for row in cluster.root)
    return reduce(add, (u**2 for u in whitened))


def _whitened(cluster: GaussianCluster, y: Point) -> Point:
    """u = root (y - mean_m)."""
    # A matrix product could become a library call, which a fused loop cannot hold.
    return (cluster.root * (y - cluster.mean)[None, :]).sum(axis=1)


def _squared_norms(columns: Float[np.ndarray, "*stack d n"]) -> Float[np.ndarray, "*stack n"]:
    return np.einsum("...ij,...ij->...j", columns, columns)


def _is_covariance(matrix: Float[np.ndarray, "d d"]) -> bool:
    """Whether it is symmetric and positive definite, whatever the units of its columns."""
    if not np.isfinite(matrix).all() or (np.diag(matrix) <= 0).any():
        return False
    sds = np.sqrt(np.diag(matrix))
    correlation = matrix / np.outer(sds, sds)
    if not np.allclose(correlation, correlation.T):
        return False
    return np.linalg.eigvalsh(correlation).min() > SMALLEST_EIGENVALUE
