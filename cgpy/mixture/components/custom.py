"""A user's own kernel and measures, which are given as NumPyro distributions.

The kernel k(y; xi) is a function from named parameters xi to the distribution of a point. A measure
maps those names to independent distributions. As xi cannot be integrated out, each cluster keeps
its own, as one vector z on the unconstrained scale.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Bool, Float, PRNGKeyArray
from numpyro.distributions import Distribution, Independent, biject_to

from cgpy.errors import InputError
from cgpy.mixture.components.kernel import Count, Flag, Point, host_array
from cgpy.runtime.types import Scalar

KernelFunction = Callable[..., Distribution]
"""From the parameters, as keyword arguments, to the distribution of a point."""

CustomMeasure = Mapping[str, Distribution]
"""An independent distribution for each of the kernel's parameters."""

Parameters = Mapping[str, Array | np.ndarray]
"""The kernel's parameters by name. Leading axes hold several values of them."""

Unconstrained = Float[Array, " coordinates"]
"""The vector z: the parameters in the order of their names, each mapped to the real line."""

Tree = TypeVar("Tree")

LOG_ZERO = -1e30
"""The log of a density of zero. Unlike -inf, it stays finite in sums and differences."""
QUARTILE_DRAWS = 256
"""The number of draws from which the quartiles of z under the base measure are estimated."""


def point_distribution(function: KernelFunction, parameters: Parameters) -> Distribution:
    """k(. ; xi). If its columns are independent, its `log_prob` has a term for each."""
    distribution = function(**parameters)
    while isinstance(distribution, Independent):
        distribution = distribution.base_dist
    return distribution


def log_kernel(
    function: KernelFunction,
    parameters: Parameters,
    y: Point,
    used_columns: Bool[Array, " width"] | bool = True,
) -> Scalar:
    """log k(y; xi) of the columns that are used; `LOG_ZERO` outside the support, or for NaN."""
    distribution = point_distribution(function, parameters)
    terms = jnp.where(distribution.support(y), distribution.log_prob(y), -jnp.inf)
    total = jnp.where(used_columns, terms, 0).sum()
    return jnp.where(total > LOG_ZERO, total, LOG_ZERO)


def draw_parameters(
    measure: CustomMeasure, key: PRNGKeyArray, shape: tuple[int, ...]
) -> Parameters:
    """Independent draws of xi from a measure, with `shape` as their leading axes."""
    keys = jax.random.split(key, len(measure))
    return {name: measure[name].sample(keys[i], shape) for i, name in enumerate(sorted(measure))}


def unconstrained(measure: CustomMeasure, parameters: Parameters) -> Unconstrained:
    """z from xi. `UncollapsedKernel.constrained` is the inverse."""
    parts = []
    for name in sorted(measure):
        transform = biject_to(measure[name].support)
        parts.append(jnp.ravel(transform.inv(parameters[name])))
    return jnp.concatenate(parts)


class UncollapsedCluster(NamedTuple):
    """A cluster's parameters z, and the log likelihood of its points under them."""

    z: Unconstrained
    log_likelihood: Scalar


