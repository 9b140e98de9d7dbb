"""Takes chains through their segments: on threads on a CPU, and under `vmap` on an accelerator."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from threading import Lock
from typing import TypeVar

import jax
import numpy as np

from cgpy.mixture.sampler.allocation import Data
from cgpy.mixture.sampler.chains import Chain
from cgpy.mixture.sampler.hyperparameters import HyperparameterModel
from cgpy.mixture.sampler.iterations import run_segment, run_split_merge
from cgpy.runtime.batching import thread_map, vectorized
from cgpy.runtime.progress import ProgressCallback
from cgpy.runtime.xla.wide_vectors import jit_with_wide_vectors

Result = TypeVar("Result")

SEGMENTS_PER_TASK = 32
"""A thread cannot be interrupted, so it is given only so many segments at a time."""

_segment_of_one_chain = jit_with_wide_vectors(run_segment)
_segment_of_many_chains = jax.jit(jax.vmap(run_segment, (0, 0, 0, None, None)))
_split_merge_of_one_chain = jax.jit(run_split_merge)
_split_merge_of_many_chains = jax.jit(jax.vmap(run_split_merge, (0, 0, 0, None)))


def run_chains(
    chains: Sequence[Chain], model: HyperparameterModel, progress: ProgressCallback
) -> None:
    """Run every chain to its end. `progress` hears of the sweeps that are done."""
    total_sweeps = sum(chain.schedule.iterations for chain in chains)
    sweeps_done = 0
    lock = Lock()

    def run_task(task: tuple[list[Chain], list[range]]) -> None:
        nonlocal sweeps_done
        group, segments = task
        # JAX would copy NumPy arrays at every call, and a large data set's segment is one sweep.
        data = [chain.data if vectorized() else jax.device_put(chain.data) for chain in group]
        for segment in segments[:SEGMENTS_PER_TASK]:
            _advance(group, data, model, segment)
            with lock:
                sweeps_done += len(segment) * len(group)
                progress(sweeps_done, total_sweeps)

    tasks = [(group, group[0].segments()) for group in _groups(chains)]
    while tasks:
        thread_map(run_task, tasks)
        tasks = [
            (group, segments[SEGMENTS_PER_TASK:])
            for group, segments in tasks
            if len(segments) > SEGMENTS_PER_TASK
        ]


def _groups(chains: Sequence[Chain]) -> list[list[Chain]]:
    """The chains that run together: under `vmap` all those of one shape, otherwise each alone."""
    if not vectorized():
        return [[chain] for chain in chains]
    by_shape = defaultdict(list)
    for chain in chains:
        by_shape[chain.data.points.shape].append(chain)
    return list(by_shape.values())


def _advance(
    chains: Sequence[Chain], data: Sequence[Data], model: HyperparameterModel, segment: range
) -> None:
    """Take a group of chains through one segment, and the splits and merges that follow it."""
    random_numbers = [chain.draw_random_numbers(segment) for chain in chains]
    seeds = [chain.draw_split_merge_seeds(segment) for chain in chains]
    bounds = np.array([segment.start, segment.stop, chains[0].schedule.warmup])
    while True:
        states = [chain.state for chain in chains]
        results = _for_each_chain(
            _segment_of_one_chain,
            _segment_of_many_chains,
            per_chain=(data, states, random_numbers),
            shared=(model, bounds),
        )
        states = [state for state, _ in results]
        traces = [trace for _, trace in results]
        if seeds[0].size:
            states = _for_each_chain(
                _split_merge_of_one_chain,
                _split_merge_of_many_chains,
                per_chain=(data, states, seeds),
                shared=(model,),
            )
        if all(state.allocation.has_enough_slots for state in states):
            break
        # Start the segment again with more slots. The same state and random numbers then give the
        # chain that unlimited slots would.
        for chain in chains:
            chain.add_slots()
    for chain, state, trace in zip(chains, states, traces, strict=True):
        chain.finish_segment(segment, state, trace)


def _for_each_chain(
    of_one: Callable[..., Result],
    of_many: Callable[..., Result],
    per_chain: Sequence[Sequence[object]],
    shared: Sequence[object],
) -> list[Result]:
    """Each chain's result as NumPy arrays: from `of_one` in turn, or from `of_many` at once.

    `per_chain` are the leading arguments, each with a value for each chain. `shared` follow them.
    """
    calls = list(zip(*per_chain, strict=True))
    if not vectorized():
        return [jax.tree.map(np.asarray, of_one(*arguments, *shared)) for arguments in calls]
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *calls)
    results = jax.device_get(of_many(*stacked, *shared))
    leaves, structure = jax.tree.flatten(results)
    return [jax.tree.unflatten(structure, of_chain) for of_chain in zip(*leaves, strict=True)]
