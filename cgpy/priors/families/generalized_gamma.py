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
from jax import lax
from jaxtyping import Array, Bool, Float

from cgpy.numerics.derivatives import with_entrywise_gradient
from cgpy.numerics.special import expm1_over, log1p_over, log_gamma
from cgpy.priors.families.gibbs import GibbsFamily
from cgpy.priors.families.hyperpriors import unit_uniform, vague_gamma, wide_log_normal
from cgpy.priors.parameters import ParameterField, parameter
from cgpy.priors.protocols import Values
from cgpy.runtime.types import Numeric, Scalar

# A term this small against the one at the mode ends the sum on that side of the mode.
_NEGLIGIBLE = 1e-12
_MOST_NODES = 500
_NEWTON_TOLERANCE = 1e-4
_MOST_NEWTON_STEPS = 40


class _Newton(NamedTuple):
    """The state of the search for the mode."""

    s: Values
    curvature: Values
    any_moving: Bool[Array, ""]
    steps: Scalar


class _Trapezoid(NamedTuple):
    """The state of the trapezoid rule, for each integral.

    Attributes:
        node: The index of the next node, counted outwards from the mode.
        side: 1 while summing above the mode, then -1 while summing below it, then 0.
        sums: The terms so far: alone, times the factor `new`, and times the factor `old`.
    """

    node: Values
    side: Values
    sums: Float[Array, "3 ..."]


class _Integrand(NamedTuple):
    """V's integrand in s = log u, for arrays of one shape."""

    sigma: Values
    theta: Values
    n: Values
    k: Values

    def evaluate(self, s: Values) -> tuple[Values, Float[Array, "2 ..."]]:
        """Its logarithm, and the factors by which one more observation multiplies it.

        The factor is old = u / (1 + u) for a seen species, and new = old theta (1 + u)^sigma for
        a new one.
        """
        # Both logarithms come from one exponential, which cannot overflow.
        correction = jnp.log1p(jnp.exp(-jnp.abs(s)))
        log1p_u = jnp.maximum(s, 0) + correction
        log_old = jnp.minimum(s, 0) - correction
        psi = self.theta * log1p_u * expm1_over(self.sigma * log1p_u)
        old = jnp.exp(log_old)
        new = old * (self.theta + self.sigma * psi)
        factors = jnp.stack([new, old])
        return self.n * log_old + self.sigma * self.k * log1p_u - psi, factors

    def mode(self) -> tuple[Values, Values]:
        """The s at which n / u + sigma k = theta (1 + u)^sigma, and the curvature there.

        Newton's method solves for the difference of the logs of the two sides.
        """
        sigma, theta, n, k = self

        def is_unfinished(state: _Newton) -> Bool[Array, ""]:
            return state.any_moving & (state.steps < _MOST_NEWTON_STEPS)

        def improve(state: _Newton) -> _Newton:
            n_over_u = n * jnp.exp(-state.s)
            old = jax.nn.sigmoid(state.s)
            left_side = n_over_u + sigma * k
            slope = n_over_u / left_side + sigma * old
            step = (jnp.log(left_side / theta) - sigma * jax.nn.softplus(state.s)) / slope
            return _Newton(
                s=state.s + step,
                curvature=old * left_side * slope,
                any_moving=jnp.any(jnp.abs(step) > _NEWTON_TOLERANCE),
                steps=state.steps + 1,
            )

        start = _Newton(
            s=jnp.log(n / theta), curvature=n, any_moving=jnp.array(True), steps=jnp.zeros(())
        )
        found = lax.while_loop(is_unfinished, improve, start)
        return found.s, found.curvature

    def substitute(self, x: Values) -> tuple[Values, Values]:
        """The change of variable s = log n + z - 1 / z, z = log(1 + sigma exp(x)) / sigma.

        It returns s and ds / dx. For small theta and k, the integrand has a plateau between a rise
        of width 1 at u = n and a fall of width 1 / sigma. Equal steps in x resolve both.
        """
        exp_x = jnp.exp(x)
        z = exp_x * log1p_over(self.sigma * exp_x)
        s = jnp.log(self.n) + z - 1 / z
        jacobian = (1 + z**-2) * exp_x / (1 + self.sigma * exp_x)
        return s, jacobian


def _trapezoid_rule(sigma: Values, theta: Values, n: Values, k: Values) -> Float[Array, "3 ..."]:
    """`_integrate`, by equal steps in x from the mode down each side until the terms vanish."""
    integrand = _Integrand(sigma, theta, n, k)
    # The integral does not depend on where the nodes are, so their places need no gradient.
    constant = lax.stop_gradient(integrand)
    mode, curvature = constant.mode()
    # Invert the change of variable at the mode.
    z = jnp.exp(jnp.arcsinh((mode - jnp.log(constant.n)) / 2))
    x_at_mode = jnp.log(z * expm1_over(constant.sigma * z))
    log_peak, _ = constant.evaluate(mode)
    _, jacobian_at_mode = constant.substitute(x_at_mode)
    # The rule's error is the integrand's Fourier transform at 2 pi / step. A narrow peak and steep
    # edges each widen that transform, and so each shorten the step.
    step = 2 * jnp.pi / (7 * jacobian_at_mode * jnp.sqrt(curvature) + 12 / z + 36)

    def is_unfinished(state: _Trapezoid) -> Bool[Array, ""]:
        return jnp.any(state.side != 0)

    def add_node(state: _Trapezoid) -> _Trapezoid:
        node, side, sums = state
        s, jacobian = constant.substitute(x_at_mode + side * (node + 0.5) * step)
        log_height, factors = integrand.evaluate(s)
        term = jnp.exp(log_height - log_peak) * jacobian
        is_finished = side[None] == 0
        new_term, old_term = term[None] * factors
        sums += jnp.where(is_finished, 0, jnp.stack([term, new_term, old_term]))
        stays_on_side = (term > _NEGLIGIBLE * jacobian_at_mode) & (node < _MOST_NODES)
        next_side = jnp.where(side > 0, -1.0, 0.0)
        return _Trapezoid(
            node=jnp.where(stays_on_side, node + 1, 0),
            side=jnp.where(stays_on_side, side, next_side),
            sums=sums,
        )

    start = _Trapezoid(
        node=jnp.zeros_like(log_peak),
        side=jnp.ones_like(log_peak),
        sums=jnp.zeros((3, *log_peak.shape)),
    )
    total, new, old = lax.while_loop(is_unfinished, add_node, start).sums
    return jnp.stack([log_peak + jnp.log(total * step), new / total, old / total])


