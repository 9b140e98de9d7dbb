"""`cgpy species`: fit a file of counts, and gather the answers of both models."""

import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from cgpy.cli.output import Answer
from cgpy.cli.posterior import LEVEL, model_of, named_prior, parameters_of
from cgpy.cli.terminal import Report
from cgpy.cli.words.species import describe
from cgpy.errors import InputError, warn
from cgpy.inference.status import OK
from cgpy.readers.counts import parse_counts
from cgpy.readers.text.source import name_of
from cgpy.results.estimate import Estimate
from cgpy.species import SpeciesFit, fit_species
from cgpy.species.checking import ALARM, SpectrumCheck
from cgpy.species.classical import chao1, good_turing_coverage
from cgpy.species.gibbs.evidence import Evidence, contamination_evidence
from cgpy.species.rare.fit import announced_fits
from cgpy.spectrum import Spectrum


def analyse(
    file: str,
    reading: dict[str, Any],
    fitting: dict[str, Any],
    family: str,
    plain: bool,
    sizes: list[int],
) -> Answer:
    sample, read_as = parse_counts(file, **reading)
    fit = fit_species(sample, named_prior(family, plain), progress=sys.stderr.isatty(), **fitting)
    return answer(fit, {"file": name_of(file), "read_as": read_as}, sizes)


def answer(fit: SpeciesFit, source: Report, sizes: list[int]) -> Answer:
    sample, sizes = fit.sample, list(dict.fromkeys(sizes))
    with warnings.catch_warnings():
        # The report has its own place for a misfit.
        warnings.filterwarnings("ignore", "(?s).*the rare frequencies")
        evidence, rare = _evidence(fit), list(_rare_species(sample, sizes))
        predictions = {str(m): fit.predict(m, level=LEVEL) for m in sizes}
    figures = {
        "n": sample.n,
        "k": sample.k,
        "m1": sample.m1,
        "status": np.where(fit.status == OK, evidence.status, fit.status),
        "contamination_probability": evidence.probability,
        "log_bayes_factor": evidence.log_bayes_factor,
        "parameters": parameters_of(fit),
        "new_species": predictions,
        "good_turing_coverage": good_turing_coverage(sample, level=LEVEL),
        "chao1": chao1(sample, level=LEVEL),
    }
    check, samples = fit.check(), []
    for i, index in enumerate(np.ndindex(sample.batch_shape)):
        name = (sample.names[i] if sample.names else str(i)) if index else None
        own = {"name": name, **_pick(figures, index), "rare": rare[i]}
        own["misfit"] = _misfit(check, index)
        own["status"] = rare[i]["status"] if own["status"] == OK else own["status"]
        del rare[i]["status"]
        samples.append(own)
    report = source | model_of(fit) | {"method": fit.method, "samples": samples}
    return Answer(report, describe, lambda: [dict(_flat(own)) for own in samples], fit)


def _evidence(fit: SpeciesFit) -> Evidence:
    try:
        if fit.prior.family is not fit.prior:
            return contamination_evidence(fit.sample, fit.prior)
    except InputError as error:
        warn(f"The model has no probability of contamination: {error}")
    unknown = np.full(fit.batch_shape, np.nan)
    return Evidence(unknown, unknown, fit.status)


def _rare_species(sample: Spectrum, sizes: list[int]) -> Iterator[Report]:
    for fit in (chunk[i] for chunk in announced_fits(sample) for i in range(len(chunk))):
        figures = {
            "status": fit.status,
            "contamination_probability": fit.contamination_probability,
            "structural_singletons": fit.structural_singletons(level=LEVEL),
            "coverage": fit.coverage(level=LEVEL),
            "new_species_if_doubled": fit.predict(fit.sample.n, level=LEVEL),
            "new_species": {str(m): fit.predict(m, level=LEVEL) for m in sizes},
        }
        yield _pick(figures, ()) | {"misfit": _misfit(fit.check(), ())}


def _misfit(check: SpectrumCheck, index: tuple[int, ...]) -> str | None:
    """How a model misses, without the verdict's advice to the library's users."""
    missed = np.asarray(check.p_value)[index] < ALARM
    return str(np.asarray(check.verdict)[index]).partition(": ")[0] if missed else None


def _pick(figures: Any, index: tuple[int, ...]) -> Any:
    """One sample's part of nested arrays."""
    figures = figures._asdict() if isinstance(figures, Estimate) else figures
    if isinstance(figures, dict):
        return {name: _pick(value, index) for name, value in figures.items()}
    return np.asarray(figures).item(*index)


def _flat(figures: Report, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in figures.items():
        if isinstance(value, dict):
            yield from _flat(value, "" if name == "parameters" else f"{prefix}{name}_")
        else:
            yield prefix + name, value
