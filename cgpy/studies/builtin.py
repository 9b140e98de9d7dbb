"""The simulators and analyses that a study can name.

Users' folders record the names of these four functions, and their parameters are the names of
users' factors, so neither can change. The models are imported at first use, so that a study of
other functions does not wait for them.
"""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Literal

import numpy as np
from jaxtyping import Float, Int

from cgpy.errors import ConvergenceWarning, DataWarning, InputError, silenced
from cgpy.runtime.checks import repetitions, whole_number
from cgpy.studies.design import Design
from cgpy.studies.functions import Function, Simulated, batched
from cgpy.studies.stage import Role

if TYPE_CHECKING:
    from cgpy.mixture import MixtureFit
    from cgpy.priors import Prior
    from cgpy.results.posterior import Posterior
    from cgpy.spectrum import Spectrum

Seeds = Int[np.ndarray, " replicates"]
PerReplicate = float | np.ndarray
"""A setting, which is one number; or a factor, which has a number for each replicate."""

_CHAIN_SIZES = ("chains", "warmup", "draws")


def _size(arguments: Mapping[str, object], name: str) -> float:
    """A size for a memory estimate; 1000 if it is absent or invalid, which the function checks."""
    value = arguments.get(name)
    return value if isinstance(value, int | float) else 1000


def _species_simulation_bytes(arguments: Mapping[str, object]) -> float:
    return 32 * _size(arguments, "n")


def _species_fit_bytes(arguments: Mapping[str, object]) -> float:
    return 2**18 + 128 * _size(arguments, "chains") * _size(arguments, "draws")


def _mixture_fit_bytes(arguments: Mapping[str, object]) -> float:
    allocation_bytes = 4 * _size(arguments, "draws") * _size(arguments, "n")
    return _size(arguments, "chains") * (2**21 + allocation_bytes)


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
    from cgpy.priors import Contaminated, PitmanYor

    beta = np.broadcast_to(beta, len(seed))
    prior = Contaminated(PitmanYor(sigma=sigma, theta=theta), beta=beta)
    samples = prior.simulate(n, seed=seed, fixed_contaminants=fixed_contaminants)
    truth = {"beta": beta}
    if fixed_contaminants:
        truth["structural_singletons"] = np.round(n * (1 - beta))
    return Simulated(samples, truth)


@batched(static=["n", "d", "outliers"])
def simulate_outliers(
    seed: Seeds, n: int, d: int, c: PerReplicate = 1.0, outliers: int = 10
) -> Simulated:
    """Data sets of n points, as in the paper's "Simulation study with continuous data".

        inlier  ~ N(-3, I) / 2 + N(3, I) / 2
        outlier = 3 c z,  z ~ N(0, I) given that |z|^2 exceeds the 0.9 quantile of chi-square(d)

    The outliers are the last rows, and n includes them.
    """
    n = whole_number("n", n, 1)
    d = whole_number("d", d, 1)
    outliers = whole_number("outliers", outliers)
    if outliers > n:
        raise InputError(f"n includes the outliers, so it must be at least {outliers}; got {n}")
    inliers = n - outliers

    data_sets = []
    for replicate_seed, scale in zip(seed, np.broadcast_to(c, len(seed)), strict=True):
        rng = np.random.default_rng(replicate_seed)
        noise = rng.normal(size=(inliers, d))
        centres = rng.choice([-3, 3], (inliers, 1))
        z = _normal_tail_points(rng, outliers, d)
        data_sets.append(np.concatenate([noise + centres, 3 * scale * z]))
    is_outlier = np.arange(n) >= inliers
    truth = {"singletons": outliers, "contaminants": outliers, "is_outlier": is_outlier}
    return Simulated(data_sets, {name: [value] * len(seed) for name, value in truth.items()})


def _normal_tail_points(
    rng: np.random.Generator, count: int, d: int
) -> Float[np.ndarray, "count d"]:
    """Standard normal points, given that their squared norm is beyond its 0.9 quantile.

    The direction is uniform. The squared norm is chi-square(d), drawn by inverting its upper tail.
    """
    from scipy.special import chdtri

    directions = rng.normal(size=(count, d))
    tail_probabilities = 0.1 * (1 - rng.random((count, 1)))
    radii = np.sqrt(chdtri(d, tail_probabilities))
    return radii * directions / np.linalg.norm(directions, axis=1, keepdims=True)


