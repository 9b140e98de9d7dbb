"""The report of `cgpy species` in plain words: prose for one sample, and a table for a batch."""

import math
from collections.abc import Iterator

from cgpy.cli.reports import SampleFigures, SpeciesReport
from cgpy.cli.terminal import fixed, table
from cgpy.cli.words.phrases import (
    FILTERED,
    INTERVAL,
    MOST_SAMPLES_NAMED,
    batch_verdicts,
    count_with_interval,
    diversity_lines,
    filtered_in_batch,
    parameter_table,
    percentage,
    probability,
    verdict,
)
from cgpy.readers.wording import listed, plural
from cgpy.species.checking import ALARM

_PAPER = "paper's model"
_RARE = "rare-species model"
_RECURRING = "--errors recurring"

_ALMOST_CERTAIN = 0.97
_PROBABLE = 0.75
_IMPROBABLE = 0.25
# The answer to "Is there contamination?", by the least probability that earns it.
_ANSWERS = {
    _ALMOST_CERTAIN: "Almost certainly",
    _PROBABLE: "Probably",
    _IMPROBABLE: "The data cannot tell",
    0.03: "Probably not",
    0.0: "Almost certainly not",
}
# The families and methods whose names in prose differ from those in the options.
_NAMES_IN_PROSE = {
    "pitman-yor": "Pitman-Yor",
    "dirichlet": "Dirichlet",
    "finite-dirichlet": "finite Dirichlet",
    "generalized-gamma": "generalized gamma",
    "inverse-gaussian": "inverse Gaussian",
    "gnedin": "Gnedin",
    "nuts": "NUTS",
    "gibbs": "Gibbs sampling",
}


def describe(report: SpeciesReport) -> Iterator[str]:
    """The lines of the report."""
    yield f"Read {report['file']} as {report['read_as']}."
    first = report["samples"][0]
    if first["name"] is None:
        yield from _one_sample(report, first)
    else:
        yield from _batch(report)


def _one_sample(report: SpeciesReport, sample: SampleFigures) -> Iterator[str]:
    yield (
        f"{plural(sample['n'], 'observation')} of {sample['k']:,} species, "
        f"{sample['m1']:,} of them seen only once (singletons)."
    )
    yield ""
    if sample["filtered"]:
        yield from FILTERED
        yield ""
        yield from diversity_lines(sample["rare"]["diversity"], "the species that are left")
        return
    yield from _lead(sample)
    yield ""
    yield f"Brackets hold {INTERVAL}s. In detail:"
    if sample["m1"]:
        yield from _indented(_contamination_table(sample, report["contaminated"]))
    yield ""
    yield from _more_sampling(sample)
    yield ""
    yield from diversity_lines(sample["rare"]["diversity"], f"the genuine species, by the {_RARE}")
    yield ""
    yield _model(report)
    yield from _indented(parameter_table(sample["parameters"], leave_out="structural_singletons"))
    yield ""
    yield verdict(sample["status"], _seed_that_matters(report))


def _lead(sample: SampleFigures) -> Iterator[str]:
    """The answers of a model that fits the rare frequencies. Where neither does, there are none."""
    rare = sample["rare"]
    if sample["m1"] == 0:
        yield "Is there contamination? No: only a singleton can be a contaminant."
    else:
        yield f"Is there contamination? {_answer_on_contamination(sample)}."
    yield from _which_model_to_prefer(sample)
    if sample["misfit"] and rare["misfit"]:
        return
    if sample["m1"]:
        yield f"Of the singletons, {_spurious_singletons(sample)} are errors that never recur."
    yield f"Sequencing and typing errors do recur: to count those, add {_RECURRING}."
    if not rare["misfit"]:
        doubled = count_with_interval(rare["new_species_if_doubled"])
        yield f"Doubling the sample would find {doubled} new species."


def _spurious_singletons(sample: SampleFigures) -> str:
    """The paper's count assumes contamination, so it serves only if that model is sure of it."""
    if sample["misfit"] and sample["rare"]["misfit"]:
        return "?"
    papers = sample["parameters"].get("structural_singletons")
    is_certain = sample["contamination_probability"] >= _ALMOST_CERTAIN
    if papers and is_certain and not sample["misfit"]:
        return count_with_interval(papers)
    return count_with_interval(sample["rare"]["structural_singletons"])


def _contamination_table(sample: SampleFigures, contaminated: bool) -> list[str]:
    rows = [["", "probability", "structural (spurious) singletons"]]
    if contaminated:
        structural = count_with_interval(sample["parameters"]["structural_singletons"])
        # This estimate assumes that there is contamination.
        if sample["contamination_probability"] < _ALMOST_CERTAIN:
            structural = f"if any, {structural}"
        rows.append([_PAPER, probability(sample["contamination_probability"]), structural])
    rare = sample["rare"]
    rare_structural = count_with_interval(rare["structural_singletons"])
    rows.append([_RARE, probability(rare["contamination_probability"]), rare_structural])
    return table(rows)


def _answer_on_contamination(sample: SampleFigures) -> str:
    """It rests on the models that fit the rare frequencies, and on the paper's if both do."""
    by_paper = sample["contamination_probability"]
    by_rare = sample["rare"]["contamination_probability"]
    can_use_paper = not math.isnan(by_paper) and not sample["misfit"]
    can_use_rare = not sample["rare"]["misfit"]
    if can_use_paper and can_use_rare:
        disagree = min(by_paper, by_rare) < _IMPROBABLE and max(by_paper, by_rare) >= _PROBABLE
        return "The two models disagree" if disagree else _answer_for(by_paper)
    if can_use_paper:
        return f"{_answer_for(by_paper)}, by the {_PAPER}"
    if can_use_rare:
        return f"{_answer_for(by_rare)}, by the {_RARE}"
    return "Neither model fits well enough to tell"


