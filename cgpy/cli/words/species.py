"""The report of `cgpy species` in plain words."""

import math
from collections.abc import Iterator

from cgpy.cli.posterior import INTERVAL, chance, parameter_table, verdict, with_span
from cgpy.cli.terminal import Report, number, sentence, table
from cgpy.readers.wording import listed, plural
from cgpy.species.checking import ALARM

PAPER, RARE = "paper's model", "rare-species model"
_ANSWERS = {
    0.97: "Almost certainly",
    0.75: "Probably",
    0.25: "The data cannot tell",
    0.03: "Probably not",
    0.0: "Almost certainly not",
}
_NEITHER = "Neither model fits well enough to tell"
_MOST_DOUBTS = 5
_TITLES = {
    "pitman-yor": "Pitman-Yor",
    "dirichlet": "Dirichlet",
    "finite-dirichlet": "finite Dirichlet",
    "generalized-gamma": "generalized gamma",
    "inverse-gaussian": "inverse Gaussian",
    "gnedin": "Gnedin",
    "nuts": "NUTS",
    "gibbs": "Gibbs sampling",
}


def describe(report: Report) -> Iterator[str]:
    yield f"Read {report['file']} as {report['read_as']}."
    seed = None if report["method"] == "quadrature" else report["seed"]
    yield from (_one if report["samples"][0]["name"] is None else _many)(report, seed)


def _one(report: Report, seed: int | None) -> Iterator[str]:
    sample = report["samples"][0]
    yield (
        f"{plural(sample['n'], 'observation')} of {sample['k']:,} species, "
        f"{sample['m1']:,} of them seen only once (singletons)."
    )
    yield f"Brackets hold {INTERVAL}s."
    yield ""
    yield from _contamination(sample, report["contaminated"])
    yield ""
    yield from _more_sampling(sample)
    yield ""
    yield f"The {PAPER} is {_model(report)}."
    yield from _indented(parameter_table(sample["parameters"], "structural_singletons"))
    yield ""
    yield from _misfits(sample["misfit"], sample["rare"]["misfit"])
    yield verdict(sample["status"], seed)


def _contamination(sample: Report, contaminated: bool) -> Iterator[str]:
    if sample["m1"] == 0:
        yield "Is there contamination? No: only a singleton can be a contaminant."
        return
    rare = sample["rare"]
    paper, other = sample["contamination_probability"], rare["contamination_probability"]
    if math.isnan(paper) or sample["misfit"]:
        words = f"{_in_words(other)}, by the {RARE}"
        yield f"Is there contamination? {_NEITHER if rare['misfit'] else words}."
    elif rare["misfit"]:
        yield f"Is there contamination? {_in_words(paper)}, by the {PAPER}."
    elif min(paper, other) < 0.25 and max(paper, other) >= 0.75:
        yield "Is there contamination? The two models disagree."
    else:
        yield f"Is there contamination? {_in_words(paper)}."
    rows = [["", "probability", "structural (spurious) singletons"]]
    if contaminated:
        structural = with_span(sample["parameters"]["structural_singletons"])
        rows.append([PAPER, chance(paper), f"{'if any, ' * (paper < 0.97)}{structural}"])
    rows.append([RARE, chance(other), with_span(rare["structural_singletons"])])
    yield from _indented(table(rows))


def _more_sampling(sample: Report) -> Iterator[str]:
    rare = sample["rare"]
    if sample["new_species"]:
        yield "How many new species would more sampling find?"
        rows = [
            [f"{int(m):,}", with_span(rare["new_species"][m]), with_span(paper)]
            for m, paper in sample["new_species"].items()
        ]
        yield from _indented(table([["more observations", f"recommended ({RARE})", PAPER], *rows]))
    else:
        doubled = with_span(rare["new_species_if_doubled"])
        yield f"Doubling the sample would find {doubled} new species, by the {RARE}."
    yield (
        f"The species seen make up {_percent(rare['coverage'])} of the population; "
        f"Good-Turing gives {_percent(sample['good_turing_coverage'])}."
    )
    chao1 = with_span(sample["chao1"])
    yield f"Chao1, which takes every singleton as real, gives at least {chao1} species in all."


