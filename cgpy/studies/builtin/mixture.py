"""Points with outliers, as in the paper's study, and their mixtures."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal

import numpy as np
from jaxtyping import Float

from cgpy.errors import InputError
from cgpy.runtime.checks import whole_number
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
    from cgpy.mixture import MixtureFit


def _mixture_fit_bytes(arguments: Mapping[str, object]) -> float:
    allocation_bytes = 4 * size_of(arguments, "draws") * size_of(arguments, "n")
    return size_of(arguments, "chains") * (2**21 + allocation_bytes)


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


@batched(static=[*CHAIN_SIZES, "thin", "level", "best_of"], bytes_each=_mixture_fit_bytes)
def analyse_mixture(
    data_sets: list[np.ndarray],
    seed: Seeds,
    truth: list[Mapping[str, object]],
    model: Literal["default", "learnt", "cpy1", "cpy2", "plain", "stars"] = "default",
    kernel: Literal["full", "diagonal", "poisson"] = "full",
    best_of: int = 0,
    level: float = 0.9,
    chains: int = 4,
    warmup: int = 500,
    draws: int | None = None,
    thin: int | None = None,
) -> list[dict[str, object]]:
    """Posterior means and intervals by `fit_mixture`, and the singletons of the best partition.

    `model` names a preset, or is "learnt" for none. "default" is the preset "fixed", so that stored
    studies keep their meaning. The partition is `fit.partition()` or, with `best_of`, the best of
    that many sampled partitions.
    """
    from cgpy.mixture import fit_mixture
    from cgpy.mixture.inputs.points import checked_table

    # As matrices, since a list of vectors would be read as the rows of one data set.
    matrices = [checked_table(points).values for points in data_sets]
    results = {}
    for shape in dict.fromkeys(matrix.shape for matrix in matrices):
        members = [i for i, matrix in enumerate(matrices) if matrix.shape == shape]
        with without_fit_warnings():
            fits = fit_mixture(
                [matrices[i] for i in members],
                preset={"default": "fixed", "learnt": None}.get(model, model),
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
    results = estimates(fit, names, level)
    results["singletons"] = is_singleton.sum()
    if "is_outlier" in truth:
        is_outlier = np.asarray(truth["is_outlier"], bool)
        results["outliers_found"] = is_singleton[is_outlier].sum()
    return results
