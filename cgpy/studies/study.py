"""`Study`: what to simulate and how to analyse it, and a run that can be resumed."""

import math
import os
import re
from collections.abc import Iterable, Mapping
from copy import copy
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool

from cgpy.errors import InputError, warn
from cgpy.runtime.checks import repetitions, whole_number
from cgpy.runtime.host.limits import require_memory
from cgpy.runtime.progress import Progress, progress_callback
from cgpy.runtime.seeds import Seed, as_numbers, resolve_seed
from cgpy.studies import builtin
from cgpy.studies.design import Design, Layout
from cgpy.studies.folder.opening import open_folder
from cgpy.studies.folder.store import Store, stores_in
from cgpy.studies.functions import Function
from cgpy.studies.grid import Grid, Settings
from cgpy.studies.reading import read_study
from cgpy.studies.result import StudyResult, assemble
from cgpy.studies.run.chunks import Rows
from cgpy.studies.run.cluster import run_on_cluster
from cgpy.studies.run.compute import Job
from cgpy.studies.run.local import run_locally
from cgpy.studies.run.plan import Plan

if TYPE_CHECKING:
    from distributed import Client

_RowMask = Bool[np.ndarray, "scenarios replicates"]
_Path = str | os.PathLike[str]
# The least that a row of the table takes while the table is being built.
_BYTES_FOR_A_ROW = 200


