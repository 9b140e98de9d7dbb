"""The mixture sweep on the paper's simulated design: two Gaussians and ten outliers.

The time is that of a whole fit, set-up and diagnostics included, over its allocation updates.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

import cgpy
from benchmarks import yardsticks
from benchmarks.harness import Contender, Job

CHAINS = 2
OUTLIERS = 10
SLOTS = 16
SIGMA, THETA, BETA = 0.1, 0.5, 0.9


class Case(NamedTuple):
    points: np.ndarray
    base: tuple
    contaminant: tuple
    schedule: dict


def simulated_points(n, d):
    generator = np.random.default_rng([n, d])
    inliers = generator.normal(size=(n - OUTLIERS, d)) + generator.choice(
        [-3, 3], (n - OUTLIERS, 1)
    )
    wide = generator.normal(size=(100 * OUTLIERS, d))
    outliers = 3 * wide[(wide**2).sum(1) > chdtri(d, 0.1)][:OUTLIERS]
    return np.concatenate([inliers, outliers])


def case(n, d, updates):
    """The paper's first contaminated model, run for about `updates` allocation updates."""
    points = simulated_points(n, d)
    base, contaminant = ((np.zeros(d), kappa, d + 3, np.diag(points.var(0))) for kappa in (1, 0.25))
    sweeps = updates // (CHAINS * n)
    thin = max(1, sweeps // 1000)
    schedule = {"chains": CHAINS, "warmup": sweeps // 5, "draws": 4 * sweeps // (5 * thin)}
    return Case(points, base, contaminant, schedule | {"thin": thin})


def cases(short):
    sizes = [(100, 2)] if short else [(n, d) for d in (2, 4) for n in (100, 250, 1000, 10_000)]
    return {f"n {n}, d {d}": case(n, d, 400_000 if short else 5_000_000) for n, d in sizes}


def fit(case, seed, learn=False):
    sigma, theta, beta = (None,) * 3 if learn else (SIGMA, THETA, BETA)
    prior = cgpy.Contaminated(cgpy.PitmanYor(sigma, theta), beta)
    base, contaminant = (cgpy.NormalInverseWishart(*m) for m in (case.base, case.contaminant))
    measures = {"base": base, "contaminant": contaminant}
    return cgpy.fit_mixture(case.points, prior, **measures, **case.schedule, seed=seed).draws


def c_sweep(case, seed):
    model = case.points, case.base, case.contaminant, (SIGMA, THETA, BETA)
    return yardsticks.mixture(*model, learn=False, **case.schedule, seed=seed)


def nanoseconds_per_update(case, draws, seconds):
    schedule = case.schedule
    sweeps = schedule["chains"] * (schedule["warmup"] + schedule["draws"] * schedule["thin"])
    return 1e9 * seconds / (sweeps * len(case.points))


FIXED = Job(
    unit="ns/update",
    cases=cases,
    contenders=[Contender("cgpy", fit), Contender("C", c_sweep, yardsticks.installed)],
    score=nanoseconds_per_update,
    higher_is_better=False,
    witness="clusters",
)

LEARNING = FIXED._replace(
    cases=lambda short: {
        f"n 250, d {d}": case(250, d, 400_000 if short else 5_000_000) for d in (2, 4)[: 2 - short]
    },
    contenders=[Contender("learnt", partial(fit, learn=True)), Contender("fixed", fit)],
)


def scan(case, seed):
    """The accelerators' sweep, here on the CPU."""
    from benchmarks.jobs import compiled

    prior = cgpy.Contaminated(cgpy.PitmanYor(SIGMA, THETA), BETA)
    base, contaminant = (cgpy.NormalInverseWishart(*m) for m in (case.base, case.contaminant))
    model = prior, base, contaminant, SLOTS
    return {"clusters": compiled.scanned_chains(case.points, model, case.schedule, seed)}


def many_chains(short):
    schedule = {
        "chains": 64,
        "warmup": 5 if short else 100,
        "draws": 5 if short else 200,
        "thin": 1,
    }
    return {f"64 chains, n 250, d 2, {SLOTS} slots": case(250, 2, 0)._replace(schedule=schedule)}


SCAN = FIXED._replace(
    cases=many_chains,
    contenders=[Contender("cgpy", scan), Contender("C", c_sweep, yardsticks.installed)],
)


def default_model(n, sweeps, seed):
    points = simulated_points(n, 4)
    fit = cgpy.fit_mixture(points, chains=1, warmup=sweeps // 3, draws=2 * sweeps // 3, seed=seed)
    return {"clusters": fit.draws["clusters"], "updates": n * sweeps}


SCALE = FIXED._replace(
    cases=lambda short: {"d 4, the default model": 6 if short else 750},
    contenders=[Contender(f"n {n:,}", partial(default_model, n)) for n in (100_000, 10_000)],
    score=lambda case, draws, seconds: 1e9 * seconds / draws["updates"],
)
