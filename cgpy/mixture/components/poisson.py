"""The kernel of independent Poisson counts, with their means integrated out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from numpy.typing import ArrayLike
from scipy.special import gammaln, xlogy

from cgpy.mixture.components.kernel import Count, Flag, Point
from cgpy.mixture.components.law import Conjugate, LogDensities, numbers
from cgpy.mixture.inputs.points import Points
from cgpy.runtime.types import Scalar


@dataclass(frozen=True, init=False, eq=False)
class PoissonGamma(Conjugate):
    """In each column, counts are Poisson with a mean that is Gamma(shape, rate).

    `shape` and `rate` are vectors of length d; either may be one number for every column.
    """

    shape: Float[np.ndarray, " d"]
    rate: Float[np.ndarray, " d"]

    _counts = True

    def __init__(self, shape: ArrayLike, rate: ArrayLike) -> None:
        d = max(len(numbers("shape", shape)), len(numbers("rate", rate)))
        self._set(shape=numbers("shape", shape, d), rate=numbers("rate", rate, d))

    def log_predictive(self, points: Points) -> LogDensities:
        """The log probability of each point alone: negative binomial in each column."""
        ways = gammaln(self.shape + points) - gammaln(self.shape) - gammaln(points + 1)
        chances = self.shape * np.log1p(1 / self.rate) + points * np.log1p(self.rate)
        return (ways - chances).sum(axis=1)

    def _log_drawn(self, points: Points, generator: np.random.Generator) -> LogDensities:
        means = generator.gamma(self.shape, 1 / self.rate)
        return (xlogy(points, means) - means - gammaln(points + 1)).sum(axis=1)

    def _marginal(self, columns: Sequence[int]) -> Self:
        return self._unchecked(shape=self.shape[list(columns)], rate=self.rate[list(columns)])

    def _simulate(self, size: int, generator: np.random.Generator) -> Float[np.ndarray, "size d"]:
        means = generator.gamma(self.shape, 1 / self.rate, (size, self._dimension))
        return generator.poisson(means).astype(float)

    @property
    def _dimension(self) -> int:
        return len(self.shape)

    def _posterior(self, points: Points) -> Self:
        return self._unchecked(shape=self.shape + points.sum(axis=0), rate=self.rate + len(points))

    def _widened(self, factor: float) -> Self:
        return type(self)(self.shape, self.rate / np.sqrt(factor))

    def _kernel(self, largest: int) -> "Poisson":
        empty = np.zeros(self._dimension + 1), np.asarray(gammaln(self.shape).sum())
        return Poisson._make((Totals._make(empty), self.shape, self.rate))

    def _encoded(self, points: Points) -> Float[np.ndarray, "n d+1"]:
        return np.column_stack([points, gammaln(points + 1).sum(axis=1)])


class Totals(NamedTuple):
    """The sum of a cluster's points, and that of log Gamma(shape + total) over the columns."""

    sums: Float[Array, " width"]
    log_gammas: Scalar


class Poisson(NamedTuple):
    """The `Kernel` of a `PoissonGamma`, for counts followed by the sum of their log factorials.

    With a = shape + the totals of m points and b = rate + m, in each column

        p(y) = Gamma(a + y) / (Gamma(a) y!) b^a / (b + 1)^(a + y).
    """

    empty: Totals
    shape: Float[Array, " d"]
    rate: Float[Array, " d"]

    @property
    def lanes(self) -> int:
        return 1

    def log_predictive(self, cluster: Totals, size: Count, y: Point, member: Flag) -> Scalar:
        sign = jnp.where(member, -1, 1)
        other = self.updated(cluster, size, y, sign)
        a = self.shape + jnp.where(member, other.sums, cluster.sums)[:-1]
        b = self.rate + (size - member)
        powers = (a * jnp.log1p(1 / b) + y[:-1] * jnp.log1p(b)).sum()
        return sign * (other.log_gammas - cluster.log_gammas) - y[-1] - powers

    def updated(self, cluster: Totals, size: Count, y: Point, sign: Count | int) -> Totals:
        sums = cluster.sums + sign * y
        return Totals(sums, lax.lgamma(self.shape + sums[:-1]).sum())

    def log_marginal(self, cluster: Totals, size: Count) -> Scalar:
        a, b = self.shape + cluster.sums[:-1], self.rate + size
        powers = (self.shape * jnp.log(self.rate) - a * jnp.log(b)).sum()
        return cluster.log_gammas - self.empty.log_gammas - cluster.sums[-1] + powers
