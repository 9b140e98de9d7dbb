"""What a batch costs beyond its fit: its questions, and a whole study as one compiled function."""

from functools import cache, partial

import cgpy
from benchmarks.harness import Contender, Job

OBSERVATIONS = 10_000


def truth():
    return cgpy.Contaminated(cgpy.PitmanYor(sigma=0.3, theta=50), beta=0.95)


def milliseconds(case, draws, seconds):
    return 1000 * seconds


@cache
def _batch(size):
    return truth().simulate(OBSERVATIONS, seed=0, replicates=size)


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


def compiled_study(case, seed, times=1):
    from benchmarks.jobs import compiled

    replicates, n = case
    return {"sigma": compiled.study(truth(), replicates, times * n, seed)[:, None]}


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
