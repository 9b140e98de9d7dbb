"""Laws of a kernel's parameters, as the summaries of a fit use them. All of this is NumPy."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from jaxtyping import Float

from cgpy.errors import InputError
from cgpy.mixture.components.kernel import Kernel
from cgpy.mixture.inputs.points import Points

LogDensities = Float[np.ndarray, " n"]


class Law(ABC):
    """A law of the parameters: a base or contaminant measure, or one cluster's posterior."""

    @abstractmethod
    def log_predictive(self, points: Points) -> LogDensities:
        """The log density of each point alone, with the parameters integrated out."""

    @abstractmethod
    def _log_drawn(self, points: Points, generator: np.random.Generator) -> LogDensities:
        """The same under one draw of the parameters."""

    @abstractmethod
    def _marginal(self, columns: Sequence[int]) -> Self:
        """The law for some of the columns."""

    @abstractmethod
    def _simulate(self, size: int, generator: np.random.Generator) -> Float[np.ndarray, "size d"]:
        """Points from the predictive density, each with parameters of its own."""


class Conjugate(Law):
    """A law whose posteriors are of its own form, so that the sampler can integrate it out."""

    _counts: ClassVar[bool] = False
    """Whether the points are counts, whose densities are probabilities."""

    @property
    @abstractmethod
    def _dimension(self) -> int: ...

    @abstractmethod
    def _posterior(self, points: Points) -> Self:
        """The law given that the points share one draw of the parameters."""

    @abstractmethod
    def _widened(self, factor: float) -> Self:
        """A law whose predictive variance is about `factor` times as large in every direction."""

    @abstractmethod
    def _kernel(self, largest: int) -> Kernel:
        """The sampler's form of the law, for clusters of up to `largest` points."""

    @abstractmethod
    def _encoded(self, points: Points) -> Float[np.ndarray, "n width"]:
        """The points as that kernel reads them."""

    def _set(self, **fields: Any) -> None:
        self.__dict__.update(fields)

    @classmethod
    def _unchecked(cls, **fields: Any) -> Self:
        new = object.__new__(cls)
        new._set(**fields)
        return new


def widened_kappa(kappa: float, factor: float) -> float:
    """The kappa that multiplies a Gaussian predictive variance, 1 + 1 / kappa, by `factor`."""
    return 1 / (factor * (1 + 1 / kappa) - 1)


def numbers(name: str, value: Any, length: int | None = None, positive: bool = True) -> np.ndarray:
    """A measure's argument as a vector, of which a number fills every place."""
    try:
        vector = np.array(value, float, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numeric; got {value!r}") from None
    valid = np.isfinite(vector) & ((vector > 0) | (not positive))
    if vector.ndim != 1 or not vector.size or not valid.all():
        raise InputError(f"{name} must be a vector of {'positive, ' * positive}finite numbers")
    if length is not None and len(vector) not in (1, length):
        raise InputError(f"{name} has length {len(vector)}, where {length} is needed")
    return np.array(np.broadcast_to(vector, length or len(vector)))


def positive_number(name: str, value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numeric, and one number; got {value!r}") from None
    if not 0 < number < np.inf:
        raise InputError(f"{name} must be positive and finite, not {number}")
    return number
