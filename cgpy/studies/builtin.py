"""The simulators and analyses that a study can name.

The models load at first use, so that a study of other functions does not wait for them.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np
from jaxtyping import Float

from cgpy.errors import ConvergenceWarning, DataWarning, InputError
from cgpy.runtime.checks import whole_number
from cgpy.studies.functions import Function, Simulated, Values, batched

_SCHEDULE = ("chains", "warmup", "draws")


@batched(static=["n"], bytes_each=lambda given: 32 * _size(given, "n"))
def simulate_species(
    seed: Any, n: int, sigma: Any, theta: Any, beta: Any = 1.0, fixed_contaminants: bool = False
) -> Simulated:
    """Samples from a contaminated Pitman-Yor prior."""
    from cgpy.priors import Contaminated, PitmanYor

    beta = np.broadcast_to(beta, len(seed))
    prior = Contaminated(PitmanYor(sigma=sigma, theta=theta), beta=beta)
    samples = prior.simulate(n, seed=seed, fixed_contaminants=fixed_contaminants)
    known = {"structural_singletons": np.round(n * (1 - beta))} if fixed_contaminants else {}
    return Simulated(samples, {"beta": beta} | known)


@batched(static=["n", "d", "outliers"])
def simulate_outliers(seed: Any, n: int, d: int, c: Any = 1.0, outliers: int = 10) -> Simulated:
    """The paper's design: unit normals about -3 and 3, then the outliers in the last rows."""
    n, d = whole_number("n", n, 1), whole_number("d", d, 1)
    if (count := whole_number("outliers", outliers)) > n:
        raise InputError(f"n includes the outliers, so it must be at least {count}; got {n}")
    sets = []
    for own, scale in zip(seed, np.broadcast_to(c, len(seed)), strict=True):
        stream = np.random.default_rng(own)
        inliers = stream.normal(size=(n - count, d)) + stream.choice([-3, 3], (n - count, 1))
        sets.append(np.concatenate([inliers, 3 * scale * _outer_tenth(stream, count, d)]))
    truth = {"singletons": count, "contaminants": count, "is_outlier": np.arange(n) >= n - count}
    return Simulated(sets, {name: [value] * len(seed) for name, value in truth.items()})


def _outer_tenth(stream: np.random.Generator, count: int, d: int) -> Float[np.ndarray, "count d"]:
    """Standard normal points, given that their squared norm is beyond its 0.9 quantile."""
    from scipy.special import chdtri

    directions = stream.normal(size=(count, d))
    radii = np.sqrt(chdtri(d, 0.1 * (1 - stream.random((count, 1)))))
    return radii * directions / np.linalg.norm(directions, axis=1, keepdims=True)


@batched(
    static=[*_SCHEDULE, "level"],
    bytes_each=lambda given: 2**18 + 128 * _size(given, "chains") * _size(given, "draws"),
)
def analyse_species(
    samples: list[Any],
    seed: Any,
    model: Literal["contaminated", "plain"] | Any = "contaminated",
    method: Literal["quadrature", "nuts", "gibbs"] = "quadrature",
    intervals: bool = True,
    level: float = 0.9,
    chains: int = 4,
    warmup: int | None = None,
    draws: int = 1000,
) -> dict[str, Any]:
    """Posterior means and central intervals by `fit_species`; `model` may also be a prior."""
    from cgpy.priors import Contaminated, PitmanYor
    from cgpy.species import fit_species
    from cgpy.species.samples import EMPTY, IMPOSSIBLE
    from cgpy.spectrum import Spectrum

    named = {"contaminated": Contaminated(PitmanYor()), "plain": PitmanYor()}
    prior = named[model] if isinstance(model, str) else model
    schedule: Any = {"chains": chains, "warmup": warmup, "draws": draws}
    with _status_only():
        fit = fit_species(Spectrum.stack(samples), prior, method=method, seed=seed, **schedule)
    for status in {EMPTY, IMPOSSIBLE} & set(fit.status):
        raise InputError(status)
    plain = prior.family is prior
    names = [
        name for name in fit.draws if not (plain and name in ("beta", "structural_singletons"))
    ]
    return _estimates(fit, names, level if intervals else None)