@jax.jit
def _integrate(sigma: Numeric, theta: Numeric, n: Numeric, k: Numeric) -> Float[Array, "3 ..."]:
    """The log of the integral in V(n, k), and n times each of the two step weights."""
    floats = [jnp.asarray(value, dtype=float) for value in (sigma, theta, n, k)]
    return with_entrywise_gradient(_trapezoid_rule)(*jnp.broadcast_arrays(*floats))


class GeneralizedGammaForm(GibbsFamily):
    """The weights of every family whose V is the integral above for some sigma and theta."""

    # By Brascamp and Lieb's inequality, n V(n + 1, k + 1) / V(n, k) grows by at most a factor
    # (k - 1) / (k - 2) when n and k gain 1. That is slow enough for the ratios t(j + 1) / t(j) in
    # the law of the structural singletons to fall, so that law has one peak.
    _single_peak = True

    if TYPE_CHECKING:

        @property
        def theta(self) -> Any: ...

    def log_v(self, n: Numeric, k: Numeric) -> Values:
        """Evaluate the weights of the EPPF, by quadrature.

            V(n, k) = theta^k / Gamma(n) int u^(n-1) (1 + u)^(sigma k - n) exp(-psi(u)) du,
            psi(u) = theta ((1 + u)^sigma - 1) / sigma.

        Args:
            n: The number of observations.
            k: The number of species, with 1 <= k <= n, or k = n = 0.

        Returns:
            log V(n, k), with V(0, 0) = 1.
        """
        log_integral, _, _ = _integrate(self.sigma, self.theta, n, k)
        return jnp.where(n > 1, k * jnp.log(self.theta) - log_gamma(n) + log_integral, 0)

    def step_weights(self, n: Numeric, k: Numeric) -> tuple[Values, Values]:
        """Compute the two weights that predict the next observation of the discrete part.

        It is a new species with probability `new`, and a given species that has been seen r times
        with probability (r - sigma) `old`. One quadrature gives both.

        Args:
            n: The number of observations so far.
            k: The number of species among them.

        Returns:
            new = V(n + 1, k + 1) / V(n, k) and old = V(n + 1, k) / V(n, k); (1, 0) at n = 0.
        """
        empty = n < 0.5
        n = jnp.maximum(n, 1)
        k = jnp.maximum(k, 1)
        _, new, old = _integrate(self.sigma, self.theta, n, k)
        # The total is n but for the error of quadrature. Dividing by it makes the chances sum to 1.
        total = new + (n - self.sigma * k) * old
        return jnp.where(empty, 1.0, new / total), jnp.where(empty, 0.0, old / total)


class NormalizedGeneralizedGamma(GeneralizedGammaForm):
    """The normalized generalized gamma process.

    Its jumps have intensity theta s^(-1 - sigma) exp(-s) / Gamma(1 - sigma), and `log_v` gives its
    weights. It is `Dirichlet(theta)` at sigma = 0, and tends to `NormalizedStable(sigma)` as
    theta -> 0. Each parameter is a number, an array or, for a fit, a NumPyro distribution.

    Args:
        sigma: The discount, with 0 <= sigma < 1. Left out of a fit, it is Uniform(0, 1).
        theta: The total mass, above 0. Left out of a fit, it is Gamma(2, rate 0.02).

    Example:
        At sigma = 0, a new species has the Dirichlet process's chance theta / (theta + n):

        >>> import cgpy
        >>> new, old = cgpy.NormalizedGeneralizedGamma(sigma=0, theta=2).step_weights(n=8, k=3)
        >>> print(f"{new:.2f} {old:.2f}")
        0.20 0.10
    """

    sigma: ParameterField = parameter(0, 1, includes="lower", hyperprior=unit_uniform)
    theta: ParameterField = parameter(0, hyperprior=vague_gamma)


class NormalizedInverseGaussian(GeneralizedGammaForm):
    """The normalized inverse Gaussian process: `NormalizedGeneralizedGamma` at sigma = 1/2.

    Args:
        theta: The total mass, above 0: a number, an array or, for a fit, a NumPyro distribution.
            Left out of a fit, it is LogNormal(0, 3).

    Example:
        >>> import cgpy
        >>> new, old = cgpy.NormalizedInverseGaussian(theta=2).step_weights(n=8, k=3)
        >>> print(f"{new:.2f} {old:.2f}")
        0.40 0.09
    """

    sigma = 0.5
    theta: ParameterField = parameter(0, hyperprior=wide_log_normal)
