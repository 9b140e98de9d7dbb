"""The families with sigma < 0, whose population has finitely many species."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from cgpy.errors import InputError
from cgpy.numerics.special import log_binomial, log_gamma, log_rising
from cgpy.priors.families.gibbs import GibbsFamily, Values
from cgpy.priors.families.pitman_yor import PitmanYorForm, unit_uniform
from cgpy.priors.parameters import Parameter, is_fixed, parameter
from cgpy.runtime.checks import whole_numbers
from cgpy.runtime.precision import is_traced


def _negative_half_normal() -> dist.Distribution:
    return dist.TruncatedNormal(0.0, 5.0, high=0.0, validate_args=False)


class FiniteDirichlet(PitmanYorForm):
    """A known number of `species`, with symmetric Dirichlet(-sigma) shares; sigma < 0.

    It is Pitman-Yor with theta = -sigma species. A fit needs `species` fixed; left out, sigma is
    Normal(0, 5) below 0.
    """

    sigma: Parameter = parameter(upper=0, hyperprior=_negative_half_normal)
    species: Parameter = parameter(1, includes="lower")

    def __post_init__(self) -> None:
        if not is_fixed(self.species):
            raise InputError(
                "FiniteDirichlet: species is a whole number, so it must be fixed, as in "
                "FiniteDirichlet(species=200); Gnedin() leaves the number of species unknown"
            )
        if not is_traced(self.species):
            whole_numbers("FiniteDirichlet: species", self.species, 1)
        super().__post_init__()

    @property
    def theta(self) -> Any:
        return -self.sigma * self.species

    @property
    def _most_species(self) -> Any:
        return self.species

    def log_v(self, n: Any, k: Any) -> Values:
        seen = jnp.minimum(k, self.species)
        opened = (seen - 1) * jnp.log(-self.sigma) + log_rising(self.species - seen + 1, seen - 1)
        return jnp.where(k > self.species, -jnp.inf, opened - log_rising(self.theta + 1, n - 1))

    def step_weights(self, n: Any, k: Any) -> tuple[Values, Values]:
        empty, old = n < 0.5, 1 / (self.theta + n)
        new = -self.sigma * jnp.maximum(self.species - k, 0) * old
        return jnp.where(empty, 1.0, new), jnp.where(empty, 0.0, old)

    def _log_avoid(self, n: Any, k: Any, mass: Any, steps: Any) -> Values:
        # To miss every species of the population is impossible; this leaves a rounding error.
        most = (self.theta + n) * (1 - 4 * jnp.finfo(jnp.result_type(float)).eps)
        return super()._log_avoid(n, k, jnp.minimum(mass, most), steps)

    def _new_species(self, n: Any, k: Any, steps: Any) -> tuple[Values, Values]:
        # The variance's formula needs two species; a lone one is seen, as are both of two.
        lone = self.species < 2
        return PitmanYorForm._new_species(
            self._replace(species=self.species + lone), n, k + lone, steps
        )

    def _population(self) -> tuple[Any, Any]:
        return self.species, 0.0


class Gnedin(GibbsFamily):
    """Gnedin's model, with 0 < gamma < 1: sigma = -1, and an unknown number of species.

    That number is h with probability gamma (1 - gamma)_{h-1} / h!. Left out of a fit, gamma is
    Uniform(0, 1).
    """

    sigma = -1.0
    gamma: Parameter = parameter(0, 1, hyperprior=unit_uniform)

    def log_v(self, n: Any, k: Any) -> Values:
        gamma = self.gamma
        opened = log_gamma(k) + log_rising(1 - gamma, k - 1)
        return opened + log_rising(gamma, n - k) - log_gamma(n) - log_rising(1 + gamma, n - 1)

    def step_weights(self, n: Any, k: Any) -> tuple[Values, Values]:
        empty, gamma = n < 0.5, self.gamma
        total = jnp.maximum(n, 1) * (n + gamma)
        new, old = k * (k - gamma) / total, (n - k + gamma) / total
        return jnp.where(empty, 1.0, new), jnp.where(empty, 0.0, old)

    def _log_stirling(self, x: Any, m: Any, opened: Any, exact: Any) -> Values:
        """At sigma = -1 they are Lah numbers."""
        opened = jnp.maximum(opened, 0)
        return log_binomial(m, opened) + log_rising(x + opened, m - opened)

    def _population(self) -> tuple[Any, Any]:
        return (np.full(np.shape(self.gamma), math.inf),) * 2
