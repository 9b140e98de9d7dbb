"""The measures of a user's kernel, as the summaries of a fit see them: equally likely values.

With values xi_1, ..., xi_R of the parameters, the predictive density is

    p(y) = (k(y; xi_1) + ... + k(y; xi_R)) / R.

Q0 or P0 is represented by many draws from it, and a cluster by its one sampled value. A contaminant
density that the user gave directly is a kernel without parameters.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray
from numpyro.distributions import Distribution
from scipy.special import logsumexp

from cgpy.errors import InputError
from cgpy.mixture.components import custom
from cgpy.mixture.components.custom import CustomMeasure, Parameters
from cgpy.mixture.components.measure import (
    Choices,
    LogDensities,
    ParameterMeasure,
    Points,
)
from cgpy.runtime.padding import pad_rows, padded_size
from cgpy.runtime.precision import double_precision

MEASURE_DRAWS = 2**13
"""How many draws stand for a measure in the summaries of a fit. The sampler does not use them."""
EVALUATIONS_PER_CHUNK = 2**18
"""The most values of k(y; xi) that are in memory at once."""
SIMULATED_PER_CHUNK = 64
"""Points are simulated in chunks of one size, so that one compiled function serves any number."""


@dataclass(frozen=True, eq=False)
class EmpiricalMeasure(ParameterMeasure):
    """Equal mass on each of some values of a kernel's parameters.

    Attributes:
        function: The kernel.
        parameters: The values, along the first axis of each array.
        d: The number of the kernel's columns.
        columns: For a marginal density, the columns that the points hold.
    """

    function: Partial
    parameters: Parameters
    d: int
    columns: Sequence[int] | None = None

    def log_predictive(self, points: Points) -> LogDensities:
        return self._log_kernels(points, is_mean=True)

    @double_precision
    def _log_kernels(self, points: Points, is_mean: bool) -> LogDensities:
        """log p(y) of each point; or else log k(y; xi) under each value of the parameters."""
        n = len(points)
        full_points = points
        used_columns = None
        if self.columns is not None:
            full_points = np.zeros((n, self.d))
            full_points[:, self.columns] = points
            used_columns = np.isin(range(self.d), self.columns)
        count = padded_size(self._count)
        parameters = {name: pad_rows(np.asarray(x), count) for name, x in self.parameters.items()}
        chunk_size = min(256, max(1, EVALUATIONS_PER_CHUNK // count))
        logs = []
        for start in range(0, n, chunk_size):
            chunk = pad_rows(full_points[start : start + chunk_size], chunk_size)
            of_each = _log_kernels(self.function, parameters, count, chunk, used_columns)
            of_each = np.asarray(of_each)[: self._count, : n - start]
            logs.append(logsumexp(of_each, axis=0) - np.log(self._count) if is_mean else of_each)
        return np.concatenate(logs, axis=-1)

    def _log_drawn(self, points: Points, generator: np.random.Generator) -> LogDensities:
        point_mass = replace(self, parameters=self._resampled(1, generator))
        return point_mass.log_predictive(points)

    @double_precision
    def _marginal(self, columns: Sequence[int]) -> Self:
        first_value = {name: values[0] for name, values in self.parameters.items()}
        distribution = jax.eval_shape(custom.point_distribution, self.function, first_value)
        if distribution.event_shape:
            raise InputError(
                "a marginal density needs distributions with independent columns; "
                "draw points with `simulate` instead"
            )
        return replace(self, columns=list(columns))

    def _simulate(self, chosen: Choices, generator: np.random.Generator) -> Points:
        return self._simulate_from(generator.integers(self._count, size=len(chosen)), generator)

    @double_precision
    def _simulate_from(self, values: Choices, generator: np.random.Generator) -> Points:
        """A point from k(. ; xi) for each of those values of the parameters."""
        chunks = []
        for start in range(0, len(values), SIMULATED_PER_CHUNK):
            some = pad_rows(values[start : start + SIMULATED_PER_CHUNK], SIMULATED_PER_CHUNK)
            parameters = {name: x[some] for name, x in self.parameters.items()}
            seed = generator.integers(2**63)
            chunks.append(_simulate_chunk(self.function, parameters, self.d, seed))
        return np.concatenate(chunks)[: len(values)]

    @property
    def _count(self) -> int:
        """R, which is 1 for a kernel without parameters."""
        return max(map(len, self.parameters.values()), default=1)

    def _resampled(self, size: int, generator: np.random.Generator) -> Parameters:
        """Independent draws from this measure."""
        chosen = generator.integers(self._count, size=size)
        return {name: values[chosen] for name, values in self.parameters.items()}


@dataclass(frozen=True, eq=False)
class PointMasses(ParameterMeasure):
    """A stack of measures, each with all its mass on one of the values of `values`."""

    values: EmpiricalMeasure

    def log_predictive(self, points: Points) -> LogDensities:
        if not self.values._count:
            return np.zeros((0, len(points)))
        return self.values._log_kernels(points, is_mean=False)

    def _log_drawn(self, points: Points, generator: np.random.Generator) -> LogDensities:
        return self.log_predictive(points)

    def _marginal(self, columns: Sequence[int]) -> Self:
        return type(self)(self.values._marginal(columns)) if self.values._count else self

    def _simulate(self, chosen: Choices, generator: np.random.Generator) -> Points:
        return self.values._simulate_from(chosen, generator)


@double_precision
def as_measure(measure: object, kernel: object, d: int) -> ParameterMeasure:
    """A fit's base or contaminant measure, from any of the three forms that a user may give.

    `kernel` is needed only for a mapping of distributions, which belongs to a user's function.
    """
    if isinstance(measure, Distribution):
        without_parameters = Partial(_identity, custom.in_float64(measure))
        return EmpiricalMeasure(without_parameters, {}, d)
    if isinstance(measure, Mapping) and callable(kernel):
        draws = jax.device_get(_representative_draws(dict(measure)))
        return EmpiricalMeasure(Partial(kernel), draws, d)
    if not isinstance(measure, ParameterMeasure):
        raise InputError(f"the fit's measure cannot be used: it is {measure!r}")
    return measure


def _identity(distribution: Distribution) -> Distribution:
    """A lambda would be a new function each time, and would be compiled anew."""
    return distribution


@jax.jit
def _representative_draws(measure: CustomMeasure) -> Parameters:
    return custom.draw_parameters(measure, jax.random.key(0), (MEASURE_DRAWS,))


@partial(jax.jit, static_argnums=2)
def _log_kernels(
    function: Partial,
    parameters: Parameters,
    count: int,
    points: Float[Array, "n d"],
    used_columns: Bool[Array, " d"] | None,
) -> Float[Array, "count n"]:
    """log k(y; xi) of each point, under each of `count` values of the parameters."""
    used = True if used_columns is None else used_columns

    def log_densities(xi: Parameters) -> Float[Array, " n"]:
        return jax.vmap(lambda y: custom.log_kernel(function, xi, y, used))(points)

    return jax.vmap(log_densities, axis_size=count)(parameters)


@partial(jax.jit, static_argnums=2)
def _simulate_chunk(
    function: Partial, parameters: Parameters, d: int, seed: Int[Array, ""]
) -> Float[Array, "size d"]:
    """A point from k(. ; xi) for each value xi of the parameters."""

    def simulate_point(xi: Parameters, key: PRNGKeyArray) -> Float[Array, " d"]:
        distribution = function(**xi)
        # A scalar distribution is that of each column.
        sample_shape = () if distribution.shape() else (d,)
        return jnp.asarray(distribution.sample(key, sample_shape), float)

    keys = jax.random.split(jax.random.key(seed), SIMULATED_PER_CHUNK)
    return jax.vmap(simulate_point)(parameters, keys)
