"""What both models' commands share: the prior, the parameters, and whether to trust the run."""

from typing import Any

from cgpy import priors
from cgpy.cli.terminal import Report, number, sentence, table
from cgpy.results.posterior import Posterior

LEVEL = 0.9
INTERVAL = f"{LEVEL:.0%} interval"
FAMILIES: dict[str, Any] = {
    "pitman-yor": priors.PitmanYor,
    "dirichlet": priors.Dirichlet,
    "stable": priors.NormalizedStable,
    "generalized-gamma": priors.NormalizedGeneralizedGamma,
    "inverse-gaussian": priors.NormalizedInverseGaussian,
    "gnedin": priors.Gnedin,
}


def named_prior(family: str, plain: bool) -> priors.Prior:
    return FAMILIES[family]() if plain else priors.Contaminated(FAMILIES[family]())


def model_of(fit: Any) -> Report:
    """A family has the name that `--family` takes; a user's own has its class's."""
    kind = type(fit.prior.family)
    names = {cls: name for name, cls in FAMILIES.items()}
    names[priors.FiniteDirichlet] = "finite-dirichlet"
    return {
        "family": names.get(kind, kind.__name__),
        "contaminated": fit.prior.family is not fit.prior,
        "seed": fit.seed,
        "level": LEVEL,
    }


def parameters_of(fit: Posterior) -> Report:
    """The rows of `fit.summary()`, without the wait for pandas to load."""
    return {name: fit._describe(name, LEVEL) for name in fit.draws}


def span(estimate: Report, sd: float = 0) -> str:
    return f"{number(estimate['lower'], sd)} to {number(estimate['upper'], sd)}"


def with_span(estimate: Report) -> str:
    """A count, whose mean needs a decimal only when it is small."""
    mean = number(estimate["mean"], 1 if estimate["mean"] < 10 else 10)
    return mean if mean == "-" else f"{mean} ({span(estimate, 10)})"


def chance(probability: float) -> str:
    if probability < 0.01:
        return "<0.01"
    return ">0.99" if probability > 0.99 else number(probability, 0.1)


def parameter_table(parameters: Report, hidden: str) -> list[str]:
    """A row for each quantity that varies, but the `hidden` one."""
    sampled = "ess" in parameters["sigma"]
    rows = [["", "mean", "sd", INTERVAL, *["ESS", "R-hat"] * sampled]]
    for name, row in parameters.items():
        if name != hidden and (sd := row["sd"]) > 1e-13:
            rows.append([name, number(row["mean"], sd), number(sd, sd), span(row, sd)])
            if sampled:
                rows[-1] += [number(row["ess"]), number(row["r_hat"], 0.01)]
    return table(rows)


def verdict(status: str, seed: Any) -> str:
    """`seed` is None where no figure depends on one."""
    run = "" if seed is None else f" (seed {seed})"
    if status == "ok":
        return f"The run passed its convergence checks{run}."
    return f"Do not rely on this run{run}: {sentence(status)}"
