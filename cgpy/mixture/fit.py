"""`fit_mixture`: from the caller's points to a posterior."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from threading import Lock
from typing import Any, NamedTuple

import numpy as np

from cgpy.errors import InputError, warn
from cgpy.inference.diagnostics import convergence_status, report
from cgpy.mixture.allocation import Data, Solo
from cgpy.mixture.chains import Run, Schedule, advance
from cgpy.mixture.defaults import default_base, default_contaminant
from cgpy.mixture.gaussian import Gaussian, NormalInverseWishart
from cgpy.mixture.hyperparameters import Model
from cgpy.mixture.points import Points, checked, column_name, split, tied_share
from cgpy.mixture.presets import Preset, named_preset
from cgpy.mixture.result import MixtureFit
from cgpy.numerics.batching import Progress, thread_map, vectorized
from cgpy.numerics.checks import whole_number
from cgpy.numerics.padding import bucket, pad_rows
from cgpy.numerics.precision import double_precision
from cgpy.numerics.seeds import Seed, resolve_seed
from cgpy.priors import Contaminated, PitmanYor, Prior

BLOCKS_AT_ONCE = 32
FEWEST_TO_JUDGE = 20
"""With fewer points, having no clusters says more of the prior than of the data."""


class Problem(NamedTuple):
    points: Points
    base: NormalInverseWishart
    contaminant: NormalInverseWishart
    data: Data


@double_precision
def fit_mixture(
    points: Any,
    prior: Prior | None = None,
    *,
    preset: str | None = None,
    base: NormalInverseWishart | None = None,
    contaminant: NormalInverseWishart | None = None,
    chains: int = 4,
    warmup: int = 500,
    draws: int = 1000,
    thin: int = 1,
    seed: Seed = None,
    progress: Progress = None,
) -> MixtureFit:
    """Fit a Gaussian mixture whose mixing measure has a contaminated Gibbs-type prior.

    Args:
        points: Shape (n,) or (n, d); for a batch (replicates, n, d) or a list of arrays.
        prior: `Contaminated(PitmanYor())` by default. A family alone is the plain model.
        preset: The paper's prior and measures: "cpy1", "cpy2", "plain" or "stars". `prior`,
            `base` and `contaminant` override their part of it.
        base: Q0, the law of a cluster's mean and covariance. By default it follows the data.
        contaminant: P0, the same for a contaminant. By default `base` with a tenth of its kappa.
        chains: The number of chains for each data set.
        warmup: The sweeps that each chain discards.
        draws: The draws that each chain keeps, one in every `thin` sweeps.
        seed: None draws a fresh seed, which the result records.
        progress: Called with the sweeps done and their total.

    Raises:
        InputError: If an argument is invalid. A bad set in a batch gets NaN and a status instead.
    """
    chains, warmup = whole_number("chains", chains, 1), whole_number("warmup", warmup)
    draws, thin = whole_number("draws", draws, 1), whole_number("thin", thin, 1)
    for name, measure in {"base": base, "contaminant": contaminant}.items():
        if not isinstance(measure, NormalInverseWishart | None):
            raise InputError(f"{name} must be a NormalInverseWishart; got {measure!r}")
    paper = None if preset is None else named_preset(preset)
    if prior is None:
        prior = paper.prior() if paper else Contaminated(PitmanYor())
    model = Model.of(prior)
    sets, batched = split(points)
    pose = partial(_problem, base=base, contaminant=contaminant, paper=paper, plain=model.is_plain)
    problems, failures = _problems(sets, batched, pose)
    largest = max(len(problem.points) for problem in problems.values())
    schedule = Schedule(chains, warmup, draws, thin, largest)
    seed, keys = resolve_seed(seed, len(sets))

    runs = {
        i: [Run(problem.data, model, schedule, keys[i], c) for c in range(chains)]
        for i, problem in problems.items()
    }
    _sample([run for group in runs.values() for run in group], model, schedule, progress)
    fit = _collected(problems, runs, failures, seed)
    _warn_if_scattered(fit)
    fit = fit if batched else fit[0]
    report(fit.status, fit.names)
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
            failures[i] = str(error)
    if not problems:
        raise InputError(("no set can be fitted; in the first, " if batched else "") + failures[0])
    columns = {problem.points.shape[1] for problem in problems.values()}
    if len(columns) > 1:
        raise InputError(f"the sets of a batch need one number of columns, not {sorted(columns)}")
    if (ties := max(tied_share(problem.points) for problem in problems.values())) > 0.5:
        warn(
            f"{ties:.0%} of the points{' of a set' if batched else ''} are exact ties with others; "
            "a Gaussian kernel may make each repeated value a cluster"
        )
    return problems, failures


def _problem(
    given: Any,
    base: NormalInverseWishart | None,
    contaminant: NormalInverseWishart | None,
    paper: Preset | None,
    plain: bool,
) -> Problem:
    points = checked(given)
    n, d = points.shape
    if paper and not (base and contaminant):
        default_base(points, partial(column_name, given))  # names a column that cannot be used
        base, contaminant = base or paper.base(points), contaminant or paper.contaminant(points)
    base = base or default_base(points, partial(column_name, given))
    contaminant = contaminant or default_contaminant(base)
    for name, measure in {"base": base, "contaminant": contaminant}.items():
        if len(measure.mean) != d:
            raise InputError(f"{name} has dimension {len(measure.mean)}, but the points have {d}")
    with np.errstate(over="ignore"):
        densities = base.log_predictive(points), contaminant.log_predictive(points)
    if (lost := np.flatnonzero(~np.isfinite(sum(densities)))).size:
        raise InputError(f"row {lost[0]} is too far from the base measure for float64")
    # The sampler never visits the padding, so wide buckets cost only memory.
    rows = bucket(n, 256, 4)
    centred, log_base, log_stray = (pad_rows(x, rows) for x in (points - base.mean, *densities))
    # A measure of no weight must not set the unit, beside which the base could underflow.
    log_stray = log_base if plain else log_stray
    solo = Solo.of(log_base, log_stray)
    data = Data._make((np.int32(n), centred, solo, log_stray, Gaussian.of(base, rows)))
    return Problem(points, base, contaminant, data)


def _warn_if_scattered(batch: MixtureFit) -> None:
    blocks, n = batch.mean("clusters") + batch.mean("contaminants"), np.asarray(batch.n)
    if (scattered := np.flatnonzero((n >= FEWEST_TO_JUDGE) & (blocks > 0.75 * n))).size:
        warn(
            f"most points{f' of set {scattered[0]}' if len(n) > 1 else ''} are contaminants or "
            "alone: no cluster predicts them better than the base or contaminant measure does. "
            "Use fewer columns, a `base` with a larger nu, a wider `contaminant` or a smaller theta"
        )


def _sample(runs: list[Run], model: Model, schedule: Schedule, progress: Progress) -> None:
    """Run every chain: a thread for each core, or all those of one shape under `vmap`."""
    lock, done = Lock(), 0

    def tick(sweeps: int) -> None:
        nonlocal done
        with lock:
            done += sweeps
            if progress is not None:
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
    problems: dict[int, Problem], runs: dict[int, list[Run]], failures: dict[int, str], seed: Any
) -> MixtureFit:
    """The batch of all the sets."""
    count = len(problems) + len(failures)
    results = {i: [run.result() for run in group] for i, group in runs.items()}

    def stacked(arrays: dict[int, Any], fill: Any) -> np.ndarray:
        shape = np.max([array.shape for array in arrays.values()], axis=0)
        batch = np.full((count, *shape), fill, np.result_type(fill, *arrays.values()))
        for i, array in arrays.items():
            batch[i][tuple(slice(size) for size in array.shape)] = array
        return batch

    draws = {
        i: {name: np.stack([chain[0][name] for chain in chains]) for name in chains[0][0]}
        for i, chains in results.items()
    }
    names = next(iter(draws.values()))
    status = failures | {i: str(convergence_status(values)) for i, values in draws.items()}
    return MixtureFit(
        draws={name: stacked({i: draws[i][name] for i in draws}, np.nan) for name in names},
        status=np.array([status[i] for i in range(count)], object),
        seed=seed,
        names=None,
        n=np.array([len(problems[i].points) if i in problems else 0 for i in range(count)]),
        points=stacked({i: problem.points for i, problem in problems.items()}, np.nan),
        outlier_probability=stacked(
            {i: np.mean([c[2] for c in chains], axis=0) for i, chains in results.items()}, np.nan
        ),
        labels=stacked({i: np.stack([c[1] for c in chains]) for i, chains in results.items()}, 0),
        base=tuple(problems[i].base if i in problems else None for i in range(count)),
        contaminant=tuple(problems[i].contaminant if i in problems else None for i in range(count)),
    )
