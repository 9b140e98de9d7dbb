"""A batch cut into blocks of samples that share compiled code, and what each method does to one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from cgpy.inference.evaluation import Points, Target, block_size, evaluator
from cgpy.inference.whitening import Whitening, laplace
from cgpy.species.gibbs.model import Data, Model, complete, conditional_moments
from cgpy.spectrum import Spectrum


@dataclass(frozen=True)
class Block:
    """The samples at `indices` of a batch."""

    indices: Int[np.ndarray, " samples"]
    data: Data
    model: Model

    @cached_property
    def target(self) -> Target:
        return evaluator(conditional_moments, self.data, self.model)

    @cached_property
    def _complete(self) -> Callable[..., np.ndarray]:
        # More lanes would cost seconds of compilation, and save milliseconds.
        return evaluator(complete, self.data, self.model, lanes=1)

    def start(self) -> tuple[Whitening, Bool[np.ndarray, " samples"]]:
        """A normal approximation to each posterior, and whether the sample is possible at all."""
        return laplace(self.target, len(self.indices), self.model.free)

    def rows(self, samples: Any) -> Data:
        return jax.tree.map(lambda leaf: leaf[samples], self.data)

    def complete(
        self, z: Points, samples: np.ndarray, streams: list[np.random.Generator]
    ) -> Float[np.ndarray, "samples points quantities"]:
        """Draws of z made whole: j given z, then a conjugate beta given j."""
        keys = np.stack(
            [stream.integers(2**32, size=(z.shape[1], 2), dtype=np.uint32) for stream in streams]
        )
        values = self._complete((z, keys), samples)
        if self.model.share is not None:
            a, b = self.model.beta_shapes
            for own, stream, n in zip(values, streams, self.data.sizes.n[samples], strict=True):
                own[:, -2] = stream.beta(a + n - own[:, -1], b + own[:, -1])
        return values


def split(batch: Spectrum, model: Model) -> list[Block]:
    """The blocks of a batch; empty samples are in none."""
    whole_range, blocks = model.needs_whole_range(batch), []
    for kind in (False, True):
        indices = np.flatnonzero((whole_range == kind) & (batch.n > 0))
        for start in range(0, len(indices), block_size()):
            chosen = indices[start : start + block_size()]
            blocks.append(Block(chosen, model.data(batch[chosen]), model.with_whole_range(kind)))
    return blocks
