"""Running chains block by block: their random numbers, their slots and what is kept of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, UInt, UInt32, UInt64

from cgpy.mixture.components.custom import Uncollapsed
from cgpy.mixture.sampler import hyperparameters
from cgpy.mixture.sampler.allocation import Data, unallocated, widened
from cgpy.mixture.sampler.hyperparameters import Model
from cgpy.mixture.sampler.iterations import Chain, Noise, Trace, regroup, run_block
from cgpy.runtime.batching import vectorized
from cgpy.runtime.seeds import substream
from cgpy.runtime.xla.fusion import WIDE_VECTORS

FIRST_SLOTS = 512
FIRST_TABLE_SIZE = 2**20
"""An unused slot costs no time, so only its memory limits the slots at the start."""
FIRST_UNCOLLAPSED_SLOTS = 32
"""Algorithm 8 updates and records the parameters of every slot."""
SLOT_GROWTH = 8
UPDATES_PER_BLOCK = 2**17
SWEEPS_PER_SPLIT = 8
LONGEST_SPLIT_WAIT = 64
"""Splits and merges are tried between blocks, which are then at most this long."""
MOST_ROWS_UNSPLIT, MOST_COLUMNS_UNSPLIT = 256, 7
"""Up to these, single moves mix well, and a fit is spared compiling the others."""
STORED_LABELS = 2**26
"""The most labels that a fit keeps of one data set; beyond that it keeps fewer partitions."""

_run_one = jax.jit(run_block, compiler_options=WIDE_VECTORS)
_run_many = jax.jit(jax.vmap(run_block, (0, 0, 0, None, None)))
_regroup_one = jax.jit(regroup)
_regroup_many = jax.jit(jax.vmap(regroup, (0, 0, 0, None)))


@dataclass(frozen=True)
class Schedule:
    chains: int
    warmup: int
    draws: int
    thin: int
    largest: int
    """The number of points in the largest data set."""
    split_merge: bool | None

    @property
    def label_stride(self) -> int:
        """The labels of one draw in so many are stored."""
        return -(-self.chains * self.draws * self.largest // STORED_LABELS)

    @property
    def iterations(self) -> int:
        return self.warmup + self.draws * self.thin

    def kept(self, stride: int = 1) -> range:
        """The iterations that give every `stride`-th draw."""
        return range(self.warmup + self.thin - 1, self.iterations, self.thin * stride)


class Kept(NamedTuple):
    """What a chain contributes to the fields of the same names in a fit."""

    draws: dict[str, np.ndarray]
    labels: UInt[np.ndarray, "stored n"]
    cluster_parameters: dict[str, np.ndarray]
    outlier_probability: Float[np.ndarray, " n"]


class Run:
    """One chain on one data set. Its random numbers depend on `key` and `index` alone."""

    def __init__(
        self, data: Data, model: Model, schedule: Schedule, key: UInt32[np.ndarray, "2"], index: int
    ) -> None:
        self._streams = [substream(key, index, purpose) for purpose in range(5)]
        self.data, self.schedule, self._n = data, schedule, int(data.n)
        start = hyperparameters.initial(model, self._streams[2])
        sums = np.zeros(len(data.points))
        cluster_size = sum(leaf.size for leaf in jax.tree.leaves(data.kernel.empty))
        slots = min(FIRST_SLOTS, max(8, FIRST_TABLE_SIZE // cluster_size))
        strays = None
        if isinstance(data.kernel, Uncollapsed):
            slots, strays = FIRST_UNCOLLAPSED_SLOTS, data.log_contaminant
        self.chain = Chain._make((unallocated(data, slots), start, sums, strays))
        self._length = max(1, UPDATES_PER_BLOCK // max(256, len(data.points)))
        self._splits = 0
        if _splitting(data, schedule.split_merge):
            self._length = min(self._length, LONGEST_SPLIT_WAIT)
            self._splits = max(1, self._length // SWEEPS_PER_SPLIT)
        self._draws: list[dict[str, np.ndarray]] = []
        self._labels: list[np.ndarray] = []
        self._parameters: list[dict[str, np.ndarray]] = []

    def blocks(self) -> list[range]:
        """The iterations in blocks, one of which ends with the warm-up."""
        warmup, end = self.schedule.warmup, self.schedule.iterations
        edges = sorted({*range(0, end, self._length), warmup, end})
        return [range(*ends) for ends in pairwise(edges)]

    def split_seeds(self, block: range) -> UInt64[np.ndarray, " moves"]:
        """One for each split or merge that is to follow the block."""
        due = self._splits and block.stop % (self._splits * SWEEPS_PER_SPLIT) == 0
        return self._streams[4].bit_generator.random_raw(self._splits if due else 0)

    def noise(self, count: int) -> Noise:
        """The next `count` iterations' random numbers, in arrays as long as a full block."""
        length = self._length
        sweep = np.empty((length, len(self.data.points)))
        normals = np.empty((length, hyperparameters.NORMALS + self.chain.hyperparameters.z.size))
        uniforms = np.empty((length, hyperparameters.UNIFORMS))
        sweep[:count, : self._n] = self._streams[0].random((count, self._n))
        self._streams[1].standard_normal(out=normals[:count])
        self._streams[2].random(out=uniforms[:count])
        seeds = np.zeros(length, np.uint64)
        seeds[:count] = self._streams[3].bit_generator.random_raw(count)
        return Noise._make((sweep, normals, uniforms, seeds))

    def accept(self, chain: Chain, trace: Trace, block: range) -> None:
        """Take the result of a block."""
        start, stop = block.start, block.stop

        def rows(kept: range) -> slice:
            first = max(kept.start - start, (kept.start - start) % kept.step)
            return slice(first, stop - start, kept.step)

        if stop == self.schedule.warmup:
            chain = chain._replace(outlier_sums=np.zeros(chain.outlier_sums.shape))  # type: ignore[arg-type]
        self.chain, kept = chain, rows(self.schedule.kept())
        self._draws.append({name: np.array(value[kept]) for name, value in trace.draws.items()})
        stored = rows(self.schedule.kept(self.schedule.label_stride))
        labels = np.asarray(trace.labels)[stored, : self._n]
        self._labels.append(labels.astype(np.min_scalar_type(labels.max(initial=0))))
        used = slice(int(labels.max(initial=0)) + 1)
        self._parameters.append(jax.tree.map(lambda x: np.array(x[stored, used]), trace.parameters))

    def result(self) -> Kept:
        draws = jax.tree.map(lambda *blocks: np.concatenate(blocks), *self._draws)
        sweeps = self.schedule.iterations - self.schedule.warmup
        probability = np.asarray(self.chain.outlier_sums)[: self._n] / sweeps
        parameters = jax.tree.map(_joined, *self._parameters)
        return Kept(draws, np.concatenate(self._labels), parameters, probability)


