"""The methods of `MixtureFit` that summarise its sampled partitions."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from cgpy.errors import InputError
from cgpy.mixture.data_sets import DataSets
from cgpy.mixture.partitions import summaries
from cgpy.mixture.partitions.loss import Allocations, known_loss
from cgpy.mixture.partitions.summaries import CredibleBall
from cgpy.runtime.checks import tail_probabilities

LARGEST_SIMILARITY = 20_000
"""The most points for which `similarity` makes its n x n matrix."""


class Clusters(NamedTuple):
    """The clusters of a point estimate of the partition, or the groups; largest first.

    For points with errors or gaps, the moments are those of the true values, by maximum likelihood.

    Attributes:
        sizes: The number of points in each cluster.
        means: The mean of each cluster's points.
        covariances: Their covariance matrix, with the divisor size - 1.

    Example:
        >>> import numpy as np
        >>> import cgpy
        >>> simulated = np.random.default_rng(0).normal(size=(101, 2))
        >>> simulated += np.repeat([[-6, 0], [6, 0], [0, 25]], [60, 40, 1], axis=0)
        >>> sizes, means, covariances = cgpy.fit_mixture(simulated, seed=0).clusters()
        >>> print(sizes, means[:, 0].round(), covariances.shape)
        [60 40] [-6.  6.] (2, 2, 2)
    """

    sizes: Int[np.ndarray, " k"]
    means: Float[np.ndarray, "k d"]
    covariances: Float[np.ndarray, "k d d"]


class PartitionMethods(DataSets):
    """The part of `MixtureFit` that summarises `labels`. Each contaminant is a block of its own."""

    def partition(self, loss: str = "vi") -> Int[np.ndarray, "*batch n"]:
        """Estimate the partition of the points: that of least posterior mean loss.

        Section 5 of the paper uses the variation of information. The search is local, uses no
        random numbers, and runs once for each loss. Its result need not have been sampled.

        Args:
            loss: "vi" for the variation of information, or "binder" for Binder's loss, which
                counts the pairs of points on which two partitions disagree.

        Returns:
            The block of each point. Blocks are numbered from 0, largest first, and each singleton
            has a number of its own. In a batch, padding and failed data sets get -1.
        """
        loss = known_loss(loss)
        estimates = self._for_each_data_set(lambda fit: fit._estimate(loss), parallel=True)
        return self._stack_by_point(estimates, fill=-1)

    def outliers(self, loss: str = "vi") -> Bool[np.ndarray, "*batch n"]:
        """Mark the singletons of `partition(loss)`, which is the paper's rule in Section 5.

        Args:
            loss: "vi" or "binder", as for `partition`. Binder's loss tends to mark more points.

        Returns:
            True for each outlier. In a batch, padding and failed data sets get False.
        """
        loss = known_loss(loss)
        masks = self._for_each_data_set(lambda fit: _is_alone(fit._estimate(loss)), parallel=True)
        return self._stack_by_point(masks, fill=False)

    def uncertainty(self, loss: str = "vi") -> Float[np.ndarray, "*batch n"]:
        """Give each point's posterior probability of belonging elsewhere than in `partition(loss)`.

        A draw agrees on a singleton if the point is alone in it. It agrees on any other point if
        the point is in the cluster that matches its block: the two share two points or more, and
        neither shares more with another.

        Args:
            loss: "vi" or "binder", as for `partition`.

        Returns:
            The share of the draws that disagree on each point. In a batch, padding and failed data
            sets get NaN.
        """
        loss = known_loss(loss)

        def of_data_set(fit: PartitionMethods) -> Float[np.ndarray, " n"]:
            return summaries.uncertainty(fit._allocations(), fit._estimate(loss))

        shares = self._for_each_data_set(of_data_set, parallel=True)
        return self._stack_by_point(shares, fill=np.nan)

    def credible_ball(self, level: float = 0.9, loss: str = "vi") -> CredibleBall:
        """Find the smallest ball around `partition(loss)` with a given posterior probability.

        After Wade and Ghahramani (2018).

        Args:
            level: The share of the draws that the ball must hold.
            loss: "vi" or "binder", the distance between partitions.

        Returns:
            The ball's `radius` and `center`, and three sampled partitions that bound it. In a
            batch, a failed data set has the radius NaN, and -1 for each point as padding has.
        """
        tail_probabilities(level)
        loss = known_loss(loss)

        def of_data_set(fit: PartitionMethods) -> CredibleBall:
            return summaries.credible_ball(fit._allocations(), fit._estimate(loss), level, loss)

        balls = self._for_each_data_set(of_data_set, parallel=True)

        def stacked(field: str) -> Int[np.ndarray, "*batch n"]:
            partitions = [None if ball is None else getattr(ball, field) for ball in balls]
            return self._stack_by_point(partitions, fill=-1)

        radii = np.array([np.nan if ball is None else ball.radius for ball in balls])
        return CredibleBall(
            radius=radii if self.batch_shape else radii[0],
            center=stacked("center"),
            coarsest=stacked("coarsest"),
            finest=stacked("finest"),
            farthest=stacked("farthest"),
        )

    def similarity(self) -> Float[np.ndarray, "*batch n n"]:
        """Give the posterior probability that each two points share a cluster.

        Returns:
            A symmetric matrix with 1 on its diagonal; a contaminant shares with no other point. In
            a batch, padding and failed data sets get NaN.

        Raises:
            InputError: If there are over 20,000 points, as the matrix would be too large.
        """
        n = self.labels.shape[-1]
        if n > LARGEST_SIMILARITY:
            raise InputError(
                f"the similarity matrix of {n:,} points would take {8e-9 * n**2:.0f} GB; "
                "`partition()` and `uncertainty()` do not need it"
            )
        matrices = self._for_each_data_set(
            lambda fit: summaries.similarity(fit._allocations()), parallel=True
        )
        return self._stack(matrices, (n, n), fill=np.nan)

    def clusters(self) -> Clusters | Any:
        """Describe the clusters of `partition()`, leaving out its singletons.

        Returns:
            Their `sizes`, `means` and `covariances`, in the order of the blocks' numbers. A batch
            gives a tuple with those of each data set, or None for one that failed.
        """
        described = self._for_each_data_set(lambda fit: fit._moments(fit._cluster_labels()))
        return tuple(described) if self.batch_shape else described[0]

    # What follows is for the fit of one data set.

    def _allocations(self) -> Allocations:
        """The stored labels of all the chains together."""
        return self.labels.reshape(-1, self.labels.shape[-1])

    @cached_property
    def _estimates_by_loss(self) -> dict[str, Int[np.ndarray, " n"]]:
        return {}

    def _estimate(self, loss: str) -> Int[np.ndarray, " n"]:
        """The point estimate, searched for only once. It is a copy, which a caller may change."""
        if loss not in self._estimates_by_loss:
            self._estimates_by_loss[loss] = summaries.point_estimate(self._allocations(), loss)
        return self._estimates_by_loss[loss].copy()

    def _cluster_labels(self) -> Int[np.ndarray, " n"]:
        """`partition()`, with -1 for each outlier."""
        blocks = self.partition()
        return np.where(_is_alone(blocks), -1, blocks)

    def _moments(self, labels: Int[np.ndarray, " n"]) -> Clusters:
        raise NotImplementedError


def _is_alone(blocks: Int[np.ndarray, " n"]) -> Bool[np.ndarray, " n"]:
    return np.bincount(blocks)[blocks] == 1
