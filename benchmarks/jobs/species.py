"""Species fits under the paper's hyperpriors, on samples simulated as in its tables."""

from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

import cgpy
from benchmarks import yardsticks
from benchmarks.harness import Contender, Job, data_file, effective_draws
from benchmarks.peers import direct

NAMES = "sigma", "theta", "beta", "structural_singletons"
# n, theta, sigma and beta.
SCENARIOS = list(product((10_000, 50_000), (25, 100), (0.2, 0.4, 0.6), (0.9, 0.95, 1)))
# Few singletons; many; and many with no contamination.
THREE = [(10_000, 25, 0.2, 0.9), (50_000, 100, 0.6, 0.9), (50_000, 100, 0.6, 1)]


class Case(NamedTuple):
    """Plain arrays, so that a peer's process does not load JAX."""

    frequency: np.ndarray
    species: np.ndarray

    @classmethod
    def of(cls, sample):
        return cls(sample.frequency[sample.species > 0], sample.species[sample.species > 0])


def cases(scenarios, short):
    found = {}
    for n, theta, sigma, beta in scenarios[: 1 if short else None]:
        prior = cgpy.Contaminated(cgpy.PitmanYor(sigma=sigma, theta=theta), beta=beta)
        label = f"n {n}, theta {theta}, sigma {sigma}, beta {beta}"
        found[label] = Case.of(prior.simulate(n, seed=0, fixed_contaminants=True))
    return found


def nuts(case, seed):
    return cgpy.fit_species(cgpy.Spectrum.from_frequencies(*case), seed=seed).draws


def c_gibbs(case, seed, chains=2):
    # The paper's 15,000 iterations, with half its warm-up, which favours this sampler.
    return yardsticks.species(*case, chains=chains, warmup=2500, draws=12_500, seed=seed)


def full_sum(case, seed):
    return direct.sample(*case, warmup=300, draws=600, seed=seed)


def smallest_ess_per_second(case, draws, seconds):
    return min(effective_draws(draws[name]) for name in NAMES if name in draws) / seconds


NUTS = Job(
    unit="smallest ESS/s",
    cases=partial(cases, SCENARIOS),
    contenders=[
        Contender("cgpy", nuts, compiles=False),
        Contender("C", c_gibbs, yardsticks.installed, False),
    ],
    score=smallest_ess_per_second,
    higher_is_better=True,
    witness="sigma",
)
DIRECT = NUTS._replace(
    cases=partial(cases, THREE), contenders=[NUTS.contenders[0], Contender("NumPyro", full_sum)]
)


def quadrature_batches(short):
    """The samples, and how many times over cgpy fits them: a study's batch, and a small one."""
    samples = list(cases(SCENARIOS, short).values())
    found = {"the scenarios, eight times over": (samples, 8)}
    return found if short else found | {"16 of them": (samples[2:-2:2], 1)}


def quadrature(case, seed):
    samples, copies = case
    batch = cgpy.Spectrum.stack([cgpy.Spectrum.from_frequencies(*one) for one in samples] * copies)
    return {"sigma": cgpy.fit_species(batch, method="quadrature").mean("sigma")[:, None]}


def c_fits(case, seed):
    samples, _ = case
    return {"sigma": np.concatenate([c_gibbs(one, seed, 1)["sigma"] for one in samples])}


QUADRATURE = Job(
    unit="fits/s",
    cases=quadrature_batches,
    contenders=[Contender("cgpy", quadrature), Contender("C", c_fits, yardsticks.installed)],
    score=lambda case, draws, seconds: len(draws["sigma"]) / seconds,
    higher_is_better=True,
    witness="sigma",
)


def huge_and_small(short):
    files = [data_file(f"species/{name}.csv") for name in ("exome_reads_full", "bci")]
    if not all(files):
        return {}
    pair = [Case.of(cgpy.read_counts(file)) for file in files]
    return {method: (method, pair) for method in ("nuts", "quadrature")}


def one_of_pair(index, case, seed):
    method, pair = case
    fit = cgpy.fit_species(cgpy.Spectrum.from_frequencies(*pair[index]), method=method, seed=seed)
    return {"sigma": np.array([[fit.mean("sigma")]])}


SIZE = Job(
    unit="ms",
    cases=huge_and_small,
    contenders=[
        Contender("exome", partial(one_of_pair, 0)),
        Contender("bci", partial(one_of_pair, 1)),
    ],
    score=lambda case, draws, seconds: 1000 * seconds,
    higher_is_better=False,
    witness="sigma",
)
