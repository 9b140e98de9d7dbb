"""The posterior of a batch by Markov chains: NUTS on `model.py`'s density, or Algorithm 1."""

from functools import partial
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Shaped, UInt32

from cgpy.inference.diagnostics import convergence_status
from cgpy.inference.nuts import STEP_TUNINGS, ChainLength, SampleStats, StepTuning, run_nuts
from cgpy.inference.starts import dispersed_starts
from cgpy.inference.whitening import Whitening
from cgpy.runtime.batching import map_rows, thread_map
from cgpy.runtime.progress import ProgressCallback, no_progress
from cgpy.runtime.seeds import jax_key, substream
from cgpy.species.gibbs.chunks import Chunk, split_into_chunks
from cgpy.species.gibbs.gibbs_sampler import run_gibbs
from cgpy.species.gibbs.model import Model, Statistics, log_posterior
from cgpy.species.samples import check_room, status_without_fit
from cgpy.spectrum import Spectrum

# The purposes of a sample's three streams of random numbers.
_CHAIN_KEYS = 0
_COMPLETION = 1
_STARTS = 2


class Chain(NamedTuple):
    """What one chain is given: its sample, its coordinates u, its start in those, and its key."""

    sample: Statistics
    whitening: Whitening
    start: Float[Array | np.ndarray, "*chains free"]
    key: UInt32[Array | np.ndarray, "*chains 2"]


class ChainDraws(NamedTuple):
    """The draws of each sample of a batch; they are NaN for one that is empty or impossible."""

    values: Float[np.ndarray, "samples chains draws quantities"]
    sample_stats: dict[str, Shaped[np.ndarray, "samples chains draws"]]
    status: Shaped[np.ndarray, " samples"]


def nuts_chain(
    chain: Chain, model: Model, length: ChainLength, tuning: StepTuning
) -> tuple[Float[Array, "draws free"], SampleStats]:
    log_density = partial(log_posterior, sample=chain.sample, model=model)
    start = jnp.asarray(chain.start)
    return run_nuts(jax_key(chain.key), log_density, chain.whitening, start, length, tuning)


def gibbs_chain(
    chain: Chain, model: Model, length: ChainLength
) -> Float[Array, "draws quantities"]:
    z, _ = chain.whitening.forward(chain.start[None], jnp)
    step_sizes = jnp.diagonal(chain.whitening.linear)
    return run_gibbs(jax_key(chain.key), chain.sample, model, z[0], step_sizes, length)


def sample_by_chains(
    batch: Spectrum,
    model: Model,
    keys: UInt32[np.ndarray, "samples 2"],
    method: str,
    chains: int,
    length: ChainLength,
    progress: ProgressCallback,
) -> ChainDraws:
    """Run `chains` chains of "nuts" or "gibbs" for each sample."""
    check_room(len(batch), chains * (length.warmup + length.draws))
    shape = (len(batch), chains, length.draws)
    values = np.full((*shape, len(model.names)), np.nan)
    status = status_without_fit(batch)
    sample_stats = {}
    if method == "nuts" and model.dimension:
        sample_stats = {"diverging": np.zeros(shape, bool), "energy": np.full(shape, np.nan)}
    chunks = split_into_chunks(batch, model)

    # Many chunks share the cores among themselves; a single one shares them among its chains.
    chunk_progress = progress if len(chunks) > 1 else no_progress
    chain_progress = no_progress if len(chunks) > 1 else progress

    def fill_in(chunk: Chunk) -> None:
        samples, starts = _start_chains(chunk, keys[chunk.positions], chains)
        if starts is None:
            return
        positions = chunk.positions[samples]
        divergences: np.ndarray | int = 0
        if method == "gibbs":
            drawn = map_rows(gibbs_chain, starts, chunk.model, length, progress=chain_progress)
        else:
            z, stats = _nuts_with_retries(starts, chunk.model, chains, length, chain_progress)
            streams = [substream(key, _COMPLETION) for key in keys[positions]]
            z = z.reshape(len(samples), chains * length.draws, model.dimension)
            drawn = chunk.complete_draws(z, samples, streams)
            divergences = np.count_nonzero(stats.diverging, axis=(1, 2))
            for name, whole in sample_stats.items():
                whole[positions] = getattr(stats, name)
        values[positions] = drawn.reshape(len(samples), *values.shape[1:])
        by_name = dict(zip(model.names, np.moveaxis(values[positions], -1, 0), strict=True))
        status[positions] = convergence_status(by_name, divergences)

    thread_map(fill_in, chunks, chunk_progress)
    return ChainDraws(values, sample_stats, status)


def _start_chains(
    chunk: Chunk, keys: UInt32[np.ndarray, "samples 2"], chains: int
) -> tuple[np.ndarray, Chain | None]:
    """The chunk's samples that the prior allows, and a row for each of their chains."""
    streams = [substream(key, _STARTS) for key in keys]
    starts = dispersed_starts(chunk.target, chunk.model.dimension, chains, streams)
    if starts is None:
        return np.zeros(0, int), None
    samples = starts.samples[::chains]
    chain_keys = [
        substream(key, _CHAIN_KEYS).integers(2**32, size=(chains, 2), dtype=np.uint32)
        for key in keys[samples]
    ]
    statistics = chunk.statistics_of(starts.samples)
    return samples, Chain(statistics, starts.whitening, starts.u, np.concatenate(chain_keys))


def _nuts_with_retries(
    starts: Chain, model: Model, chains: int, length: ChainLength, progress: ProgressCallback
) -> tuple[Float[np.ndarray, "samples chains draws free"], SampleStats]:
    """If any chain of a sample diverges, all its chains are run again with shorter steps."""
    count = len(starts.key) // chains
    shape = (count, chains, length.draws)
    z = np.empty((*shape, model.dimension))
    diverging = np.zeros(shape, bool)
    energy = np.zeros(shape)
    # Without a free parameter there is nothing for NUTS to move.
    pending = np.full(count, model.dimension > 0)
    for attempt, tuning in enumerate(STEP_TUNINGS):
        if not pending.any():
            break
        rows = jax.tree.map(itemgetter(np.repeat(pending, chains)), starts)
        report = no_progress if attempt else progress
        drawn, stats = map_rows(nuts_chain, rows, model, length, tuning, progress=report)
        z[pending] = drawn.reshape(-1, *z.shape[1:])
        diverging[pending] = stats.diverging.reshape(-1, *shape[1:])
        energy[pending] = stats.energy.reshape(-1, *shape[1:])
        pending[:] = diverging.any(axis=(1, 2))
    return z, SampleStats._make((diverging, energy))
