"""What the formulas and the simulations need of a family and of a prior.

`Prior` and `GibbsFamily` call the formulas, and the formulas call their methods in turn. So the
formulas are written against these protocols, and import neither class.

Throughout, a family is in the state (n, k) after n observations of k species.
"""

from typing import Any, NamedTuple, Protocol

from jaxtyping import Array, Float

from cgpy.runtime.types import Numeric

Values = Float[Array, "..."]
"""A formula's value at each of the counts that it was given."""


class Moments(NamedTuple):
    """The mean and variance of a count."""

    mean: Values
    variance: Values


class PriorLike(Protocol):
    """The prior beta q + (1 - beta) P0. A plain prior is its own family, with beta = 1."""

    @property
    def family(self) -> "FamilyLike":
        """The family of the discrete part q."""

    @property
    def beta(self) -> Numeric:
        """The chance that an observation comes from the discrete part."""

    @property
    def _is_plain(self) -> bool:
        """Whether the prior is a family alone. Unlike beta = 1, this is known while tracing."""

    def parameters(self) -> dict[str, Any]:
        """Each parameter by its name."""


class FamilyLike(PriorLike, Protocol):
    """A discount sigma and weights V(n, k), with the quantities that follow from them.

    `GibbsFamily` derives all the rest from `sigma` and `log_v`, and a family overrides what it has
    in closed form. The private formulas are for n >= 1.
    """

    @property
    def sigma(self) -> Numeric:
        """The discount, which is below 1."""

    @property
    def _most_species(self) -> Numeric:
        """The largest k with V(n, k) > 0, which is infinite for most families."""

    def log_v(self, n: Numeric, k: Numeric) -> Values:
        """log V(n, k)."""

    def step_weights(self, n: Numeric, k: Numeric) -> tuple[Values, Values]:
        """V(n + 1, k + 1) / V(n, k) and V(n + 1, k) / V(n, k), called `new` and `old`."""

    def _log_stay(self, n: Numeric, k: Numeric, steps: Numeric) -> Values:
        """log V(n + steps, k) - log V(n, k): n grows, and k stays."""

    def _log_avoid(self, n: Numeric, k: Numeric, mass: Numeric, steps: Array) -> Values:
        """The log chance that `steps` further observations miss some given seen species.

        `mass` is the sum of r - sigma over those species, where r is a species' frequency.
        """

    def _new_species(self, n: Numeric, k: Numeric, steps: Array) -> Moments:
        """The mean and variance of the number of new species in `steps` further observations."""

    def _log_stirling(self, x: Numeric, m: Array, opened: Array, exact: Array) -> Values:
        """log S(m, opened; x), the generalised Stirling number of this sigma.

        Where `exact` is false, a rough value will do.
        """

    def _population(self) -> tuple[Numeric, Numeric]:
        """For sigma < 0, the mean and variance of the number of species in the population."""
