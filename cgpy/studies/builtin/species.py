"""Samples of species from a contaminated Pitman-Yor prior, and their posteriors."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Literal

import numpy as np

from cgpy.errors import InputError
from cgpy.studies.builtin.fitting import (
    CHAIN_SIZES,
    PerReplicate,
    Seeds,
    estimates,
    size_of,
    without_fit_warnings,
)
from cgpy.studies.functions import Simulated, batched

if TYPE_CHECKING:
    from cgpy.priors import Prior
    from cgpy.spectrum import Spectrum


def _species_simulation_bytes(arguments: Mapping[str, object]) -> float:
    return 32 * size_of(arguments, "n")


def _species_fit_bytes(arguments: Mapping[str, object]) -> float:
    if arguments.get("method") == "quadrature":
        # It makes no draws, and only intervals need its weighted points.
        return 2**18 if arguments.get("intervals") else 2**15
    return 2**18 + 128 * size_of(arguments, "chains") * size_of(arguments, "draws")


@batched(static=["n"], bytes_each=_species_simulation_bytes)
def simulate_species(
    seed: Seeds,
    n: int,
    sigma: PerReplicate,
    theta: PerReplicate,
    beta: PerReplicate = 1.0,
    fixed_contaminants: bool = False,
) -> Simulated:
    """Samples of n observations from a contaminated Pitman-Yor prior.

    With `fixed_contaminants`, round(n (1 - beta)) of them are contaminants, which is then the true
    number of structural singletons.
    """
    prior, truth = true_priors(len(seed), n, sigma, theta, beta, fixed_contaminants)
    return Simulated(prior.simulate(n, seed=seed, fixed_contaminants=fixed_contaminants), truth)


def true_priors(
    count: int,
    n: int,
    sigma: PerReplicate,
    theta: PerReplicate,
    beta: PerReplicate,
    fixed_contaminants: bool,
) -> tuple["Prior", dict[str, np.ndarray]]:
    """The batch of priors that `simulate_species` draws from, and the truths that it states."""
    from cgpy.priors import Contaminated, PitmanYor

    beta = np.broadcast_to(beta, count)
    truth = {"beta": beta}
    if fixed_contaminants:
        truth["structural_singletons"] = np.round(n * (1 - beta))
    return Contaminated(PitmanYor(sigma=sigma, theta=theta), beta=beta), truth


@batched(static=[*CHAIN_SIZES, "level"], bytes_each=_species_fit_bytes)
def analyse_species(
    samples: "list[Spectrum] | Spectrum",
    seed: Seeds,
    model: Literal["contaminated", "plain"] | "Prior" = "contaminated",
    method: Literal["quadrature", "nuts", "gibbs"] = "quadrature",
    intervals: bool = True,
    level: float = 0.9,
    chains: int = 4,
    warmup: int | None = None,
    draws: int = 1000,
) -> dict[str, object]:
    """Posterior means and central intervals by `fit_species`.

    `model` is a prior, or names the contaminated or the plain Pitman-Yor prior.
    """
    from cgpy.species import fit_species
    from cgpy.spectrum import Spectrum

    prior = fitted_prior(model)
    batch = samples if isinstance(samples, Spectrum) else Spectrum.stack(samples)
    with without_fit_warnings():
        fit = fit_species(
            batch, prior, method=method, chains=chains, warmup=warmup, draws=draws, seed=seed
        )
        require_fits(fit.status)
        return estimates(fit, reported(prior, fit.draws), level if intervals else None)


def fitted_prior(model: "str | Prior") -> "Prior":
    """The prior that the argument `model` stands for."""
    from cgpy.priors import Contaminated, PitmanYor

    named = {"contaminated": Contaminated(PitmanYor()), "plain": PitmanYor()}
    return named[model] if isinstance(model, str) else model


def reported(prior: "Prior", names: Iterable[str]) -> list[str]:
    """Those of a fit's quantities that go into the table."""
    left_out = ("beta", "structural_singletons") if prior._is_plain else ()
    return [name for name in names if name not in left_out]


def require_fits(statuses: Iterable[str]) -> None:
    """A sample that could not be fitted at all is a failed replicate."""
    from cgpy.species.samples import EMPTY, IMPOSSIBLE

    for status in statuses:
        if status in (EMPTY, IMPOSSIBLE):
            raise InputError(status)
