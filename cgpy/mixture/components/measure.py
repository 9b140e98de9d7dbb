"""Probability measures on a kernel's parameters, as a fit's summaries use them, in NumPy.

A measure may be a stack of many, such as the posteriors of all the clusters of all the draws. Its
fields then have a first axis, and so do its densities.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Self, TypeVar

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from cgpy.errors import InputError
from cgpy.mixture.components.kernel import Kernel
from cgpy.mixture.components.observed import Observed, Student

Points = Float[np.ndarray, "n d"]
AnyPoints = Points | Observed
"""Exact points, or those with errors or gaps."""
LogDensities = Float[np.ndarray, "*stack n"]
Choices = Int[np.ndarray, " size"]
"""Positions in a stack of measures. A measure that is no stack reads only how many they are."""

Measure = TypeVar("Measure", bound="Conjugate")


class ParameterMeasure(ABC):
    """A measure G on the parameters xi of the kernel: Q0, P0 or one cluster's posterior.

    Its predictive density is p(y | G), the integral of k(y; xi) G(d xi).
    """

    @abstractmethod
    def log_predictive(self, points: Points) -> LogDensities:
        """log p(y | G) of each point y."""

    @abstractmethod
    def _log_drawn(self, points: Points, generator: np.random.Generator) -> LogDensities:
        """log k(y; xi) of each point y, under one draw of xi from G."""

    @abstractmethod
    def _marginal(self, columns: Sequence[int]) -> "ParameterMeasure":
        """The measure for points that have only these columns."""

    @abstractmethod
    def _simulate(self, chosen: Choices, generator: np.random.Generator) -> Points:
        """A point from p(y | G) for each of the chosen measures, each with its own draw of xi."""

    def _gaussians(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The centres of a stack of Gaussian clusters, and their typical covariance matrices."""
        return None

    def _student(self) -> Student:
        """p(y | G) of a Gaussian kernel's measure."""
        raise InputError("errors and gaps need a Gaussian kernel, with built-in measures")

    def _log_observed(self, points: AnyPoints) -> LogDensities:
        """`log_predictive` of points that may have errors or gaps."""
        if isinstance(points, Observed):
            return self._student().log_density(points)
        return self.log_predictive(points)


class Conjugate(ParameterMeasure):
    """A measure whose posteriors have its own form, so that the sampler can integrate xi out."""

    _is_discrete: ClassVar[bool] = False
    """Whether the points are counts, whose densities are probabilities."""

    def __init_subclass__(cls) -> None:
        # So a measure can be an argument of the caller's `jit`, which then compiles for each.
        jax.tree_util.register_static(cls)

    @property
    @abstractmethod
    def _dimension(self) -> int:
        """The number d of columns."""

    @abstractmethod
    def _posterior(
        self, points: Float[np.ndarray, "stack m d"], is_member: Bool[np.ndarray, "stack m"]
    ) -> "Conjugate":
        """The stack of the posteriors of xi, each given the members of a row of points."""

    @property
    @abstractmethod
    def _units(self) -> Float[np.ndarray, " width"]:
        """The spread of each column that the kernel reads, up to a common factor."""

    @abstractmethod
    def _widened(self, factor: float) -> "Conjugate":
        """A measure whose predictive variance is about `factor` times as large in any direction."""

    @abstractmethod
    def _kernel(self, largest_size: int) -> Kernel:
        """The sampler's kernel with this base measure, for clusters of up to that size."""

    @abstractmethod
    def _points_for_kernel(self, points: Points) -> Float[np.ndarray, "n width"]:
        """The points in the form in which that kernel reads them, in NumPy or JAX as they are."""

    def _from_statistics(
        self, sizes: Int[np.ndarray, " stack"], offset: np.ndarray, root: np.ndarray
    ) -> "Conjugate":
        """The stack of posteriors whose `GaussianBlocks.blocks` the sampler has recorded."""
        raise NotImplementedError

    def _take(self, index: Int[np.ndarray, " some"]) -> Self:
        """Some measures of a stack."""
        return self._unchecked(**{name: value[index] for name, value in vars(self).items()})

    @staticmethod
    def _concatenate(stacks: Sequence[Measure]) -> Measure:
        names = vars(stacks[0])
        fields = {name: np.concatenate([vars(x)[name] for x in stacks]) for name in names}
        return stacks[0]._unchecked(**fields)

    def _set_fields(self, **fields: object) -> None:
        """Subclasses are frozen dataclasses, which refuse an ordinary assignment."""
        self.__dict__.update(fields)

    @classmethod
    def _unchecked(cls, **fields: object) -> Self:
        """A measure whose fields are known to be valid, without the constructor's checks."""
        measure = object.__new__(cls)
        measure._set_fields(**fields)
        return measure


def per_law(value: ArrayLike, axes: int = 1) -> Float[np.ndarray, "..."]:
    """A measure's number, or a stack's numbers, with further axes of length 1."""
    return np.reshape(value, np.shape(value) + (1,) * axes)


def member_moments(
    points: Float[np.ndarray, "stack m d"], is_member: Bool[np.ndarray, "stack m"]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The number of each row's members, their mean, and their residuals with 0 for the others."""
    m = is_member.sum(axis=1)
    mask = is_member[:, :, None]
    mean = np.einsum("smd,sm->sd", points, 1.0 * is_member) / m[:, None]
    return m, mean, (points - mean[:, None]) * mask


def widened_kappa(kappa: float, factor: float) -> float:
    """The kappa that multiplies a Gaussian predictive variance, 1 + 1 / kappa, by `factor`."""
    return 1 / (factor * (1 + 1 / kappa) - 1)


def checked_vector(
    name: str, value: ArrayLike, length: int | None = None, positive: bool = True
) -> Float[np.ndarray, " length"]:
    """A measure's argument as a vector of finite numbers. One number is repeated to `length`."""
    try:
        vector = np.array(value, float, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numeric; got {value!r}") from None
    valid = np.isfinite(vector)
    if positive:
        valid &= vector > 0
    if vector.ndim != 1 or not vector.size or not valid.all():
        wanted = "positive, finite numbers" if positive else "finite numbers"
        raise InputError(f"{name} must be a vector of {wanted}")
    if length is None:
        return vector
    if len(vector) not in (1, length):
        raise InputError(f"{name} has length {len(vector)}, where {length} is needed")
    return np.full(length, vector)


def checked_positive_number(name: str, value: float) -> float:
    """A measure's argument as one positive, finite float."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a single number; got {value!r}") from None
    if not 0 < number < np.inf:
        raise InputError(f"{name} must be positive and finite, not {number}")
    return number
