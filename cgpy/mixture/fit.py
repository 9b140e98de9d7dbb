"""`fit_mixture`: from the caller's points to a posterior."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from threading import Lock
from typing import Any

import jax
import numpy as np

from cgpy.errors import InputError, warn
from cgpy.inference.diagnostics import convergence_status
from cgpy.inference.status import warn_unless_ok
from cgpy.mixture.inputs.defaults import sparing
from cgpy.mixture.inputs.points import aligned, checked, split, suspect_columns, tied_share
from cgpy.mixture.inputs.presets import named_preset
from cgpy.mixture.inputs.problem import Choices, Problem, posed, resolved_kernel
from cgpy.mixture.result import MixtureFit
from cgpy.mixture.sampler.chains import Run, Schedule, advance
from cgpy.mixture.sampler.hyperparameters import Model
from cgpy.priors import Contaminated, PitmanYor, Prior
from cgpy.runtime.batching import thread_map, vectorized
from cgpy.runtime.checks import whole_number
from cgpy.runtime.precision import double_precision
from cgpy.runtime.progress import Progress, ProgressCallback, progress_callback
from cgpy.runtime.seeds import Seed, resolve_seed

DRAWS = 1000
UPDATES_PER_DRAW, MOST_THINNING = 1200, 4
"""Under the default model a clump turns from cluster to contaminants only now and then."""
BLOCKS_AT_ONCE = 32
FEWEST_TO_JUDGE = 20
"""With fewer points, having no clusters says more of the prior than of the data."""


@double_precision
def fit_mixture(
    points: Any,
    prior: Prior | None = None,
    *,
    preset: str | None = None,
    kernel: str | Callable[..., Any] | None = None,
    base: Any = None,
    contaminant: Any = None,
    drop_missing: bool = False,
    chains: int = 4,
    warmup: int = 500,
    draws: int | None = None,
    thin: int | None = None,
    split_merge: bool | None = None,
    seed: Seed = None,
    progress: Progress = False,
) -> MixtureFit:
    """Fit a mixture whose mixing measure has a contaminated Gibbs-type prior.

    Args:
        points: Shape (n,) or (n, d); for a batch (replicates, n, d), a list of arrays, or a dict
            of tables by name.
        prior: `Contaminated(PitmanYor())` by default. A family alone is the plain model. With
            neither `base` nor `preset`, a left-out sigma is Beta(1, 20) and theta Gamma(2, 10).
        preset: The paper's prior and measures: "cpy1", "cpy2", "plain" or "stars". `prior`,
            `base` and `contaminant` override their part of it.
        kernel: "full" or "diagonal" Gaussian, "poisson", or a function from named parameters to
            the NumPyro distribution of a point. By default that of `base`, or else "full".
        base: Q0, the law of a cluster's parameters: a `NormalInverseWishart`, `NormalInverseGamma`
            or `PoissonGamma`, which by default follows the data. For your own kernel, a mapping
            from each of its arguments to a NumPyro distribution.
        contaminant: P0, the same for a contaminant, or the NumPyro distribution of a contaminant
            point itself. By default a wider `base`; for your own kernel, `base`.
        drop_missing: Leave out rows in which a cell is not a finite number, instead of failing.
        chains: The number of chains for each data set.
        warmup: The sweeps that each chain discards.
        draws: The draws that each chain keeps; 1000 by default.
        thin: The sweeps for each draw. It is 1 by default, or up to 4 for a few hundred points
            when `draws`, `base` and `preset` are left out too.
        split_merge: Whether to add moves that split and merge clusters, with a built-in kernel.
            By default they are added beyond 256 points or 7 columns.
        seed: None draws a fresh seed, which the result records.
        progress: Called with the sweeps done and their total.

    Raises:
        InputError: If an argument is invalid. A bad set in a batch gets NaN and a status instead.
    """
    chains, warmup = whole_number("chains", chains, 1), whole_number("warmup", warmup)
    at_defaults = all(option is None for option in (draws, thin, base, preset))
    draws = whole_number("draws", DRAWS if draws is None else draws, 1)
    thin = whole_number("thin", 1 if thin is None else thin, 1)
    if split_merge not in (None, True, False) or drop_missing not in (True, False):
        raise InputError("split_merge and drop_missing must each be True or False")
    paper = None if preset is None else named_preset(preset)
    kernel = resolved_kernel(kernel, base, contaminant, paper)
    if split_merge and not isinstance(kernel, str):
        raise InputError("split_merge needs a built-in kernel, whose parameters integrate out")
    if prior is None:
        prior = paper.prior() if paper else Contaminated(PitmanYor())
    if base is None and paper is None:
        prior = sparing(prior)
    model = Model.of(prior)
    if model.is_plain and contaminant is not None:
        warn("`contaminant` is not used, as the prior has no contaminants: see cgpy.Contaminated")
    choices = Choices(kernel, base, contaminant, paper, model.is_plain)
    sets, batched = split(points)
    problems, failures = _problems(
        aligned(sets), batched, lambda x: posed(checked(x, drop_missing), choices)
    )
    _warn_of_data(list(problems.values()), kernel, batched)
    largest = max(len(problem.table.rows) for problem in problems.values())
    if at_defaults:
        thin = int(np.clip(UPDATES_PER_DRAW // largest, 1, MOST_THINNING))
    schedule = Schedule(chains, warmup, draws, thin, largest, split_merge)
    seed, keys = resolve_seed(seed, len(sets))

    runs = {
        i: [Run(problem.data, model, schedule, keys[i], c) for c in range(chains)]
        for i, problem in problems.items()
    }
    with progress_callback(progress, "sweeps") as callback:
        _sample([run for group in runs.values() for run in group], model, schedule, callback)
    fields = _collected(problems, runs, failures)
    fields["names"] = tuple(map(str, points)) if isinstance(points, Mapping) else None
    fit = MixtureFit(**fields, prior=prior, kernel=kernel, seed=seed, stride=schedule.label_stride)
    _warn_if_scattered(fit)
    fit = fit if batched else fit[0]
    warn_unless_ok(fit.status, fit.names)
    return fit


def _problems(
    sets: list[Any], batched: bool, pose: Callable[[Any], Problem]
) -> tuple[dict[int, Problem], dict[int, str]]:
    """The sets that can be fitted, and why each of the others cannot, by index."""
    problems, failures = {}, {}
    for i, points in enumerate(sets):
        try:
            problems[i] = pose(points)
        except InputError as error:
            if not batched:
                raise
            failures[i] = str(error)
    if not problems:
        raise InputError(f"no set can be fitted; in the first, {failures[0]}")
    columns = {problem.table.values.shape[1] for problem in problems.values()}
    if len(columns) > 1:
        raise InputError(f"the sets of a batch need one number of columns, not {sorted(columns)}")
    return problems, failures


def _warn_of_data(problems: list[Problem], kernel: Any, batched: bool) -> None:
    if suspects := suspect_columns(problems[0].table):
        warn(f"used as features, though they look like ids or labels: {', '.join(suspects)}")
    if kernel not in ("full", "diagonal"):
        return
    if (ties := max(tied_share(problem.table.values) for problem in problems)) > 0.5:
        warn(
            f"{ties:.0%} of the points{' of a set' if batched else ''} are exact ties with others; "
            "a Gaussian kernel may make each repeated value a cluster"
        )


def _warn_if_scattered(batch: MixtureFit) -> None:
    n, strays, clusters = np.asarray(batch.n), batch.mean("contaminants"), batch.mean("clusters")
    scattered = (n >= FEWEST_TO_JUDGE) & (strays + clusters > n / 2)
    for i in np.flatnonzero(scattered)[:1]:
        name = repr(batch.names[i]) if batch.names else i
        which = f"most points{f' of set {name}' if len(n) > 1 else ''} are"
        if strays[i] > n[i] / 2:
            warn(
                f"{which} contaminants: `contaminant` predicts them better than any cluster does. "
                "Unless that is expected, make it wider than `base` in every direction, and check "
                "that `base` allows the clusters' positions and correlations"
            )
        else:
            warn(
                f"{which} alone or nearly so: `base` predicts them as well as any cluster does. "
                "Try fewer columns, a `base` of larger scale or smaller kappa, or a smaller theta"
            )


def _sample(runs: list[Run], model: Model, schedule: Schedule, progress: ProgressCallback) -> None:
    """Run every chain: a thread for each core, or all those of one shape under `vmap`."""
    lock, done = Lock(), 0

    def tick(sweeps: int) -> None:
        nonlocal done
        with lock:
            done += sweeps
            progress(done, len(runs) * schedule.iterations)

    groups = defaultdict(list)
    for index, run in enumerate(runs):
        groups[run.data.points.shape if vectorized() else index].append(run)
    jobs = [(group, group[0].blocks()) for group in groups.values()]
    # A thread cannot be interrupted, so each takes only a few blocks at a time.
    while jobs:
        thread_map(lambda job: advance(job[0], model, job[1][:BLOCKS_AT_ONCE], tick), jobs)
        jobs = [(group, rest) for group, blocks in jobs if (rest := blocks[BLOCKS_AT_ONCE:])]


def _collected(
    problems: dict[int, Problem], runs: dict[int, list[Run]], failures: dict[int, str]
) -> dict[str, Any]:
    """The fields of the batch of all the sets."""
    count = len(problems) + len(failures)

    def stacked(*arrays: np.ndarray, at: Any = None, fill: Any = np.nan) -> np.ndarray:
        """Arrays as rows `at` of a batch, or as all its rows, padded to one shape."""
        shape = np.max([array.shape for array in arrays], axis=0)
        rows = range(len(arrays)) if at is None else at
        dtype = np.result_type(fill, *{array.dtype for array in arrays})
        batch = np.full((len(arrays) if at is None else count, *shape), fill, dtype)
        for i, array in zip(rows, arrays, strict=True):
            batch[i][tuple(slice(size) for size in array.shape)] = array
        return batch

    def over_chains(*arrays: np.ndarray) -> np.ndarray:
        return stacked(*arrays, fill=0 if arrays[0].dtype.kind == "u" else np.nan)

    def over_sets(*arrays: np.ndarray, fill: Any = np.nan) -> np.ndarray:
        return stacked(*arrays, at=problems, fill=fill)

    kept = [jax.tree.map(over_chains, *(run.result() for run in runs[i])) for i in problems]
    status = {i: str(convergence_status(one.draws)) for i, one in zip(problems, kept, strict=True)}
    tables = [problem.table for problem in problems.values()]
    columns = {table.columns for table in tables} - {None}
    return {
        "draws": jax.tree.map(over_sets, *(one.draws for one in kept)),
        "status": np.array([(status | failures)[i] for i in range(count)], object),
        "n": np.array([len(problems[i].table.rows) if i in problems else 0 for i in range(count)]),
        "points": over_sets(*(table.values for table in tables)),
        "rows": over_sets(*(table.rows for table in tables), fill=-1),
        "columns": columns.pop() if len(columns) == 1 else None,
        "outlier_probability": over_sets(*(one.outlier_probability.mean(axis=0) for one in kept)),
        "labels": over_sets(*(one.labels for one in kept), fill=0),
        "cluster_parameters": jax.tree.map(over_sets, *(one.cluster_parameters for one in kept)),
        "base": tuple(problems[i].base if i in problems else None for i in range(count)),
        "contaminant": tuple(
            problems[i].contaminant if i in problems else None for i in range(count)
        ),
    }
