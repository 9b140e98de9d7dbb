"""A prior's free parameters as one unconstrained vector z, with their joint hyperprior.

A parameter with two bounds is on the logit scale, and one with a single bound on the log scale:

    lower + (upper - lower) / (1 + exp(-z)),    lower + exp(z),    or    upper - exp(z).

The joint hyperprior is the product of the parameters' distributions, restricted to the values that
the family allows together. So under Pitman-Yor, where theta > -sigma, theta's bound follows sigma.
"""

import dataclasses
import math
from collections.abc import Sequence
from contextlib import nullcontext
from itertools import product
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, Float

from cgpy.errors import InputError
from cgpy.priors import Prior
from cgpy.priors.parameters import is_fixed
from cgpy.priors.prior import require_prior
from cgpy.runtime.precision import concretely
from cgpy.runtime.types import Numeric, Scalar
from cgpy.runtime.xla.tracing import is_traced

Unconstrained = Float[Array, " free"]
"""The vector z, with an entry for each free parameter."""

_NEARLY_INFINITE = 1e30


class Interval(NamedTuple):
    """Its ends are floats, unless they depend on a value that the caller traces."""

    lower: Any
    upper: Any

    def intersection(self, other: "Interval") -> "Interval":
        return Interval(_largest([self.lower, other.lower]), _least([self.upper, other.upper]))

    def is_known_to_be_empty(self) -> bool:
        return not is_traced(self) and self.lower >= self.upper


class _FreeParameter(NamedTuple):
    """What decides the form of a parameter's map from z, and so of the compiled code."""

    name: str
    has_lower: bool
    has_upper: bool


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Hyperprior:
    """The joint distribution of a prior's free parameters.

    Attributes:
        prior: The prior, in which each free parameter is its NumPyro distribution.
        supports: The values that each free parameter can take, for some values of the others.
        conjugate_beta: (a, b) if beta is Beta(a, b), so that it can be integrated out.
        free: The free parameters, in the order of z.
    """

    prior: Prior
    supports: dict[str, Interval]
    conjugate_beta: tuple[float, float] | None
    free: tuple[_FreeParameter, ...] = dataclasses.field(metadata={"static": True})

    @staticmethod
    def of(prior: Prior) -> "Hyperprior":
        """Fill in the default hyperpriors, and check that the prior can be fitted."""
        require_prior(prior)
        # Concrete values stay concrete even under a caller's `jit`, and so can be checked.
        with nullcontext() if is_traced(prior) else concretely():
            prior = prior._replace(**{name: _checked(prior, name) for name in prior.parameters()})
            supports = _joint_supports(prior)
            free = tuple(
                _FreeParameter(name, _is_finite(lower), _is_finite(upper))
                for name, (lower, upper) in supports.items()
            )
            conjugate_beta = _beta_shapes(prior.parameters().get("beta"))
            return jax.tree.map(_as_float64, Hyperprior(prior, supports, conjugate_beta, free))

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.free)

    @property
    def moves_sigma(self) -> bool:
        """Whether sigma is free, or is computed from other parameters and so may move with them."""
        computed = isinstance(getattr(type(self.prior.family), "sigma", None), property)
        return computed or "sigma" in self.names

    def without_beta(self) -> "Hyperprior":
        """The hyperprior of the other parameters. If beta was free, `constrain` leaves it at 1."""
        if "beta" not in self.names:
            return self
        free = tuple(parameter for parameter in self.free if parameter.name != "beta")
        supports = {name: ends for name, ends in self.supports.items() if name != "beta"}
        return Hyperprior(self.prior._replace(beta=np.float64(1)), supports, None, free)

    def initial(self) -> Float[np.ndarray, " free"]:
        """A value of z that is inside every range."""
        return np.zeros(len(self.free))

    def constrain(self, z: Unconstrained) -> Prior:
        """The prior whose free parameters are at `z`."""
        prior, _ = self.evaluate(z)
        return prior

    def log_density(self, z: Unconstrained) -> Scalar:
        """The log density of `z`, with its Jacobian. It sums to under 1 if `is_restricted()`."""
        _, log_density = self.evaluate(z)
        return log_density

    def evaluate(self, z: Unconstrained, jacobian: bool = True) -> tuple[Prior, Scalar]:
        """`constrain` and `log_density` in one pass. A mode is sought without the Jacobian."""
        prior = self.prior
        log_density = jnp.zeros((), z.dtype)
        for i, parameter in enumerate(self.free):
            # The earlier parameters are values by now, so this range follows them.
            allowed = prior._range(parameter.name)
            support = self.supports[parameter.name]
            lower = jnp.maximum(support.lower, allowed.lower)
            upper = jnp.minimum(support.upper, allowed.upper)
            value, log_jacobian = _constrained(z[i], lower, upper, parameter)
            log_density += self.prior.parameters()[parameter.name].log_prob(value)
            if jacobian:
                log_density += log_jacobian
            prior = prior._replace(**{parameter.name: value})
        return prior, log_density

    def is_restricted(self) -> bool | Array:
        """Whether the distributions give mass to values that the family does not allow together."""
        supports = {name: _support(self.prior.parameters()[name]) for name in self.names}
        restricted = False
        for name, support in supports.items():
            for allowed in _ranges_at_corners(self.prior, name, self.supports):
                restricted |= (allowed.lower > support.lower) | (allowed.upper < support.upper)
        return restricted

    def is_proper(self) -> bool:
        """Whether the distributions have a finite mass, without which there is no evidence."""
        given = self.prior.parameters()
        return not any(isinstance(given[name], dist.ImproperUniform) for name in self.names)


