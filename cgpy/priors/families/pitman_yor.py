"""The Pitman-Yor process (Example 1) and its special cases, the Dirichlet and stable processes.

    V(n, k) = (theta + sigma) (theta + 2 sigma) ... (theta + (k - 1) sigma) / (theta + 1)_{n-1}

Everything that the formulas need of a family has a closed form here.
"""

import math
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from cgpy.numerics.special import expm1_over, log_rising, log_rising_ratio, rising_slope
from cgpy.priors.families.gibbs import GibbsFamily
from cgpy.priors.families.hyperpriors import unit_uniform, vague_gamma
from cgpy.priors.parameters import ParameterField, Range, is_fixed, parameter
from cgpy.priors.protocols import Moments, Values
from cgpy.runtime.types import Numeric
from cgpy.runtime.xla.fusion import computed_once

# The variance of the new species is a difference that cancels as sigma -> 0. So a smaller sigma is
# replaced by this one, which changes the variance by about as little.
_SMALL_SIGMA = 1e-5


class PitmanYorForm(GibbsFamily):
    """The closed forms of every family whose V is Pitman-Yor's for some sigma and theta."""

    _single_peak = True

    if TYPE_CHECKING:

        @property
        def theta(self) -> Any: ...

    def log_v(self, n: Numeric, k: Numeric) -> Values:
        """Evaluate the weights of the EPPF (Example 1).

            V(n, k) = (theta + sigma) ... (theta + (k - 1) sigma) / (theta + 1)_{n-1}

        Args:
            n: The number of observations.
            k: The number of species, with 1 <= k <= n, or k = n = 0.

        Returns:
            log V(n, k), with V(0, 0) = 1.
        """
        numerator = self.theta + self.sigma, k - 1, self.sigma
        denominator = self.theta + 1, n - 1, 1.0
        return log_rising_ratio(numerator, denominator)

    def step_weights(self, n: Numeric, k: Numeric) -> tuple[Values, Values]:
        """Compute the two weights that predict the next observation of the discrete part.

        It is a new species with probability `new`, and a given species that has been seen r times
        with probability (r - sigma) `old`.

        Args:
            n: The number of observations so far.
            k: The number of species among them.

        Returns:
            new = (theta + sigma k) / (theta + n) and old = 1 / (theta + n); (1, 0) at n = 0.
        """
        empty = n < 0.5
        old = 1 / (self.theta + jnp.where(empty, 1.0, n))
        new = (self.theta + self.sigma * k) * old
        return jnp.where(empty, 1.0, new), jnp.where(empty, 0, old)

    def _log_stay(self, n: Numeric, k: Numeric, steps: Numeric) -> Values:
        """V(n + steps, k) / V(n, k) = 1 / (theta + n)_steps."""
        return -log_rising(self.theta + n, steps)

    def _log_avoid(self, n: Numeric, k: Numeric, mass: Numeric, steps: Array) -> Values:
        """The chance is (theta + n - mass)_steps / (theta + n)_steps."""
        return -mass * rising_slope(self.theta + n, -mass, steps)

    def _new_species(self, n: Numeric, k: Numeric, steps: Array) -> Moments:
        """The moments of the number K of new species, from two rising factorial moments.

            E (X + K)_i = (X)_i (x + i sigma)_steps / (x)_steps,

        where X = k + theta / sigma and x = theta + n.
        """
        x = self.theta + n
        new_weight = self.theta + self.sigma * k  # sigma X
        sigma = jnp.where(jnp.abs(self.sigma) < _SMALL_SIGMA, _SMALL_SIGMA, self.sigma)
        # Times sigma, these are the logs of (x + i sigma)_steps / (x + (i - 1) sigma)_steps.
        both = jax.vmap(lambda i: rising_slope(x + (i - 1) * sigma, self.sigma, steps))
        slope, second_slope = computed_once(both(jnp.arange(1.0, 3.0)))
        # E K = X (exp(sigma slope) - 1), in a form that stays finite at sigma = 0.
        mean = new_weight * slope * expm1_over(self.sigma * slope)

        log_first = sigma * slope
        log_second = sigma * second_slope
        shifted_mean = new_weight / sigma * jnp.exp(log_first)  # E (X + K)
        dispersion = shifted_mean * jnp.expm1(log_second - log_first) + jnp.expm1(log_second)
        return Moments(mean, jnp.maximum(shifted_mean * dispersion, 0))


class PitmanYor(PitmanYorForm):
    """The Pitman-Yor process (Example 1), whose number of species grows as n^sigma if sigma > 0.

        V(n, k) = (theta + sigma) ... (theta + (k - 1) sigma) / (theta + 1)_{n-1}

    Each parameter is a number, an array or, for a fit, a NumPyro distribution.

    Args:
        sigma: The discount, with 0 <= sigma < 1. Left out of a fit, it is Uniform(0, 1).
        theta: The concentration, above -sigma. Left out of a fit, it is Gamma(2, rate 0.02).

    Example:
        >>> import cgpy
        >>> new, old = cgpy.PitmanYor(sigma=0.5, theta=2).step_weights(n=8, k=3)
        >>> print(f"{new:.2f} {old:.2f}")
        0.35 0.10
    """

    sigma: ParameterField = parameter(0, 1, includes="lower", hyperprior=unit_uniform)
    theta: ParameterField = parameter(-1, hyperprior=vague_gamma)

    def _range(self, name: str) -> Range:
        """The condition theta > -sigma bounds theta if sigma is fixed, and otherwise sigma."""
        if name == "theta" and is_fixed(self.sigma):
            return Range(-self.sigma, math.inf, formula="(-sigma, inf)")
        if name == "sigma" and is_fixed(self.theta) and not is_fixed(self.sigma):
            # This is max(0, -theta), in a form that takes floats, arrays and traced values alike.
            lower = (abs(self.theta) - self.theta) / 2
            return Range(lower, 1, formula="(max(0, -theta), 1)")
        return super()._range(name)


class Dirichlet(PitmanYorForm):
    """The Dirichlet process: Pitman-Yor at sigma = 0. Its species grow as theta log n.

        V(n, k) = theta^k / (theta)_n

    Args:
        theta: The concentration, above 0: a number, an array or, for a fit, a NumPyro
            distribution. Left out of a fit, it is Gamma(2, rate 0.02).

    Example:
        >>> import cgpy
        >>> new, old = cgpy.Dirichlet(theta=2).step_weights(n=8, k=3)
        >>> print(f"{new:.2f} {old:.2f}")
        0.20 0.10
    """

    sigma = 0.0
    theta: ParameterField = parameter(0, hyperprior=vague_gamma)


class NormalizedStable(PitmanYorForm):
    """The normalized stable process: Pitman-Yor at theta = 0.

        V(n, k) = sigma^(k - 1) (k - 1)! / (n - 1)!

    Args:
        sigma: The discount, with 0 < sigma < 1: a number, an array or, for a fit, a NumPyro
            distribution. Left out of a fit, it is Uniform(0, 1).

    Example:
        >>> import cgpy
        >>> new, old = cgpy.NormalizedStable(sigma=0.5).step_weights(n=10, k=3)
        >>> print(f"{new:.2f} {old:.2f}")
        0.15 0.10
    """

    sigma: ParameterField = parameter(0, 1, hyperprior=unit_uniform)
    theta = 0.0
