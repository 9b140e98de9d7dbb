"""The report of the rare-species model alone in plain words: prose for one sample, or a table."""

from collections.abc import Iterator

from cgpy.cli.reports import RareReport, RareSampleFigures
from cgpy.cli.terminal import table
from cgpy.cli.words.phrases import (
    FILTERED,
    HILL_NUMBERS,
    INTERVAL,
    MOST_SAMPLES_NAMED,
    batch_verdicts,
    count_with_interval,
    diversity_lines,
    filtered_in_batch,
    hill_number,
    percentage,
    probability,
    verdict,
)
from cgpy.readers.wording import listed, plural

_CANNOT_TELL = (
    "No valley in the spectrum parts the errors from rare genuine species, so the intervals are "
    "wide. If you know the share of observations that are errors, give --error-rate LOW,HIGH."
)
_MODEL = "The model is cgpy's extension of the paper's."


def describe(report: RareReport) -> Iterator[str]:
    """The lines of the report."""
    yield f"Read {report['file']} as {report['read_as']}."
    first = report["samples"][0]
    yield from _one_sample(report, first) if first["name"] is None else _batch(report)


def _one_sample(report: RareReport, sample: RareSampleFigures) -> Iterator[str]:
    if sample["units"] is None:
        size = f"{plural(sample['n'], 'observation')} of {sample['k']:,} species"
        yield f"{size}, {sample['m1']:,} of them seen only once (singletons)."
    else:
        size = f"{sample['k']:,} species in {plural(sample['units'], 'sampling unit')}"
        yield f"{size}, {sample['m1']:,} of them in only one."
    yield ""
    if sample["filtered"]:
        yield from FILTERED
        return
    yield from _lead(report, sample)
    yield ""
    yield f"Brackets hold {INTERVAL}s. {_MODEL}"
    if report["errors"] == "recurring":
        chances = sample["spurious_probability"]
        yield "To choose a cut-off, the chance that a species is spurious:"
        row = ["  chance", *(probability(chance["mean"]) for chance in chances.values())]
        yield from table([["  times seen", *chances], row])
    yield ""
    yield from diversity_lines(sample["diversity"], "the genuine species")
    yield ""
    yield from _more_sampling(report, sample)
    yield verdict(sample["status"], None)


def _lead(report: RareReport, sample: RareSampleFigures) -> Iterator[str]:
    if sample["misfit"]:
        yield f"Treat these figures with caution: {sample['misfit']}."
    genuine = count_with_interval(sample["genuine_species"])
    if sample["missing_species"] is not None:
        missing = count_with_interval(sample["missing_species"])
        yield (
            f"The whole sample held {genuine} genuine species, {missing} of them seen fewer than "
            f"{report['min_frequency']} times."
        )
    elif report["errors"] == "recurring":
        spurious = count_with_interval(sample["spurious_species"])
        yield f"Of these species, {genuine} are genuine and {spurious} are spurious."
    if sample["cannot_tell"]:
        yield _CANNOT_TELL
    doubled = count_with_interval(sample["new_species_if_doubled"])
    yield f"Doubling the sample would find {doubled} new {_kind_of_species(report)}."


def _more_sampling(report: RareReport, sample: RareSampleFigures) -> Iterator[str]:
    is_incidence = sample["units"] is not None
    for m, new in sample["new_species"].items():
        effort = plural(int(m), "more sampling unit" if is_incidence else "more observation")
        yield f"{effort} would find {count_with_interval(new)} new {_kind_of_species(report)}."
    yield f"The species seen make up {percentage(sample['coverage'])} of the population."
    if report["errors"] != "recurring" and report["min_frequency"] == 1:
        name = "Chao2" if is_incidence else "Chao1"
        yield f"{name} gives at least {count_with_interval(sample['chao'])} species in all."


def _kind_of_species(report: RareReport) -> str:
    return "genuine species" if report["errors"] == "recurring" else "species"


def _batch(report: RareReport) -> Iterator[str]:
    samples = report["samples"]
    rows = [_batch_row(report, sample) for sample in samples]
    yield from filtered_in_batch(samples)
    yield ""
    yield from table([list(rows[0]), *(list(row.values()) for row in rows)])
    yield ""
    yield f"Brackets hold {INTERVAL}s. {_MODEL}"
    genuine = (
        "diversities and the new species" if report["errors"] == "recurring" else "diversities"
    )
    yield f"The {genuine} count genuine species alone. --csv gives every figure."
    yield ""
    untold = [sample["name"] for sample in samples if sample["cannot_tell"]]
    if untold:
        yield f"In {listed(untold, MOST_SAMPLES_NAMED)}: {_CANNOT_TELL}"
    missed = [sample["name"] for sample in samples if sample["misfit"] and not sample["filtered"]]
    if missed:
        yield f"The model misses the rare frequencies in {listed(missed, MOST_SAMPLES_NAMED)}."
    yield from batch_verdicts(samples, None)


def _batch_row(report: RareReport, sample: RareSampleFigures) -> dict[str, str]:
    """A sample's cells in the table, by their headings."""
    row = {"sample": str(sample["name"])}
    row |= {"n": f"{sample['n']:,}"} if sample["units"] is None else {"units": str(sample["units"])}
    row["species"] = f"{sample['k']:,}"
    if report["errors"] == "recurring" and report["min_frequency"] == 1:
        row["spurious"] = count_with_interval(sample["spurious_species"])
    row |= {name: hill_number(sample["diversity"][q]) for q, name in HILL_NUMBERS.items()}
    row["coverage"] = percentage(sample["coverage"], with_interval=False)
    for m, new in sample["new_species"].items():
        row[f"new in {int(m):,}"] = count_with_interval(new)
    if not sample["new_species"]:
        row["new if doubled"] = count_with_interval(sample["new_species_if_doubled"])
    return row
