"""A prior's free parameters as one unconstrained vector, with their joint hyperprior."""

import dataclasses
import math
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


class _Free(NamedTuple):
    """What the compiled code knows of a free parameter."""

    name: str
    has_lower: bool
    has_upper: bool


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Hyperprior:
    """The free parameters' distributions, each restricted to the range that its family allows.

    A parameter with two bounds is on the logit scale, and one with a single bound on the log scale.
    """

    prior: Prior
    supports: dict[str, tuple[Any, Any]]
    conjugate_beta: tuple[Any, Any] | None
    free: tuple[_Free, ...] = dataclasses.field(metadata={"static": True})

    @staticmethod
    def of(prior: Prior) -> "Hyperprior":
        """Fill in the default hyperpriors, and check that the prior can be fitted."""
        require_prior(prior)
        with jax.enable_x64(True):
            given = {name: _usable(prior, name) for name in prior.parameters()}
            laws = {name: value for name, value in given.items() if not is_fixed(value)}
            supports = {name: _support(law) for name, law in laws.items()}
            prior = prior._replace(**given)
            free = tuple(_bounded(prior, name, supports[name]) for name in laws)
            shapes = _beta_shapes(laws.get("beta"), supports.get("beta"))
            return jax.tree.map(_as_float64, Hyperprior(prior, supports, shapes, free))

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(free.name for free in self.free)

    @property
    def moves_sigma(self) -> bool:
        """Whether sigma is free, or is computed from other parameters and so may move with them."""
        computed = isinstance(getattr(type(self.prior.family), "sigma", None), property)
        return computed or "sigma" in self.names

    def without_beta(self) -> "Hyperprior":
        """The same, less beta, which `constrain` leaves at 1 if it was free."""
        if "beta" not in self.names:
            return self
        free = tuple(free for free in self.free if free.name != "beta")
        supports = {name: ends for name, ends in self.supports.items() if name != "beta"}
        return Hyperprior(self.prior._replace(beta=np.float64(1)), supports, None, free)

    def initial(self) -> Float[np.ndarray, " free"]:
        """A point inside every range."""
        return np.zeros(len(self.free))

    def constrain(self, z: Float[Array, " free"]) -> Prior:
        """The prior whose free parameters are at `z`."""
        return self.evaluate(z)[0]

    def log_density(self, z: Float[Array, " free"]) -> Float[Array, ""]:
        """The log density of `z`, Jacobian included, not renormalised for any restriction."""
        return self.evaluate(z)[1]

    def evaluate(
        self, z: Float[Array, " free"], jacobian: bool = True
    ) -> tuple[Prior, Float[Array, ""]]:
        """`constrain` and `log_density` in one pass; a mode is sought without the Jacobian."""
        prior, total = self.prior, jnp.zeros((), z.dtype)
        for i, free in enumerate(self.free):
            allowed, (lower, upper) = prior._range(free.name), self.supports[free.name]
            lower, upper = jnp.maximum(lower, allowed.lower), jnp.minimum(upper, allowed.upper)
            value, log_jacobian = _from_line(z[i], lower, upper, free)
            total += prior.parameters()[free.name].log_prob(value)
            total += log_jacobian if jacobian else 0
            prior = prior._replace(**{free.name: value})
        return prior, total

    def is_restricted(self) -> bool:
        """Whether a hyperprior reaches beyond its parameter's range, and so loses mass."""
        ends = [(self.prior._range(name), *self.supports[name]) for name in self.names]
        return any(low < allowed.lower or high > allowed.upper or (allowed.formula and low < 0)
                   for allowed, low, high in ends)  # fmt: skip


def _from_line(z: Array, lower: Array, upper: Array, free: _Free) -> tuple[Array, Array]:
    if free.has_lower and free.has_upper:
        width = jnp.maximum(upper - lower, 0)
        log_slope = -jnp.abs(z) - 2 * jnp.log1p(jnp.exp(-jnp.abs(z)))
        return lower + width * jax.nn.sigmoid(z), jnp.log(width) + log_slope
    if free.has_lower:
        return lower + jnp.exp(z), z
    if free.has_upper:
        return upper - jnp.exp(z), z
    return z, jnp.zeros_like(z)


def _as_float64(leaf: Any) -> Any:
    return np.asarray(leaf, dtype=np.float64)[()]


def _usable(prior: Prior, name: str) -> Any:
    value = prior.parameters()[name]
    if value is None:
        default = prior._declared(name).get("hyperprior")
        if default is None:
            raise InputError(f"{name} has no default hyperprior: give a number or a distribution")
        value = default()
    shape = np.shape(value) if is_fixed(value) else value.shape()
    if shape:
        raise InputError(f"a fit takes one value or distribution for {name}; got shape {shape}")
    if is_fixed(value):
        return value
    if value.support.is_discrete:
        raise InputError(f"{name} needs a continuous hyperprior; got {type(value).__name__}")
    # Validation compiles a support check into every density, and its flag is part of the pytree.
    value = jax.tree.map(_as_float64, value)
    value._validate_args = False
    return value


def _support(law: dist.Distribution) -> tuple[float, float]:
    support = law.support
    return (
        float(getattr(support, "lower_bound", -math.inf)),
        float(getattr(support, "upper_bound", math.inf)),
    )


def _bounded(prior: Prior, name: str, support: tuple[float, float]) -> _Free:
    allowed = prior._range(name)
    lower, upper = max(support[0], allowed.lower), min(support[1], allowed.upper)
    if lower >= upper:
        raise InputError(f"{name} must lie in {allowed}, where its hyperprior has no mass")
    return _Free(name, math.isfinite(lower), math.isfinite(upper))


def _beta_shapes(law: Any, support: Any) -> tuple[Any, Any] | None:
    if type(law) is dist.Beta:
        return law.concentration1, law.concentration0
    if type(law) is dist.Uniform and support[0] <= 0 and support[1] >= 1:
        return 1.0, 1.0
    return None
