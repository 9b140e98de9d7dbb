"""What the commands of both models share: the prior by its name, and the fit's parameters."""

from collections.abc import Callable

from cgpy import priors
from cgpy.cli.reports import LEVEL, Model, Parameters
from cgpy.results.posterior import Posterior

FAMILIES: dict[str, Callable[[], priors.GibbsFamily]] = {
    "pitman-yor": priors.PitmanYor,
    "dirichlet": priors.Dirichlet,
    "stable": priors.NormalizedStable,
    "generalized-gamma": priors.NormalizedGeneralizedGamma,
    "inverse-gaussian": priors.NormalizedInverseGaussian,
    "gnedin": priors.Gnedin,
}
"""The choices of --family."""


def named_prior(family: str, plain: bool) -> priors.Prior:
    """The prior that --family and --plain ask for, with the default hyperpriors."""
    prior = FAMILIES[family]()
    return prior if plain else priors.Contaminated(prior)


def model_of(prior: priors.Prior, seed: int | tuple[int, ...]) -> Model:
    """The model's part of a report. A family is named as in --family, or else by its class."""
    family_class = type(prior.family)
    names = {cls: name for name, cls in FAMILIES.items()}
    # It is no choice of --family, but a saved fit can have it.
    names[priors.FiniteDirichlet] = "finite-dirichlet"
    return Model(
        family=names.get(family_class, family_class.__name__),
        contaminated=not prior._is_plain,
        seed=seed,
        level=LEVEL,
    )


def parameters_of(fit: Posterior) -> list[Parameters]:
    """For each data set, the rows of `fit.summary()`, without the wait for pandas to load."""
    summaries = fit._summaries(LEVEL)
    count = len(fit) if fit.batch_shape else 1
    return [
        {
            quantity: {column: values.item(position) for column, values in columns.items()}
            for quantity, columns in summaries.items()
        }
        for position in range(count)
    ]
