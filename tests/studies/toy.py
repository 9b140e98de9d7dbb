"""A cheap study with known answers: the mean of normal draws."""

import os
import time

import numpy as np
import psutil

from cgpy import Study
from cgpy.studies import batched

GRID = {"mu": [0, 2.5], "n": [4, 9], "scale": [1, 0.5]}


def simulate(seed, mu, n):
    return np.random.default_rng(seed).normal(mu, 1, n)


def analyse(x, seed, scale):
    mean, half = x.mean() * scale, 1.6448536269514722 / np.sqrt(len(x))
    return {"mu": (mean, mean - half, mean + half), "noise": np.random.default_rng(seed).random()}


@batched(static="n")
def simulate_many(seed, mu, n):
    return np.array([simulate(own, centre, n) for own, centre in zip(seed, mu, strict=True)])


@batched
def analyse_many(sets, seed, scale):
    return list(map(analyse, sets, seed, scale))


def study(simulator=simulate, analysis=analyse, grid=GRID, **options):
    return Study(simulator, analysis, grid, **{"replicates": 10, "seed": 1} | options)


def wait_for(condition, seconds=120):
    end = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < end, "waited in vain"
        time.sleep(0.02)
    return found


def analyse_in_company(x, seed, scale, folder, workers):
    """`analyse`, once so many processes have signed in at `folder`."""
    (folder / str(os.getpid())).touch()
    wait_for(lambda: len(list(folder.iterdir())) >= workers)
    return analyse(x, seed, scale)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
