"""The posterior of a mixture, for one data set or a batch."""

import operator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int, UInt

from cgpy.errors import InputError
from cgpy.inference.posterior import Posterior
from cgpy.mixture import partitions
from cgpy.mixture.gaussian import NormalInverseWishart
from cgpy.numerics.batching import thread_map

LARGEST_SIMILARITY = 20_000
Measures = NormalInverseWishart | tuple[NormalInverseWishart | None, ...] | None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MixtureFit(Posterior):
    """What `fit_mixture` returns.

    In a batch, arrays are as long as the largest set; `fit[i]` is set i alone, at its own length.

    Attributes:
        draws: `clusters` (without contaminants), `contaminants`, the prior's parameters, and
            `log_likelihood`, which is log p(points | allocation).
        n: The number of points; 0 for a set that could not be fitted.
        points: The data.
        outlier_probability: Each point's posterior probability of being a contaminant.
        labels: Sampled allocations: 0 is a contaminant, and within one draw equal labels above 0
            share a cluster. Large fits store evenly spaced draws only.
        base, contaminant: The measures used; in a batch, a tuple of one for each set.
    """

    n: Int[np.ndarray, "*batch"] | int
    points: Float[np.ndarray, "*batch n d"]
    outlier_probability: Float[np.ndarray, "*batch n"]
    labels: UInt[np.ndarray, "*batch chains stored n"]
    base: Measures
    contaminant: Measures

    def __getitem__(self, index: int) -> "MixtureFit":
        """One data set of a batch."""
        if not (isinstance(self.base, tuple) and isinstance(self.contaminant, tuple)):
            raise TypeError("this is the fit of one data set, not of a batch")
        index = operator.index(index)
        n = int(np.asarray(self.n)[index])
        return MixtureFit(
            draws={name: values[index] for name, values in self.draws.items()},
            status=str(self.status[index]),
            seed=self.seed[index] if isinstance(self.seed, tuple) else self.seed,
            names=None,
            n=n,
            points=self.points[index, :n],
            outlier_probability=self.outlier_probability[index, :n],
            labels=self.labels[index, ..., :n],
            base=self.base[index],
            contaminant=self.contaminant[index],
        )

    def partition(self) -> Int[np.ndarray, "*batch n"]:
        """The point estimate of the partition under the variation of information.

        Blocks are numbered from 0, largest first, and each singleton has a number of its own.
        In a batch, -1 marks padding and sets that could not be fitted.
        """
        return self._partition.copy()

    def outliers(self) -> Bool[np.ndarray, "*batch n"]:
        """True for each singleton of `partition()`, which is the paper's rule."""

        def alone(blocks: Int[np.ndarray, " n"]) -> Bool[np.ndarray, " n"]:
            return (blocks >= 0) & (np.bincount(blocks + 1)[blocks + 1] == 1)

        return np.apply_along_axis(alone, -1, self._partition)

    def similarity(self) -> Float[np.ndarray, "*batch n n"]:
        """The posterior probability that two points share a cluster; a contaminant is alone."""
        *batch, width = self.outlier_probability.shape
        if width > LARGEST_SIMILARITY:
            raise InputError(
                f"the similarity matrix of {width:,} points would take {8e-9 * width**2:.0f} GB; "
                "`partition()` does not need it"
            )
        matrices = np.full((*batch, width, width), np.nan)
        for index, samples in self._samples():
            n = samples.shape[1]
            matrices[index][:n, :n] = partitions.similarity(samples)
        return matrices

    @cached_property
    def _partition(self) -> Int[np.ndarray, "*batch n"]:
        blocks, sets = np.full(self.outlier_probability.shape, -1), self._samples()
        estimates = thread_map(partitions.point_estimate, [samples for _, samples in sets])
        for (index, _), estimate in zip(sets, estimates, strict=True):
            blocks[index][: len(estimate)] = estimate
        return blocks

    def _samples(self) -> list[tuple[tuple[int, ...], partitions.Samples]]:
        """The index and the pooled labels of each set that was fitted."""
        if np.ndim(self.n) == 0 and not self.n:
            raise InputError(f"this data set could not be fitted: {self.status}")
        sets = [(index, n) for index, n in np.ndenumerate(self.n) if n]
        return [(index, self.labels[index][..., :n].reshape(-1, n)) for index, n in sets]
