"""The two Markov chain methods: NUTS on the marginal likelihood, and the paper's Gibbs sampler."""

from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, UInt32

from cgpy.inference.nuts import STEP_TUNINGS, Schedule, StepTuning, run_chain
from cgpy.inference.quadrature import whiten
from cgpy.inference.whitening import Whitening
from cgpy.priors.formulas.singletons import StructuralSingletons
from cgpy.runtime.batching import map_rows
from cgpy.runtime.progress import ProgressCallback
from cgpy.runtime.seeds import substream
from cgpy.runtime.xla.guarded_fusion import fused_if_possible
from cgpy.species.gibbs.chunks import Block
from cgpy.species.gibbs.model import Data, Free, Model, log_posterior

_TARGET_ACCEPTANCE = 0.44

Row = tuple[Data, Whitening, UInt32[Array, "2"]]


def nuts_chain(
    row: Row, model: Model, schedule: Schedule, tuning: StepTuning
) -> tuple[Array, Array]:
    data, whitening, key = row
    return run_chain(lambda z: log_posterior(z, data, model), whitening, key, schedule, tuning)


class _State(NamedTuple):
    z: Free
    log_steps: Free
    j: Float[Array, ""]


def gibbs_chain(row: Row, model: Model, schedule: Schedule) -> Float[Array, "draws quantities"]:
    """Algorithm 1 of the paper: a Metropolis step for each parameter, then beta, then j.

    During the warm-up each step size moves towards an acceptance rate of 0.44.
    """
    data, whitening, key = row
    keys = jax.random.split(jax.random.wrap_key_data(key, impl="threefry2x32"), 4)
    length, n = schedule.warmup + schedule.draws, data.sizes.n

    def log_conditional(z: Free, j: Array) -> Array:
        prior, log_hyperprior = model.hyperprior.evaluate(z)
        term = model.singletons(prior, data.sizes).log_term(j)
        return log_hyperprior + term + data.blocks(prior.family.sigma)

    def sweep(state: _State, noise: Any) -> tuple[_State, Array]:
        time, normals, exponentials, key = noise

        def metropolis(i: Array, walk: tuple[Free, Free]) -> tuple[Free, Free]:
            z, log_steps = walk
            pair = jnp.stack([z, z.at[i].add(jnp.exp(log_steps[i]) * normals[i])])
            here, there = jax.vmap(log_conditional, (0, None))(pair, state.j)
            accept = there > here - exponentials[i]
            change = (time < schedule.warmup) * (accept - _TARGET_ACCEPTANCE) / jnp.sqrt(time + 1.0)
            return jnp.where(accept, pair[1], z), log_steps.at[i].add(change)

        z, log_steps = (
            lax.fori_loop(0, model.free, metropolis, state[:2]) if model.free else state[:2]
        )
        prior = model.hyperprior.constrain(z)
        beta_key, j_key = jax.random.split(key)
        if model.share is not None:
            a, b = model.beta_shapes
            prior = prior.with_beta(jax.random.beta(beta_key, a + n - state.j, b + state.j))
        j = StructuralSingletons.of(prior, data.sizes).draw(j_key, model.whole_range)
        return _State(z, log_steps, j), model.quantities(prior, prior.beta, j)

    # Each chain starts two posterior sds out, with the j that is likely there.
    normals = jax.random.normal(keys[0], (length + 1, model.free))
    z = whitening.forward(2 * normals[-1:], jnp)[0][0]
    j = model.singletons(model.hyperprior.constrain(z), data.sizes).draw(keys[1], model.whole_range)
    noise = (
        jnp.arange(length),
        normals[:-1],
        jax.random.exponential(keys[2], (length, model.free)),
        jax.random.split(keys[3], length),
    )
    start = _State(z, jnp.log(jnp.diagonal(whitening.linear)), j)
    return fused_if_possible(lambda *inputs: lax.scan(sweep, *inputs)[1])(start, noise)[
        schedule.warmup :
    ]


def run_chains(
    block: Block,
    keys: UInt32[np.ndarray, "samples 2"],
    method: str,
    chains: int,
    schedule: Schedule,
    progress: ProgressCallback,
) -> tuple[
    np.ndarray, Float[np.ndarray, "possible chains draws quantities"], Int[np.ndarray, " possible"]
]:
    """The block's samples that are possible under the prior, their draws and their divergences."""
    model, (whitening, possible) = block.model, block.start()
    samples = np.flatnonzero(possible)
    shape, divergences = (len(samples), chains, schedule.draws), np.zeros(len(samples), int)
    if not len(samples):
        return samples, np.empty((*shape, len(model.names))), divergences

    whitening = whiten(block.target, whitening.take(samples), samples)
    each = np.repeat(np.arange(len(samples)), chains)
    chain_keys = [
        substream(key, 0).integers(2**32, size=(chains, 2), dtype=np.uint32)
        for key in keys[samples]
    ]
    rows = block.rows(samples[each]), whitening.take(each), np.concatenate(chain_keys)
    if method == "gibbs":
        values = map_rows(gibbs_chain, rows, model, schedule, progress=progress)
        return samples, values.reshape(*shape, -1), divergences

    z, pending = np.empty((*shape, model.free)), np.arange(len(samples) if model.free else 0)
    for tuning in STEP_TUNINGS:
        if len(pending):
            own = jax.tree.map(itemgetter(np.isin(each, pending)), rows)
            drawn, diverged = map_rows(nuts_chain, own, model, schedule, tuning, progress=progress)
            z[pending] = drawn.reshape(len(pending), *z.shape[1:])
            divergences[pending] = diverged.reshape(len(pending), -1).sum(1)
            pending = np.flatnonzero(divergences)
    points = z.reshape(len(samples), chains * schedule.draws, model.free)
    values = block.complete(points, samples, [substream(key, 1) for key in keys[samples]])
    return samples, values.reshape(*shape, -1), divergences