def _splitting(data: Data, asked: bool | None) -> bool:
    rows, width = data.points.shape
    needed = rows > MOST_ROWS_UNSPLIT or width > MOST_COLUMNS_UNSPLIT
    return not isinstance(data.kernel, Uncollapsed) and (needed if asked is None else asked)


def _joined(*blocks: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
    """Blocks of draws in one array, as wide as the block that used the most slots."""
    width = max(block.shape[1] for block in blocks)
    joined = np.full((sum(map(len, blocks)), width, *blocks[0].shape[2:]), np.nan)
    for start, block in zip(np.cumsum([0, *map(len, blocks)]), blocks, strict=False):
        joined[start : start + len(block), : block.shape[1]] = block
    return joined


def advance(
    runs: Sequence[Run], model: Model, blocks: Sequence[range], tick: Callable[[int], None]
) -> None:
    """Take runs of one shape through some blocks together; `tick` hears of the sweeps done."""
    # JAX would copy NumPy arrays at every call, and a large set's block is a single sweep.
    data = [run.data if vectorized() else jax.device_put(run.data) for run in runs]
    for block in blocks:
        noises = [run.noise(len(block)) for run in runs]
        seeds = [run.split_seeds(block) for run in runs]
        span = np.array([block.start, block.stop, runs[0].schedule.warmup])
        while True:
            rows = list(zip(data, (run.chain for run in runs), noises, strict=True))
            chains, traces = zip(*_mapped(_run_one, _run_many, rows, model, span), strict=True)
            if seeds[0].size:
                moves = list(zip(data, chains, seeds, strict=True))
                chains = tuple(_mapped(_regroup_one, _regroup_many, moves, model))
            slots = len(runs[0].chain.allocation.sizes)
            if all(int(chain.allocation.most) + 1 < slots for chain in chains):
                break
            # The same state and random numbers give the chain that unlimited slots would.
            for run in runs:
                wider = widened(run.data, run.chain.allocation, slots * SLOT_GROWTH)
                run.chain = run.chain._replace(allocation=wider)
        for run, chain, trace in zip(runs, chains, traces, strict=True):
            run.accept(chain, trace, block)
        tick(len(block) * len(runs))


def _mapped(one: Any, many: Any, rows: Sequence[tuple], *shared: Any) -> list[Any]:
    """A kernel of each row of arguments: by `one` in turn, or by `many` at once."""
    if not vectorized():
        return [jax.tree.map(np.asarray, one(*row, *shared)) for row in rows]
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *rows)
    leaves, structure = jax.tree.flatten(jax.device_get(many(*stacked, *shared)))
    return [jax.tree.unflatten(structure, row) for row in zip(*leaves, strict=True)]
