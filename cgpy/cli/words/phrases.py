"""The phrases of both models' reports: estimates, the parameters, and whether to trust the run."""

import math

from cgpy.cli.reports import LEVEL, Interval, Parameters
from cgpy.cli.terminal import fixed, number, sentence, table

INTERVAL = f"{LEVEL:.0%} interval"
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
