"""What a mixture's fit can say of its partitions, for one data set or a batch."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool, Float, Int

from cgpy.errors import InputError
from cgpy.mixture.partitions import summaries
from cgpy.mixture.partitions.loss import Samples, known_loss
from cgpy.mixture.partitions.summaries import CredibleBall
from cgpy.runtime.batching import thread_map
from cgpy.runtime.checks import tail_probabilities

LARGEST_SIMILARITY = 20_000
Index = tuple[int, ...]


class PartitionMethods:
    """A mixin for a fit with `labels`, `n` and `status`.

    In a batch, padding and sets that could not be fitted get -1, False or NaN.
    """

    if TYPE_CHECKING:
        labels: Any
        n: Any
        status: Any

    def partition(self, loss: str = "vi") -> Int[np.ndarray, "*batch n"]:
        """The point estimate: "vi" minimises the variation of information, "binder" Binder's loss.

        Blocks are numbered from 0, largest first, and each singleton has a number of its own.
        """
        loss = known_loss(loss)
        if loss not in self._estimates:
            found = self._for_each_set(lambda _, samples: summaries.point_estimate(samples, loss))
            self._estimates[loss] = self._per_point(found, -1)
        return self._estimates[loss].copy()

    def outliers(self, loss: str = "vi") -> Bool[np.ndarray, "*batch n"]:
        """True for each singleton of `partition()`, which is the paper's rule."""

        def alone(blocks: Int[np.ndarray, " n"]) -> Bool[np.ndarray, " n"]:
            return (blocks >= 0) & (np.bincount(blocks + 1)[blocks + 1] == 1)

        return np.apply_along_axis(alone, -1, self.partition(loss))

    def uncertainty(self, loss: str = "vi") -> Float[np.ndarray, "*batch n"]:
        """Each point's posterior probability of belonging elsewhere than `partition()` puts it."""
        return self._per_point(self._around_estimate(summaries.uncertainty, loss), np.nan)

    def credible_ball(self, level: float = 0.9, loss: str = "vi") -> CredibleBall:
        """The smallest ball around `partition(loss)` with posterior probability `level`."""
        tail_probabilities(level)
        balls = self._around_estimate(summaries.credible_ball, loss, level, known_loss(loss))
        radius = np.full(np.shape(self.n), np.nan)
        for index, ball in balls.items():
            radius[index] = ball.radius
        bounds = (
            self._per_point({index: getattr(ball, name) for index, ball in balls.items()}, -1)
            for name in CredibleBall._fields[1:]
        )
        return CredibleBall(radius[()], *bounds)

    def similarity(self) -> Float[np.ndarray, "*batch n n"]:
        """The posterior probability that two points share a cluster; a contaminant is alone."""
        width = self.labels.shape[-1]
        if width > LARGEST_SIMILARITY:
            raise InputError(
                f"the similarity matrix of {width:,} points would take {8e-9 * width**2:.0f} GB; "
                "`partition()` and `uncertainty()` do not need it"
            )
        found = self._for_each_set(lambda _, samples: summaries.similarity(samples))
        if () in found:
            return found[()]
        matrices = np.full((*np.shape(self.n), width, width), np.nan)
        for index, matrix in found.items():
            matrices[index][: len(matrix), : len(matrix)] = matrix
        return matrices

    @cached_property
    def _estimates(self) -> dict[str, np.ndarray]:
        return {}

    def _around_estimate(
        self, summary: Callable[..., Any], loss: str, *options: Any
    ) -> dict[Index, Any]:
        blocks = self.partition(loss)
        return self._for_each_set(
            lambda index, samples: summary(samples, blocks[index][: samples.shape[1]], *options)
        )

    def _for_each_set(self, summary: Callable[[Index, Samples], Any]) -> dict[Index, Any]:
        """`summary` of the index and the pooled labels of each set that was fitted."""
        sizes = np.asarray(self.n)
        if sizes.ndim == 0 and not sizes:
            raise InputError(f"this data set could not be fitted: {self.status}")
        fitted = [index for index, n in np.ndenumerate(sizes) if n]

        def one(index: Index) -> Any:
            return summary(index, self.labels[index][..., : sizes[index]].reshape(-1, sizes[index]))

        return dict(zip(fitted, thread_map(one, fitted), strict=True))

    def _per_point(self, values: Mapping[Any, np.ndarray], fill: float) -> np.ndarray:
        padded = np.full((*np.shape(self.n), self.labels.shape[-1]), fill)
        for index, own in values.items():
            padded[index][: len(own)] = own
        return padded