class Study:
    """A simulation study: replicates of a simulator and an analysis over a grid of scenarios.

    Each function is given, by name, the factors and settings that its signature has. Scenarios
    that differ only in factors that the simulator does not take are analyses of the same data.

    Args:
        simulator: "species", "outliers", or `function(seed, ...)`, which returns the data or a
            `Simulated`.
        analysis: "species", "mixture", or `function(data, ...)`, which may also take `seed` and
            `truth`. It returns a dict of numbers, vectors or (estimate, lower, upper), and may add
            a `status`. A result that is named as a factor or a setting has that value as its truth.
        grid: Each factor's values, which are combined in every way; or the scenarios, as a list
            of dicts or a data frame. A factor's values may be a dict from names to any objects.
        replicates: The number of replicates of each scenario.
        settings: Values that are the same in every scenario.
        seed: The seed from which every replicate's seeds follow. None draws a fresh one for each
            run, or keeps that of the study in the run's folder.

    Raises:
        InputError: If the grid is malformed, a function lacks one of its arguments, or neither
            function takes some factor or setting.

    Example:
        The mean against the median, on the same simulated normal data:

        >>> import numpy as np
        >>> import cgpy
        >>> def simulate(seed, mu, n):
        ...     return np.random.default_rng(seed).normal(mu, 1, n)
        >>> def analyse(x, estimator):
        ...     return {"mu": np.median(x) if estimator == "median" else x.mean()}
        >>> grid = {"estimator": ["mean", "median"]}
        >>> settings = {"mu": 3, "n": 25}
        >>> study = cgpy.Study(simulate, analyse, grid, replicates=200, settings=settings, seed=0)
        >>> study
        Study(2 scenarios, 200 replicates)
        >>> rmse = study.run(workers=1, progress=False).summary()["rmse"]
        >>> print(rmse["mean", "mu"] < rmse["median", "mu"])
        True
    """

    def __init__(
        self,
        simulator: str | Function,
        analysis: str | Function,
        grid: Grid | None = None,
        *,
        replicates: int = 100,
        settings: Settings | None = None,
        seed: Seed = None,
    ) -> None:
        if not isinstance(settings, Mapping | None):
            raise InputError(f"settings must map names to values; got {settings!r}")
        seed = as_numbers(seed)
        if np.iterable(seed):
            raise InputError(f"a study has one seed; got {seed!r}")
        self.replicates = repetitions("replicates", replicates, 1)
        self.seed = None if seed is None else _checked_or_fresh(seed)
        self._design = Design(
            simulator=builtin.resolve("simulator", simulator),
            analysis=builtin.resolve("analysis", analysis),
            grid={} if grid is None else grid,
            settings=settings or {},
        )
        builtin.check_sizes(self._design)
        row_count = len(self._design.scenarios) * self.replicates
        require_memory(f"a table of {row_count:,} rows", _BYTES_FOR_A_ROW * row_count)

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str], *, replicates: int | None = None) -> "Study":
        """Read a study from a TOML file, whose keys are this class's arguments.

        A function is a built-in's name, or "file.py:function". That runs the Python file, whose
        path is relative to the TOML file.

        Args:
            path: The TOML file.
            replicates: The number of replicates of each scenario, in place of the file's.

        Returns:
            The study, which has not run yet.

        Raises:
            InputError: If a file cannot be read or run, or does not describe a valid study.
        """
        arguments = read_study(path)
        if replicates is not None:
            arguments["replicates"] = replicates
        return cls(**arguments)

    def run(
        self,
        folder: str | os.PathLike[str] | None = None,
        *,
        workers: int | None = None,
        client: "Client | str | None" = None,
        memory: float = 2**28,
        chunk_size: int | None = None,
        retry_failed: bool = False,
        progress: Progress = True,
        timeout: float | None = None,
        shard: str | tuple[int, int] | None = None,
        join: _Path | Iterable[_Path] = (),
    ) -> StudyResult:
        """Compute the replicates that `folder` lacks. No option here changes a result.

        A replicate that raises an exception, crashes or times out is recorded as failed, and the
        others go on. Warnings at the end count those that failed, did not converge, warned or
        gave NaN.

        Args:
            folder: Where finished chunks are kept, with `table.csv` and `summary.csv` at the end.
                Without one, nothing is written.
            workers: How many chunks are computed at once. By default one for each core, or for
                each accelerator. With 0 the functions run in the calling thread, for a debugger.
            client: A Dask `Client`, or its scheduler's address, to run there instead.
            memory: The bytes that a worker's chunk may take.
            chunk_size: The data sets in a chunk. By default a chunk grows until it takes about two
                seconds or fills `memory`.
            retry_failed: Compute again the replicates that the folder records as failed.
            progress: Whether to show progress; or a function of the rows done and the rows in all.
            timeout: The seconds that one call of the simulator or the analysis may take, with
                whatever it compiles.
            shard: "I/N" or (I, N), to compute only the Ith of N shares of the rows. I runs from 1
                to N, or from 0 to N - 1. Shards may use one folder at the same time.
            join: Other folders of this study, or a folder of them, whose rows are copied into
                `folder` first.

        Returns:
            The results of every replicate, including those that earlier runs left in the folder.
            After a shard, the results so far.

        Raises:
            InputError: If the folder holds a different study, or other files.
        """
        if workers is not None and client is not None:
            raise InputError("give workers or a Dask client, not both: a cluster has its own")
        if workers is not None:
            workers = whole_number("workers", workers)
        if chunk_size is not None:
            chunk_size = whole_number("chunk_size", chunk_size, 1)
        memory = whole_number("memory", memory, 1)

        timeout = _checked_timeout(timeout)
        store = None if folder is None else Store(folder)
        names = [join] if isinstance(join, str | os.PathLike) else join
        joined = [found for name in names for found in stores_in(name)]
        if store is None and (joined or shard is not None):
            raise InputError("shard and join need a folder, in which the results come together")

        seed = self._seed_of_run(store, joined, is_shard=shard is not None)
        # The variables that the functions use may have changed since an earlier run.
        design = copy(self._design)
        layout = design.layout(seed, self.replicates)
        wanted = np.ones((len(layout.scenarios), self.replicates), bool)
        if shard is not None:
            wanted = layout.in_shard(*_checked_shard(shard))

        def lacking(chunks: list[Rows]) -> _RowMask:
            return wanted & ~_stored_rows(layout, chunks, count_failures=not retry_failed)

        chunks: list[Rows] = []
        if store is not None:
            chunks = open_folder(store, joined, design, layout, lambda x: lacking(x).any())
        to_compute = lacking(chunks)

        total = int(wanted.sum())
        with progress_callback(progress, "replicates") as report:

            def keep(rows: Rows, still_unfinished: int) -> None:
                if store is not None:
                    store.write_chunk(rows, layout.scenarios)
                chunks.append(rows)
                report(total - still_unfinished, total)

            job = Job(design, layout, timeout)
            plan = Plan(design, to_compute, chunk_size, memory, timeout, keep)
            report(total - plan.unfinished, total)
            if plan.unfinished and client is not None:
                run_on_cluster(job, plan, client)
            elif plan.unfinished:
                run_locally(job, plan, workers)
        if plan.deaths_without_failure:
            died = f"{plan.deaths_without_failure} worker process(es) died"
            warn(f"{died}, and others did their work", RuntimeWarning)

        if store is not None and shard is not None:
            chunks.extend(store.read_new_chunks(layout.scenarios))
        result = assemble(layout, chunks)
        if store is not None and not result.unfinished:
            _finish_folder(store, result, has_grown=bool(joined) or bool(to_compute.any()))
        _warn_of_trouble(result, computed_now=None if result.unfinished else to_compute)
        return result

    def _seed_of_run(self, store: Store | None, joined: list[Store], is_shard: bool) -> int:
        """The study's own seed; without one, that of a folder's study, or else a fresh one."""
        if self.seed is None and store is not None:
            for folder in filter(Store.holds_study, [store, *joined]):
                return folder.read_specification()["seed"]
            if is_shard:
                raise InputError("a study in shards needs a seed, or each would draw its own")
        return _checked_or_fresh(self.seed)

    def __repr__(self) -> str:
        return f"Study({len(self._design.scenarios):,} scenarios, {self.replicates:,} replicates)"


