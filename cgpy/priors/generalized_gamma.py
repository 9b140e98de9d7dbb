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

from cgpy.numerics.special import expm1_over, log1p_over, log_gamma
from cgpy.priors.family import GibbsFamily, Values
from cgpy.priors.parameters import Parameter, parameter
from cgpy.priors.pitman_yor import concentration, unit_uniform

_NODES = 64
# The window ends where the integrand has fallen by this much, on the log scale.
_DROP = 28.0
_MOST_NEWTON_STEPS = 40
_HALVINGS = 10
_LOG_REACH = (-20.0, 4.5)


class _Integrand(NamedTuple):
    """V's integrand in s; the nodes have a leading axis of their own."""

    sigma: Array
    theta: Array
    n: Array
    k: Array

    def log(self, s: Array) -> Array:
        shared = jnp.log1p(jnp.exp(-jnp.abs(s)))
        v = jnp.maximum(s, 0) + shared
        rest = self.sigma * self.k[None] - self.theta * expm1_over(self.sigma * v)
        return v * rest - self.n[None] * (jnp.maximum(-s, 0) + shared)

    def mode(self) -> Array:
        """The root of n / u + sigma k = theta (1 + u)^sigma, by Newton's method on the logs."""
        sigma, theta, n, k = self

        def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            s = state[0]
            both = jnp.logaddexp(jnp.log(n) - s, jnp.log(sigma * k))
            slope = jnp.exp(jnp.log(n) - s - both) + sigma * jax.nn.sigmoid(s)
            step = (both - jnp.log(theta) - sigma * jax.nn.softplus(s)) / slope
            return s + step, jnp.any(jnp.abs(step) > 1e-4), state[2] + 1

        start = jnp.log(n / theta), jnp.array(True), jnp.zeros(())
        return lax.while_loop(lambda s: s[1] & (s[2] < _MOST_NEWTON_STEPS), improve, start)[0]

    def point(self, x: Array) -> tuple[Array, Array]:
        """s = log n + z - 1 / z with z = log(1 + sigma exp(x)) / sigma, and its slope in x.

        For small theta and k, a plateau lies between a rise of width 1 at u = n and a fall of
        width 1 / sigma: the map resolves both.
        """
        grown = jnp.exp(x)
        z = grown * log1p_over(self.sigma * grown)
        return jnp.log(self.n)[None] + z - 1 / z, (1 + z**-2) * grown / (1 + self.sigma * grown)

    def nodes(self) -> tuple[Array, Array]:
        """The trapezoid rule in x, on the window that bisection finds each side of the mode."""
        mode = self.mode()[None]
        z = jnp.exp(jnp.arcsinh((mode - jnp.log(self.n)[None]) / 2))
        middle, floor = jnp.log(z * expm1_over(self.sigma * z)), self.log(mode) - _DROP
        side = jnp.array([-1.0, 1.0]).reshape((2,) + (1,) * self.n.ndim)

        def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            near, far = bracket
            reach = (near + far) / 2
            inside = self.log(self.point(middle + side * jnp.exp(reach))[0]) > floor
            return jnp.where(inside, reach, near), jnp.where(inside, far, reach)

        start = tuple(jnp.full((2, *self.n.shape), end, float) for end in _LOG_REACH)
        ends = middle + side * jnp.exp(lax.fori_loop(0, _HALVINGS, halve, start)[1])
        step = (ends[1:] - ends[:1]) / (_NODES - 1)
        s, slope = self.point(ends[:1] + step * jnp.arange(_NODES).reshape((-1, *side.shape[1:])))
        return s, step * slope


@jax.jit
def _integrate(*arguments: Any) -> tuple[Values, Float[Array, "nodes ..."], Array]:
    """The log of the integral, and values of s with weights that give its expectations."""
    integrand = _Integrand(*(jnp.asarray(value, dtype=float) for value in arguments))
    s, weights = lax.stop_gradient(integrand).nodes()
    heights = integrand.log(s)
    top = lax.stop_gradient(jnp.max(heights, axis=0))
    terms = weights * jnp.exp(heights - top[None])
    total = jnp.sum(terms, axis=0)
    return top + jnp.log(total), s, terms / total[None]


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
        _, s, weights = _integrate(self.sigma, self.theta, n, k)
        weights = weights * jax.nn.sigmoid(s)
        new = self.theta * jnp.sum(weights * jnp.exp(self.sigma * jax.nn.softplus(s)), axis=0)
        old = jnp.sum(weights, axis=0)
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
