"""`fit_species`: checks, the choice of method, and the assembly of a result."""

from functools import partial
from typing import Any

import numpy as np

from cgpy.errors import DataWarning, InputError
from cgpy.inference.diagnostics import convergence_status
from cgpy.inference.nuts import Schedule
from cgpy.inference.status import warn_unless_ok
from cgpy.priors import Prior
from cgpy.results.arrays import LazyArrays
from cgpy.runtime.batching import thread_map
from cgpy.runtime.checks import whole_number
from cgpy.runtime.precision import double_precision
from cgpy.runtime.progress import Progress, ProgressCallback, no_progress, progress_callback
from cgpy.runtime.seeds import Seed, resolve_seed
from cgpy.species.gibbs.chains import run_chains
from cgpy.species.gibbs.chunks import Block, split
from cgpy.species.gibbs.model import Model
from cgpy.species.gibbs.quadrature import ExactPosterior
from cgpy.species.gibbs.result import SpeciesFit
from cgpy.species.samples import as_batch, as_prior, caution, check_room, failures, per_sample
from cgpy.spectrum import Spectrum

_WARMUP = {"nuts": 150, "gibbs": 1000, "quadrature": 0}


@double_precision
def fit_species(
    sample: Spectrum,
    prior: Prior | None = None,
    *,
    method: str = "nuts",
    chains: int = 4,
    warmup: int | None = None,
    draws: int = 1000,
    seed: Seed = None,
    progress: Progress = False,
) -> SpeciesFit:
    """The posterior of a prior's free parameters and of the structural singletons.

    Args:
        sample: one sample, or a batch in which each is fitted by itself.
        prior: `Contaminated(PitmanYor())` by default. A parameter is a number (fixed), a NumPyro
            distribution, or left out (its default hyperprior).
        method: "nuts" on the marginal likelihood; "quadrature", which is exact and fastest; or
            "gibbs", the paper's Algorithm 1.
        chains, warmup, draws: the draws have shape batch + (chains, draws). The warm-up is 150
            for NUTS and 1,000 for Gibbs by default. Quadrature's draws are independent.
        seed: a number, None for a fresh one, or a number for each sample of a batch.
        progress: called with the work done and the work in all.
    """
    if method not in _WARMUP:
        raise InputError(f"method must be one of {', '.join(map(repr, _WARMUP))}; got {method!r}")
    batch, prior = as_batch(sample), as_prior(prior)
    model, chains = Model.of(prior), whole_number("chains", chains, 1)
    warmup = _WARMUP[method] if warmup is None else whole_number("warmup", warmup)
    schedule = Schedule(warmup, whole_number("draws", draws, 1))
    seed, keys = resolve_seed(seed, len(batch))

    shape = (*sample.batch_shape, chains, schedule.draws, len(model.names))
    with progress_callback(progress, "parts") as callback:
        if method == "quadrature":
            status, results = _by_quadrature(batch, model, keys, shape, callback)
        else:
            status, values = _by_chains(batch, model, keys, method, chains, schedule, callback)
            by_name = zip(model.names, np.moveaxis(values.reshape(shape), -1, 0), strict=True)
            results = {"draws": dict(by_name)}
    status = per_sample(sample, status)
    warn_unless_ok(per_sample(sample, caution(batch, model)), sample.names, DataWarning)
    warn_unless_ok(status, sample.names)
    return SpeciesFit(
        sample=sample,
        prior=prior,
        method=method,
        status=status,
        seed=seed,
        names=sample.names,
        **results,
    )


def _by_chains(
    batch: Spectrum,
    model: Model,
    keys: np.ndarray,
    method: str,
    chains: int,
    schedule: Schedule,
    progress: ProgressCallback,
) -> tuple[np.ndarray, np.ndarray]:
    check_room(len(batch), chains * (schedule.warmup + schedule.draws))
    values = np.full((len(batch), chains, schedule.draws, len(model.names)), np.nan)
    status, blocks = failures(batch), split(batch, model)
    # Many blocks share the cores among themselves; a single one shares them among its chains.
    outer, inner = (progress, no_progress) if len(blocks) > 1 else (no_progress, progress)

    def run(block: Block) -> None:
        samples, own, divergences = run_chains(
            block, keys[block.indices], method, chains, schedule, inner
        )
        values[block.indices[samples]] = own
        by_name = dict(zip(model.names, np.moveaxis(own, -1, 0), strict=True))
        status[block.indices[samples]] = convergence_status(by_name, divergences)

    thread_map(run, blocks, outer)
    return status, values


def _by_quadrature(
    batch: Spectrum,
    model: Model,
    keys: np.ndarray,
    shape: tuple[int, ...],
    progress: ProgressCallback,
) -> tuple[np.ndarray, dict[str, Any]]:
    exact, batch_shape = ExactPosterior(batch, model, progress), shape[:-3]
    log_mass, mean, sd, error, _ = exact.integrals
    moments = np.stack([mean, sd], -1).reshape(*batch_shape, -1, 2)
    samples = np.arange(len(batch)).reshape(batch_shape)
    return exact.status, {
        "draws": LazyArrays(model.names, partial(exact.draws, keys, shape[-3:-1]), samples),
        "lattice": LazyArrays(model.names, exact.lattice, samples),
        "moments": dict(zip(model.names, np.moveaxis(moments, -2, 0), strict=True)),
        "log_marginal_likelihood": log_mass.reshape(batch_shape)[()],
        "error": error.reshape(batch_shape)[()],
    }
