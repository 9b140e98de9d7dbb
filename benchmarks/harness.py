"""Runs a job's contenders in turn, each in a process of its own so that its memory is its own."""

import os
import resource
import sys
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import numpy as np

DATA = "CGPY_BENCHMARK_DATA"

Draws = Mapping[str, np.ndarray]


class Contender(NamedTuple):
    """`run(case, seed)` is timed, and returns draws of shape (chains, draws) by name.

    A run that starts another program may give its own clock's reading as "seconds". A contender
    that `compiles` nothing for a new case is warmed up only once.
    """

    name: str
    run: Callable[[Any, int], Draws]
    installed: Callable[[], bool] = lambda: True
    compiles: bool = True


class Job(NamedTuple):
    """One comparison; the first contender is the one that ratios are taken for.

    `cases(short)` gives the inputs by label. `score(case, draws, seconds)` is in `unit`, and is
    not timed. The mean of the draws of `witness` shows that all found the same posterior.
    """

    unit: str
    cases: Callable[[bool], Mapping[str, Any]]
    contenders: Sequence[Contender]
    score: Callable[[Any, Draws, float], float]
    higher_is_better: bool
    witness: str


class Run(NamedTuple):
    draws: Draws
    seconds: float
    peak_bytes: int


class Result(NamedTuple):
    """`compile_seconds` is what a case's first run took beyond the median of the later ones.

    `peak_bytes` is the peak of the contender's process over this case and those before it.
    """

    score: float
    seconds: float
    compile_seconds: float
    peak_bytes: int
    witness: float


def compare(job: Job, cases: Mapping[str, Any], repeats: int, cpu_time: bool = False):
    """Results by case and contender. Contenders alternate, so that drift touches all alike."""
    present = [contender for contender in job.contenders if contender.installed()]
    results = {}
    with ExitStack() as stack:
        workers = [
            stack.enter_context(ProcessPoolExecutor(1, get_context("spawn"))) for _ in present
        ]
        for label, case in cases.items():
            runs = {contender.name: [] for contender in present}
            for seed in range(repeats + 1):
                for contender, worker in zip(present, workers, strict=True):
                    if seed == 0 and results and not contender.compiles:
                        runs[contender.name].append(Run({}, 0.0, 0))
                        continue
                    run = worker.submit(_timed, contender.run, case, seed, cpu_time).result()
                    runs[contender.name].append(run)
            results[label] = {name: summarise(job, case, own) for name, own in runs.items()}
    return results


def summarise(job: Job, case: Any, runs: Sequence[Run]) -> Result:
    first, *later = runs
    seconds = median(run.seconds for run in later)
    return Result(
        score=median(job.score(case, run.draws, run.seconds) for run in later),
        seconds=seconds,
        compile_seconds=max(0.0, first.seconds - seconds),
        peak_bytes=later[-1].peak_bytes,
        witness=float(np.mean([np.mean(run.draws[job.witness]) for run in later])),
    )


def effective_draws(draws: np.ndarray) -> float:
    """The one ESS estimator for every contender: NumPyro's, over all chains."""
    from cgpy.inference.diagnostics import effective_sample_size

    return float(effective_sample_size(draws))


def data_file(name: str) -> Path | None:
    """A file of the folder that `--data` named, if it is there."""
    path = Path(os.environ.get(DATA, os.devnull), name)
    return path if path.is_file() else None


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()


def _timed(run, case, seed, cpu_time):
    clock = _processor_time if cpu_time else time.perf_counter
    with warnings.catch_warnings(action="ignore"):  # poor mixing shows in the score
        start = clock()
        draws = {name: np.asarray(values) for name, values in run(case, seed).items()}
        seconds = float(draws.pop("seconds", clock() - start))
    return Run(draws, seconds, _peak_bytes())


def _processor_time():
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def _peak_bytes():
    children = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    if sys.platform != "linux":
        return max(children, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    # On Linux, the process's own ru_maxrss starts from its parent's peak.
    own = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return 1024 * max(children, own)
