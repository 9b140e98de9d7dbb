"""The draws of some chains, gathered segment by segment."""

from collections.abc import Mapping
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Shaped, UInt

from cgpy.mixture.run.schedule import Schedule
from cgpy.mixture.run.segments import Trace

Tree = TypeVar("Tree")


class ChainOutput(NamedTuple):
    """What a chain contributes to the fields of the same names in a `MixtureFit`."""

    labels: UInt[np.ndarray, "*chains stored n"]
    draws: dict[str, Shaped[np.ndarray, "*chains draws"]]
    sample_stats: dict[str, Bool[np.ndarray, "*chains draws"]]
    cluster_parameters: dict[str, Float[np.ndarray, "..."]]
    measure_parameters: dict[str, Float[np.ndarray, "..."]]
    outlier_probability: Float[np.ndarray, "*chains n"]


class Recorder:
    """Keeps what the schedule wants of a stack of chains, whose data sets have `sizes` points."""

    def __init__(self, schedule: Schedule, sizes: list[int]) -> None:
        self._schedule = schedule
        self._sizes = sizes
        self._kept: list[Trace] = []
        self._outlier_sums = np.zeros((len(sizes), max(sizes)))

    def add(
        self, segment: range, trace: Trace, outlier_sums: Float[np.ndarray, "chains rows"]
    ) -> None:
        """Copy the rows that are to be kept from a trace, whose first axis is the chain."""
        if segment.stop <= self._schedule.warmup:
            return
        n = max(self._sizes)
        self._outlier_sums += outlier_sums[:, :n]
        kept = self._schedule.kept_rows(segment)
        stored = self._schedule.kept_rows(segment, self._schedule.label_stride)
        labels = trace.labels[:, stored, :n]
        largest_label = int(labels.max(initial=0))

        def copied(tree: Mapping[str, Array | np.ndarray], *index: slice) -> dict:
            return {name: np.array(values[:, *index]) for name, values in tree.items()}

        self._kept.append(
            Trace(
                labels=labels.astype(np.min_scalar_type(largest_label)),
                draws=copied(trace.draws, kept),
                sample_stats=copied(trace.sample_stats, kept),
                cluster_parameters=copied(
                    trace.cluster_parameters, stored, slice(largest_label + 1)
                ),
                measure_parameters=copied(trace.measure_parameters, stored),
            )
        )

    def outputs(self) -> list[ChainOutput]:
        """The draws of each chain over all the segments."""
        joined = jax.tree.map(_concatenate, *self._kept)
        sweeps_after_warmup = self._schedule.iterations - self._schedule.warmup
        stacked = ChainOutput(
            **joined._asdict(), outlier_probability=self._outlier_sums / sweeps_after_warmup
        )
        return [
            output._replace(
                labels=output.labels[:, :n], outlier_probability=output.outlier_probability[:n]
            )
            for output, n in zip(unstacked(stacked), self._sizes, strict=True)
        ]


def unstacked(tree: Tree) -> list[Tree]:
    """The pytree of each index along the first axis."""
    leaves, structure = jax.tree.flatten(tree)
    return [jax.tree.unflatten(structure, of_one) for of_one in zip(*leaves, strict=True)]


def _concatenate(*segments: np.ndarray) -> np.ndarray:
    """Along the draws. The clusters' parameters are padded with NaN to the most slots of any."""
    if len({segment.shape[2:] for segment in segments}) > 1:
        slots = max(segment.shape[2] for segment in segments)

        def padded(segment: np.ndarray) -> np.ndarray:
            widths = [(0, 0)] * segment.ndim
            widths[2] = (0, slots - segment.shape[2])
            return np.pad(segment, widths, constant_values=np.nan)

        segments = tuple(map(padded, segments))
    return np.concatenate(segments, axis=1)
