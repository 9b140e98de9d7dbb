"""The kernel of independent Poisson counts, with their means integrated out.

In each column, m counts with total t turn Gamma(shape, rate) into Gamma(a, b), where a = shape + t
and b = rate + m. The next count is negative binomial, and the m counts have a closed form too:

    p(y) = Gamma(a + y) / (Gamma(a) y!) b^a / (b + 1)^(a + y),
    p(y_1, ..., y_m) = Gamma(a) / (Gamma(shape) y_1! ... y_m!) rate^shape / b^a.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float
from numpy.typing import ArrayLike
from scipy.special import gammaln, xlogy

from cgpy.mixture.components.kernel import Count, Flag, Point, host_array
from cgpy.mixture.components.measure import Choices, Conjugate, LogDensities, Points, checked_vector
from cgpy.runtime.types import Scalar

# The kernel reads a point as its counts, followed by the sum of their log factorials.
COUNTS = slice(None, -1)
LOG_FACTORIALS = -1


@dataclass(frozen=True, init=False, eq=False)
class PoissonGamma(Conjugate):
    """The conjugate measure of a kernel of independent Poisson counts.

    Pass it to `fit_mixture` as `base` (Q0) or `contaminant` (P0). In each column,

        mean ~ Gamma(shape, rate),    count ~ Poisson(mean).

    Args:
        shape: A positive vector of length d, or one number for every column.
        rate: The same. The expected count is shape / rate. If both are numbers, d = 1.

    Raises:
        InputError: If a value is not positive, or the two lengths differ.

    Example:
        >>> import numpy as np
        >>> from cgpy import PoissonGamma
        >>> base = PoissonGamma(shape=1, rate=1)
        >>> print(np.exp(base.log_predictive(np.array([[0], [1], [2]]))).round(3))
        [0.5   0.25  0.125]
    """

    shape: Float[np.ndarray, " d"]
    rate: Float[np.ndarray, " d"]

    _is_discrete = True

    def __init__(self, shape: ArrayLike, rate: ArrayLike) -> None:
        shape = checked_vector("shape", shape)
        rate = checked_vector("rate", rate)
        d = max(len(shape), len(rate))
        self._set_fields(
            shape=checked_vector("shape", shape, d), rate=checked_vector("rate", rate, d)
        )

    def log_predictive(self, points: Points) -> LogDensities:
        """Give each point's log probability with the Poisson means integrated out.

        Each column is negative binomial, with `shape` successes of probability rate / (rate + 1).

        Args:
            points: An array of counts, of shape (n, d).

        Returns:
            The n log probabilities, each of one point on its own.
        """
        shape = self.shape[..., None, :]
        rate = self.rate[..., None, :]
        log_binomials = gammaln(shape + points) - gammaln(shape) - gammaln(points + 1)
        log_denominators = shape * np.log1p(1 / rate) + points * np.log1p(rate)
        return (log_binomials - log_denominators).sum(axis=-1)

    def _log_drawn(self, points: Points, generator: np.random.Generator) -> LogDensities:
        means = generator.gamma(self.shape, 1 / self.rate)[..., None, :]
        return (xlogy(points, means) - means - gammaln(points + 1)).sum(axis=-1)

    def _marginal(self, columns: Sequence[int]) -> Self:
        kept = list(columns)
        return self._unchecked(shape=self.shape[..., kept], rate=self.rate[..., kept])

    def _simulate(self, chosen: Choices, generator: np.random.Generator) -> Points:
        laws = self._take(chosen) if self.shape.ndim > 1 else self
        means = generator.gamma(laws.shape, 1 / laws.rate, (len(chosen), self._dimension))
        return generator.poisson(means).astype(float)

    @property
    def _dimension(self) -> int:
        return self.shape.shape[-1]

    def _posterior(
        self, points: Float[np.ndarray, "stack m d"], is_member: Bool[np.ndarray, "stack m"]
    ) -> Self:
        mask = is_member[:, :, None]
        totals = (points * mask).sum(axis=1)
        return self._unchecked(shape=self.shape + totals, rate=self.rate + mask.sum(axis=1))

    @property
    def _units(self) -> Float[np.ndarray, " d+1"]:
        # The log factorials are no column of the data.
        return np.append(np.sqrt(self.shape) / self.rate, np.inf)

    def _widened(self, factor: float) -> Self:
        return type(self)(self.shape, self.rate / np.sqrt(factor))

    def _kernel(self, largest_size: int) -> "PoissonKernel":
        empty = PoissonCluster(
            totals=host_array(np.zeros(self._dimension + 1)),
            log_gammas=host_array(gammaln(self.shape).sum()),
        )
        return PoissonKernel(empty, host_array(self.shape), host_array(self.rate))

    def _points_for_kernel(self, points: Points) -> Float[np.ndarray, "n d+1"]:
        if isinstance(points, jax.Array):
            return jnp.column_stack([points, lax.lgamma(points + 1).sum(axis=1)])
        return np.column_stack([points, gammaln(points + 1).sum(axis=1)])


class PoissonCluster(NamedTuple):
    """The sum of a cluster's points, and log Gamma(a) summed over the columns."""

    totals: Float[Array, " width"]
    log_gammas: Scalar


class PoissonKernel(NamedTuple):
    """The `Kernel` of a `PoissonGamma`."""

    empty: PoissonCluster
    shape: Float[Array, " d"]
    rate: Float[Array, " d"]

    @property
    def lanes(self) -> int:
        return 1

    def log_predictive(
        self, cluster: PoissonCluster, size: Count, y: Point, member: Flag
    ) -> Scalar:
        # Gamma(a + y) / Gamma(a) compares the cluster with and without y. One of them is at hand.
        sign = jnp.where(member, -1, 1)
        changed = self.updated(cluster, size, y, sign)
        totals_without_y = jnp.where(member, changed.totals, cluster.totals)
        a = self.shape + totals_without_y[COUNTS]
        b = self.rate + (size - member)
        log_denominator = (a * jnp.log1p(1 / b) + y[COUNTS] * jnp.log1p(b)).sum()
        log_gamma_ratio = sign * (changed.log_gammas - cluster.log_gammas)
        return log_gamma_ratio - y[LOG_FACTORIALS] - log_denominator

    def updated(
        self, cluster: PoissonCluster, size: Count, y: Point, sign: Count | int
    ) -> PoissonCluster:
        totals = cluster.totals + sign * y
        a = self.shape + totals[COUNTS]
        return PoissonCluster(totals, lax.lgamma(a).sum())

    def log_marginal(self, cluster: PoissonCluster, size: Count) -> Scalar:
        a = self.shape + cluster.totals[COUNTS]
        b = self.rate + size
        log_powers = (self.shape * jnp.log(self.rate) - a * jnp.log(b)).sum()
        log_gamma_ratio = cluster.log_gammas - self.empty.log_gammas
        return log_gamma_ratio - cluster.totals[LOG_FACTORIALS] + log_powers
