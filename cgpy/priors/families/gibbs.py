"""The base of the Gibbs-type families: all that follows from a discount sigma and weights V.

    EPPF(n_1, ..., n_k) = V(n, k) prod_i (1 - sigma)_{n_i - 1},
    V(n, k) = (n - sigma k) V(n + 1, k) + V(n + 1, k + 1),    V(1, 1) = 1    (Section 2).

Counts are floats, and long sums evaluate formulas between the whole numbers. So here and in every
family, an empty sample is recognised by n < 0.5.
"""

import math
from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from cgpy.errors import InputError
from cgpy.numerics.stirling import log_stirling
from cgpy.priors.broadcasting import over_n_and_k
from cgpy.priors.formulas import limits, transition
from cgpy.priors.parameters import is_fixed
from cgpy.priors.prior import Prior
from cgpy.priors.protocols import Moments, Values
from cgpy.priors.simulate.restaurant import Seating, ball_weights, seat
from cgpy.runtime.seeds import Seed
from cgpy.runtime.types import Numbers, Numeric
from cgpy.runtime.xla.tracing import is_traced

# A user's weights are checked up to this n, to this absolute error in log V.
_LARGEST_CHECKED_N = 5
_RECURRENCE_TOLERANCE = 1e-6


class GibbsFamily(Prior):
    """The base of the priors whose EPPF is V(n, k) prod_i (1 - sigma)_{n_i - 1} (Section 2).

    To add a family, subclass this and give `sigma` and `log_v`; every other method follows. The
    annotated fields are the family's parameters (see `parameter`), and `sigma` is one of them, a
    constant or a property. Write `log_v` in JAX, for scalar parameters and arrays with
    1 <= k <= n. It must be finite there, and smooth between whole counts, where long sums
    evaluate it.

    Raises:
        InputError: If a subclass lacks `sigma` or `log_v`. If all its parameters are numbers, also
            unless sigma < 1, V(1, 1) = 1 and, for n up to 4,
            V(n, k) = (n - sigma k) V(n + 1, k) + V(n + 1, k + 1).

    Example:
        The Dirichlet process has V(n, k) = theta^k / (theta)_n:

        >>> import cgpy
        >>> import jax.numpy as jnp
        >>> from jax.scipy.special import gammaln
        >>> class Ewens(cgpy.GibbsFamily):
        ...     sigma = 0.0
        ...     theta: float = cgpy.parameter(0)
        ...
        ...     def log_v(self, n, k):
        ...         return k * jnp.log(self.theta) + gammaln(self.theta) - gammaln(self.theta + n)
        >>> sample = cgpy.Spectrum.from_counts([5, 2, 1])
        >>> print(Ewens(theta=2).predictive(sample).new.round(3))
        0.2
    """

    # Whether the law of the structural singletons is known to have one peak, which makes it cheap.
    _single_peak: ClassVar[bool] = False

    if TYPE_CHECKING:

        @property
        def sigma(self) -> Any: ...

    def __init_subclass__(cls) -> None:
        if "beta" in cls.__annotations__:
            raise InputError("beta names the share of the discrete part: choose another name")
        # A subclass writes bare formulas. This makes them into methods like all the others.
        defined = vars(cls)
        if "log_v" in defined:
            log_v = over_n_and_k(_allow_empty_sample(defined["log_v"]))
            setattr(cls, "log_v", log_v)  # noqa: B010
        if "step_weights" in defined:
            setattr(cls, "step_weights", over_n_and_k(defined["step_weights"]))  # noqa: B010
        super().__init_subclass__()

    def __post_init__(self) -> None:
        super().__post_init__()
        cls = type(self)
        parameters = self.parameters()
        has_sigma = hasattr(cls, "sigma") or "sigma" in parameters
        if cls.log_v is GibbsFamily.log_v or not has_sigma:
            raise InputError(f"{cls.__name__} must define sigma and log_v(n, k)")
        is_built_in = cls.__module__.startswith("cgpy.")
        has_values = all(is_fixed(value) and np.size(value) for value in parameters.values())
        if has_values and not is_traced(self) and not is_built_in:
            at_first_values = jax.tree.map(lambda leaf: np.ravel(leaf)[0], self)
            _check_weights(at_first_values)

    @property
    def family(self) -> Self:
        """The family of the discrete part, which for a plain prior is the prior itself."""
        return self

    @property
    def beta(self) -> float:
        """The weight of the discrete part, which is 1: a plain prior has no contaminants."""
        return 1.0

    def log_v(self, n: Numeric, k: Numeric) -> Values:
        """Evaluate the weights V(n, k) of the EPPF (Section 2). Every family defines this.

        Args:
            n: The number of observations.
            k: The number of species, with 1 <= k <= n, or k = n = 0.

        Returns:
            log V(n, k), with V(0, 0) = V(1, 1) = 1.
        """
        raise NotImplementedError(f"{type(self).__name__} must define log_v(n, k)")

    @over_n_and_k
    def step_weights(self, n: Numeric, k: Numeric) -> tuple[Values, Values]:
        """Compute the two weights that predict the next observation of the discrete part.

        It is a new species with probability `new`, and a given species that has been seen r times
        with probability (r - sigma) `old`.

        Args:
            n: The number of observations so far.
            k: The number of species among them.

        Returns:
            new = V(n + 1, k + 1) / V(n, k) and old = V(n + 1, k) / V(n, k); (1, 0) at n = 0.
        """
        empty = n < 0.5
        n = jnp.where(empty, 1.0, n)
        k = jnp.where(empty, 1.0, k)
        log_v = self.log_v(n, k)
        new = jnp.exp(self.log_v(n + 1, k + 1) - log_v)
        old = jnp.exp(self.log_v(n + 1, k) - log_v)
        return jnp.where(empty, 1.0, new), jnp.where(empty, 0.0, old)

    def strip_and_solid_urn(
        self,
        n: int,
        strip: Numbers,
        solid: Numbers | None = None,
        seed: Seed = None,
        replicates: int | None = None,
    ) -> Seating:
        """Simulate observations from the strip-and-solid urn of the paper's appendix.

        Strip balls are contaminants, and solid ones follow this family. It is the restaurant with
        beta ~ Beta(solid, strip), drawn once for each replicate.

        Args:
            n: The number of observations.
            strip: The initial weight of the strip balls, the paper's alpha.
            solid: The initial weight of the solid balls. It is theta by default, as in the paper.
            seed: A whole number, one for each replicate, or None for a fresh seed.
            replicates: The size of a batch. Array-valued parameters or weights also make a batch.

        Returns:
            The observations' `.labels`, and the `.contaminant` mask of the strip balls.

        Raises:
            InputError: If a weight is negative, if both are 0, or if `solid` is left out and the
                family has no theta.
        """
        self._require_values(strip, solid)
        if solid is None:
            solid = getattr(self, "theta", None)
        return seat(self, n, seed, replicates, balls=ball_weights(solid, strip))

    # `protocols.FamilyLike` defines the quantities below. These versions need only sigma and log V,
    # and a family overrides those that it has in closed form.

    @property
    def _most_species(self) -> Numeric:
        return math.inf

    def _log_stay(self, n: Numeric, k: Numeric, steps: Numeric) -> Values:
        return self.log_v(n + steps, k) - self.log_v(n, k)

    def _log_avoid(self, n: Numeric, k: Numeric, mass: Numeric, steps: Array) -> Values:
        return transition.log_avoid((self, mass), n, k, steps)

    def _new_species(self, n: Numeric, k: Numeric, steps: Array) -> Moments:
        mean, variance = transition.new_species(self, n, k, steps)
        return Moments(mean, variance)

    def _log_stirling(self, x: Numeric, m: Array, opened: Array, exact: Array) -> Values:
        return log_stirling(self.sigma, jnp.asarray(x), m, opened, exact)

    def _population(self) -> tuple[Numeric, Numeric]:
        return limits.population(self)


