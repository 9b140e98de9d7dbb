"""The work that is left, cut into chunks as workers ask for it.

A chunk holds data sets of one shape. The first of a shape holds one, which shows its cost; later
ones grow to last about `SECONDS`, as far as the memory budget allows.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from threading import RLock

import numpy as np
from jaxtyping import Bool

from cgpy.studies.design import Design, Indices
from cgpy.studies.run.compute import Chunk, Outcome, Rows

SECONDS = 2.0
_GROWTH = 4
_LARGEST = 2**14


@dataclass
class _Group:
    """The data sets of one shape that are yet to be handed out."""

    sources: Indices
    replicates: Indices
    bytes_each: float
    size: float = 1


class Plan:
    """Safe to use from several threads. `keep` is given each chunk's rows as they arrive."""

    def __init__(
        self,
        design: Design,
        wanted: Bool[np.ndarray, "scenarios replicates"],
        chunk_size: int | None,
        memory: float,
        keep: Callable[[Rows], None],
    ) -> None:
        self._design, self._wanted, self._keep = design, wanted, keep
        self._chunk_size, self._memory = chunk_size, memory
        self._lock, self._vectorized = RLock(), False
        self._returned: list[Chunk] = []
        self.unfinished = int(wanted.sum())

        self._sharing = defaultdict(list)
        for scenario, source in enumerate(design.source):
            self._sharing[source].append(scenario)
        by_shape = defaultdict(list)
        for source in self._sharing:
            scenario = design.scenarios[source]
            by_shape[design.simulator.shape(scenario), design.analysis.shape(scenario)].append(
                source
            )
        self._groups = [self._group(sources) for sources in by_shape.values()]
        self._group_of = {
            source: group
            for group, sources in zip(self._groups, by_shape.values(), strict=True)
            for source in sources
        }

    def _group(self, sources: list[int]) -> _Group:
        design = self._design
        # Replicate by replicate, so that each chunk has its share of cheap and dear scenarios.
        needed = np.array([self._wanted[self._sharing[source]].any(0) for source in sources])
        replicates, which = np.nonzero(needed.T)
        bytes_each = max(
            design.simulator.bytes_each(design.scenarios[source])
            + sum(design.analysis.bytes_each(design.scenarios[i]) for i in self._sharing[source])
            for source in sources
        )
        return _Group(np.array(sources)[which], replicates, bytes_each)

    @property
    def waiting(self) -> int:
        """How many more chunks there could be."""
        with self._lock:
            return len(self._returned) + sum(len(group.sources) for group in self._groups)

    def take(self, workers: int) -> Chunk | None:
        """The next chunk, or None if all are handed out."""
        with self._lock:
            if self._returned:
                return self._returned.pop()
            group = next((group for group in self._groups if len(group.sources)), None)
            if group is None:
                return None
            size = self._size(group, workers)
            sources, group.sources = np.split(group.sources, [size])
            replicates, group.replicates = np.split(group.replicates, [size])
        rows = [
            (scenario, replicate)
            for source, replicate in zip(sources, replicates, strict=True)
            for scenario in self._sharing[source]
            if self._wanted[scenario, replicate]
        ]
        return Chunk(*np.array(rows).T)

    def _size(self, group: _Group, workers: int) -> int:
        if self._chunk_size:
            return self._chunk_size
        # Chunks shrink towards the end, so that the workers finish together.
        share = self.waiting / (workers if self._vectorized else 2 * workers - 1)
        size = min(group.size, self._memory / max(group.bytes_each, 1), _LARGEST)
        # Powers of two, so that a function compiled for each batch size compiles a few times.
        return min(2 ** int(np.log2(max(size, 1))), 2 ** int(np.ceil(np.log2(max(share, 1)))))

    def give_back(self, chunk: Chunk) -> None:
        """A chunk whose worker was lost."""
        with self._lock:
            self._returned.append(chunk)

    def finish(self, outcome: Outcome) -> None:
        rows = outcome.rows
        sources = self._design.source[rows.scenarios]
        count = len(set(zip(sources, rows.replicates, strict=True)))
        with self._lock:
            self._keep(rows)
            self.unfinished -= len(sources)
            group, self._vectorized = self._group_of[sources[0]], outcome.vectorized
            # An analysis works on a copy of its data.
            group.bytes_each = max(group.bytes_each, 2 * outcome.data_bytes)
            # On an accelerator a full chunk takes little longer than a single replicate.
            paced = count * min(_GROWTH, SECONDS / max(outcome.seconds, 1e-9))
            group.size = _LARGEST if outcome.vectorized else paced
