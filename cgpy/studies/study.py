"""`Study`: what to simulate and how to analyse it, and a run that can be resumed."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from cgpy.errors import InputError, warn
from cgpy.runtime.checks import whole_number
from cgpy.runtime.progress import Progress, progress_callback
from cgpy.runtime.seeds import resolve_seed
from cgpy.studies import builtin
from cgpy.studies.design import Design, Grid
from cgpy.studies.fingerprint import other_release, specification
from cgpy.studies.functions import Function, Values
from cgpy.studies.reading import read_study
from cgpy.studies.result import StudyResult, assemble
from cgpy.studies.run.cluster import run_on_cluster
from cgpy.studies.run.compute import Rows
from cgpy.studies.run.local import run_locally
from cgpy.studies.run.plan import Plan
from cgpy.studies.store import Store

Folder = str | os.PathLike[str]


class Study:
    """Replicates of a simulator and an analysis over a grid of scenarios.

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
        replicates: The number for each scenario.
        settings: Values that are the same in every scenario.
        seed: None draws a fresh seed, or keeps that of the study in the folder.
    """

    def __init__(
        self,
        simulator: str | Function,
        analysis: str | Function,
        grid: Grid | None = None,
        *,
        replicates: int = 100,
        settings: Values | None = None,
        seed: int | None = None,
    ) -> None:
        if not isinstance(settings, Mapping | None):
            raise InputError(f"settings must map names to values; got {settings!r}")
        if np.iterable(seed):
            raise InputError(f"a study has one seed; got {seed!r}")
        self.replicates = whole_number("replicates", replicates, 1)
        self.seed = None if seed is None else resolve_seed(seed, 0)[0]
        functions = builtin.resolve("simulator", simulator), builtin.resolve("analysis", analysis)
        self._design = Design(*functions, {} if grid is None else grid, settings or {})

    @classmethod
    def from_toml(cls, path: Folder, *, replicates: int | None = None) -> "Study":
        """The study in a TOML file, whose keys are this class's arguments.

        A function is a built-in's name, or "file.py:function", which runs that file.
        """
        given = read_study(path)
        if replicates is not None:
            given["replicates"] = replicates
        return cls(**given)

    def run(
        self,
        folder: Folder | None = None,
        *,
        workers: int | None = None,
        client: Any = None,
        memory: float = 2**28,
        chunk_size: int | None = None,
        retry_failed: bool = False,
        progress: Progress = True,
    ) -> StudyResult:
        """Compute the replicates that `folder` lacks. No option here changes a result.

        Args:
            folder: Where finished chunks are kept, with `table.csv` and `summary.csv` at the end.
                Without one, nothing is written.
            workers: By default one for each core, or for each accelerator.
            client: A Dask `Client`, or its scheduler's address, to run there instead.
            memory: The bytes that a worker's chunk may take.
            chunk_size: The data sets in a chunk, in place of a size from time and `memory`.
            retry_failed: Compute again the replicates that the folder records as failed.
            progress: Whether to show progress; or a function of the rows done and the rows in all.

        Raises:
            InputError: If the folder holds a different study.
        """
        if workers is not None and client is not None:
            raise InputError("give workers or a Dask client, not both: a cluster has its own")
        workers = None if workers is None else whole_number("workers", workers, 1)
        chunk_size = None if chunk_size is None else whole_number("chunk_size", chunk_size, 1)
        memory = whole_number("memory", memory, 1)

        design, store = self._design, None if folder is None else Store(folder)
        seed, chunks = self._begin(store)
        wanted = np.ones((len(design.scenarios), self.replicates), bool)
        for rows in chunks:
            done = (rows.replicates < self.replicates) & ((rows.error == "") | (not retry_failed))
            wanted[rows.scenarios[done], rows.replicates[done]] = False

        earlier = ~wanted.ravel()
        if store and chunks and wanted.any() and (release := other_release(store.stored() or {})):
            warn(f"cgpy {release} began this study, so its replicates will come from two releases")

        def keep(rows: Rows) -> None:
            if store is not None:
                store.add(rows)
            chunks.append(rows)
            report(wanted.size - plan.unfinished + len(rows.scenarios), wanted.size)

        plan = Plan(design, wanted, chunk_size, memory, keep)
        # Threads that each change the warning filters would restore them in any order.
        with progress_callback(progress, "replicates") as report, warnings.catch_warnings():
            report(wanted.size - plan.unfinished, wanted.size)
            if plan.unfinished and client is not None:
                run_on_cluster(design, seed, plan, client)
            elif plan.unfinished:
                run_locally(design, seed, plan, workers)

        result = assemble(design, seed, self.replicates, chunks)
        errors = result.failures["error"]
        if store is not None and len(errors) == wanted.size:
            # Nothing is lost, and the mended study would otherwise be refused as another one.
            store.withdraw()
        elif store is not None and (store.has_tables or not earlier.all()):
            # A run that only reads a folder adds no file to it.
            store.write_tables(result)
        if len(errors):
            old = int(earlier[errors.index].sum())
            advice = f" ({old:,} in an earlier run: retry_failed=True computes them again)"
            warn(
                f"{len(errors):,} of {wanted.size:,} replicates failed{advice if old else ''}, "
                f"first in {errors.iloc[0]}"
            )
        return result

    def _begin(self, store: Store | None) -> tuple[int, list[Rows]]:
        """The seed, and the chunks that earlier runs finished."""
        if store is None:
            return resolve_seed(self.seed, 0)[0], []
        stored = store.stored()
        seed = stored["seed"] if stored and self.seed is None else resolve_seed(self.seed, 0)[0]
        store.open(specification(self._design, seed))
        return seed, list(store)

    def __repr__(self) -> str:
        return f"Study({len(self._design.scenarios):,} scenarios, {self.replicates:,} replicates)"
