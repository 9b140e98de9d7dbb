"""A contaminant measure that can be a background of noise. It is not in the paper.

    p(y | P0) = s Uniform(y; the box) + (1 - s) p(y | a wide measure),    s ~ Uniform(0, 1).

The box explains noise that is spread evenly over a field, and the wide measure's heavy tails
explain stray points at any distance. The share s is learnt from the contaminants.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike
from scipy.special import ndtr

from cgpy.errors import InputError
from cgpy.mixture.components.measure import (
    AnyPoints,
    Choices,
    Conjugate,
    LogDensities,
    ParameterMeasure,
    Points,
    checked_vector,
)
from cgpy.mixture.components.observed import Observed
from cgpy.runtime.types import Scalar
from cgpy.runtime.xla.vector_math import log


@dataclass(frozen=True, eq=False)
class Box(ParameterMeasure):
    """The uniform density on a box, as a measure without parameters."""

    lower: Float[np.ndarray, " d"]
    upper: Float[np.ndarray, " d"]

    def log_predictive(self, points: Points) -> LogDensities:
        """In NumPy or JAX, as the points are."""
        is_inside = ((points >= self.lower[None]) & (points <= self.upper[None])).all(axis=1)
        log_volume = np.log(self.upper - self.lower).sum()
        return points.__array_namespace__().where(is_inside, -log_volume, -np.inf)

    def _log_observed(self, points: AnyPoints) -> LogDensities:
        """Each side is blurred by the error in its own column, as if errors were uncorrelated."""
        if not isinstance(points, Observed):
            return self.log_predictive(points)
        half_widths = (self.upper - self.lower) / 2
        from_middle = np.abs(points.values - (self.lower + half_widths))
        sds = np.maximum(points.sds, np.finfo(float).eps * half_widths)
        inside = ndtr((half_widths - from_middle) / sds) - ndtr((-half_widths - from_middle) / sds)
        with np.errstate(divide="ignore"):
            return np.where(points.is_seen, np.log(inside / (2 * half_widths)), 0).sum(axis=1)

    def _log_drawn(self, points: Points, generator: np.random.Generator) -> LogDensities:
        return self.log_predictive(points)

    def _marginal(self, columns: Sequence[int]) -> Self:
        return type(self)(self.lower[list(columns)], self.upper[list(columns)])

    def _simulate(self, chosen: Choices, generator: np.random.Generator) -> Points:
        return generator.uniform(self.lower, self.upper, (len(chosen), len(self.lower)))


@jax.tree_util.register_static
@dataclass(frozen=True, init=False, eq=False)
class Background:
    """A `contaminant` measure: a learnt mix of a uniform box and a wide, heavy-tailed measure.

    It is the default for the Gaussian kernels. A contaminant has the density

        s Uniform(y; lower, upper) + (1 - s) wide.log_predictive(y),    s ~ Uniform(0, 1).

    Args:
        lower: The lower end of the box in each column.
        upper: Its upper ends.
        wide: A `NormalInverseWishart` or a `NormalInverseGamma`.

    Raises:
        InputError: If the box is empty, or does not have the dimension of `wide`.

    Example:
        >>> import cgpy
        >>> wide = cgpy.NormalInverseWishart([0, 0], kappa=0.1, nu=6, scale=30)
        >>> print(cgpy.Background(lower=-20, upper=[20, 30], wide=wide).lower)
        [-20. -20.]
    """

    lower: Float[np.ndarray, " d"]
    upper: Float[np.ndarray, " d"]
    wide: Conjugate

    def __init__(self, lower: ArrayLike, upper: ArrayLike, wide: Conjugate) -> None:
        if not isinstance(wide, Conjugate) or wide._is_discrete:
            raise InputError(
                f"wide must be a NormalInverseWishart or a NormalInverseGamma; got {wide!r}"
            )
        lower = checked_vector("lower", lower, wide._dimension, positive=False)
        upper = checked_vector("upper", upper, wide._dimension, positive=False)
        if (upper <= lower).any():
            raise InputError("upper must be above lower in every column")
        self.__dict__.update(lower=lower, upper=upper, wide=wide)

    @property
    def _box(self) -> Box:
        return Box(self.lower, self.upper)

    @property
    def _parts(self) -> tuple[Box, Conjugate]:
        return self._box, self.wide


class BackgroundDensities(NamedTuple):
    """The two densities at each point, over exp(log_scale), the larger of them."""

    box: Float[Array, "*rows"]
    wide: Float[Array, "*rows"]
    log_scale: Float[Array, "*rows"]

    def log_density(self, box_share: Scalar) -> Float[Array, "*rows"]:
        """log p(y | P0)."""
        return self.log_scale + log(box_share * self.box + (1 - box_share) * self.wide)
