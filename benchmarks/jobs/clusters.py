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


def ours_with_groups(case, seed):
    fit = cgpy.fit_mixture(case.points, seed=seed)
    return {"clusters": np.array([[fit.groups().max() + 1]])}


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
    unit="s to the groups",
    cases=lambda short: {k: v for k, v in cases(short).items() if k.endswith("c 1")},
    contenders=[
        Contender("cgpy", ours_with_groups),
        Contender(
            "scikit-learn", partial(peer, mixtures.scikit_learn, 1), mixtures.has_scikit_learn
        ),
    ],
    score=lambda case, draws, seconds: seconds,
    higher_is_better=False,
    witness="clusters",
)


def five_groups(n):
    """Simulated: five groups in five columns, and a fiftieth of noise."""
    generator = np.random.default_rng(0)
    points = generator.normal(size=(n, 5)) + 7 * np.eye(5)[generator.integers(5, size=n)]
    points[: n // 50] = generator.uniform(-10, 15, (n // 50, 5))
    return points


def of_a_share(share, n, seed):
    return ours_with_groups(Case(five_groups(n // share), (), 0), seed)


GROWTH = Job(
    unit="s to the groups",
    cases=lambda short: {f"n {n:,}, d 5": n for n in [1000 if short else 100_000]},
    contenders=[
        Contender("cgpy", partial(of_a_share, 1)),
        Contender("a tenth of the points", partial(of_a_share, 10)),
    ],
    score=lambda case, draws, seconds: seconds,
    higher_is_better=False,
    witness="clusters",
)