@batched(static=[*_CHAIN_SIZES, "level"], bytes_each=_species_fit_bytes)
def analyse_species(
    samples: list["Spectrum"],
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
    from cgpy.priors import Contaminated, PitmanYor
    from cgpy.species import fit_species
    from cgpy.species.samples import EMPTY, IMPOSSIBLE
    from cgpy.spectrum import Spectrum

    named_priors = {"contaminated": Contaminated(PitmanYor()), "plain": PitmanYor()}
    prior = named_priors[model] if isinstance(model, str) else model
    batch = Spectrum.stack(samples)
    with _without_fit_warnings():
        fit = fit_species(
            batch, prior, method=method, chains=chains, warmup=warmup, draws=draws, seed=seed
        )
    # A sample that could not be fitted at all is a failed replicate.
    for status in fit.status:
        if status in (EMPTY, IMPOSSIBLE):
            raise InputError(status)

    is_plain = prior._is_plain
    left_out = ("beta", "structural_singletons") if is_plain else ()
    names = [name for name in fit.draws if name not in left_out]
    return _estimates(fit, names, level if intervals else None)


@batched(static=[*_CHAIN_SIZES, "thin", "level", "best_of"], bytes_each=_mixture_fit_bytes)
def analyse_mixture(
    data_sets: list[np.ndarray],
    seed: Seeds,
    truth: list[Mapping[str, object]],
    model: Literal["default", "cpy1", "cpy2", "plain", "stars"] = "default",
    kernel: Literal["full", "diagonal", "poisson"] = "full",
    best_of: int = 0,
    level: float = 0.9,
    chains: int = 4,
    warmup: int = 500,
    draws: int | None = None,
    thin: int | None = None,
) -> list[dict[str, object]]:
    """Posterior means and intervals by `fit_mixture`, and the singletons of the best partition.

    `model` names a preset. The partition is `fit.partition()` or, with `best_of`, the best of that
    many sampled partitions.
    """
    from cgpy.mixture import fit_mixture
    from cgpy.mixture.inputs.points import checked_table

    # As matrices, since a list of vectors would be read as the rows of one data set.
    matrices = [checked_table(points).values for points in data_sets]
    results = {}
    for shape in dict.fromkeys(matrix.shape for matrix in matrices):
        members = [i for i, matrix in enumerate(matrices) if matrix.shape == shape]
        with _without_fit_warnings():
            fits = fit_mixture(
                [matrices[i] for i in members],
                preset=None if model == "default" else model,
                kernel=kernel,
                chains=chains,
                warmup=warmup,
                draws=draws,
                thin=thin,
                seed=seed[members],
            )
        for i, fit in zip(members, fits, strict=True):
            results[i] = _mixture_results(fit, len(matrices[i]), truth[i], best_of, level)
    return [results[i] for i in range(len(matrices))]


def _mixture_results(
    fit: "MixtureFit", n: int, truth: Mapping[str, object], best_of: int, level: float
) -> dict[str, object]:
    """The results of one data set of n points."""
    from cgpy.mixture.partitions import summaries

    # A data set that could not be fitted has no points in its fit.
    if not fit.n:
        raise InputError(fit.status)
    if best_of:
        partition = summaries.best_sampled(fit.labels.reshape(-1, n), draws=best_of)
    else:
        partition = fit.partition()
    is_singleton = np.bincount(partition)[partition] == 1

    names = [name for name in fit.draws if name != "log_likelihood"]
    results = _estimates(fit, names, level)
    results["singletons"] = is_singleton.sum()
    if "is_outlier" in truth:
        is_outlier = np.asarray(truth["is_outlier"], bool)
        results["outliers_found"] = is_singleton[is_outlier].sum()
    return results


def _estimates(fit: "Posterior", names: list[str], level: float | None) -> dict[str, object]:
    """The status, and each quantity's (mean, lower, upper); without a level, its mean alone."""
    results: dict[str, object] = {name: fit.mean(name) for name in names}
    if level is not None:
        for name, (_, lower, upper) in fit._intervals(names, level).items():
            results[name] = (fit.mean(name), lower, upper)
    results["status"] = fit.status
    return results


def _without_fit_warnings() -> AbstractContextManager[None]:
    """Silence a fit, which would warn once for each chunk. Its status goes into the table."""
    return silenced(ConvergenceWarning, DataWarning)


_BUILT_IN: dict[Role, dict[str, Function]] = {
    "simulator": {"species": simulate_species, "outliers": simulate_outliers},
    "analysis": {"species": analyse_species, "mixture": analyse_mixture},
}


def check_sizes(design: Design) -> None:
    """Refuse, before any work, chains of a length that cannot be meant."""
    if design.analysis.function in (analyse_species, analyse_mixture):
        for scenario in design.scenarios:
            for name, value in design.analysis.arguments(scenario).items():
                if name in (*_CHAIN_SIZES, "thin") and isinstance(value, int | float):
                    repetitions(name, max(value, 0))


def resolve(role: Role, given: str | Function) -> Function:
    """The built-in function with that name, or the user's own function as it is."""
    if not isinstance(given, str):
        return given
    functions = _BUILT_IN[role]
    if given not in functions:
        raise InputError(
            f"there is no {role} {given!r}; the built-in ones are {' and '.join(functions)}, "
            'and a TOML file names your own as "file.py:function"'
        )
    return functions[given]
