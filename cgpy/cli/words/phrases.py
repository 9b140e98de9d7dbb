"""The phrases of both models' reports: estimates, the parameters, and whether to trust the run."""

import math
from collections.abc import Iterator, Mapping, Sequence

from cgpy.cli.reports import LEVEL, Interval, Parameters, RareSampleFigures, SampleFigures
from cgpy.cli.terminal import fixed, number, sentence, table
from cgpy.readers.wording import listed, plural

INTERVAL = f"{LEVEL:.0%} interval"
MOST_SAMPLES_NAMED = 5
FILTERED = (
    "The singletons seem to have been filtered out, as denoisers do.",
    "So these counts cannot tell whether there was contamination, nor how many species are unseen.",
    "Use the unfiltered counts, or add --min-frequency 2 to estimate what was removed.",
)
HILL_NUMBERS = {"q0": "richness", "q1": "exp(Shannon)", "q2": "1 / Simpson"}
Samples = Sequence[SampleFigures | RareSampleFigures]
# A quantity with no more than this sd is a fixed parameter, up to rounding.
_NEGLIGIBLE_SD = 1e-13


def count_with_interval(count: Interval) -> str:
    """An estimated count, such as "41 (30 to 55)". Its mean has a decimal only when it is small."""
    if not math.isfinite(count["mean"]):
        return "-"
    mean = fixed(count["mean"], decimals=1 if count["mean"] < 10 else 0)
    return f"{mean} ({fixed(count['lower'], decimals=0)} to {fixed(count['upper'], decimals=0)})"


def percentage(share: Interval, with_interval: bool = True) -> str:
    """An estimated share, such as "97.1% (96.2 to 97.9)", with the digits that its width merits."""
    if math.isnan(share["mean"]):
        return "-"
    width = 100 * (share["upper"] - share["lower"])
    mean, lower, upper = (number(100 * share[part], width) for part in ("mean", "lower", "upper"))
    return f"{mean}% ({lower} to {upper})" if with_interval else f"{mean}%"


def probability(value: float) -> str:
    """A probability to two decimals, which never claims to be 0 or 1."""
    if value < 0.01:
        return "<0.01"
    if value > 0.99:
        return ">0.99"
    return fixed(value, decimals=2)


def parameter_table(parameters: Parameters, leave_out: str) -> list[str]:
    """A row for each quantity that varies, with diagnostics if it comes from a Markov chain."""
    has_diagnostics = "ess" in parameters["sigma"]
    headings = ["", "mean", "sd", INTERVAL]
    if has_diagnostics:
        headings += ["ESS", "R-hat"]
    rows = [headings]
    for name, figures in parameters.items():
        sd = figures["sd"]
        varies = sd > _NEGLIGIBLE_SD
        if name == leave_out or not varies:
            continue
        interval = f"{number(figures['lower'], sd)} to {number(figures['upper'], sd)}"
        row = [name, number(figures["mean"], sd), number(sd, sd), interval]
        if has_diagnostics:
            row += [number(figures["ess"]), fixed(figures["r_hat"], decimals=3)]
        rows.append(row)
    return table(rows)


def verdict(status: str, seed: int | tuple[int, ...] | None, subject: str = "The run") -> str:
    """Whether to rely on a run. `seed` is None where no figure depends on one."""
    with_seed = "" if seed is None else f" (seed {seed})"
    if status == "ok":
        return f"{subject} passed its convergence checks{with_seed}."
    return f"Do not rely on this run{with_seed}: {sentence(status)}"


def diversity_lines(numbers: Mapping[str, Interval], of_what: str) -> Iterator[str]:
    """The three Hill numbers of one sample. One that is known exactly has no interval."""
    yield f"Diversity (Hill numbers) of {of_what}:"
    rows = [
        [f"  q = {order.removeprefix('q')}, {name}", hill_number(numbers[order])]
        for order, name in HILL_NUMBERS.items()
    ]
    yield from table(rows)


def hill_number(figures: Interval) -> str:
    if not math.isfinite(figures["mean"]):
        return "-"
    mean, lower, upper = (number(figures[part]) for part in ("mean", "lower", "upper"))
    return mean if lower == upper else f"{mean} ({lower} to {upper})"


def filtered_in_batch(samples: Samples) -> Iterator[str]:
    """The lines that name the samples without their singletons, if there are any."""
    names = [sample["name"] for sample in samples if sample["filtered"]]
    if names:
        yield ""
        yield (
            f"In {len(names):,} of {plural(len(samples), 'sample')} "
            f"({listed(names, MOST_SAMPLES_NAMED)}): {FILTERED[0]}"
        )
        yield from FILTERED[1:]


def batch_verdicts(samples: Samples, seed: int | tuple[int, ...] | None) -> Iterator[str]:
    """Which samples' runs not to rely on."""
    doubtful = [sample for sample in samples if sample["status"] != "ok"]
    for sample in doubtful[:MOST_SAMPLES_NAMED]:
        yield f"Do not rely on sample {sample['name']}: {sentence(sample['status'])}"
    other_names = [sample["name"] for sample in doubtful[MOST_SAMPLES_NAMED:]]
    if other_names:
        yield f"Do not rely on {listed(other_names)} either; --csv gives each status."
    if len(doubtful) < len(samples):
        yield verdict("ok", seed, "Every other run" if doubtful else "Every run")
