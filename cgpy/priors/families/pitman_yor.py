"""The Pitman-Yor process and its special cases, the Dirichlet and the stable process."""

import math
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpyro.distributions as dist

from cgpy.numerics.special import expm1_over, log_rising, rising_slope
from cgpy.priors.families.gibbs import GibbsFamily, Values
from cgpy.priors.parameters import Parameter, Range, is_fixed, parameter

# The variance is a difference that cancels as sigma -> 0, and changes by less than this below it.
_SMALL_SIGMA = 1e-5


def concentration() -> dist.Distribution:
    return dist.Gamma(2.0, 0.02, validate_args=False)


def unit_uniform() -> dist.Distribution:
    return dist.Uniform(0.0, 1.0, validate_args=False)


class PitmanYorForm(GibbsFamily):
    """The closed forms that follow from V(n, k) = prod (theta + i sigma) / (theta + 1)_{n-1}."""

    _single_peak = True

    if TYPE_CHECKING:

        @property
        def theta(self) -> Any: ...

    def log_v(self, n: Any, k: Any) -> Values:
        return log_rising(self.theta + self.sigma, k - 1, self.sigma) - log_rising(
            self.theta + 1, n - 1
        )

    def step_weights(self, n: Any, k: Any) -> tuple[Values, Values]:
        empty = n < 0.5
        old = 1 / (self.theta + jnp.where(empty, 1.0, n))
        return jnp.where(empty, 1.0, (self.theta + self.sigma * k) * old), jnp.where(empty, 0, old)

    def _log_stay(self, n: Any, k: Any, steps: Any) -> Values:
        return -log_rising(self.theta + n, steps)

    def _log_avoid(self, n: Any, k: Any, mass: Any, steps: Any) -> Values:
        return -mass * rising_slope(self.theta + n, -mass, steps)

    def _new_species(self, n: Any, k: Any, steps: Any) -> tuple[Values, Values]:
        """With X = k + theta / sigma, E (X + K)_i = (X)_i (x + i sigma)_steps / (x)_steps."""
        x, weight = self.theta + n, self.theta + self.sigma * k
        slope = rising_slope(x, self.sigma, steps)
        mean = weight * slope * expm1_over(self.sigma * slope)

        sigma = jnp.where(jnp.abs(self.sigma) < _SMALL_SIGMA, _SMALL_SIGMA, self.sigma)
        first, second = (sigma * rising_slope(x + i * sigma, sigma, steps) for i in (0, 1))
        start = weight / sigma * jnp.exp(first)
        variance = start * (start * jnp.expm1(second - first) + jnp.expm1(second))
        return mean, jnp.maximum(variance, 0)


class PitmanYor(PitmanYorForm):
    """The Pitman-Yor process, with 0 <= sigma < 1 and theta > -sigma.

    Left out of a fit, sigma is Uniform(0, 1) and theta is Gamma(2, rate 0.02).
    """

    sigma: Parameter = parameter(0, 1, includes="lower", hyperprior=unit_uniform)
    theta: Parameter = parameter(-1, hyperprior=concentration)

    def _range(self, name: str) -> Range:
        if name == "theta" and is_fixed(self.sigma):
            return Range(-self.sigma, math.inf, formula="(-sigma, inf)")
        if name == "sigma" and is_fixed(self.theta) and not is_fixed(self.sigma):
            return Range((abs(self.theta) - self.theta) / 2, 1, formula="(max(0, -theta), 1)")
        return super()._range(name)


class Dirichlet(PitmanYorForm):
    """The Dirichlet process, with theta > 0. Left out of a fit, theta is Gamma(2, rate 0.02)."""

    sigma = 0.0
    theta: Parameter = parameter(0, hyperprior=concentration)


class NormalizedStable(PitmanYorForm):
    """The normalized stable process, with 0 < sigma < 1. Left out of a fit, it is Uniform(0, 1)."""

    sigma: Parameter = parameter(0, 1, hyperprior=unit_uniform)
    theta = 0.0
