"""The plain mixture against other packages, on the paper's twelve simulated scenarios."""

from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

import cgpy
from benchmarks.harness import Contender, Job, effective_draws
from benchmarks.jobs.sweep import OUTLIERS, SIGMA, THETA, simulated_points
from benchmarks.peers import mixtures


class Case(NamedTuple):
    points: np.ndarray
    base: tuple
    draws: int


def cases(short):
    found = {}
    for d, n, c in [(2, 100, 1)] if short else product((2, 4), (100, 250), (1, 1.25, 1.5)):
        points = simulated_points(n, d)
        points[-OUTLIERS:] *= c
        base = np.zeros(d), 1, d + 3, np.diag(points.var(0))
        found[f"d {d}, n {n}, c {c}"] = Case(points, base, 200 if short else 2000)
    return found


def ours(case, seed, longer=5):
    """One chain, like the peers'; it is longer than theirs, with the same share of warm-up."""
    prior, base = cgpy.PitmanYor(SIGMA, THETA), cgpy.NormalInverseWishart(*case.base)
    schedule = {"warmup": longer * case.draws // 5, "draws": longer * case.draws}
    return cgpy.fit_mixture(case.points, prior, base=base, chains=1, **schedule, seed=seed).draws


def ours_with_partition(case, seed):
    fit = cgpy.fit_mixture(case.points, seed=seed)
    return {"clusters": np.array([[len(np.unique(fit.partition()[~fit.outliers()]))]])}


def peer(sampler, shorter, case, seed):
    draws = case.draws // shorter
    settings = {"sigma": SIGMA, "theta": THETA, "warmup": draws // 5, "draws": draws}
    return sampler(case.points, case.base, **settings, seed=seed)


def _bnpmix(method):
    run = partial(peer, partial(mixtures.bnpmix, method), 1)
    return Contender(f"BNPmix {method}", run, mixtures.has_bnpmix, compiles=False)


def ess_per_second(case, draws, seconds):
    clusters = draws["clusters"]
    # A chain that never moves has told one value, however long it ran.
    return (effective_draws(clusters) if np.ptp(clusters) else 1) / seconds


MIXING = Job(
    unit="ESS/s",
    cases=cases,
    contenders=[
        Contender("cgpy", ours),
        *map(_bnpmix, ("MAR", "ICS", "SLI")),
        Contender("pyrichlet", partial(peer, mixtures.pyrichlet, 4), mixtures.has_pyrichlet, False),
    ],
    score=ess_per_second,
    higher_is_better=True,
    witness="clusters",
)

ANSWER = Job(
    unit="s to a partition",
    cases=lambda short: {k: v for k, v in cases(short).items() if k.endswith("c 1")},
    contenders=[
        Contender("cgpy", ours_with_partition),
        Contender(
            "scikit-learn", partial(peer, mixtures.scikit_learn, 1), mixtures.has_scikit_learn
        ),
    ],
    score=lambda case, draws, seconds: seconds,
    higher_is_better=False,
    witness="clusters",
)
