"""The paper's cross-validation at its size: our 1,000 splits against only 100 fits in C."""

from typing import NamedTuple

import numpy as np

import cgpy
from benchmarks import yardsticks
from benchmarks.harness import Contender, Job


class Case(NamedTuple):
    frequency: np.ndarray
    species: np.ndarray
    splits: int
    model: str


def cases(short):
    """A simulated sample with about as many species and singletons as the paper's frogs."""
    sample = cgpy.Contaminated(cgpy.PitmanYor(sigma=0.1, theta=25), beta=0.998).simulate(131_204, 0)
    splits = 20 if short else 1000
    rows, label = (sample.frequency, sample.species), f"{splits} splits, or {splits // 10} C runs"
    models = ("the paper's model", "extrapolate")[: 1 if short else None]
    return {f"{model}: {label}": Case(*rows, splits, model) for model in models}


def cross_validation(case, seed):
    model = cgpy.extrapolate if case.model == "extrapolate" else cgpy.Contaminated(cgpy.PitmanYor())
    sample = cgpy.Spectrum.from_frequencies(case.frequency, case.species)
    result = cgpy.cross_validate(sample, {"model": model}, splits=case.splits, seed=seed)
    return {"new species": result.predictions["model"]["new_species"]}


def c_gibbs(case, seed):
    """Fits of the whole sample, with no splitting. The witness is a fifth of n times the chance
    of a new species, which is a little less than a split's prediction."""
    n, k, chances = case.frequency @ case.species, case.species.sum(), []
    for run in range(case.splits // 10):
        draws = yardsticks.species(*case[:2], chains=1, warmup=5000, draws=5000, seed=[seed, run])
        sigma, theta, beta, j = draws.values()
        chances.append(np.mean(1 - beta + beta * (theta + sigma * (k - j)) / (theta + n - j)))
    return {"new species": np.array(chances) * n / 5}


SPLITS = Job(
    unit="s",
    cases=cases,
    contenders=[Contender("cgpy", cross_validation), Contender("C", c_gibbs, yardsticks.installed)],
    score=lambda case, draws, seconds: seconds,
    higher_is_better=False,
    witness="new species",
)
