"""The Gaussian kernel with its mean and covariance integrated out."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike
from scipy.special import gammaln

from cgpy.errors import InputError
from cgpy.mixture.indexing import take
from cgpy.mixture.kernel import Count, Point, Scalar


@dataclass(frozen=True, init=False, eq=False)
class NormalInverseWishart:
    """Covariance ~ InverseWishart(nu, scale), and centre ~ Normal(mean, covariance / kappa).

    `mean` is a vector of length d, or a number when d = 1. `scale` is a positive definite
    matrix, a vector (its diagonal) or a number (a multiple of the identity). nu > d - 1.
    """

    mean: Float[np.ndarray, " d"]
    kappa: float
    nu: float
    scale: Float[np.ndarray, "d d"]

    def __init__(self, mean: ArrayLike, kappa: float, nu: float, scale: ArrayLike) -> None:
        try:
            mean, scale = np.array(mean, float, ndmin=1), np.array(scale, float)
            kappa, nu = float(kappa), float(nu)
        except (TypeError, ValueError) as error:
            raise InputError(f"mean, kappa, nu and scale must be numeric: {error}") from None
        d = len(mean)
        if mean.ndim != 1 or d == 0 or not np.isfinite(mean).all():
            raise InputError("mean must be a vector of finite numbers")
        if not 0 < kappa < np.inf:
            raise InputError(f"kappa must be positive and finite, not {kappa}")
        if not d - 1 < nu < np.inf:
            raise InputError(f"nu must be finite and above d - 1 = {d - 1}, not {nu}")
        if scale.shape in ((), (d,)):
            scale = np.diag(np.broadcast_to(scale, (d,)))
        if scale.shape != (d, d):
            raise InputError(f"scale has shape {scale.shape}, but mean has length {d}")
        if not _is_covariance(scale):
            raise InputError("scale must be symmetric and positive definite")
        for name, value in {"mean": mean, "kappa": kappa, "nu": nu, "scale": scale}.items():
            object.__setattr__(self, name, value)

    def log_predictive(self, points: Float[np.ndarray, "n d"]) -> Float[np.ndarray, " n"]:
        """The log density of each point alone: Student's t with nu - d + 1 degrees of freedom."""
        root, log_det = _inverse_root(self.scale)
        q = np.square((points - self.mean) @ root.T).sum(axis=1)
        spread = np.log1p(self.kappa / (self.kappa + 1) * q)
        return _log_constants(self, 1) - log_det / 2 - (self.nu + 1) / 2 * spread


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
        empty = (np.zeros_like(measure.mean), *_inverse_root(measure.scale))
        rest = (measure.kappa, measure.nu, constants, np.cumsum(constants) - constants)
        return cls(Cluster._make(map(np.asarray, empty)), *map(np.asarray, rest))  # type: ignore[arg-type]

    def log_predictive(self, cluster: Cluster, size: Count, y: Point) -> Scalar:
        kappa, q = self.kappa + size, jnp.square(_whitened(cluster, y)).sum()
        spread = (self.nu + size + 1) * jnp.log(1 + kappa / (kappa + 1) * q)
        return take(self.log_constants, size) - (cluster.log_det + spread) / 2

    def log_predictive_without(self, cluster: Cluster, size: Count, y: Point) -> Scalar:
        kappa, q = self.kappa + size, jnp.square(_whitened(cluster, y)).sum()
        spread = (self.nu + size - 1) * jnp.log(_determinant_ratio(-kappa / (kappa - 1), q))
        return take(self.log_constants, size - 1) - (cluster.log_det - spread) / 2

    def updated(self, cluster: Cluster, size: Count, y: Point, sign: int) -> Cluster:
        # Updating a square root keeps q >= 0, and loses half the digits that the inverse would.
        kappa, u = self.kappa + size, _whitened(cluster, y)
        weight = sign * kappa / (kappa + sign)
        ratio = _determinant_ratio(weight, jnp.square(u).sum())
        back = (u[:, None] * cluster.root).sum(axis=0)
        return Cluster(
            cluster.mean + sign / (kappa + sign) * (y - cluster.mean),
            cluster.root - weight / (ratio + jnp.sqrt(ratio)) * u[:, None] * back[None, :],
            cluster.log_det + jnp.log(ratio),
        )

    def log_marginal(self, cluster: Cluster, size: Count) -> Scalar:
        determinants = self.nu * self.empty.log_det - (self.nu + size) * cluster.log_det
        return take(self.summed_log_constants, size) + determinants / 2


def _whitened(cluster: Cluster, y: Point) -> Point:
    # A matrix product could become a library call, which a fused loop cannot hold.
    return (cluster.root * (y - cluster.mean)[None, :]).sum(axis=1)


def _determinant_ratio(weight: Scalar, q: Scalar) -> Scalar:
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


def _inverse_root(scale: Float[np.ndarray, "d d"]) -> tuple[Float[np.ndarray, "d d"], float]:
    factor = np.linalg.cholesky(scale)
    return np.linalg.inv(factor), 2 * np.log(np.diag(factor)).sum()


def _is_covariance(matrix: Float[np.ndarray, "d d"]) -> bool:
    if not np.isfinite(matrix).all() or (np.diag(matrix) <= 0).any():
        return False
    sds = np.sqrt(np.diag(matrix))
    correlation = matrix / np.outer(sds, sds)
    return np.allclose(correlation, correlation.T) and np.linalg.eigvalsh(correlation)[0] > 1e-14
