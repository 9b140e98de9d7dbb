"""`Study`: what to simulate and how to analyse it, and a run that can be resumed."""

import os
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool

from cgpy.errors import InputError, warn
from cgpy.runtime.checks import whole_number
from cgpy.runtime.progress import Progress, progress_callback
from cgpy.runtime.seeds import Seed, as_numbers, resolve_seed
from cgpy.studies import builtin
from cgpy.studies.design import Design
from cgpy.studies.fingerprint import other_release, specification
from cgpy.studies.functions import Function
from cgpy.studies.grid import Grid, Settings
from cgpy.studies.reading import read_study
from cgpy.studies.result import StudyResult, assemble
from cgpy.studies.run.chunks import Rows
from cgpy.studies.run.cluster import run_on_cluster
from cgpy.studies.run.local import run_locally
from cgpy.studies.run.plan import Plan
from cgpy.studies.store import Store

if TYPE_CHECKING:
    from distributed import Client

_RowMask = Bool[np.ndarray, "scenarios replicates"]


class Study:
    """A simulation study: replicates of a simulator and an analysis over a grid of scenarios.

    Each function is given, by name, the factors and settings that its signature has. Scenarios
    that differ only in factors that the simulator does not take are analyses of the same data.

    Args:
        simulator: "species", "outliers", or `function(seed, ...)`, which returns the data or a
            `Simulated`.
        analysis: "species", "mixture", or `function(data, ...)`, which may also take `seed` and
            `truth`. It returns a dict of numbers or of (estimate, lower, upper), and may add a
            `status`. A result that is named as a factor or a setting has that value as its truth.
        grid: Each factor's values, which are combined in every way; or the scenarios, as a list
            of dicts or a data frame.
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
        self.replicates = whole_number("replicates", replicates, 1)
        self.seed = None if seed is None else _checked_or_fresh(seed)
        self._design = Design(
            simulator=builtin.resolve("simulator", simulator),
            analysis=builtin.resolve("analysis", analysis),
            grid={} if grid is None else grid,
            settings=settings or {},
        )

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
    ) -> StudyResult:
        """Compute the replicates that `folder` lacks. No option here changes a result.

        A replicate that raises an exception is recorded as failed, and the others go on. One
        warning at the end counts the failures.

        Args:
            folder: Where finished chunks are kept, with `table.csv` and `summary.csv` at the end.
                Without one, nothing is written.
            workers: How many chunks are computed at once. By default one for each core, or for
                each accelerator.
            client: A Dask `Client`, or its scheduler's address, to run there instead.
            memory: The bytes that a worker's chunk may take.
            chunk_size: The data sets in a chunk. By default a chunk grows until it takes about two
                seconds or fills `memory`.
            retry_failed: Compute again the replicates that the folder records as failed.
            progress: Whether to show progress; or a function of the rows done and the rows in all.

        Returns:
            The results of every replicate, including those that earlier runs left in the folder.

        Raises:
            InputError: If the folder holds a different study, or other files.
        """
        if workers is not None and client is not None:
            raise InputError("give workers or a Dask client, not both: a cluster has its own")
        if workers is not None:
            workers = whole_number("workers", workers, 1)
        if chunk_size is not None:
            chunk_size = whole_number("chunk_size", chunk_size, 1)
        memory = whole_number("memory", memory, 1)

        store = None if folder is None else Store(folder)
        seed = self._seed_of_run(store)
        chunks: list[Rows] = []
        if store is not None:
            store.open(specification(self._design, seed))
            chunks.extend(store.read_chunks())
        to_compute = self._rows_to_compute(chunks, retry_failed)
        if store is not None and chunks and to_compute.any():
            _warn_if_begun_by_another_release(store)

        total = to_compute.size
        # Functions that run on several threads, and each change the warning filters for a while,
        # restore them in any order. This puts the caller's filters back at the end.
        with progress_callback(progress, "replicates") as report, warnings.catch_warnings():

            def keep(rows: Rows, still_unfinished: int) -> None:
                if store is not None:
                    store.write_chunk(rows)
                chunks.append(rows)
                report(total - still_unfinished, total)

            plan = Plan(self._design, to_compute, chunk_size, memory, keep)
            report(total - plan.unfinished, total)
            if plan.unfinished and client is not None:
                run_on_cluster(self._design, seed, plan, client)
            elif plan.unfinished:
                run_locally(self._design, seed, plan, workers)

        result = assemble(self._design, seed, self.replicates, chunks)
        if store is not None:
            _finish_folder(store, result, computed_any=bool(to_compute.any()))
        _warn_of_failures(result, computed_now=to_compute)
        return result

    def _seed_of_run(self, store: Store | None) -> int:
        """The study's own seed; without one, that of the folder's study, or else a fresh one."""
        if self.seed is None and store is not None and store.holds_study():
            return store.read_specification()["seed"]
        return _checked_or_fresh(self.seed)

    def _rows_to_compute(self, earlier_chunks: list[Rows], retry_failed: bool) -> _RowMask:
        to_compute = np.ones((len(self._design.scenarios), self.replicates), bool)
        for rows in earlier_chunks:
            # A folder can hold more replicates than this run asks for.
            done = rows.replicates < self.replicates
            if retry_failed:
                done &= rows.error == ""
            to_compute[rows.scenarios[done], rows.replicates[done]] = False
        return to_compute

    def __repr__(self) -> str:
        return f"Study({len(self._design.scenarios):,} scenarios, {self.replicates:,} replicates)"


def _checked_or_fresh(seed: Seed) -> int:
    recorded, _ = resolve_seed(seed, 0)
    assert isinstance(recorded, int)
    return recorded


def _warn_if_begun_by_another_release(store: Store) -> None:
    release = other_release(store.read_specification())
    if release:
        warn(f"cgpy {release} began this study, so its replicates will come from two releases")


def _finish_folder(store: Store, result: StudyResult, computed_any: bool) -> None:
    if len(result.failures) == len(result.table):
        # No result is lost, and the mended study would otherwise be refused as another one.
        store.discard_if_first_run()
    elif computed_any or store.has_tables:
        # A run that only reads a folder keeps its tables current, but adds no file to it.
        store.write_tables(result)


def _warn_of_failures(result: StudyResult, computed_now: _RowMask) -> None:
    errors = result.failures["error"]
    if errors.empty:
        return
    message = f"{len(errors):,} of {len(result.table):,} replicates failed"
    earlier = np.count_nonzero(~computed_now.ravel()[errors.index])
    if earlier:
        message += f" ({earlier:,} in an earlier run: retry_failed=True computes them again)"
    warn(f"{message}, first in {errors.iloc[0]}")
