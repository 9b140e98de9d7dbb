"""Takes chains through their segments: on threads on a CPU, and under `vmap` on accelerators."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from threading import Lock
from typing import NamedTuple

import jax
import numpy as np

from cgpy.mixture.run.chains import ChainOutput, Recorder, unstacked
from cgpy.mixture.run.schedule import Schedule, segment_length
from cgpy.mixture.run.segments import Chain, Segment, run_segment
from cgpy.mixture.sampler.allocation import with_more_slots
from cgpy.runtime.batching import map_rows, thread_map, use_threads
from cgpy.runtime.xla.wide_vectors import jit_with_wide_vectors

SLOT_GROWTH = 8
SLOT_GROWTH_OF_A_SCAN = 2
"""The scan weighs every slot, so it is given few that it does not need."""

_segment_of_one_chain = jit_with_wide_vectors(run_segment)


class Run(NamedTuple):
    """A chain at the end of a schedule, from which it can go on, and its draws."""

    chain: Chain
    output: ChainOutput


def run_chains(
    chains: Sequence[Chain], schedule: Schedule, report_sweeps: Callable[[int], None]
) -> list[Run]:
    """Run every chain to the end of the schedule. `report_sweeps` hears of each segment's."""
    lock = Lock()

    def report(sweeps: int) -> None:
        with lock:
            report_sweeps(sweeps)

    def run_group(members: list[int]) -> list[Run]:
        return _run_together([chains[i] for i in members], schedule, report)

    if chains[0].state.data.loops.fixed:
        by_shape = defaultdict(list)
        for i, chain in enumerate(chains):
            state = chain.state
            by_shape[len(state.labels), len(state.allocation.sizes), state.moves is None].append(i)
        groups = list(by_shape.values())
        # One stack fills the devices, so the stacks go one after another.
        runs = list(map(run_group, groups))
    else:
        groups = [[i] for i in range(len(chains))]
        runs = thread_map(run_group, groups)
    by_index = {
        i: run for pair in zip(groups, runs, strict=True) for i, run in zip(*pair, strict=True)
    }
    return [by_index[i] for i in range(len(chains))]


def _run_together(
    chains: Sequence[Chain], schedule: Schedule, report: Callable[[int], None]
) -> list[Run]:
    """Run one chain of a CPU, or a stack of chains of one shape."""
    data = chains[0].state.data
    is_stack = data.loops.fixed
    length = segment_length(data, len(chains))
    recorder = Recorder(schedule, [int(chain.state.data.n) for chain in chains])
    current = jax.tree.map(lambda *leaves: np.stack(leaves), *chains) if is_stack else chains[0]

    def advance(iterations: range) -> None:
        nonlocal current
        state, trace, outlier_sums = _with_enough_slots(current, len(iterations), length)
        current = current._replace(state=state)
        if iterations.stop > schedule.warmup:
            recorded = jax.tree.map(np.asarray, (trace, outlier_sums))
            if not is_stack:
                recorded = jax.tree.map(lambda leaf: leaf[None], recorded)
            recorder.add(iterations, *recorded)
        report(len(iterations) * len(chains))

    # Unlike a plain loop, this begins no further segment after Ctrl-C.
    with use_threads(1):
        thread_map(advance, schedule.segments(length))
    ends = unstacked(current) if is_stack else [current]
    return [Run(*pair) for pair in zip(ends, recorder.outputs(), strict=True)]


def _with_enough_slots(chain: Chain, iterations: int, length: int) -> Segment:
    """One segment of a chain or of a stack, which starts again if the clusters fill the slots.

    The same state and random numbers then give the chain that unlimited slots would.
    """
    is_stack = chain.state.data.loops.fixed
    shared = np.int32(iterations), np.empty((length, 0))
    while True:
        if is_stack:
            segment = map_rows(run_segment, chain, *shared)
        else:
            segment = _segment_of_one_chain(chain, *shared)
        slots = segment.state.allocation.sizes.shape[-1]
        if np.max(np.asarray(segment.state.allocation.largest_k)) + 1 < slots:
            return segment
        slots *= SLOT_GROWTH_OF_A_SCAN if is_stack else SLOT_GROWTH
        allocation = with_more_slots(chain.state.allocation, slots)
        chain = chain._replace(state=chain.state._replace(allocation=allocation))