def _checked_or_fresh(seed: Seed) -> int:
    recorded, _ = resolve_seed(seed, 0)
    assert isinstance(recorded, int)
    return recorded


def _checked_timeout(timeout: object) -> float | None:
    if timeout is None:
        return None
    if not isinstance(timeout, Real) or isinstance(timeout, bool) or not float(timeout) > 0:
        raise InputError(f"timeout must be a positive number of seconds; got {timeout!r}")
    return float(timeout) if math.isfinite(timeout) else None


def _checked_shard(shard: object) -> tuple[int, int]:
    text = "/".join(map(str, shard)) if isinstance(shard, tuple | list) else str(shard)
    match = re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", text.strip())
    index, count = map(int, match.groups()) if match else (0, 0)
    if not count or index > count:
        raise InputError(f"shard must read I/N with I at most N, such as 3/16; got {shard!r}")
    return index, count


def _stored_rows(layout: Layout, chunks: list[Rows], count_failures: bool) -> _RowMask:
    is_stored = np.zeros((len(layout.scenarios), layout.replicates), bool)
    for rows in chunks:
        # A folder can hold more replicates than this run asks for.
        done = (rows.replicates < layout.replicates) & (count_failures | (rows.error == ""))
        is_stored[rows.scenarios[done], rows.replicates[done]] = True
    return is_stored


def _finish_folder(store: Store, result: StudyResult, has_grown: bool) -> None:
    if len(result.failures) == len(result.table):
        # No result is lost, and the mended study would otherwise be refused as another one.
        store.discard_if_first_run()
    elif has_grown or store.has_tables:
        # A run that only reads a folder keeps its tables current, but adds no file to it.
        store.write_tables(result.table, result.summary())


def _warn_of_trouble(result: StudyResult, computed_now: _RowMask | None) -> None:
    notes = result._notes()
    if "failed" in notes and computed_now is not None:
        earlier = np.count_nonzero(~computed_now.ravel()[result.failures.index])
        if earlier:
            advice = f"({earlier:,} in an earlier run: retry_failed=True computes them again)"
            notes["failed"] = notes["failed"].replace("failed,", f"failed {advice},", 1)
    for note in notes.values():
        warn(note)
