"""The work that is left, cut into chunks as workers ask for it.

A chunk holds data sets of one shape, which means that they agree on every static factor. The first
chunk of a shape holds one data set, which shows its cost. Later ones grow to last about
`_TARGET_SECONDS`, as far as the memory budget allows.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from threading import RLock

import numpy as np
from jaxtyping import Bool, Int

from cgpy.studies.design import Design
from cgpy.studies.run.chunks import Chunk, Failure, Interruption, Outcome, Rows, tabulate

_TARGET_SECONDS = 2.0
# The most by which a chunk can be larger than the one that was timed.
_LARGEST_GROWTH = 4
_LARGEST_CHUNK = 2**14


@dataclass
class _Queue:
    """The data sets of one shape that are yet to be handed out.

    Attributes:
        sources, replicates: Each data set's source scenario (see `Design`) and its replicate.
        bytes_each: The memory that one data set needs, as declared or as measured.
        size_for_time: The data sets that the next chunk may hold, going by the last one's time.
    """

    sources: Int[np.ndarray, " data_sets"]
    replicates: Int[np.ndarray, " data_sets"]
    bytes_each: float
    size_for_time: float = 1


class Plan:
    """Hands out chunks and takes their outcomes. It is safe to use from several threads.

    Args:
        design: The study's design.
        to_compute: Which replicates of which scenarios are needed.
        chunk_size: The data sets in every chunk, or None to go by time and memory.
        memory: The bytes that a chunk may take.
        timeout: The seconds that a call of a function may take, if they are limited.
        keep: Called with each chunk's rows as they arrive, and the number of rows then unfinished.

    Attributes:
        unfinished: The number of rows that are waiting or being computed.
    """

    def __init__(
        self,
        design: Design,
        to_compute: Bool[np.ndarray, "scenarios replicates"],
        chunk_size: int | None,
        memory: float,
        timeout: float | None,
        keep: Callable[[Rows, int], None],
    ) -> None:
        self.unfinished = int(to_compute.sum())
        self._design = design
        self._to_compute = to_compute
        self._chunk_size = chunk_size
        self._memory = memory
        # A batched function takes a whole chunk in one call.
        self._target_seconds = min(_TARGET_SECONDS, (timeout or np.inf) / 2)
        self._keep = keep
        self._lock = RLock()
        self._workers_are_vectorized = False
        self._given_back: list[Chunk] = []
        self._suspects: set[tuple[int, int]] = set()

        self._scenarios_of_source: dict[int, list[int]] = defaultdict(list)
        for scenario, source in enumerate(design.source):
            self._scenarios_of_source[source].append(scenario)

        sources_of_shape = defaultdict(list)
        for source in self._scenarios_of_source:
            simulator_shape = design.simulator.static_levels(design.scenarios[source])
            analysis_shape = design.analysis.static_levels(design.scenarios[source])
            sources_of_shape[simulator_shape, analysis_shape].append(source)

        self._queues: list[_Queue] = []
        self._queue_of_source: dict[int, _Queue] = {}
        for sources in sources_of_shape.values():
            queue = self._new_queue(sources)
            self._queues.append(queue)
            self._queue_of_source.update(dict.fromkeys(sources, queue))

    @property
    def most_chunks_left(self) -> int:
        """How many more chunks could be handed out, if each new one held a single data set."""
        with self._lock:
            return len(self._given_back) + sum(len(queue.sources) for queue in self._queues)

    @property
    def deaths_without_failure(self) -> int:
        """How many rows were running when their process died, and have not killed another."""
        return len(self._suspects)

    @property
    def largest_declared_bytes(self) -> float:
        """The most memory that the functions declare for one of the data sets that are left."""
        return max((queue.bytes_each for queue in self._queues if len(queue.sources)), default=0)

    def take(self, workers: int) -> Chunk | None:
        """The next chunk for one of that many workers, or None if all are handed out."""
        with self._lock:
            if self._given_back:
                return self._given_back.pop()
            queue = next((queue for queue in self._queues if len(queue.sources)), None)
            if queue is None:
                return None
            size = self._next_size(queue, workers)
            sources, queue.sources = np.split(queue.sources, [size])
            replicates, queue.replicates = np.split(queue.replicates, [size])
        rows = [
            (scenario, replicate)
            for source, replicate in zip(sources, replicates, strict=True)
            for scenario in self._scenarios_of_source[source]
            if self._to_compute[scenario, replicate]
        ]
        row_scenarios, row_replicates = np.array(rows).T
        return Chunk(row_scenarios, row_replicates)

    def give_back(self, *chunks: Chunk) -> None:
        """Take back chunks that were not finished, to hand them out again, the first one first."""
        with self._lock:
            self._given_back.extend(chunk for chunk in reversed(chunks) if len(chunk.scenarios))

    def give_back_in_halves(self, chunk: Chunk) -> None:
        """Take back a chunk that holds a troublesome row, when it is not known which."""
        half = len(chunk.scenarios) // 2
        self.give_back(chunk.part(slice(half)), chunk.part(slice(half, None)))

    def settle(self, chunk: Chunk, ending: Outcome | Interruption) -> None:
        """Take what became of a chunk."""
        with self._lock:
            if isinstance(ending, Outcome):
                self._finish(ending)
            elif ending.row is None and len(chunk.scenarios) > 1:
                self.give_back_in_halves(chunk)
            else:
                self._blame(chunk, ending.row or 0, ending)

    def fail(self, chunk: Chunk, reason: str) -> None:
        """Record all of a chunk's rows as failed."""
        with self._lock:
            self._record(tabulate(chunk, [Failure(reason)] * len(chunk.scenarios)))

    def _blame(self, chunk: Chunk, row: int, interruption: Interruption) -> None:
        """Set apart the row that was running, and hand out the others again.

        A process can be killed for another's fault, so a row fails only at its second death.
        """
        positions = np.arange(len(chunk.scenarios))
        is_blamed = positions == row
        if interruption.role == "simulator":
            sources = self._design.source[chunk.scenarios]
            is_blamed = (sources == sources[row]) & (chunk.replicates == chunk.replicates[row])
        before = chunk.part(~is_blamed & (positions < row))
        after = chunk.part(~is_blamed & (positions > row))
        self.give_back(before, after)

        suspect = int(chunk.scenarios[row]), int(chunk.replicates[row])
        if not interruption.timed_out and suspect not in self._suspects:
            self._suspects.add(suspect)
            self.give_back(chunk.part(is_blamed))
            return
        self._suspects.discard(suspect)
        self.fail(chunk.part(is_blamed), f"{interruption.role or 'worker'}: {interruption.reason}")

    def _record(self, rows: Rows) -> None:
        # The rows count as finished only once they are kept, which can fail.
        still_unfinished = self.unfinished - len(rows.scenarios)
        self._keep(rows, still_unfinished)
        self.unfinished = still_unfinished

    def _finish(self, outcome: Outcome) -> None:
        """Keep a chunk's rows, and size later chunks of its shape by its time and memory."""
        rows = outcome.rows
        self._record(rows)
        self._workers_are_vectorized = outcome.vectorized
        sources = self._design.source[rows.scenarios]
        queue = self._queue_of_source[sources[0]]
        # Twice, since an analysis works on a copy of its data.
        queue.bytes_each = max(queue.bytes_each, 2 * outcome.data_bytes)
        if outcome.vectorized:
            # On an accelerator a full chunk takes little longer than a single replicate.
            queue.size_for_time = _LARGEST_CHUNK
        else:
            data_set_count = len(set(zip(sources.tolist(), rows.replicates.tolist(), strict=True)))
            growth = self._target_seconds / max(outcome.seconds, 1e-9)
            queue.size_for_time = data_set_count * min(_LARGEST_GROWTH, growth)

    def _new_queue(self, sources: list[int]) -> _Queue:
        """The data sets of those sources that some row still needs."""
        is_needed = np.array(
            [self._to_compute[self._scenarios_of_source[source]].any(axis=0) for source in sources]
        )
        # Replicate by replicate, so that each chunk has its share of cheap and costly scenarios.
        replicates, source_positions = np.nonzero(is_needed.T)
        bytes_each = max(map(self._declared_bytes, sources))
        return _Queue(np.array(sources)[source_positions], replicates, bytes_each)

    def _declared_bytes(self, source: int) -> float:
        """The memory that the functions declare for one data set and all its analyses."""
        design = self._design
        simulation = design.simulator.bytes_each(design.scenarios[source])
        scenarios = [design.scenarios[i] for i in self._scenarios_of_source[source]]
        return simulation + sum(map(design.analysis.bytes_each, scenarios))

    def _next_size(self, queue: _Queue, workers: int) -> int:
        """The number of data sets in the next chunk.

        It is a power of two, so that a function that compiles for each batch size does so only a
        few times.
        """
        if self._chunk_size:
            return self._chunk_size
        size_for_memory = self._memory / max(queue.bytes_each, 1)
        limit = min(queue.size_for_time, size_for_memory, _LARGEST_CHUNK)
        # Chunks shrink towards the end, so that the workers finish together.
        shares = workers if self._workers_are_vectorized else 2 * workers - 1
        share = self.most_chunks_left / shares
        return min(_power_of_two_below(limit), _power_of_two_above(share))


def _power_of_two_below(size: float) -> int:
    return 2 ** int(np.log2(max(size, 1)))


def _power_of_two_above(size: float) -> int:
    return 2 ** int(np.ceil(np.log2(max(size, 1))))