_LogV = Callable[[GibbsFamily, Numeric, Numeric], Values]


def _allow_empty_sample(log_v: _LogV) -> _LogV:
    """Extend a family's `log_v` by V(0, 0) = V(1, 1), because its formula often fails at n = 0."""

    @wraps(log_v)
    def call(self: GibbsFamily, n: Numeric, k: Numeric) -> Values:
        return log_v(self, jnp.where(n < 0.5, 1.0, n), jnp.where(n < 0.5, 1.0, k))

    return call


def _check_weights(family: GibbsFamily) -> None:
    """Refuse a user's sigma and V unless they give a law to the partitions of small samples."""
    if not family.sigma < 1:
        raise InputError(f"{family!r}: sigma must lie in (-inf, 1); got {family.sigma:g}")

    # A table of log V, indexed by n and k, for 1 <= k <= n.
    n, k = np.array(np.tril_indices(_LARGEST_CHECKED_N)) + 1
    log_v = np.full((_LARGEST_CHECKED_N + 1, _LARGEST_CHECKED_N + 1), np.nan)
    log_v[n, k] = family.log_v(n, k)
    if not abs(log_v[1, 1]) < _RECURRENCE_TOLERANCE:
        raise InputError(f"{family!r}: log_v(1, 1) must be 0; got {log_v[1, 1]:g}")

    has_next_row = n < _LARGEST_CHECKED_N
    n = n[has_next_row]
    k = k[has_next_row]
    log_new = log_v[n + 1, k + 1]
    log_old = np.log(n - family.sigma * k) + log_v[n + 1, k]
    right_side = np.logaddexp(log_new, log_old)
    wrong = ~np.isclose(right_side, log_v[n, k], rtol=0, atol=_RECURRENCE_TOLERANCE)
    if wrong.any():
        raise InputError(
            f"{family!r}: V(n, k) must equal (n - sigma k) V(n + 1, k) + V(n + 1, k + 1), "
            f"but does not at n = {n[wrong][0]}, k = {k[wrong][0]}"
        )
