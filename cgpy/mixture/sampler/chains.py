"""One chain between its segments: its start, its random numbers, and the draws that it keeps."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Shaped, UInt, UInt64

from cgpy.mixture.components.custom import UncollapsedKernel
from cgpy.mixture.components.kernel import host_array
from cgpy.mixture.sampler import hyperparameters
from cgpy.mixture.sampler.allocation import Data, all_contaminants, with_more_slots
from cgpy.mixture.sampler.hyperparameters import HyperparameterModel
from cgpy.mixture.sampler.iterations import ChainState, Trace
from cgpy.mixture.sampler.randomness import RandomNumbers, RandomStreams
from cgpy.mixture.sampler.schedule import Schedule
from cgpy.runtime.types import KeyData

# An empty slot costs no time, so only memory limits the slots with which a chain starts.
MOST_FIRST_SLOTS = 512
FEWEST_FIRST_SLOTS = 8
FIRST_TABLE_SIZE = 2**20

FIRST_UNCOLLAPSED_SLOTS = 32
"""Algorithm 8 starts with fewer, as it updates and records the parameters of every slot."""
SLOT_GROWTH = 8


class ChainOutput(NamedTuple):
    """What a chain contributes to the fields of the same names in a `MixtureFit`."""

    draws: dict[str, Shaped[np.ndarray, " draws"]]
    sample_stats: dict[str, Bool[np.ndarray, " draws"]]
    labels: UInt[np.ndarray, "stored n"]
    cluster_parameters: dict[str, Float[np.ndarray, "stored slots ..."]]
    outlier_probability: Float[np.ndarray, " n"]


class Chain:
    """One chain on one data set. Its random numbers depend on `key` and `index` alone."""

    def __init__(
        self, data: Data, model: HyperparameterModel, schedule: Schedule, key: KeyData, index: int
    ) -> None:
        self.data = data
        self.schedule = schedule
        self._n = int(data.n)
        self._segmentation = schedule.segmentation(data)
        self._streams = RandomStreams(key, index)
        self.state = _initial_state(data, model, self._streams.hyperparameter_uniforms)

        # Each of these has an entry for each segment so far.
        self._draws: list[dict[str, np.ndarray]] = []
        self._sample_stats: list[dict[str, np.ndarray]] = []
        self._labels: list[np.ndarray] = []
        self._cluster_parameters: list[dict[str, np.ndarray]] = []

    def segments(self) -> list[range]:
        return self.schedule.segments(self._segmentation.length)

    def draw_random_numbers(self, segment: range) -> RandomNumbers:
        return self._streams.draw(
            len(segment),
            length=self._segmentation.length,
            n=self._n,
            rows=len(self.data.points),
            hmc_dimension=self.state.hyperparameters.z.size,
        )

    def draw_split_merge_seeds(self, segment: range) -> UInt64[np.ndarray, " moves"]:
        """One for each split or merge that is to follow the segment."""
        return self._streams.split_merge_seeds.random_raw(self._segmentation.moves_after(segment))

    def add_slots(self) -> None:
        """Make room for more clusters."""
        allocation = self.state.allocation
        slots = len(allocation.sizes) * SLOT_GROWTH
        self.state = self.state._replace(allocation=with_more_slots(self.data, allocation, slots))

    def finish_segment(self, segment: range, state: ChainState, trace: Trace) -> None:
        """Go on from `state`, and copy from the trace the rows that are to be kept."""
        if segment.stop == self.schedule.warmup:
            state = state._replace(outlier_sums=host_array(np.zeros(state.outlier_sums.shape)))
        self.state = state

        kept = self.schedule.kept_rows(segment)
        self._draws.append(jax.tree.map(lambda x: np.array(x[kept]), trace.draws))
        self._sample_stats.append(jax.tree.map(lambda x: np.array(x[kept]), trace.sample_stats))

        stored = self.schedule.kept_rows(segment, self.schedule.label_stride)
        labels = np.asarray(trace.labels)[stored, : self._n]
        largest_label = int(labels.max(initial=0))
        self._labels.append(labels.astype(np.min_scalar_type(largest_label)))
        used_slots = slice(largest_label + 1)
        self._cluster_parameters.append(
            jax.tree.map(lambda x: np.array(x[stored, used_slots]), trace.cluster_parameters)
        )

    def output(self) -> ChainOutput:
        """The draws of all the segments."""
        sweeps_after_warmup = self.schedule.iterations - self.schedule.warmup
        outlier_sums = np.asarray(self.state.outlier_sums)[: self._n]
        return ChainOutput(
            draws=jax.tree.map(_concatenate, *self._draws),
            sample_stats=jax.tree.map(_concatenate, *self._sample_stats),
            labels=np.concatenate(self._labels),
            cluster_parameters=jax.tree.map(_concatenate_slots, *self._cluster_parameters),
            outlier_probability=outlier_sums / sweeps_after_warmup,
        )


def _initial_state(
    data: Data, model: HyperparameterModel, generator: np.random.Generator
) -> ChainState:
    """Step (i). Every point starts as a contaminant, and the first sweep forms the clusters."""
    if isinstance(data.kernel, UncollapsedKernel):
        slots = FIRST_UNCOLLAPSED_SLOTS
        contaminant_log_kernel = data.log_contaminant
    else:
        numbers_per_slot = sum(leaf.size for leaf in jax.tree.leaves(data.kernel.empty))
        slots = min(MOST_FIRST_SLOTS, max(FEWEST_FIRST_SLOTS, FIRST_TABLE_SIZE // numbers_per_slot))
        contaminant_log_kernel = None
    return ChainState(
        allocation=all_contaminants(data, slots),
        hyperparameters=hyperparameters.initial_values(model, generator),
        outlier_sums=host_array(np.zeros(len(data.points))),
        contaminant_log_kernel=contaminant_log_kernel,
    )


def _concatenate(*segments: np.ndarray) -> np.ndarray:
    return np.concatenate(segments)


def _concatenate_slots(*segments: np.ndarray) -> Float[np.ndarray, "stored slots ..."]:
    """Segments of one parameter, padded with NaN to the most slots that any of them used."""
    stored = sum(len(segment) for segment in segments)
    slots = max(segment.shape[1] for segment in segments)
    parameter_shape = segments[0].shape[2:]
    joined = np.full((stored, slots, *parameter_shape), np.nan)
    start = 0
    for segment in segments:
        joined[start : start + len(segment), : segment.shape[1]] = segment
        start += len(segment)
    return joined
