"""The Student's t predictive density that the full and the diagonal Gaussian kernels share.

In the symbols of `gaussian.py`, for a cluster of m points both of these densities have the form
c |scale_m|^(-1/2) (1 + w q)^(p / 2):

    y given the m points            w = kappa_m / (kappa_m + 1),    p = -(nu_m + 1),  c = c_m;
    a member y given the others     w = -kappa_m / (kappa_m - 1),   p = nu_m - 1,     c = c_(m-1).

The second spares the sweep from taking each point out of its cluster. The product of the first, as
the points are added one at a time, is the marginal likelihood:

    c_0 ... c_(m-1) |scale|^(nu / 2) |scale_m|^(-nu_m / 2).
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cgpy.mixture.components.kernel import Count, Flag, host_array
from cgpy.runtime.types import Scalar
from cgpy.runtime.xla.fusion import computed_once
from cgpy.runtime.xla.in_place import take


class PredictiveTerms(NamedTuple):
    """w, p and log c."""

    weight: Scalar
    power: Scalar
    log_constant: Scalar


class StudentConstants(NamedTuple):
    """The parts of the densities that depend on a cluster through its size m alone."""

    kappa: Scalar
    nu: Scalar
    log_constants: Float[Array, " sizes"]
    """log c_m."""
    summed_log_constants: Float[Array, " sizes"]
    """log c_0 + ... + log c_(m-1)."""

    @classmethod
    def tabulated(cls, kappa: float, nu: float, log_constants: Float[np.ndarray, " sizes"]) -> Self:
        summed = np.cumsum(log_constants) - log_constants
        return cls(host_array(kappa), host_array(nu), host_array(log_constants), host_array(summed))

    def predictive_terms(self, m: Count, member: Flag) -> PredictiveTerms:
        kappa_m = self.kappa + m
        nu_m = self.nu + m
        inside = PredictiveTerms(
            -kappa_m / (kappa_m - 1), nu_m - 1, take(self.log_constants, m - 1)
        )
        outside = PredictiveTerms(kappa_m / (kappa_m + 1), -(nu_m + 1), take(self.log_constants, m))
        if member is False:
            # Where many clusters are weighed at once, the look-up must not be part of their loop.
            return outside._replace(log_constant=computed_once(outside.log_constant))
        return PredictiveTerms(
            jnp.where(member, inside.weight, outside.weight),
            jnp.where(member, inside.power, outside.power),
            jnp.where(member, inside.log_constant, outside.log_constant),
        )

    def log_marginal(self, m: Count, prior_log_det: Scalar, posterior_log_det: Scalar) -> Scalar:
        """log p(the m points), from log |scale| and log |scale_m|."""
        determinants = self.nu * prior_log_det - (self.nu + m) * posterior_log_det
        return take(self.summed_log_constants, m) + determinants / 2


def determinant_ratio(weight: Scalar, q: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """1 + w q, which is |scale_m + w r r'| / |scale_m| for r = y - mean_m.

    When a point leaves, w is negative, and rounding must not make the ratio negative too.
    """
    return jnp.maximum(1 + weight * q, jnp.finfo(q.dtype).eps)
