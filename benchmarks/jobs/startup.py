"""Whole processes of the command, against one that only imports NumPyro.

With a data folder the files are bci.csv and ngc2419.csv; without, simulated ones of their sizes.
"""

import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

import cgpy
from benchmarks.harness import Contender, Job, data_file
from benchmarks.jobs.sweep import simulated_points


@cache
def _scratch():
    return tempfile.TemporaryDirectory()


def cases(short):
    counts, points = data_file("species/bci.csv"), data_file("points/ngc2419.csv")
    if not (counts and points):
        counts, points = (Path(_scratch().name, name) for name in ("counts.csv", "points.csv"))
        sample = cgpy.Dirichlet(35).simulate(21_457, seed=0)
        rows = np.transpose([sample.frequency, sample.species])
        np.savetxt(counts, rows, "%d", ",", header="frequency,species", comments="")
        np.savetxt(points, simulated_points(139, 4), delimiter=",")
    found = {f"species {counts.name}": ("species", counts)}
    return found if short else found | {f"mixture {points.name}": ("mixture", points)}


def _python(*arguments, **environment):
    inherited = {k: v for k, v in os.environ.items() if "COMPILATION_CACHE" not in k}
    command = [sys.executable, *map(str, arguments)]
    run = subprocess.run(command, env=inherited | environment, capture_output=True, check=True)
    return {"lines printed": np.array([[run.stdout.count(b"\n")]])}


def first_run(case, seed):
    with tempfile.TemporaryDirectory() as empty:
        return _python("-m", "cgpy", *case, "--seed", seed, CGPY_CACHE_DIR=empty)


def later_run(case, seed):
    return _python("-m", "cgpy", *case, "--seed", seed, CGPY_CACHE_DIR=_scratch().name)


def import_numpyro(case, seed):
    return _python("-c", "import numpyro")


def _job(run):
    contenders = [Contender("cgpy", run), Contender("import numpyro", import_numpyro)]
    return Job("s", cases, contenders, lambda case, draws, seconds: seconds, False, "lines printed")


FIRST, LATER = _job(first_run), _job(later_run)
