"""A user's own kernel and measures, which are given as NumPyro distributions.

The kernel is a function from named parameters to the distribution of a point, and a measure maps
those names to independent distributions.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Bool, Float
from numpyro.distributions import Distribution, Independent, biject_to

from cgpy.errors import InputError
from cgpy.mixture.components.kernel import Count, Flag, Point
from cgpy.runtime.types import Scalar

Measure = dict[str, Distribution]
Parameters = dict[str, Any]
Free = Float[Array, " free"]

IMPOSSIBLE = -1e30
"""The log of a density of zero, which stays finite in sums and differences."""
SPREAD_DRAWS = 256


def point_law(function: Callable[..., Distribution], parameters: Parameters) -> Distribution:
    """The distribution of a point, with a factor for each column if they are independent."""
    law = function(**parameters)
    while isinstance(law, Independent):
        law = law.base_dist
    return law


def log_kernel(
    function: Partial, parameters: Parameters, y: Point, used: Bool[Array, " width"] | bool = True
) -> Scalar:
    """log k(y | parameters), of the columns that are `used`."""
    law = point_law(function, parameters)
    total = jnp.where(used, jnp.where(law.support(y), law.log_prob(y), -jnp.inf), 0).sum()
    return jnp.where(total > IMPOSSIBLE, total, IMPOSSIBLE)


def drawn(measure: Measure, key: Array, shape: tuple[int, ...]) -> Parameters:
    keys = jax.random.split(key, len(measure))
    return {name: measure[name].sample(keys[i], shape) for i, name in enumerate(sorted(measure))}


class Atom(NamedTuple):
    """A cluster's unconstrained parameters, and the log likelihood of its points under them."""

    free: Free
    log_likelihood: Scalar


class Uncollapsed(NamedTuple):
    """The `Kernel` whose clusters keep their parameters.

    A point is followed by the unconstrained parameters of the cluster that it would open.
    `contaminant` is None where a contaminant's density is known.
    """

    empty: Atom
    spreads: Free
    """The interquartile range of each unconstrained parameter under `base`."""
    function: Partial
    base: Measure
    contaminant: Measure | None

    @classmethod
    def of(cls, function: Partial, base: Measure, contaminant: Measure | None) -> "Uncollapsed":
        low, middle, high = np.nanquantile(_free_draws(base), [0.25, 0.5, 0.75], axis=0)
        if not np.isfinite(high - low).all():
            raise InputError("base gives draws that are not finite in float64: make it narrower")
        return cls._make(
            (Atom._make((middle, np.zeros(()))), high - low, function, base, contaminant)
        )

    def constrained(self, free: Free) -> tuple[Parameters, Scalar]:
        """The parameters, and the log density of `free` under the base measure."""
        parameters, log_density, start = {}, jnp.zeros(()), 0
        for name, law in sorted(self.base.items()):
            transform = biject_to(law.support)
            shape = transform.inverse_shape(law.shape())
            z = free[start : (start := start + math.prod(shape))].reshape(shape)
            x = parameters[name] = transform(z)
            log_density += law.log_prob(x).sum() + transform.log_abs_det_jacobian(z, x).sum()
        return parameters, log_density

    @property
    def lanes(self) -> int:
        return 1

    def log_predictive(self, cluster: Atom, size: Count, y: Point, member: Flag) -> Scalar:
        parameters, _ = self.constrained(cluster.free)
        return log_kernel(self.function, parameters, y[: -len(cluster.free)])

    def updated(self, cluster: Atom, size: Count, y: Point, sign: int) -> Atom:
        return cluster._replace(free=jnp.where(size == 0, y[-len(cluster.free) :], cluster.free))

    def log_marginal(self, cluster: Atom, size: Count) -> Scalar:
        return cluster.log_likelihood


def unconstrained(measure: Measure, parameters: Parameters) -> Free:
    parts = (biject_to(measure[name].support).inv(parameters[name]) for name in sorted(measure))
    return jnp.concatenate([jnp.ravel(part) for part in parts])


def checked_measure(name: str, measure: Any, function: Callable[..., Any], d: int) -> Measure:
    """A measure whose draws the kernel turns into distributions of d columns."""
    laws = list(measure.values()) if isinstance(measure, Mapping) else []
    if not laws or not all(isinstance(law, Distribution) for law in laws):
        raise InputError(
            f"with your own kernel, {name} must map each of its arguments to a NumPyro "
            f"distribution; got {measure!r}"
        )
    if name == "base" and any(law.is_discrete for law in laws):
        raise InputError("the distributions in base must be continuous")
    shapes = {key: jax.ShapeDtypeStruct(law.shape(), float) for key, law in measure.items()}
    try:
        law = jax.eval_shape(lambda parameters: function(**parameters), shapes)
    except (TypeError, ValueError) as error:
        raise InputError(f"the kernel fails on a draw from {name}: {error}") from error
    check_point_law("the kernel's result", law, d)
    return in_float64(dict(measure))


def check_point_law(name: str, law: Any, d: int) -> None:
    if not isinstance(law, Distribution):
        raise InputError(f"{name} must be a NumPyro distribution; got {law!r}")
    if law.shape() not in ((), (d,)):
        raise InputError(f"{name} has shape {law.shape()}, but the points have {d} columns")


def in_float64(tree: Any) -> Any:
    """Distributions with NumPy leaves, whatever the precision in which they were made."""
    arrays = jax.tree.map(np.asarray, tree)
    return jax.tree.map(lambda x: x.astype(float) if x.dtype.kind == "f" else x, arrays)


@jax.jit
def _free_draws(base: Measure) -> Float[Array, "draws free"]:
    draws = drawn(base, jax.random.key(0), (SPREAD_DRAWS,))
    return jax.vmap(lambda parameters: unconstrained(base, parameters))(draws)
