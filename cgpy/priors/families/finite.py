"""The families with sigma < 0, whose population has finitely many species."""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from cgpy.errors import InputError
from cgpy.numerics.special import log_binomial, log_gamma, log_rising
from cgpy.priors.families.gibbs import GibbsFamily
from cgpy.priors.families.hyperpriors import negative_half_normal, unit_uniform
from cgpy.priors.families.pitman_yor import PitmanYorForm
from cgpy.priors.parameters import ParameterField, is_fixed, parameter
from cgpy.priors.protocols import Moments, Values
from cgpy.runtime.checks import whole_numbers
from cgpy.runtime.types import Numeric
from cgpy.runtime.xla.tracing import is_traced


class FiniteDirichlet(PitmanYorForm):
    """A known number of species, whose proportions are symmetric Dirichlet(-sigma).

    It is Pitman-Yor with sigma < 0 and theta = -sigma species. When it is contaminated, any
    species of a sample beyond that number must be structural singletons.

    Args:
        sigma: The discount, below 0: a number, an array or, for a fit, a NumPyro distribution.
            Left out of a fit, it is Normal(0, 5) below 0.
        species: The number of species in the population, a whole number from 1. It must be given,
            even for a fit; `Gnedin` leaves it unknown.

    Example:
        >>> import cgpy
        >>> family = cgpy.FiniteDirichlet(sigma=-1, species=4)
        >>> new, _ = family.step_weights(n=6, k=[2, 3, 4])
        >>> print(new.round(2))
        [0.2 0.1 0. ]
    """

    sigma: ParameterField = parameter(upper=0, hyperprior=negative_half_normal)
    species: ParameterField = parameter(1, includes="lower")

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
    def theta(self) -> Numeric:
        """The concentration of the family as a Pitman-Yor process: -sigma times `species`."""
        return -self.sigma * self.species

    def log_v(self, n: Numeric, k: Numeric) -> Values:
        """Evaluate the weights of the EPPF.

            V(n, k) = (-sigma)^(k - 1) (species - k + 1)_{k-1} / (theta + 1)_{n-1}

        Args:
            n: The number of observations.
            k: The number of species, with 1 <= k <= n, or k = n = 0.

        Returns:
            log V(n, k), with V(0, 0) = 1. It is -inf if k exceeds `species`.
        """
        possible_k = jnp.minimum(k, self.species)
        log_power = (possible_k - 1) * jnp.log(-self.sigma)
        log_numerator = log_power + log_rising(self.species - possible_k + 1, possible_k - 1)
        log_denominator = log_rising(self.theta + 1, n - 1)
        return jnp.where(k > self.species, -jnp.inf, log_numerator - log_denominator)

    def step_weights(self, n: Numeric, k: Numeric) -> tuple[Values, Values]:
        """Compute the two weights that predict the next observation of the discrete part.

        It is a new species with probability `new`, and a given species that has been seen r times
        with probability (r - sigma) `old`.

        Args:
            n: The number of observations so far.
            k: The number of species among them.

        Returns:
            new = -sigma (species - k) / (theta + n) and old = 1 / (theta + n); (1, 0) at n = 0.
        """
        empty = n < 0.5
        old = 1 / (self.theta + n)
        new = -self.sigma * jnp.maximum(self.species - k, 0) * old
        return jnp.where(empty, 1.0, new), jnp.where(empty, 0.0, old)

    @property
    def _most_species(self) -> Numeric:
        return self.species

    def _log_avoid(self, n: Numeric, k: Numeric, mass: Numeric, steps: Array) -> Values:
        # At mass = theta + n every species of the population is to be missed, which is impossible.
        # Stopping just short of it gives a chance as small as a rounding error, with a finite log.
        largest_mass = (self.theta + n) * (1 - 4 * jnp.finfo(jnp.result_type(float)).eps)
        return super()._log_avoid(n, k, jnp.minimum(mass, largest_mass), steps)

    def _new_species(self, n: Numeric, k: Numeric, steps: Array) -> Moments:
        # The variance's formula needs two species. A population of one has nothing left to find,
        # and so has the same answer as a population of two of which both have been seen.
        extra = self.species < 2
        at_least_two = self._replace(species=self.species + extra)
        return PitmanYorForm._new_species(at_least_two, n, k + extra, steps)

    def _population(self) -> tuple[Numeric, Numeric]:
        return self.species, 0.0


class Gnedin(GibbsFamily):
    """Gnedin's model: sigma = -1, and a finite but unknown number of species.

    That number is h with probability gamma (1 - gamma)_{h-1} / h!, and so has an infinite mean.

    Args:
        gamma: The probability that there is only one species, with 0 < gamma < 1: a number, an
            array or, for a fit, a NumPyro distribution. Left out of a fit, it is Uniform(0, 1).

    Example:
        >>> import cgpy
        >>> new, old = cgpy.Gnedin(gamma=0.5).step_weights(n=2, k=1)
        >>> print(f"{new:.2f} {old:.2f}")
        0.10 0.30
    """

    sigma = -1.0
    gamma: ParameterField = parameter(0, 1, hyperprior=unit_uniform)

    def log_v(self, n: Numeric, k: Numeric) -> Values:
        """Evaluate the weights of the EPPF.

            V(n, k) = (k - 1)! (1 - gamma)_{k-1} (gamma)_{n-k} / ((n - 1)! (1 + gamma)_{n-1})

        Args:
            n: The number of observations.
            k: The number of species, with 1 <= k <= n, or k = n = 0.

        Returns:
            log V(n, k), with V(0, 0) = 1.
        """
        gamma = self.gamma
        log_numerator = log_gamma(k) + log_rising(1 - gamma, k - 1) + log_rising(gamma, n - k)
        return log_numerator - log_gamma(n) - log_rising(1 + gamma, n - 1)

    def step_weights(self, n: Numeric, k: Numeric) -> tuple[Values, Values]:
        """Compute the two weights that predict the next observation of the discrete part.

        It is a new species with probability `new`, and a given species that has been seen r times
        with probability (r + 1) `old`.

        Args:
            n: The number of observations so far.
            k: The number of species among them.

        Returns:
            new = k (k - gamma) / (n (n + gamma)) and old = (n - k + gamma) / (n (n + gamma));
            (1, 0) at n = 0.
        """
        gamma = self.gamma
        empty = n < 0.5
        denominator = jnp.maximum(n, 1) * (n + gamma)
        new = k * (k - gamma) / denominator
        old = (n - k + gamma) / denominator
        return jnp.where(empty, 1.0, new), jnp.where(empty, 0.0, old)

    def _log_stirling(self, x: Numeric, m: Array, opened: Array, exact: Array) -> Values:
        """At sigma = -1 they are Lah numbers: S(m, l; x) = C(m, l) (x + l)_{m-l}."""
        opened = jnp.maximum(opened, 0)
        return log_binomial(m, opened) + log_rising(x + opened, m - opened)

    def _population(self) -> tuple[Numeric, Numeric]:
        infinite = np.full(np.shape(self.gamma), math.inf)
        return infinite, infinite
