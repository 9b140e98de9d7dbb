"""Species fits under the paper's hyperpriors, on samples simulated as in its tables."""

from typing import NamedTuple

import numpy as np

import cgpy
from benchmarks import yardsticks
from benchmarks.harness import Contender, Job, effective_draws

CHAINS = 4
# n, theta, sigma and beta: few singletons; many; and many with no contamination.
SCENARIOS = [(10_000, 25, 0.2, 0.9), (50_000, 100, 0.6, 0.9), (50_000, 100, 0.6, 1)]


class Case(NamedTuple):
    """Plain arrays, so that a peer's process does not load JAX."""

    frequency: np.ndarray
    species: np.ndarray


def cases(short):
    found = {}
    for n, theta, sigma, beta in SCENARIOS[: 1 if short else None]:
        prior = cgpy.Contaminated(cgpy.PitmanYor(sigma=sigma, theta=theta), beta=beta)
        sample = prior.simulate(n, seed=0, fixed_contaminants=True)
        seen = sample.species > 0
        label = f"n {n}, theta {theta}, sigma {sigma}, beta {beta}"
        found[label] = Case(sample.frequency[seen], sample.species[seen])
    return found


def nuts(case, seed):
    return cgpy.fit_species(cgpy.Spectrum.from_frequencies(*case), chains=CHAINS, seed=seed).draws


def c_gibbs(case, seed):
    # The paper's 15,000 iterations, with half its warm-up, which favours this sampler.
    return yardsticks.species(*case, chains=CHAINS, warmup=2500, draws=12_500, seed=seed)


def smallest_ess_per_second(case, draws, seconds):
    names = "sigma", "theta", "beta", "structural_singletons"
    return np.min([effective_draws(draws[name]) for name in names]) / seconds


NUTS = Job(
    unit="smallest ESS/s",
    cases=cases,
    contenders=[Contender("cgpy", nuts), Contender("C", c_gibbs, yardsticks.installed)],
    score=smallest_ess_per_second,
    higher_is_better=True,
    witness="sigma",
)
