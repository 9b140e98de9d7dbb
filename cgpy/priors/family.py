"""A Gibbs-type family: a discount sigma and weights V(n, k)."""

import math
from typing import TYPE_CHECKING, Any, ClassVar, Self

import jax.numpy as jnp
from jaxtyping import Array, Float

from cgpy.errors import InputError
from cgpy.priors.prior import Prior, on_values

Values = Float[Array, "..."]


class GibbsFamily(Prior):
    """The prior whose EPPF is V(n, k) times the product of (1 - sigma)_{n_i - 1}.

    A subclass gives `sigma` and `log_v`; its annotated fields are its parameters. Both methods
    are written for scalar parameters and arrays of counts, and must be smooth between whole
    counts, where the sums over structural singletons evaluate them.
    """

    # Whether the law of the structural singletons is known to have one peak, which makes it cheap.
    _single_peak: ClassVar[bool] = False

    if TYPE_CHECKING:

        @property
        def sigma(self) -> Any: ...

    def __init_subclass__(cls) -> None:
        if "beta" in cls.__annotations__:
            raise InputError("beta names the share of the discrete part: choose another name")
        for name in {"log_v", "step_weights"} & set(vars(cls)):
            setattr(cls, name, on_values(vars(cls)[name]))
        super().__init_subclass__()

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
        raise NotImplementedError

    def _new_species(self, n: Any, k: Any, steps: Any) -> tuple[Values, Values]:
        """The mean and variance of the number of new species in `steps` draws."""
        raise NotImplementedError
