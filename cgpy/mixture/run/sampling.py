"""From each data set's problem to its fit: how long its chains run, and the verdict on them.

Under a base measure that is learnt, the chains run in rounds until they agree on the groups, the
outliers and the density. Each round takes all before it as warm-up, and keeps as many draws from
three times as many sweeps. Under a fixed one they run once, and are judged by R-hat and the
effective sample size of every quantity.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import jax
import numpy as np
from jaxtyping import UInt32

from cgpy.inference.diagnostics import convergence_status
from cgpy.inference.status import OK
from cgpy.mixture.assembly import assemble_one
from cgpy.mixture.groups.agreement import disagreements
from cgpy.mixture.inputs.options import ModelOptions, SamplingOptions
from cgpy.mixture.inputs.problem import Problem
from cgpy.mixture.result import MixtureFit
from cgpy.mixture.run.chains import ChainOutput
from cgpy.mixture.run.running import run_chains
from cgpy.mixture.run.schedule import Schedule, cluster_cost
from cgpy.mixture.run.starts import start_chains
from cgpy.runtime.batching import thread_map
from cgpy.runtime.progress import ProgressCallback

GROWTH = 3
MOST_ROUNDS = 3
MOST_WORK = 2**27
"""No further round is begun in which one chain would weigh more points against clusters."""
FEWEST_DRAWS = 50
"""Chains with fewer could agree by chance, and are judged as those of a fixed base are."""
USUAL_CLUSTERS = 32
DISAGREE = "chains disagree on"

# Up to this size single moves mix well, and a fit is spared compiling the splits and merges.
MOST_POINTS_WITHOUT_SPLIT_MERGE = 256
MOST_COLUMNS_WITHOUT_SPLIT_MERGE = 7


def sample(
    problems: Mapping[int, Problem],
    keys: UInt32[np.ndarray, "sets 2"],
    model: ModelOptions,
    options: SamplingOptions,
    progress: ProgressCallback,
) -> dict[int, MixtureFit]:
    """The fit of each data set, by its position in the batch."""
    largest = max(problems.values(), key=lambda problem: problem.n)
    schedule = options.schedule(model, largest.n, _draw_size(largest))
    chains = {
        position: start_chains(
            problem.data,
            model.hyperparameter_model,
            keys[position],
            schedule.chains,
            schedule.warmup,
            _uses_split_merge(problem, model, options),
        )
        for position, problem in problems.items()
    }
    done = 0
    total = 0

    def report(sweeps: int) -> None:
        nonlocal done
        done += sweeps
        progress(done, total)

    def fit_of(position: int) -> MixtureFit:
        outputs = [run.output for run in runs[position]]
        fit = assemble_one(problems[position], outputs, model, schedule)
        return fit._with(status=_status(fit, outputs, model, schedule))

    fits: dict[int, MixtureFit] = {}
    for _ in range(MOST_ROUNDS if model.learns_scale and options.thin is None else 1):
        unfinished = [chain for of_set in chains.values() for chain in of_set]
        total += len(unfinished) * (schedule.iterations - schedule.start)
        in_order = iter(run_chains(unfinished, schedule, report))
        runs = {position: [next(in_order) for _ in of_set] for position, of_set in chains.items()}
        fits.update(zip(runs, thread_map(fit_of, runs), strict=True))

        schedule = _next_round(schedule)
        chains = {
            position: [run.chain for run in of_set]
            for position, of_set in runs.items()
            if str(fits[position].status).startswith(DISAGREE)
            and _work(problems[position], fits[position], schedule) <= MOST_WORK
        }
        if not chains:
            break
    return fits


def _next_round(schedule: Schedule) -> Schedule:
    done = schedule.iterations
    return replace(schedule, start=done, warmup=done, thin=GROWTH * schedule.thin)


def _work(problem: Problem, fit: MixtureFit, schedule: Schedule) -> float:
    """That of one chain in the schedule's round. A cluster in many columns counts as several."""
    per_point = (fit.mean("clusters") + 2) * cluster_cost(problem.data)
    return float(problem.n * per_point * schedule.draws * schedule.thin)


def _status(
    fit: MixtureFit, outputs: Sequence[ChainOutput], model: ModelOptions, schedule: Schedule
) -> str:
    is_finite = all(np.isfinite(values).all() for values in fit.draws.values())
    if not model.learns_scale or not is_finite or schedule.draws < FEWEST_DRAWS:
        return str(convergence_status(fit.draws))
    by_chain = np.array([output.outlier_probability for output in outputs])
    subjects = list(disagreements(fit._landscape, by_chain))
    if not subjects:
        return OK
    longer = _next_round(_next_round(schedule))
    return (
        f"{DISAGREE} {' and on '.join(subjects)} after {schedule.iterations:,} sweeps: run longer, "
        f"with warmup={longer.warmup} and thin={longer.thin}. If they still disagree, the data "
        "allow several answers: trust only what two seeds share"
    )


def _draw_size(problem: Problem) -> int:
    """The bytes of a stored draw: its labels, a learnt scale, and perhaps its clusters."""
    data = problem.data
    size = problem.n + (0 if data.base_hyperprior is None else data.base_hyperprior.mean.nbytes)
    if data.noise is not None:
        size += USUAL_CLUSTERS * sum(leaf.nbytes for leaf in jax.tree.leaves(data.kernel.empty))
    return size


def _uses_split_merge(problem: Problem, model: ModelOptions, options: SamplingOptions) -> bool:
    if not isinstance(model.kernel, str):
        return False
    if options.split_merge is not None:
        return options.split_merge
    n, d = problem.table.values.shape
    is_large = n > MOST_POINTS_WITHOUT_SPLIT_MERGE or d > MOST_COLUMNS_WITHOUT_SPLIT_MERGE
    return is_large or model.learns_scale
