"""`cgpy species`: fit a file of counts, and put the result in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cgpy.cli.posterior import INTERVAL, LEVEL, parameter_table, span, verdict
from cgpy.cli.terminal import Report, number, progress, sentence, table
from cgpy.priors import PitmanYor
from cgpy.readers.counts import parse_counts
from cgpy.readers.source import name_of
from cgpy.readers.wording import plural
from cgpy.species import fit_species


def analyse(
    file: str, reading: dict[str, Any], fitting: dict[str, Any], plain: bool, sizes: list[int]
) -> Report:
    sample, read_as = parse_counts(file, **reading)
    with progress("Sampling") as callback:
        fit = fit_species(sample, PitmanYor() if plain else None, progress=callback, **fitting)
        predictions = {m: fit.predict(m, level=LEVEL)._asdict() for m in sizes}
    summary = fit.summary(LEVEL)
    rows = summary.to_numpy().reshape(*sample.batch_shape, len(fit.draws), -1)
    facts = {"n": sample.n, "k": sample.k, "m1": sample.m1, "status": fit.status}

    def pick(arrays: dict[str, Any], index: tuple[int, ...]) -> Report:
        return {name: np.asarray(array)[index] for name, array in arrays.items()}

    samples = [
        {
            "name": sample.names[index[0]] if sample.names else None,
            **pick(facts, index),
            "parameters": {
                name: dict(zip(summary.columns, row, strict=True))
                for name, row in zip(fit.draws, rows[index], strict=True)
            },
            "new_species": [{"m": m, **pick(ends, index)} for m, ends in predictions.items()],
        }
        for index in np.ndindex(sample.batch_shape)
    ]
    return {
        "file": name_of(file),
        "read_as": read_as,
        "contaminated": not plain,
        "method": fit.method,
        "seed": fit.seed,
        "samples": samples,
    }


def describe(report: Report) -> Iterator[str]:
    yield f"Read {report['file']} as {report['read_as']}."
    yield from (_one if report["samples"][0]["name"] is None else _many)(report)


def _one(report: Report) -> Iterator[str]:
    sample = report["samples"][0]
    yield (
        f"{plural(sample['n'], 'observation')} of {sample['k']:,} species, "
        f"{sample['m1']:,} of them seen only once (singletons)."
    )
    yield ""
    if not report["contaminated"]:
        yield "The plain model takes no singleton as a contaminant."
    elif sample["m1"] == 0:
        yield "With no singletons, nothing can be a contaminant."
    else:
        structural = sample["parameters"]["structural_singletons"]
        share = structural["mean"] / sample["m1"]
        percent = f"{share:.1%}" if share >= 0.001 else "under 0.1%"
        yield (
            f"Structural singletons (contaminants): about {number(structural['mean'])}, or "
            f"{percent} of the singletons; "
            f"{INTERVAL} {span(structural)}."
        )
    for new in sample["new_species"]:
        yield (
            f"New species in {plural(new['m'], 'more observation')}: "
            f"about {number(new['mean'])}; {INTERVAL} {span(new)}."
        )
    yield ""
    yield from parameter_table(sample["parameters"], _parameters(report))
    yield ""
    yield verdict(str(sample["status"]), report["seed"])


def _many(report: Report) -> Iterator[str]:
    samples = report["samples"]
    names = _parameters(report)
    titles = ["structural"] * report["contaminated"]
    titles += [f"new in {new['m']:,}" for new in samples[0]["new_species"]]
    rows = [["sample", "observations", "species", "singletons", *names, *titles]]
    for sample in samples:
        parameters = sample["parameters"]
        counts = [parameters["structural_singletons"]] if report["contaminated"] else []
        rows.append(
            [
                sample["name"],
                *(f"{sample[size]:,}" for size in ("n", "k", "m1")),
                *(number(parameters[name]["mean"], parameters[name]["sd"]) for name in names),
                *map(_with_span, counts + sample["new_species"]),
            ]
        )
    yield ""
    yield from table(rows)
    yield ""
    yield f"Figures are posterior means, with {INTERVAL}s in brackets (seed {report['seed']})."
    doubtful = [sample for sample in samples if sample["status"] != "ok"]
    for sample in doubtful:
        yield f"Do not rely on sample {sample['name']}: {sentence(str(sample['status']))}"
    if len(doubtful) < len(samples):
        yield f"Every {'other ' * bool(doubtful)}run passed its convergence checks."


def _parameters(report: Report) -> list[str]:
    return ["sigma", "theta", "beta"] if report["contaminated"] else ["sigma", "theta"]


def _with_span(estimate: Report) -> str:
    return "-" if np.isnan(estimate["mean"]) else f"{number(estimate['mean'])} ({span(estimate)})"