def _constrained(
    z: Scalar, lower: Scalar, upper: Scalar, parameter: _FreeParameter
) -> tuple[Scalar, Scalar]:
    """One parameter's value at z, and the log of its slope in z."""
    if parameter.has_lower and parameter.has_upper:
        width = jnp.maximum(upper - lower, 0)
        log_sigmoid_slope = -jnp.abs(z) - 2 * jnp.log1p(jnp.exp(-jnp.abs(z)))
        return lower + width * jax.nn.sigmoid(z), jnp.log(width) + log_sigmoid_slope
    if parameter.has_lower:
        return lower + jnp.exp(z), z
    if parameter.has_upper:
        return upper - jnp.exp(z), z
    return z, jnp.zeros_like(z)


def _checked(prior: Prior, name: str) -> float | dist.Distribution:
    """A parameter as a fit needs it: one number, or one continuous distribution in float64."""
    value = prior.parameters()[name]
    if value is None:
        default = prior._declared(name).get("hyperprior")
        if default is None:
            raise InputError(f"{name} has no default hyperprior: give a number or a distribution")
        with concretely():
            value = default()
    shape = np.shape(value) if is_fixed(value) else value.shape()
    if shape:
        raise InputError(f"a fit takes one value or distribution for {name}; got shape {shape}")
    if is_fixed(value):
        return value
    if value.support.is_discrete:
        raise InputError(f"{name} needs a continuous hyperprior; got {type(value).__name__}")
    copy = jax.tree.map(_as_float64, value)
    # Validation compiles a check of the support into every density, and its flag is part of the
    # pytree's structure.
    copy._validate_args = False
    return copy


def _joint_supports(prior: Prior) -> dict[str, Interval]:
    """The values that each free parameter can take under its distribution and its family."""
    supports = {}
    for name, value in prior.parameters().items():
        if not is_fixed(value):
            supports[name] = _support(value).intersection(_range(prior, name))
            if supports[name].is_known_to_be_empty():
                allowed = prior._range(name)
                raise InputError(f"{name} must lie in {allowed}, where its hyperprior has no mass")

    # If theta is below -0.5 for certain, then sigma must be above 0.5.
    joint = {}
    for name, support in supports.items():
        lowers, uppers = zip(*_ranges_at_corners(prior, name, supports), strict=True)
        joint[name] = support.intersection(Interval(_least(lowers), _largest(uppers)))
        if joint[name].is_known_to_be_empty():
            raise InputError(
                f"the hyperpriors of {' and '.join(supports)} have no mass on values that "
                f"{type(prior.family).__name__} allows together"
            )
    return joint


def _ranges_at_corners(prior: Prior, name: str, supports: dict[str, Interval]) -> list[Interval]:
    """A parameter's range with each other free parameter at either end of its support.

    A range moves one way with each other parameter, so its widest and narrowest are among these.
    """
    others = [other for other in supports if other != name]
    finite = Interval(-_NEARLY_INFINITE, _NEARLY_INFINITE)
    ends = [supports[other].intersection(finite) for other in others]
    corners = (dict(zip(others, corner, strict=True)) for corner in product(*ends))
    return [_range(prior._replace(**corner), name) for corner in corners]


def _range(prior: Prior, name: str) -> Interval:
    allowed = prior._range(name)
    return Interval(_as_float64(allowed.lower), _as_float64(allowed.upper))


def _support(distribution: dist.Distribution) -> Interval:
    support = distribution.support
    lower = getattr(support, "lower_bound", -math.inf)
    upper = getattr(support, "upper_bound", math.inf)
    return Interval(_as_float64(lower), _as_float64(upper))


def _beta_shapes(beta: dist.Distribution) -> tuple[float, float] | None:
    """(a, b) if beta's hyperprior, restricted to (0, 1), is Beta(a, b)."""
    if type(beta) is dist.Beta:
        return beta.concentration1, beta.concentration0
    is_known_uniform = type(beta) is dist.Uniform and not is_traced(beta.low, beta.high)
    if is_known_uniform and beta.low <= 0 and beta.high >= 1:
        return 1.0, 1.0
    return None


def _as_float64(leaf: Numeric) -> Any:
    """A traced value keeps the caller's precision."""
    return jnp.asarray(leaf, float) if is_traced(leaf) else np.asarray(leaf, np.float64)[()]


def _is_finite(end: Numeric) -> bool:
    return is_traced(end) or math.isfinite(end)


def _largest(ends: Sequence[Any]) -> Any:
    return jnp.max(jnp.array(ends)) if is_traced(ends) else max(ends)


def _least(ends: Sequence[Any]) -> Any:
    return jnp.min(jnp.array(ends)) if is_traced(ends) else min(ends)
