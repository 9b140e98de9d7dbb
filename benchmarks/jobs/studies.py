"""The paper's discrete study as whole processes of `cgpy study`: start-up and compilation count.

A run lasts up to a few minutes, so each is made once, whatever the number of repeats. `TRIVIAL` is
another study, whose functions do next to nothing.
"""

import itertools
import os
import subprocess
import sys
import tempfile
import time
import tomllib
from functools import cache, partial
from pathlib import Path

import numpy as np

import cgpy
from benchmarks import yardsticks
from benchmarks.harness import Contender, Job, usable_cores

STUDY = Path(__file__).parents[2] / "examples" / "paper" / "discrete.toml"
SCENARIOS = 36


@cache
def _study(replicates, cores=None):
    if cores:
        # This job compares core counts, so it looks beyond the cores that the harness allows.
        os.sched_setaffinity(0, range(os.cpu_count()))
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-cores:])
    with tempfile.TemporaryDirectory() as folder:
        options = ["--folder", folder, "--replicates", str(replicates), "--no-cache"]
        start = time.perf_counter()
        command = [sys.executable, "-m", "cgpy", "study", STUDY, *options]
        subprocess.run(command, capture_output=True, check=True)
        seconds = time.perf_counter() - start
        table = np.genfromtxt(Path(folder, "table.csv"), None, delimiter=",", names=True)
    return {"seconds": seconds, "sigma": table["sigma_estimate"][table["model"] == "contaminated"]}


def whole_study(case, seed, times=1, cores=None):
    return dict(_study(times * case[0], cores))


def trivial_study(case, seed, times=1):
    """Replicates that cost next to nothing, so that the time is the study's own."""

    def simulate(seed):
        return seed / 2**32

    study = cgpy.Study(simulate, lambda x: {"x": x}, replicates=times * case[0], seed=seed)
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        table = study.run(folder, progress=False).table
        return {"seconds": time.perf_counter() - start, "x": table["x_estimate"].to_numpy()}


@cache
def _c_study(replicates, samples):
    """The contaminated fits alone, scaled from a few, and credited with full use of the cores."""
    fit = partial(yardsticks.species, chains=1, seed=0)
    fit(*samples[0], warmup=1, draws=1)
    start = time.process_time()
    sigma = [fit(*sample, warmup=5000, draws=10_000)["sigma"].mean() for sample in samples]
    each = (time.process_time() - start) / len(samples)
    return {"seconds": each * SCENARIOS * replicates / usable_cores(), "sigma": sigma}


def c_study(case, seed):
    return dict(_c_study(*case))


def _samples(each):
    grid = tomllib.loads(STUDY.read_text("utf-8"))["grid"]
    scenarios = itertools.product(*(grid[name] for name in ("beta", "n", "theta", "sigma")))
    beta, n, theta, sigma = np.repeat(list(scenarios), each, axis=0).T
    prior = cgpy.Contaminated(cgpy.PitmanYor(sigma=sigma, theta=theta), beta=beta)
    return tuple(
        tuple(tuple(row[sample.species > 0].tolist()) for row in (sample.frequency, sample.species))
        for sample in prior.simulate(n, seed=0, fixed_contaminants=True)
    )


def _against_c(short):
    replicates, samples = (1, _samples(1)[::12]) if short else (100, _samples(3))
    return {f"{SCENARIOS} x {replicates}, run once": (replicates, samples)}


def _cases(replicates):
    return lambda short: {
        f"{SCENARIOS} x {1 if short else replicates}, run once": (1 if short else replicates,)
    }


def _seconds(case, draws, seconds):
    return seconds


def _data_sets_per_second(case, draws, seconds):
    return SCENARIOS * case[0] / seconds


def _can_pin():
    return hasattr(os, "sched_setaffinity")


AGAINST_C = Job(
    unit="data sets/s",
    cases=_against_c,
    contenders=[Contender("cgpy", whole_study), Contender("C", c_study, yardsticks.installed)],
    score=_data_sets_per_second,
    higher_is_better=True,
    witness="sigma",
)
GROWTH = Job(
    unit="s",
    cases=_cases(25),
    contenders=[
        Contender("ten times the replicates", partial(whole_study, times=10)),
        Contender("as stated", whole_study),
    ],
    score=_seconds,
    higher_is_better=False,
    witness="sigma",
)
TRIVIAL = Job(
    unit="s",
    cases=lambda short: {"100 replicates": (100,)} if short else {"10,000 replicates": (10_000,)},
    contenders=[
        Contender("ten times the replicates", partial(trivial_study, times=10)),
        Contender("as stated", trivial_study),
    ],
    score=_seconds,
    higher_is_better=False,
    witness="x",
)
CORES = Job(
    unit="data sets/s",
    cases=_cases(1000),
    contenders=[
        Contender("two cores", partial(whole_study, cores=2 if _can_pin() else None)),
        Contender("one core", partial(whole_study, cores=1), _can_pin),
    ],
    score=_data_sets_per_second,
    higher_is_better=True,
    witness="sigma",
)
