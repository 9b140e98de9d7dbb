"""A Gibbs-type family: a discount sigma and weights V(n, k)."""

import math
from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cgpy.errors import InputError
from cgpy.numerics.stirling import log_stirling
from cgpy.priors.formulas import limits, transition
from cgpy.priors.parameters import is_fixed
from cgpy.priors.prior import Prior, on_values
from cgpy.priors.simulate.restaurant import Seating, ball_weights, seat
from cgpy.runtime.precision import is_traced
from cgpy.runtime.seeds import Seed

Values = Float[Array, "..."]

_RECURRENCE_TOLERANCE = 1e-6


class GibbsFamily(Prior):
    """The prior whose EPPF is V(n, k) times the product of (1 - sigma)_{n_i - 1}.

    A subclass gives `sigma` and `log_v`; its annotated fields are its parameters. Write `log_v`
    in JAX for scalar parameters and arrays with 1 <= k <= n. It must be finite there, and smooth
    between whole counts, where long sums evaluate it.
    """

    # Whether the law of the structural singletons is known to have one peak, which makes it cheap.
    _single_peak: ClassVar[bool] = False

    if TYPE_CHECKING:

        @property
        def sigma(self) -> Any: ...

    def __init_subclass__(cls) -> None:
        if "beta" in cls.__annotations__:
            raise InputError("beta names the share of the discrete part: choose another name")
        if "log_v" in vars(cls):
            cls.log_v = _from_empty(cls.log_v)  # type: ignore[method-assign]
        for name in {"log_v", "step_weights"} & set(vars(cls)):
            setattr(cls, name, on_values(vars(cls)[name]))
        super().__init_subclass__()

    def __post_init__(self) -> None:
        super().__post_init__()
        kind, values = type(self), self.parameters()
        if kind.log_v is GibbsFamily.log_v or not (hasattr(kind, "sigma") or "sigma" in values):
            raise InputError(f"{kind.__name__} must define sigma and log_v(n, k)")
        known = all(is_fixed(value) and np.size(value) for value in values.values())
        if known and not is_traced(self) and not kind.__module__.startswith("cgpy."):
            _check_weights(jax.tree.map(lambda leaf: np.ravel(leaf)[0], self))

    @property
    def family(self) -> Self:
        return self

    @property
    def beta(self) -> float:
        return 1.0

    def log_v(self, n: Any, k: Any) -> Values:
        """log V(n, k), with V(0, 0) = V(1, 1) = 1."""
        raise NotImplementedError(f"{type(self).__name__} must define log_v(n, k)")

    @on_values
    def step_weights(self, n: Any, k: Any) -> tuple[Values, Values]:
        """V(n + 1, k + 1) / V(n, k) and V(n + 1, k) / V(n, k).

        The first is the chance of a new species. The second, times r - sigma, is that of a given
        species seen r times.
        """
        empty = n < 0.5
        n, k = jnp.where(empty, 1.0, n), jnp.where(empty, 1.0, k)
        here = self.log_v(n, k)
        new, old = jnp.exp(self.log_v(n + 1, k + 1) - here), jnp.exp(self.log_v(n + 1, k) - here)
        return jnp.where(empty, 1.0, new), jnp.where(empty, 0.0, old)

    def strip_and_solid_urn(
        self,
        n: int,
        strip: Any,
        solid: Any = None,
        seed: Seed = None,
        replicates: int | None = None,
    ) -> Seating:
        """n draws from the urn that starts with those weights of strip and of solid balls.

        Strip balls are contaminants, and solid ones follow this family; it is the restaurant with
        beta ~ Beta(solid, strip). `solid` is theta by default, as in the paper.
        """
        self._require_values(strip, solid)
        balls = ball_weights(getattr(self, "theta", None) if solid is None else solid, strip)
        return seat(self, n, (None, None), seed, replicates, balls)

    # What follows is for n >= 1. A family overrides those that it has in closed form.

    @property
    def _most_species(self) -> Any:
        """The largest k with V(n, k) > 0."""
        return math.inf

    def _log_stay(self, n: Any, k: Any, steps: Any) -> Values:
        """log V(n + steps, k) - log V(n, k)."""
        return self.log_v(n + steps, k) - self.log_v(n, k)

    def _log_avoid(self, n: Any, k: Any, mass: Any, steps: Any) -> Values:
        """The log chance that `steps` draws miss seen species whose r - sigma sum to `mass`."""
        return transition.log_avoid((self, mass), n, k, steps)

    def _new_species(self, n: Any, k: Any, steps: Any) -> tuple[Values, Values]:
        """The mean and variance of the number of new species in `steps` draws."""
        mean, variance = transition.new_species(self, n, k, steps)
        return mean, variance

    def _log_stirling(self, x: Any, m: Any, opened: Any, exact: Any) -> Values:
        """log S(m, opened; x), the generalised Stirling number of this sigma."""
        return log_stirling(self.sigma, x, m, opened, exact)

    def _population(self) -> tuple[Any, Any]:
        """For sigma < 0, the mean and variance of the number of species in the population."""
        return limits.population(self)


def _from_empty(log_v: Callable[..., Values]) -> Any:
    """V(0, 0) = V(1, 1), where a formula often fails."""

    @wraps(log_v)
    def call(self: GibbsFamily, n: Any, k: Any) -> Values:
        return log_v(self, jnp.where(n < 0.5, 1.0, n), jnp.where(n < 0.5, 1.0, k))

    return call


def _check_weights(family: GibbsFamily) -> None:
    """Refuse a user's sigma and V if they define no partition of five observations."""
    if not family.sigma < 1:
        raise InputError(f"{family!r}: sigma must lie in (-inf, 1); got {family.sigma:g}")
    n, k = np.array(np.tril_indices(5)) + 1
    log_v = np.full((6, 6), np.nan)
    log_v[n, k] = family.log_v(n, k)
    if not abs(log_v[1, 1]) < _RECURRENCE_TOLERANCE:
        raise InputError(f"{family!r}: log_v(1, 1) must be 0; got {log_v[1, 1]:g}")
    n, k = n[n < 5], k[n < 5]
    after = np.logaddexp(log_v[n + 1, k + 1], np.log(n - family.sigma * k) + log_v[n + 1, k])
    if (wrong := ~np.isclose(after, log_v[n, k], 0, _RECURRENCE_TOLERANCE)).any():
        raise InputError(
            f"{family!r}: V(n, k) must equal (n - sigma k) V(n + 1, k) + V(n + 1, k + 1), "
            f"but does not at n = {n[wrong][0]}, k = {k[wrong][0]}"
        )
