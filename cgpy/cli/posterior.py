"""The parts of a report that both models share: the parameters, and whether to trust the run."""

from cgpy.cli.terminal import Report, number, sentence, table

LEVEL = 0.9
INTERVAL = f"{LEVEL:.0%} interval"


def span(estimate: Report, sd: float = 0) -> str:
    return f"{number(estimate['lower'], sd)} to {number(estimate['upper'], sd)}"


def parameter_table(parameters: Report, names: list[str]) -> list[str]:
    sampled = "ess" in parameters["sigma"]
    rows = [["", "mean", "sd", INTERVAL, *["ESS", "R-hat"] * sampled]]
    for name in names:
        row = parameters[name]
        sd = row["sd"]
        rows.append([name, number(row["mean"], sd), number(sd, sd), span(row, sd)])
        if sampled:
            rows[-1] += [number(row["ess"]), f"{row['r_hat']:.3f}" if row["r_hat"] > 0 else "-"]
    return table(rows)


def verdict(status: str, seed: int) -> str:
    if status == "ok":
        return f"The run passed its convergence checks (seed {seed})."
    return f"Do not rely on this run (seed {seed}): {sentence(status)}"
