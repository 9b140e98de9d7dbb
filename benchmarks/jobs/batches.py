"""What a batch costs beyond its fit: its questions, and a whole study as one compiled function."""

from functools import cache, partial

import jax
import numpy as np

import cgpy
from benchmarks.harness import Contender, Job
from cgpy import functional as F

TRUTH = cgpy.Contaminated(cgpy.PitmanYor(sigma=0.3, theta=50), beta=0.95)
OBSERVATIONS = 10_000


def milliseconds(case, draws, seconds):
    return 1000 * seconds


@cache
def _batch(size):
    return TRUTH.simulate(OBSERVATIONS, seed=0, replicates=size)


def fit_and_ask(case, seed, asks=True):
    size, question, arguments = case
    fit = cgpy.fit_species(_batch(size), method="quadrature")
    if asks:
        getattr(fit, question)(*arguments)
    return {"sigma": fit.mean("sigma")[:, None]}


def _questions(short):
    size = 4 if short else 256
    asked = [("summary", ()), ("predict", (OBSERVATIONS,))]
    return {f"{name} of {size} samples": (size, name, arguments) for name, arguments in asked}


QUESTIONS = Job(
    unit="ms",
    cases=_questions,
    contenders=[
        Contender("fit and question", fit_and_ask),
        Contender("fit alone", partial(fit_and_ask, asks=False)),
    ],
    score=milliseconds,
    higher_is_better=False,
    witness="sigma",
)


@partial(jax.jit, static_argnums=1)
def _study(keys, n):
    def replicate(key):
        posterior = F.species_posterior(F.simulate(key, TRUTH, n))
        return posterior.mean("sigma"), posterior.expected_new_species(n)

    return jax.vmap(replicate)(keys)


def compiled_study(case, seed, times=1):
    replicates, n = case
    with jax.enable_x64(True):
        sigma, _ = _study(jax.random.split(jax.random.key(seed), replicates), times * n)
    return {"sigma": np.asarray(sigma)[:, None]}


TRACED = Job(
    unit="ms",
    cases=lambda short: {"2 keys": (2, 100)} if short else {"1,000 keys, n 1,000": (1000, 1000)},
    contenders=[
        Contender("ten times n", partial(compiled_study, times=10)),
        Contender("as stated", compiled_study),
    ],
    score=milliseconds,
    higher_is_better=False,
    witness="sigma",
)