@batched(
    static=[*_SCHEDULE, "thin", "level", "best_of"],
    bytes_each=lambda given: (
        _size(given, "chains") * (2**21 + 4 * _size(given, "draws") * _size(given, "n"))
    ),
)
def analyse_mixture(
    sets: list[Any],
    seed: Any,
    truth: list[Values],
    model: Literal["default", "cpy1", "cpy2", "plain", "stars"] = "default",
    kernel: Literal["full", "diagonal", "poisson"] = "full",
    best_of: int = 0,
    level: float = 0.9,
    chains: int = 4,
    warmup: int = 500,
    draws: int | None = None,
    thin: int | None = None,
) -> list[dict[str, Any]]:
    """`fit_mixture` under a preset, and the singletons of its partition.

    That is `partition()`, or with `best_of` the best of so many sampled partitions.
    """
    from cgpy.mixture import fit_mixture
    from cgpy.mixture.inputs.points import checked
    from cgpy.mixture.partitions import summaries

    # As matrices, since a list of vectors would be read as the rows of one set.
    sets = [checked(points).values for points in sets]
    options: Any = {"chains": chains, "warmup": warmup, "draws": draws, "thin": thin}
    options |= {"kernel": kernel, "preset": None if model == "default" else model}
    results: dict[int, dict[str, Any]] = {}
    for shape in dict.fromkeys(map(np.shape, sets)):
        members = [i for i, points in enumerate(sets) if np.shape(points) == shape]
        with _status_only():
            batch = fit_mixture([sets[i] for i in members], seed=seed[members], **options)
        for place, i in enumerate(members):
            if not (fit := batch[place]).n:
                raise InputError(fit.status)
            sampled = fit.labels.reshape(-1, shape[0])
            blocks = summaries.best_sampled(sampled, draws=best_of) if best_of else fit.partition()
            alone = np.bincount(blocks)[blocks] == 1
            names = [name for name in fit.draws if name != "log_likelihood"]
            results[i] = _estimates(fit, names, level) | {"singletons": alone.sum()}
            if "is_outlier" in truth[i]:
                results[i]["outliers_found"] = alone[np.asarray(truth[i]["is_outlier"], bool)].sum()
    return [results[i] for i in range(len(sets))]


def _estimates(fit: Any, names: list[str], level: float | None) -> dict[str, Any]:
    from cgpy.results.estimate import from_draws
    from cgpy.results.posterior import DRAW_AXES

    def estimate(name: str) -> Any:
        if level is None:
            return fit.mean(name)
        points = getattr(fit, "lattice", None) or fit.draws
        return fit.mean(name), *from_draws(points[name], level, DRAW_AXES)[1:]

    return {name: estimate(name) for name in names} | {"status": fit.status}


def _size(given: Values, name: str) -> float:
    """A size for a memory estimate; an absent or invalid one is for the function to judge."""
    return value if isinstance(value := given.get(name), int | float) else 1000


@contextmanager
def _status_only() -> Iterator[None]:
    """A fit's warnings would come once a chunk; its status goes into the table instead."""
    with warnings.catch_warnings():
        for category in (ConvergenceWarning, DataWarning):
            warnings.simplefilter("ignore", category)
        yield


_NAMED = {
    "simulator": {"species": simulate_species, "outliers": simulate_outliers},
    "analysis": {"species": analyse_species, "mixture": analyse_mixture},
}


def resolve(role: str, given: str | Function) -> Function:
    if isinstance(given, str) and given not in _NAMED[role]:
        raise InputError(
            f"there is no {role} {given!r}; the built-in ones are {' and '.join(_NAMED[role])}, "
            'and a TOML file names your own as "file.py:function"'
        )
    return _NAMED[role][given] if isinstance(given, str) else given