class UncollapsedKernel(NamedTuple):
    """The `Kernel` whose clusters keep their parameters, for Neal's Algorithm 8.

    It reads a point as its columns, followed by the z of the cluster that it would open.
    """

    empty: UncollapsedCluster
    interquartile_ranges: Unconstrained
    """Those of z under `base`."""
    function: Partial
    base: CustomMeasure
    contaminant: CustomMeasure | None
    """P0, or None if no parameters are drawn for contaminants, as their density is known."""

    @classmethod
    def from_measures(
        cls, function: Partial, base: CustomMeasure, contaminant: CustomMeasure | None
    ) -> Self:
        draws = _unconstrained_draws(base)
        lower, median, upper = np.nanquantile(draws, [0.25, 0.5, 0.75], axis=0)
        ranges = upper - lower
        if not np.isfinite(ranges).all():
            raise InputError("base gives draws that are not finite in float64: make it narrower")
        empty = UncollapsedCluster(z=median, log_likelihood=host_array(0.0))
        return cls(empty, ranges, function, base, contaminant)

    def constrained(self, z: Unconstrained) -> tuple[Parameters, Scalar]:
        """xi from z, and the log density of z under the base measure, with the Jacobian."""
        parameters = {}
        log_density = jnp.zeros(())
        start = 0
        for name, distribution in sorted(self.base.items()):
            transform = biject_to(distribution.support)
            shape = transform.inverse_shape(distribution.shape())
            stop = start + math.prod(shape)
            part = z[start:stop].reshape(shape)
            value = transform(part)
            log_prior = distribution.log_prob(value).sum()
            log_jacobian = transform.log_abs_det_jacobian(part, value).sum()
            log_density += log_prior + log_jacobian
            parameters[name] = value
            start = stop
        return parameters, log_density

    @property
    def lanes(self) -> int:
        return 1

    def log_predictive(
        self, cluster: UncollapsedCluster, size: Count, y: Point, member: Flag
    ) -> Scalar:
        """log k(y; xi): given xi, the cluster's other points say nothing of y."""
        parameters, _ = self.constrained(cluster.z)
        columns = y[: -len(cluster.z)]
        return log_kernel(self.function, parameters, columns)

    def updated(
        self, cluster: UncollapsedCluster, size: Count, y: Point, sign: int
    ) -> UncollapsedCluster:
        """A cluster gets its z from the point that opens it. Step (b) renews its likelihood."""
        is_new = size == 0
        offered_z = y[-len(cluster.z) :]
        return cluster._replace(z=jnp.where(is_new, offered_z, cluster.z))

    def log_marginal(self, cluster: UncollapsedCluster, size: Count) -> Scalar:
        """The log likelihood given xi, which stands in for the integral over xi."""
        return cluster.log_likelihood


def checked_measure(name: str, measure: object, function: KernelFunction, d: int) -> CustomMeasure:
    """The argument `name`, if the kernel turns its draws into distributions of d columns."""
    given = dict(measure) if isinstance(measure, Mapping) else {}
    if not given or not all(isinstance(value, Distribution) for value in given.values()):
        raise InputError(
            f"with your own kernel, {name} must map each of its arguments to a NumPyro "
            f"distribution; got {measure!r}"
        )
    if name == "base" and any(distribution.is_discrete for distribution in given.values()):
        raise InputError("the distributions in base must be continuous")
    try:
        result = jax.eval_shape(lambda parameters: function(**parameters), parameter_shapes(given))
    except (TypeError, ValueError) as error:
        raise InputError(f"the kernel fails on a draw from {name}: {error}") from error
    check_point_distribution("the kernel's result", result, d)
    return in_float64(given)


def parameter_shapes(measure: CustomMeasure) -> dict[str, jax.ShapeDtypeStruct]:
    """Placeholders for one draw, with which `jax.eval_shape` can try a kernel."""
    return {name: jax.ShapeDtypeStruct(measure[name].shape(), float) for name in measure}


def check_point_distribution(name: str, distribution: object, d: int) -> None:
    """Require a distribution of d columns, or a scalar one that each column follows."""
    if not isinstance(distribution, Distribution):
        raise InputError(f"{name} must be a NumPyro distribution; got {distribution!r}")
    shape = distribution.shape()
    if shape not in ((), (d,)):
        raise InputError(f"{name} has shape {shape}, but the points have {d} columns")


def in_float64(distributions: Tree) -> Tree:
    """Distributions with NumPy leaves, whatever the precision in which they were made."""
    arrays = jax.tree.map(np.asarray, distributions)
    return jax.tree.map(lambda x: x.astype(float) if x.dtype.kind == "f" else x, arrays)


@jax.jit
def _unconstrained_draws(base: CustomMeasure) -> Float[Array, "draws coordinates"]:
    draws = draw_parameters(base, jax.random.key(0), (QUARTILE_DRAWS,))
    return jax.vmap(partial(unconstrained, base))(draws)
