"""From each data set's problem to its fit."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from jaxtyping import UInt32

from cgpy.inference.diagnostics import convergence_status
from cgpy.mixture.assembly import assemble_one
from cgpy.mixture.components.learnt import Learnt
from cgpy.mixture.inputs.options import ModelOptions, SamplingOptions
from cgpy.mixture.inputs.problem import Problem
from cgpy.mixture.result import MixtureFit
from cgpy.mixture.run.running import run_chains
from cgpy.mixture.run.starts import start_chains
from cgpy.runtime.progress import ProgressCallback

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
    schedule = options.schedule(largest.n, _draw_size(largest))
    chains = [
        chain
        for position, problem in problems.items()
        for chain in start_chains(
            problem.data,
            model.hyperparameter_model,
            keys[position],
            schedule.chains,
            schedule.warmup,
            _uses_split_merge(problem, model, options),
        )
    ]
    done = 0

    def report(sweeps: int) -> None:
        nonlocal done
        done += sweeps
        progress(done, len(chains) * schedule.iterations)

    runs = iter(run_chains(chains, schedule, report))
    fits = {}
    for position, problem in problems.items():
        outputs = [next(runs).output for _ in range(schedule.chains)]
        fit = assemble_one(problem, outputs, model, schedule)
        fits[position] = replace(fit, status=str(convergence_status(fit.draws)))
    return fits


def _draw_size(problem: Problem) -> int:
    """The bytes of a stored draw: its labels, and the scale of a base measure that is learnt."""
    hyperprior = problem.data.base_hyperprior
    return problem.n + (0 if hyperprior is None else hyperprior.mean.nbytes)


def _uses_split_merge(problem: Problem, model: ModelOptions, options: SamplingOptions) -> bool:
    if not isinstance(model.kernel, str):
        return False
    if options.split_merge is not None:
        return options.split_merge
    n, d = problem.table.values.shape
    is_large = n > MOST_POINTS_WITHOUT_SPLIT_MERGE or d > MOST_COLUMNS_WITHOUT_SPLIT_MERGE
    return is_large or isinstance(problem.base, Learnt)
