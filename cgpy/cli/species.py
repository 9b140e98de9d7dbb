"""`cgpy species`: fit a file of counts, and gather the figures of both species models."""

import sys
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from cgpy.cli.options import Keywords
from cgpy.cli.output import Answer
from cgpy.cli.posterior import model_of, named_prior, parameters_of
from cgpy.cli.reports import LEVEL, Interval, RareFigures, SampleFigures, SpeciesReport
from cgpy.cli.words.reading import read_files
from cgpy.cli.words.species import describe
from cgpy.errors import InputError, warn
from cgpy.inference.status import OK
from cgpy.results.estimate import Estimate
from cgpy.species import RareSpeciesFit, SpeciesFit, fit_species
from cgpy.species.checking import ALARM, SpectrumCheck
from cgpy.species.classical import chao1, good_turing_coverage
from cgpy.species.gibbs.evidence import Evidence, contamination_evidence
from cgpy.species.rare.fit import fit_in_chunks_and_warn
from cgpy.spectrum import Spectrum


class _RareResult(NamedTuple):
    """What the rare-species model says of one sample."""

    status: str
    figures: RareFigures


def analyse(
    files: list[str],
    reading: Keywords,
    fitting: Keywords,
    family: str,
    plain: bool,
    sizes: list[int],
) -> Answer:
    """Read files with the options `reading`, and fit them with the options `fitting`."""
    name, (sample, read_as, _) = read_files(files, reading)
    fit = fit_species(sample, named_prior(family, plain), progress=sys.stderr.isatty(), **fitting)
    return answer(fit, name, read_as, sizes)


def answer(fit: SpeciesFit, file: str, read_as: str, sizes: list[int]) -> Answer:
    """The answer for a fresh or saved fit, with predictions for `sizes` further observations."""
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
        rows=lambda: [dict(_flattened(figures)) for figures in samples],
        fit=fit,
    )


def _figures_of_each_sample(fit: SpeciesFit, sizes: list[int]) -> list[SampleFigures]:
    sample = fit.sample
    with warnings.catch_warnings():
        # The report has its own place for a misfit.
        warnings.filterwarnings("ignore", "(?s).*the rare frequencies")
        evidence = _evidence(fit)
        rare_results = list(_rare_results(sample, sizes))
        predictions = {str(m): fit.predict(m, level=LEVEL) for m in sizes}
    parameters = parameters_of(fit)
    coverage = good_turing_coverage(sample, level=LEVEL)
    richness = chao1(sample, level=LEVEL)
    check = fit.check()

    samples = []
    for i, rare in enumerate(rare_results):
        statuses = [_at(fit.status, i), _at(evidence.status, i), rare.status]
        figures = SampleFigures(
            name=_name(sample, i),
            n=_at(sample.n, i),
            k=_at(sample.k, i),
            m1=_at(sample.m1, i),
            status=next((status for status in statuses if status != OK), OK),
            contamination_probability=_at(evidence.probability, i),
            log_bayes_factor=_at(evidence.log_bayes_factor, i),
            parameters=parameters[i],
            new_species={m: _interval(estimate, i) for m, estimate in predictions.items()},
            good_turing_coverage=_interval(coverage, i),
            chao1=_interval(richness, i),
            rare=rare.figures,
            misfit=_misfit(check, i),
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
        structural_singletons=_interval(fit.structural_singletons(level=LEVEL)),
        coverage=_interval(fit.coverage(level=LEVEL)),
        new_species_if_doubled=_interval(fit.predict(fit.sample.n, level=LEVEL)),
        new_species={str(m): _interval(fit.predict(m, level=LEVEL)) for m in sizes},
        misfit=_misfit(fit.check()),
    )


def _name(sample: Spectrum, position: int) -> str | None:
    if not sample.batch_shape:
        return None
    return sample.names[position] if sample.names else str(position)


def _at(values: object, position: int) -> Any:
    """One sample's value, as a Python number or text. A sample alone is at position 0."""
    return np.asarray(values).item(position)


def _interval(estimate: Estimate, position: int = 0) -> Interval:
    return {part: _at(values, position) for part, values in estimate._asdict().items()}


def _misfit(check: SpectrumCheck, position: int = 0) -> str | None:
    """How a model misses, without the verdict's advice to the library's users; or None."""
    if _at(check.p_value, position) < ALARM:
        fault, _, _advice = _at(check.verdict, position).partition(": ")
        return fault
    return None


def _flattened(figures: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    """Nested figures as columns, such as `rare_coverage_mean`. A parameter's is `sigma_mean`."""
    for name, value in figures.items():
        if not isinstance(value, dict):
            yield prefix + name, value
        elif name == "parameters":
            yield from _flattened(value)
        else:
            yield from _flattened(value, f"{prefix}{name}_")
