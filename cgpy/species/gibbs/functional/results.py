"""Posteriors as pytrees, whose methods can be traced."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from cgpy.errors import InputError
from cgpy.inference.quadrature import Integrals
from cgpy.priors.formulas.singletons import Sizes
from cgpy.results.estimate import Estimate
from cgpy.runtime.checks import tail_probabilities
from cgpy.runtime.precision import standard_promotion
from cgpy.runtime.types import Numbers
from cgpy.species.gibbs.methods import lattice
from cgpy.species.gibbs.methods.mapping import with_its_sum
from cgpy.species.gibbs.model import STRUCTURAL, Model, Statistics
from cgpy.species.gibbs.predictive import future
from cgpy.species.gibbs.predictive.points import SpeciesPoints, Values, own_values
from cgpy.species.questions import Question, estimate, estimate_at

_estimate_at = jax.jit(estimate_at, static_argnums=(0, 2))
_weighted_points = jax.jit(lattice.weighted_points)


@dataclass(frozen=True, eq=False)
class _TracedPosterior(ABC):
    """What both kinds answer. A batch that `vmap` has returned answers for each of its samples."""

    status: Int[Array, "*batch"]
    _model: Model

    @abstractmethod
    def _moments(self) -> tuple[Float[Array, "*batch quantities"], ...]:
        """The mean and the sd of each of the model's quantities."""

    @abstractmethod
    def _points(self) -> tuple[Values, Sizes]:
        """One sample's quantities at its weighted points, and its sizes."""

    def mean(self, name: str) -> Float[Array, "*batch"]:
        """Give the posterior mean of one quantity.

        Args:
            name: A parameter of the prior, such as "sigma", or "structural_singletons".

        Returns:
            One number.
        """
        return self._moments()[0][..., self._position(name)]

    def sd(self, name: str) -> Float[Array, "*batch"]:
        """Give the posterior standard deviation of one quantity.

        Args:
            name: As for `mean`.

        Returns:
            One number.
        """
        return self._moments()[1][..., self._position(name)]

    @standard_promotion
    def interval(self, name: str, *, level: float = 0.9) -> Estimate:
        """Give the posterior mean of one quantity with its central interval.

        Args:
            name: As for `mean`.
            level: The probability of the interval. It cannot be traced.

        Returns:
            An `Estimate` of JAX arrays.
        """
        if self.status.ndim:
            return jax.vmap(lambda one: one.interval(name, level=level))(self)
        (values, weights), _ = self._points()
        outcomes = own_values(Values(values[self._position(name)], weights))
        _, lower, upper = estimate(outcomes, weights, jnp.array(tail_probabilities(level)))
        return Estimate(self.mean(name), lower, upper)

    def expected_new_species(self, m: Numbers) -> Float[Array, "..."]:
        """Give the posterior mean of K_m, the new species in m further observations.

        Args:
            m: The number of further observations, or an array of them. It may be traced.

        Returns:
            The mean of `predict`, shaped like m.
        """
        return self.predict(m).mean

    @standard_promotion
    def predict(
        self, m: Numbers, frequency: Numbers | None = None, *, level: float = 0.9
    ) -> Estimate:
        """Predict the new species in m further observations, as `SpeciesFit.predict` does.

        Args:
            m: The number of further observations, or an array of them. It may be traced.
            frequency: If given, count only the new species that are seen this many times. It
                broadcasts against m.
            level: The probability of the central interval. It cannot be traced.

        Returns:
            An `Estimate` of JAX arrays, whose interval includes the future sample's randomness.
        """
        if self.status.ndim:
            return jax.vmap(lambda one: one.predict(m, frequency, level=level))(self)
        (values, weights), sizes = self._points()
        by_name = dict(zip(self._model.names, values, strict=True))
        prior = self._model.hyperprior.prior
        prior = prior._replace(**{name: by_name[name] for name in prior.parameters()})
        points = SpeciesPoints(prior, by_name[STRUCTURAL], weights, sizes)

        question: Question = future.new_species if frequency is None else future.new_with_frequency
        arguments = [jnp.asarray(x, float) for x in (m, frequency) if x is not None]
        return _estimate_at(question, points, tail_probabilities(level), *arguments)

    def _position(self, name: str) -> int:
        names = self._model.names
        if name not in names:
            raise InputError(f"this posterior has no {name!r}; it has {', '.join(names)}")
        return names.index(name)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class IntegratedPosterior(_TracedPosterior):
    """What `species_posterior` returns: a pytree, whose moments have no Monte Carlo error.

    Attributes:
        status: A `Code`, which is 0 if nothing went wrong.

    Example:
        >>> import cgpy
        >>> from cgpy import functional as F
        >>> sample = cgpy.Spectrum.from_frequencies([1, 2, 3, 4, 9, 40], [30, 12, 7, 4, 2, 1])
        >>> posterior = F.species_posterior(sample, cgpy.Dirichlet())
        >>> print(posterior.status, f"{posterior.expected_new_species(10):.0f}")
        0 2
    """

    _sample: Statistics
    _integrals: Integrals
    _whole_range: Bool[Any, "*batch"]

    @property
    def log_marginal_likelihood(self) -> Float[Array, "*batch"]:
        """The log probability of the sample's partition, with the parameters integrated out."""
        return self._integrals.log_mass

    @property
    def error(self) -> Float[Array, "*batch"]:
        """The quadrature's estimate of its own error, in posterior sds."""
        return self._integrals.error

    def _moments(self) -> tuple[Float[Array, "*batch quantities"], ...]:
        return self._integrals.mean, self._integrals.sd

    def _points(self) -> tuple[Values, Sizes]:
        row = self._sample, self._integrals
        table = with_its_sum(_weighted_points, row, self._model, self._whole_range)
        return Values(table[:-1], table[-1]), self._sample.sizes


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class SampledPosterior(_TracedPosterior):
    """What `species_nuts` returns: a pytree with the draws of one chain.

    Attributes:
        status: A `Code`, which is 0 if nothing went wrong. It does not judge the chain's mixing.
        diverging: Whether each draw's transition diverged.

    Example:
        >>> import jax
        >>> import cgpy
        >>> from cgpy import functional as F
        >>> sample = cgpy.Spectrum.from_frequencies([1, 2, 3, 4, 9, 40], [30, 12, 7, 4, 2, 1])
        >>> posterior = F.species_nuts(jax.random.key(0), sample, cgpy.Dirichlet())
        >>> print(posterior.draws["theta"].shape)
        (1000,)
    """

    diverging: Bool[Array, "*batch draws"]
    _values: Float[Array, "*batch draws quantities"]
    _sizes: Sizes

    @property
    def draws(self) -> dict[str, Float[Array, "*batch draws"]]:
        """The draws of each parameter, and of "structural_singletons"."""
        return dict(zip(self._model.names, jnp.unstack(self._values, axis=-1), strict=True))

    def _moments(self) -> tuple[Float[Array, "*batch quantities"], ...]:
        return self._values.mean(-2), self._values.std(-2)

    def _points(self) -> tuple[Values, Sizes]:
        count = len(self._values)
        weights = jnp.where(jnp.isnan(self._values[:, -1]), jnp.nan, 1 / count)
        return Values(self._values.T, weights), self._sizes
