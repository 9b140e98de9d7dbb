"""The posterior of a batch by Markov chains: NUTS on `model.py`'s density, or Algorithm 1."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Shaped, UInt32

from cgpy.inference.diagnostics import convergence_status
from cgpy.inference.nuts import STEP_TUNINGS, ChainLength, SampleStats, StepTuning, run_nuts
from cgpy.inference.quadrature import Integrals
from cgpy.inference.starts import Start, dispersed_start, search_plans
from cgpy.runtime.progress import ProgressCallback, no_progress
from cgpy.runtime.seeds import jax_key, substream
from cgpy.species.gibbs.methods.gibbs_sampler import run_gibbs
from cgpy.species.gibbs.methods.integrals import integrate_batch
from cgpy.species.gibbs.methods.mapping import map_samples, take
from cgpy.species.gibbs.model import Model, Statistics, complete_draws, log_posterior
from cgpy.species.samples import check_room, status_without_fit
from cgpy.spectrum import Spectrum

# The purposes of a sample's two streams of random numbers.
_CHAIN_KEYS = 0
_COMPLETION = 1

SampleKeys = UInt32[np.ndarray, "samples 2"]


class Chain(NamedTuple):
    """What one chain is given: its sample, the modes that were found, its number and its keys.

    The first key chooses its start, and the second its transitions.
    """

    sample: Statistics
    searches: Integrals
    number: Int[Array | np.ndarray, "*chains"]
    keys: UInt32[Array | np.ndarray, "*chains 2 2"]

    def start(self) -> Start:
        return dispersed_start(jax_key(self.keys[0]), self.searches, jnp.asarray(self.number))


class ChainDraws(NamedTuple):
    """The draws of each sample of a batch; they are NaN for one that is empty or impossible."""

    values: Float[np.ndarray, "samples chains draws quantities"]
    sample_stats: dict[str, Shaped[np.ndarray, "samples chains draws"]]
    status: Shaped[np.ndarray, " samples"]


def nuts_chain(
    chain: Chain, model: Model, length: ChainLength, tuning: StepTuning
) -> tuple[Float[Array, "draws free"], SampleStats]:
    log_density = partial(log_posterior, sample=chain.sample, model=model)
    return run_nuts(jax_key(chain.keys[1]), log_density, chain.start(), length, tuning)


def gibbs_chain(
    chain: Chain, model: Model, length: ChainLength
) -> Float[Array, "draws quantities"]:
    whitening, u = chain.start()
    z, _ = whitening.forward(u)
    key = jax_key(chain.keys[1])
    return run_gibbs(key, chain.sample, model, z, whitening.conditional_sds, length)


def completed(
    row: tuple[Statistics, Float[Array, "draws free"], UInt32[Array, "2"]], model: Model
) -> Float[Array, "draws quantities"]:
    sample, z, key = row
    return complete_draws(jax_key(key), z, sample, model)


def complete_batch(
    statistics: Statistics,
    z: Float[np.ndarray, "samples draws free"],
    keys: SampleKeys,
    model: Model,
) -> Float[np.ndarray, "samples draws quantities"]:
    """Each sample's draws of z, with j and beta drawn too."""
    return map_samples(completed, (statistics, z, _derived_keys(keys, _COMPLETION, ())), model)


def sample_by_chains(
    batch: Spectrum,
    model: Model,
    keys: SampleKeys,
    method: str,
    chains: int,
    length: ChainLength,
    progress: ProgressCallback,
) -> ChainDraws:
    """Run `chains` chains of "nuts" or "gibbs" for each sample."""
    check_room(len(batch), chains * (length.warmup + length.draws))
    shape = (len(batch), chains, length.draws)
    values = np.full((*shape, len(model.names)), np.nan)
    status = status_without_fit(batch.n)
    sample_stats = {}
    if method == "nuts" and model.dimension:
        sample_stats = {"diverging": np.zeros(shape, bool), "energy": np.full(shape, np.nan)}

    statistics = model.statistics(batch)
    searches = _search_for_modes(statistics, model)
    has_fit = np.isfinite(searches.log_mass).any(1)
    if not has_fit.any():
        return ChainDraws(values, sample_stats, status)
    statistics, searches, keys = take((statistics, searches, keys), has_fit)
    owners, numbers = np.divmod(np.arange(len(keys) * chains), chains)
    chain_keys = _derived_keys(keys, _CHAIN_KEYS, (chains, 2)).reshape(-1, 2, 2)
    rows = Chain(take(statistics, owners), take(searches, owners), numbers, chain_keys)

    divergences: np.ndarray | int = 0
    if method == "gibbs":
        drawn = map_samples(gibbs_chain, rows, model, length, progress=progress)
    else:
        z, stats = _nuts_with_retries(rows, model, chains, length, progress)
        z = z.reshape(len(keys), chains * length.draws, model.dimension)
        drawn = complete_batch(statistics, z, keys, model)
        divergences = np.count_nonzero(stats.diverging, axis=(1, 2))
        for name, whole in sample_stats.items():
            whole[has_fit] = getattr(stats, name)
    drawn = drawn.reshape(len(keys), *values.shape[1:])
    values[has_fit] = drawn
    by_name = dict(zip(model.names, np.moveaxis(drawn, -1, 0), strict=True))
    status[has_fit] = convergence_status(by_name, divergences)
    return ChainDraws(values, sample_stats, status)


def _derived_keys(
    keys: SampleKeys, purpose: int, shape: tuple[int, ...]
) -> UInt32[np.ndarray, "samples ... 2"]:
    streams = (substream(key, purpose) for key in keys)
    return np.array(
        [stream.integers(2**32, size=(*shape, 2), dtype=np.uint32) for stream in streams]
    )


def _search_for_modes(statistics: Statistics, model: Model) -> Integrals:
    """What each search finds for each sample, by the compiled code of a fit by quadrature."""
    plans = search_plans(model.dimension)
    shape = len(statistics.sizes.n), len(plans.starts)
    samples, searches = np.indices(shape).reshape(2, -1)
    found = integrate_batch(take(statistics, samples), take(plans, searches), model)
    return jax.tree.map(lambda leaf: leaf.reshape(*shape, *leaf.shape[1:]), found)


def _nuts_with_retries(
    rows: Chain, model: Model, chains: int, length: ChainLength, progress: ProgressCallback
) -> tuple[Float[np.ndarray, "samples chains draws free"], SampleStats]:
    """If any chain of a sample diverges, all its chains are run again with shorter steps."""
    count = len(rows.keys) // chains
    shape = (count, chains, length.draws)
    z = np.empty((*shape, model.dimension))
    diverging = np.zeros(shape, bool)
    energy = np.zeros(shape)
    # Without a free parameter there is nothing for NUTS to move.
    pending = np.full(count, model.dimension > 0)
    for attempt, tuning in enumerate(STEP_TUNINGS):
        if not pending.any():
            break
        again = take(rows, np.repeat(pending, chains))
        report = no_progress if attempt else progress
        drawn, stats = map_samples(nuts_chain, again, model, length, tuning, progress=report)
        z[pending] = drawn.reshape(-1, *z.shape[1:])
        diverging[pending] = stats.diverging.reshape(-1, *shape[1:])
        energy[pending] = stats.energy.reshape(-1, *shape[1:])
        pending[:] = diverging.any(axis=(1, 2))
    return z, SampleStats._make((diverging, energy))
