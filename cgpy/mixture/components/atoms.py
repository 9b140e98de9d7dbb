"""The `Law` of a user's kernel or contaminant density: an even mixture of given parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jax.tree_util import Partial
from jaxtyping import Array, Bool, Float
from numpyro.distributions import Distribution

from cgpy.errors import InputError
from cgpy.mixture.components import custom
from cgpy.mixture.components.law import Conjugate, Law, LogDensities
from cgpy.mixture.inputs.points import Points
from cgpy.runtime.padding import pad_rows, padded_size
from cgpy.runtime.precision import double_precision

MEASURE_DRAWS = 2**13
"""How many draws stand for a measure in the summaries of a fit. The sampler does not use them."""
EVALUATIONS_AT_ONCE = 2**18
SIMULATED_AT_ONCE = 64


@dataclass(frozen=True, eq=False)
class Atoms(Law):
    """`function` of each row of `parameters`, for points that hold `columns` of the d."""

    function: Partial
    parameters: custom.Parameters
    d: int
    columns: Sequence[int] | None = None

    @double_precision
    def log_predictive(self, points: Points) -> LogDensities:
        whole, used = points, None
        if self.columns is not None:
            whole, used = np.zeros((len(points), self.d)), np.isin(range(self.d), self.columns)
            whole[:, self.columns] = points
        size = min(padded_size(len(points), 256, 8), EVALUATIONS_AT_ONCE // self._count)
        parts = (pad_rows(whole[i : i + size], size) for i in range(0, len(points), size))
        logs = [_log_mean(self.function, self.parameters, self._count, x, used) for x in parts]
        return np.concatenate(logs)[: len(points)]

    def _log_drawn(self, points: Points, generator: np.random.Generator) -> LogDensities:
        return replace(self, parameters=self._rows(1, generator)).log_predictive(points)

    @double_precision
    def _marginal(self, columns: Sequence[int]) -> Self:
        one = {name: value[0] for name, value in self.parameters.items()}
        if _law(self.function, one).event_shape:
            raise InputError(
                "a marginal density needs distributions with independent columns; "
                "draw points with `simulate` instead"
            )
        return replace(self, columns=list(columns))

    @double_precision
    def _simulate(self, size: int, generator: np.random.Generator) -> Float[np.ndarray, "size d"]:
        def some() -> Array:
            rows, seed = self._rows(SIMULATED_AT_ONCE, generator), generator.integers(2**63)
            return _simulated(self.function, rows, self.d, seed)

        return np.concatenate([some() for _ in range(0, size, SIMULATED_AT_ONCE)])[:size]

    @property
    def _count(self) -> int:
        return max(map(len, self.parameters.values()), default=1)

    def _rows(self, size: int, generator: np.random.Generator) -> custom.Parameters:
        rows = generator.integers(self._count, size=size)
        return {name: value[rows] for name, value in self.parameters.items()}


@double_precision
def as_law(measure: Any, kernel: Any, d: int) -> Law:
    """A checked base or contaminant measure, in any of its three forms."""
    if isinstance(measure, Distribution):
        return Atoms(Partial(_itself, custom.in_float64(measure)), {}, d)
    if isinstance(measure, Mapping):
        return Atoms(Partial(kernel), jax.device_get(_stand_ins(dict(measure))), d)
    if not isinstance(measure, Conjugate):
        raise InputError(f"the fit's measure cannot be used: it is {measure!r}")
    return measure


def _itself(distribution: Distribution) -> Distribution:
    return distribution


def _law(function: Partial, parameters: custom.Parameters) -> Distribution:
    return jax.eval_shape(custom.point_law, function, parameters)


@jax.jit
def _stand_ins(measure: custom.Measure) -> custom.Parameters:
    return custom.drawn(measure, jax.random.key(0), (MEASURE_DRAWS,))


@partial(jax.jit, static_argnums=2)
def _log_mean(
    function: Partial,
    parameters: custom.Parameters,
    count: int,
    points: Float[Array, "n d"],
    used: Bool[Array, " d"] | None,
) -> Float[Array, " n"]:
    def under(one: custom.Parameters) -> Float[Array, " n"]:
        columns = True if used is None else used
        return jax.vmap(lambda y: custom.log_kernel(function, one, y, columns))(points)

    return logsumexp(jax.vmap(under, axis_size=count)(parameters), axis=0) - np.log(count)


@partial(jax.jit, static_argnums=2)
def _simulated(
    function: Partial, parameters: custom.Parameters, d: int, seed: Array
) -> Float[Array, "size d"]:
    def one(own: custom.Parameters, key: Array) -> Array:
        law = function(**own)
        return jnp.asarray(law.sample(key, () if law.shape() else (d,)), float)

    return jax.vmap(one)(parameters, jax.random.split(jax.random.key(seed), SIMULATED_AT_ONCE))