def _answer_for(contamination_probability: float) -> str:
    for least, answer in _ANSWERS.items():
        if contamination_probability >= least:
            return answer
    return "Unknown"


def _more_sampling(sample: SampleFigures) -> Iterator[str]:
    rare = sample["rare"]
    if sample["new_species"]:
        yield "How many new species would more sampling find?"
        rows = [["more observations", f"recommended ({_RARE})", _PAPER]]
        for m in sample["new_species"]:
            by_rare = count_with_interval(rare["new_species"][m])
            by_paper = count_with_interval(sample["new_species"][m])
            rows.append([f"{int(m):,}", by_rare, by_paper])
        yield from _indented(table(rows))
    yield (
        f"The species seen make up {percentage(rare['coverage'])} of the population; "
        f"Good-Turing gives {percentage(sample['good_turing_coverage'])}."
    )
    chao1 = count_with_interval(sample["chao1"])
    yield f"Chao1, which takes every singleton as real, gives at least {chao1} species in all."


def _which_model_to_prefer(sample: SampleFigures) -> Iterator[str]:
    """Advice if a model misses the rare frequencies. A misfit's own words say only "the model"."""
    paper_misfit = sample["misfit"]
    rare_misfit = sample["rare"]["misfit"]
    if paper_misfit and rare_misfit:
        yield (
            "Neither model fits the rare frequencies, so trust none of the figures below. Add "
            f"{_RECURRING} if the same error can be seen twice, or --min-frequency N if the "
            "rarest species were filtered out."
        )
    elif paper_misfit:
        yield f"Prefer the {_RARE}'s figures here: {paper_misfit.replace('model', _PAPER, 1)}."
    elif rare_misfit:
        yield f"Prefer the {_PAPER}'s figures here: {rare_misfit.replace('model', _RARE, 1)}."


def _batch(report: SpeciesReport) -> Iterator[str]:
    contaminated = report["contaminated"]
    rows = [_batch_row(sample, contaminated) for sample in report["samples"]]
    headings = list(rows[0].keys())
    yield from filtered_in_batch(report["samples"])
    yield ""
    yield from table([headings, *(list(row.values()) for row in rows)])
    yield ""
    yield f"Brackets hold {INTERVAL}s. {_model(report)}"
    if contaminated:
        yield f"contaminated: its probability by the {_PAPER} / the {_RARE}."
        yield (
            f"structural: the spurious singletons, by the {_PAPER} where it fits and is sure of "
            f"contamination, and else by the {_RARE}; ? where neither fits."
        )
    else:
        yield f"contaminated: its probability by the {_RARE}."
    yield f"coverage, new: by the {_RARE}, which is recommended. --csv adds the diversities."
    yield ""
    yield from _batch_misfits(report["samples"])
    yield from batch_verdicts(report["samples"], _seed_that_matters(report))


def _batch_row(sample: SampleFigures, contaminated: bool) -> dict[str, str]:
    """A sample's cells in the table, by their headings."""
    rare = sample["rare"]
    row = {
        "sample": str(sample["name"]),
        "n": f"{sample['n']:,}",
        "species": f"{sample['k']:,}",
        "singletons": f"{sample['m1']:,}",
    }
    by_rare = probability(rare["contamination_probability"])
    if contaminated:
        row["contaminated"] = f"{probability(sample['contamination_probability'])} / {by_rare}"
        row["structural"] = _spurious_singletons(sample)
    else:
        row["contaminated"] = by_rare
    row["coverage"] = percentage(rare["coverage"], with_interval=False)
    row["Good-Turing"] = percentage(sample["good_turing_coverage"], with_interval=False)
    row["Chao1"] = fixed(sample["chao1"]["mean"], decimals=0)
    for m in sample["new_species"]:
        row[f"new in {int(m):,}"] = count_with_interval(rare["new_species"][m])
        row[f"new in {int(m):,} (paper)"] = count_with_interval(sample["new_species"][m])
    if not sample["new_species"]:
        row["new if doubled"] = count_with_interval(rare["new_species_if_doubled"])
    return row


def _batch_misfits(samples: list[SampleFigures]) -> Iterator[str]:
    missed_by = {
        _PAPER: [sample["name"] for sample in samples if sample["misfit"]],
        _RARE: [sample["name"] for sample in samples if sample["rare"]["misfit"]],
    }
    for model, names in missed_by.items():
        if names:
            yield (
                f"At the {ALARM:.0%} level, the {model} misses the rare frequencies in "
                f"{len(names):,} of {plural(len(samples), 'sample')}: "
                f"{listed(names, MOST_SAMPLES_NAMED)}."
            )
    yield f"Both models count only errors that never recur. If yours can, add {_RECURRING}."


def _model(report: SpeciesReport) -> str:
    kind = "contaminated" if report["contaminated"] else "plain"
    family = _NAMES_IN_PROSE.get(report["family"], report["family"])
    method = _NAMES_IN_PROSE.get(report["method"], report["method"])
    return f"The {_PAPER} is the {kind} {family} prior, fitted by {method}."


def _seed_that_matters(report: SpeciesReport) -> int | tuple[int, ...] | None:
    """None under quadrature, where no figure depends on the seed."""
    return None if report["method"] == "quadrature" else report["seed"]


def _indented(lines: list[str]) -> list[str]:
    return [f"  {line}" for line in lines]