def _many(report: Report, seed: int | None) -> Iterator[str]:
    samples, contaminated = report["samples"], report["contaminated"]
    sizes = list(samples[0]["new_species"])
    titles = ["n", "species", "singletons", "contaminated", *["structural"] * contaminated]
    titles += ["coverage", "Good-Turing", "Chao1", *["new if doubled"] * (not sizes)]
    titles += [f"new in {int(m):,}{whose}" for m in sizes for whose in ("", " (paper)")]
    rows = [["sample", *titles]]
    for sample in samples:
        rare, parameters = sample["rare"], sample["parameters"]
        models = [sample, rare] if contaminated else [rare]
        new = [model["new_species"][m] for m in sizes for model in (rare, sample)]
        rows.append(
            [
                sample["name"],
                *(f"{sample[size]:,}" for size in ("n", "k", "m1")),
                " / ".join(chance(model["contamination_probability"]) for model in models),
                *[with_span(parameters["structural_singletons"])] * contaminated,
                *(_percent(x, False) for x in (rare["coverage"], sample["good_turing_coverage"])),
                number(sample["chao1"]["mean"], 10),
                *map(with_span, new or [rare["new_species_if_doubled"]]),
            ]
        )
    yield ""
    yield from table(rows)
    yield ""
    yield f"Brackets hold {INTERVAL}s. The {PAPER} is {_model(report)}."
    yield f"contaminated: its probability by the {f'{PAPER} / the ' * contaminated}{RARE}."
    if contaminated:
        yield f"structural: the spurious singletons by the {PAPER}, if there is contamination."
    yield f"coverage, new: by the {RARE}, which is recommended. --csv gives every figure."
    yield ""
    for model in PAPER, RARE:
        if missed := [x["name"] for x in samples if (x["rare"] if model == RARE else x)["misfit"]]:
            yield (
                f"At the {ALARM:.0%} level, the {model} misses the rare frequencies in "
                f"{len(missed):,} of {plural(len(samples), 'sample')}: "
                f"{listed(missed, _MOST_DOUBTS)}."
            )
    doubtful = [sample for sample in samples if sample["status"] != "ok"]
    for sample in doubtful[:_MOST_DOUBTS]:
        yield f"Do not rely on sample {sample['name']}: {sentence(sample['status'])}"
    if others := [sample["name"] for sample in doubtful[_MOST_DOUBTS:]]:
        yield f"Do not rely on {listed(others)} either; --csv gives each status."
    if len(doubtful) < len(samples):
        yield verdict("ok", seed).replace("The", "Every other" if doubtful else "Every")


def _model(report: Report) -> str:
    kind = "contaminated" if report["contaminated"] else "plain"
    family, method = (_TITLES.get(report[key], report[key]) for key in ("family", "method"))
    return f"the {kind} {family} prior, fitted by {method}"


def _misfits(paper: str | None, rare: str | None) -> Iterator[str]:
    if paper and rare:
        yield (
            "Neither model fits the rare frequencies, as happens when rare species were filtered "
            "out: treat every figure with caution."
        )
    elif fault := paper or rare:
        better, worse = (RARE, PAPER) if paper else (PAPER, RARE)
        yield f"Prefer the {better}'s figures here: {fault.replace('model', worse, 1)}."


def _in_words(probability: float) -> str:
    return next((words for least, words in _ANSWERS.items() if probability >= least), "Unknown")


def _percent(share: Report, interval: bool = True) -> str:
    if math.isnan(share["mean"]):
        return "-"
    sd = 100 * (share["upper"] - share["lower"])
    mean, lower, upper = (number(100 * share[end], sd) for end in ("mean", "lower", "upper"))
    return f"{mean}% ({lower} to {upper})" if interval else f"{mean}%"


def _indented(lines: list[str]) -> list[str]:
    return [f"  {line}" for line in lines]
