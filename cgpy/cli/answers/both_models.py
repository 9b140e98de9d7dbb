"""The figures of both species models, which `cgpy species` gives by default."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cgpy.cli.answers.figures import (
    at,
    doubts_left_to_the_report,
    flattened,
    hill_numbers,
    interval,
    misfit,
    name_at,
)
from cgpy.cli.output import Answer
from cgpy.cli.posterior import model_of, parameters_of
from cgpy.cli.reports import LEVEL, RareFigures, SampleFigures, SpeciesReport
from cgpy.cli.words.species import describe
from cgpy.errors import InputError, warn
from cgpy.inference.status import OK
from cgpy.species import RareSpeciesFit, SpeciesFit
from cgpy.species.classical import chao1, good_turing_coverage
from cgpy.species.filtering import looks_filtered
from cgpy.species.gibbs.evidence import Evidence, contamination_evidence
from cgpy.species.rare.fit import fit_in_chunks_and_warn
from cgpy.spectrum import Spectrum


class _RareResult(NamedTuple):
    """What the rare-species model says of one sample."""

    status: str
    figures: RareFigures


def answer(fit: SpeciesFit, file: str, read_as: str, sizes: list[int]) -> Answer:
    """The answer for a fresh or saved fit, with predictions for `sizes` further observations."""
    with doubts_left_to_the_report():
        samples = _figures_of_each_sample(fit, sizes=list(dict.fromkeys(sizes)))
    report: SpeciesReport = {
        "file": file,
        "read_as": read_as,
        **model_of(fit.prior, fit.seed),
        "method": fit.method,
        "samples": samples,
    }
    return Answer(
        report,
        words=lambda: describe(report),
        rows=lambda: [dict(flattened(figures)) for figures in samples],
        fit=fit,
    )


def _figures_of_each_sample(fit: SpeciesFit, sizes: list[int]) -> list[SampleFigures]:
    sample = fit.sample
    evidence = _evidence(fit)
    rare_results = list(_rare_results(sample, sizes))
    predictions = {str(m): fit.predict(m, level=LEVEL) for m in sizes}
    parameters = parameters_of(fit)
    coverage = good_turing_coverage(sample, level=LEVEL)
    richness = chao1(sample, level=LEVEL)
    check = fit.check()
    is_filtered = looks_filtered(sample)

    samples = []
    for i, rare in enumerate(rare_results):
        statuses = [at(fit.status, i), at(evidence.status, i), rare.status]
        figures = SampleFigures(
            name=name_at(sample, i),
            n=at(sample.n, i),
            k=at(sample.k, i),
            m1=at(sample.m1, i),
            status=next((status for status in statuses if status != OK), OK),
            contamination_probability=at(evidence.probability, i),
            log_bayes_factor=at(evidence.log_bayes_factor, i),
            parameters=parameters[i],
            new_species={m: interval(estimate, i) for m, estimate in predictions.items()},
            good_turing_coverage=interval(coverage, i),
            chao1=interval(richness, i),
            rare=rare.figures,
            misfit=misfit(check, i),
            filtered=at(is_filtered, i),
        )
        samples.append(figures)
    return samples


def _evidence(fit: SpeciesFit) -> Evidence:
    """The evidence for contamination; NaN under a plain prior, or where it cannot be computed."""
    is_contaminated = not fit.prior._is_plain
    if is_contaminated:
        try:
            return contamination_evidence(fit.sample, fit.prior)
        except InputError as error:
            warn(f"The model has no probability of contamination: {error}")
    unknown = np.full(fit.batch_shape, np.nan)
    return Evidence(probability=unknown, log_bayes_factor=unknown, status=fit.status)


def _rare_results(sample: Spectrum, sizes: list[int]) -> Iterator[_RareResult]:
    # A chunk of samples at a time, so that memory does not grow with the batch.
    for chunk in fit_in_chunks_and_warn(sample):
        for fit in chunk:
            yield _RareResult(str(fit.status), _rare_figures(fit, sizes))


def _rare_figures(fit: RareSpeciesFit, sizes: list[int]) -> RareFigures:
    return RareFigures(
        contamination_probability=float(fit.contamination_probability),
        structural_singletons=interval(fit.structural_singletons(level=LEVEL)),
        coverage=interval(fit.coverage(level=LEVEL)),
        new_species_if_doubled=interval(fit.predict(fit.sample.n, level=LEVEL)),
        new_species={str(m): interval(fit.predict(m, level=LEVEL)) for m in sizes},
        misfit=misfit(fit.check()),
        diversity=hill_numbers(fit),
    )
