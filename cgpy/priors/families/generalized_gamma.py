"""The normalized generalized gamma process and its special case, the inverse Gaussian.

Its jumps have intensity theta s^(-1 - sigma) exp(-s) / Gamma(1 - sigma), which gives

    V(n, k) = theta^k / Gamma(n) int u^(n-1) (1 + u)^(sigma k - n) exp(-psi(u)) du,
    psi(u) = theta ((1 + u)^sigma - 1) / sigma.

The integrand is positive and, in s = log u, log-concave, so quadrature keeps the digits that the
usual alternating sum of incomplete gamma functions loses.
"""

from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import lax
from jaxtyping import Array, Float

from cgpy.numerics.derivatives import with_entrywise_gradient
from cgpy.numerics.special import expm1_over, log1p_over, log_gamma
from cgpy.priors.families.gibbs import GibbsFamily, Values
from cgpy.priors.families.pitman_yor import concentration, unit_uniform
from cgpy.priors.parameters import Parameter, parameter

# A node this small against the one at the mode ends the walk.
_NEGLIGIBLE = 1e-12
_MOST_NODES = 500
_MOST_NEWTON_STEPS = 40


class _Integrand(NamedTuple):
    """V's integrand in s, for arrays of one shape."""

    sigma: Array
    theta: Array
    n: Array
    k: Array

    def at(self, s: Array) -> tuple[Array, Array]:
        """Its logarithm, and the factors by which a new and an old species multiply it."""
        shared = jnp.log1p(jnp.exp(-jnp.abs(s)))
        v, log_old = jnp.maximum(s, 0) + shared, jnp.minimum(s, 0) - shared
        psi, old = self.theta * v * expm1_over(self.sigma * v), jnp.exp(log_old)
        factors = jnp.stack([old * (self.theta + self.sigma * psi), old])
        return self.n * log_old + self.sigma * self.k * v - psi, factors

    def mode(self) -> tuple[Array, Array]:
        """The root of n / u + sigma k = theta (1 + u)^sigma, and the curvature there."""
        sigma, theta, n, k = self

        def improve(state: Any) -> tuple[Array, Array, Array, Array]:
            s = state[0]
            falling, share = n * jnp.exp(-s), jax.nn.sigmoid(s)
            both = falling + sigma * k
            slope = falling / both + sigma * share
            step = (jnp.log(both / theta) - sigma * jax.nn.softplus(s)) / slope
            return s + step, share * both * slope, jnp.any(jnp.abs(step) > 1e-4), state[3] + 1

        start = jnp.log(n / theta), n, jnp.array(True), jnp.zeros(())
        return lax.while_loop(lambda s: s[2] & (s[3] < _MOST_NEWTON_STEPS), improve, start)[:2]

    def point(self, x: Array) -> tuple[Array, Array]:
        """s = log n + z - 1 / z with z = log(1 + sigma exp(x)) / sigma, and its slope in x.

        For small theta and k, a plateau lies between a rise of width 1 at u = n and a fall of
        width 1 / sigma: the map resolves both.
        """
        grown = jnp.exp(x)
        z = grown * log1p_over(self.sigma * grown)
        return jnp.log(self.n) + z - 1 / z, (1 + z**-2) * grown / (1 + self.sigma * grown)


def _walk(integrand: _Integrand) -> Float[Array, "3 ..."]:
    """The trapezoid rule in x, from the mode down each side until the terms vanish."""
    fixed = lax.stop_gradient(integrand)
    mode, curvature = fixed.mode()
    z = jnp.exp(jnp.arcsinh((mode - jnp.log(fixed.n)) / 2))
    middle, top = jnp.log(z * expm1_over(fixed.sigma * z)), fixed.at(mode)[0]
    # The error is the Fourier transform at 2 pi / step, which the peak and the edges each widen.
    scale = fixed.point(middle)[1]
    step = 2 * jnp.pi / (7 * scale * jnp.sqrt(curvature) + 12 / z + 36)

    def add(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        i, side, sums = state
        s, slope = fixed.point(middle + side * (i + 0.5) * step)
        height, factors = integrand.at(s)
        term = jnp.exp(height - top) * slope
        sums += jnp.where(side[None] == 0, 0, jnp.stack([term, *(term[None] * factors)]))
        goes_on = (term > _NEGLIGIBLE * scale) & (i < _MOST_NODES)
        return jnp.where(goes_on, i + 1, 0), jnp.where(goes_on, side, -1.0 * (side > 0)), sums

    start = jnp.zeros_like(top), jnp.ones_like(top), jnp.zeros((3, *top.shape))
    total, new, old = lax.while_loop(lambda state: jnp.any(state[1] != 0), add, start)[2]
    return jnp.stack([top + jnp.log(total * step), new / total, old / total])


@jax.jit
def _integrate(*arguments: Any) -> Float[Array, "3 ..."]:
    """The log of the integral, and n times each of the two step weights."""
    arrays = jnp.broadcast_arrays(*(jnp.asarray(value, dtype=float) for value in arguments))
    return with_entrywise_gradient(lambda *arrays: _walk(_Integrand(*arrays)))(*arrays)


class GeneralizedGammaForm(GibbsFamily):
    """The weights that follow from the integral."""

    # By Brascamp and Lieb's inequality, n V(n + 1, k + 1) / V(n, k) grows by at most a factor
    # (k - 1) / (k - 2) when n and k gain 1: slowly enough that the terms' ratios fall.
    _single_peak = True

    if TYPE_CHECKING:

        @property
        def theta(self) -> Any: ...

    def log_v(self, n: Any, k: Any) -> Values:
        log_integral = _integrate(self.sigma, self.theta, n, k)[0]
        return jnp.where(n > 1, k * jnp.log(self.theta) - log_gamma(n) + log_integral, 0)

    def step_weights(self, n: Any, k: Any) -> tuple[Values, Values]:
        empty, n, k = n < 0.5, jnp.maximum(n, 1), jnp.maximum(k, 1)
        _, new, old = _integrate(self.sigma, self.theta, n, k)
        total = new + (n - self.sigma * k) * old
        return jnp.where(empty, 1.0, new / total), jnp.where(empty, 0.0, old / total)


class NormalizedGeneralizedGamma(GeneralizedGammaForm):
    """The normalized generalized gamma process, with 0 <= sigma < 1 and theta > 0.

    It is `Dirichlet(theta)` at sigma = 0 and tends to `NormalizedStable(sigma)` as theta -> 0.
    Left out of a fit, sigma is Uniform(0, 1) and theta is Gamma(2, rate 0.02).
    """

    sigma: Parameter = parameter(0, 1, includes="lower", hyperprior=unit_uniform)
    theta: Parameter = parameter(0, hyperprior=concentration)


def _wide_concentration() -> dist.Distribution:
    return dist.LogNormal(0.0, 3.0, validate_args=False)


class NormalizedInverseGaussian(GeneralizedGammaForm):
    """The normalized inverse Gaussian process: the generalized gamma at sigma = 1/2, theta > 0.

    Left out of a fit, theta is LogNormal(0, 3).
    """

    sigma = 0.5
    theta: Parameter = parameter(0, hyperprior=_wide_concentration)
