"""A batch cut into chunks of samples, each of which one compiled function can evaluate."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np
from jaxtyping import Float, Int

from cgpy.inference.evaluation import (
    ParameterPoints,
    SampleIndices,
    Target,
    evaluator,
    samples_per_chunk,
)
from cgpy.species.gibbs.model import Model, Statistics, conditional_moments, draw_given_z
from cgpy.spectrum import Spectrum


@dataclass(frozen=True)
class Chunk:
    """The samples at `positions` of a batch. Its methods count the samples within the chunk."""

    positions: Int[np.ndarray, " samples"]
    statistics: Statistics
    model: Model

    def __len__(self) -> int:
        return len(self.positions)

    @cached_property
    def target(self) -> Target:
        """The log posterior and the conditional moments, at any points."""
        return evaluator(conditional_moments, self.statistics, self.model)

    def statistics_of(self, samples: SampleIndices) -> Statistics:
        return jax.tree.map(lambda leaf: leaf[samples], self.statistics)

    def complete_draws(
        self, z: ParameterPoints, samples: SampleIndices, streams: list[np.random.Generator]
    ) -> Float[np.ndarray, "samples points quantities"]:
        """Add to each draw of z a draw of j given z, and then of an integrated beta given j."""
        keys = [stream.integers(2**32, size=(z.shape[1], 2), dtype=np.uint32) for stream in streams]
        values = self._draw_given_z((z, np.stack(keys)), samples)
        if self.model.integrated_beta is not None:
            a, b = self.model.beta_shapes
            sizes = self.statistics.sizes.n[samples]
            for draws, stream, n in zip(values, streams, sizes, strict=True):
                j = draws[:, -1]
                draws[:, -2] = stream.beta(a + n - j, b + j)
        return values

    @cached_property
    def _draw_given_z(self) -> Callable[..., np.ndarray]:
        # More points at once would cost seconds of compilation, and save milliseconds.
        return evaluator(draw_given_z, self.statistics, self.model, at_once=1)


def split_into_chunks(batch: Spectrum, model: Model) -> list[Chunk]:
    """The samples of a chunk need the same kind of sum over j. An empty sample is in no chunk."""
    needs_whole_range = model.needs_whole_range(batch)
    chunks = []
    for whole_range in (False, True):
        positions = np.flatnonzero((needs_whole_range == whole_range) & (batch.n > 0))
        for start in range(0, len(positions), samples_per_chunk()):
            chosen = positions[start : start + samples_per_chunk()]
            statistics = model.statistics(batch[chosen])
            chunks.append(Chunk(chosen, statistics, model.with_whole_range(whole_range)))
    return chunks
