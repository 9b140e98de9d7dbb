"""The figures of the rare-species model alone, where the paper's model does not apply."""

import numpy as np

from cgpy.cli.answers.figures import (
    doubts_left_to_the_report,
    flattened,
    hill_numbers,
    interval,
    misfit,
    name_at,
)
from cgpy.cli.output import Answer
from cgpy.cli.reports import LEVEL, RareReport, RareSampleFigures
from cgpy.cli.words.genuine import describe
from cgpy.species import RareSpeciesFit, WholeSpectrumFit
from cgpy.species.bins import SINGLE_FREQUENCIES
from cgpy.species.classical import chao1
from cgpy.species.filtering import FILTERED
from cgpy.species.whole.result import CANNOT_TELL


def stands_alone(fit: RareSpeciesFit) -> bool:
    """Whether `cgpy species` would have made this fit without the paper's model beside it."""
    is_incidence = fit.sample.units is not None
    return is_incidence or fit.errors != "singletons" or isinstance(fit, WholeSpectrumFit)


def answer(fit: RareSpeciesFit, file: str, read_as: str, sizes: list[int]) -> Answer:
    """The answer for a fresh or saved fit, with predictions for `sizes` further observations."""
    fits = list(fit) if fit.batch_shape else [fit]
    with doubts_left_to_the_report():
        samples = [_figures(one, name_at(fit.sample, i), sizes) for i, one in enumerate(fits)]
    report: RareReport = {
        "file": file,
        "read_as": read_as,
        "errors": fit.errors,
        "min_frequency": getattr(fit, "min_frequency", 1),
        "level": LEVEL,
        "samples": samples,
    }
    return Answer(
        report,
        words=lambda: describe(report),
        rows=lambda: [dict(flattened(figures)) for figures in samples],
        fit=fit,
    )


def _figures(fit: RareSpeciesFit, name: str | None, sizes: list[int]) -> RareSampleFigures:
    sample = fit.sample
    least = getattr(fit, "min_frequency", 1)
    frequencies = np.arange(least, SINGLE_FREQUENCIES + 1)
    chances = fit.spurious_probability(frequencies, level=LEVEL)
    missing = None
    if isinstance(fit, WholeSpectrumFit) and least > 1:
        missing = interval(fit.missing_species(level=LEVEL))
    effort = sample.n if sample.units is None else sample.units
    (doubt,) = fit._doubts(fit._p_values, 1)
    return RareSampleFigures(
        name=name,
        n=int(sample.n),
        k=int(sample.k),
        m1=int(sample.m1),
        units=None if sample.units is None else int(sample.units),
        status=str(fit.status),
        misfit=misfit(fit.check()),
        filtered=doubt == FILTERED,
        cannot_tell=doubt == CANNOT_TELL,
        genuine_species=interval(fit.genuine_species(level=LEVEL)),
        spurious_species=interval(fit.spurious_species(level=LEVEL)),
        missing_species=missing,
        spurious_probability={str(r): interval(chances, i) for i, r in enumerate(frequencies)},
        diversity=hill_numbers(fit),
        coverage=interval(fit.coverage(level=LEVEL)),
        new_species_if_doubled=interval(fit.predict(effort, level=LEVEL)),
        new_species={str(m): interval(fit.predict(m, level=LEVEL)) for m in sizes},
        chao=interval(chao1(sample, level=LEVEL)),
    )
