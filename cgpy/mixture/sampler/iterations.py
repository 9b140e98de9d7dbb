"""A block of iterations of one chain, as one compiled kernel that is given its randomness."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, UInt64

from cgpy.mixture.components.custom import Uncollapsed
from cgpy.mixture.components.kernel import Count
from cgpy.mixture.sampler import auxiliary, hyperparameters
from cgpy.mixture.sampler.allocation import Allocation, Data, log_likelihood, rebuilt
from cgpy.mixture.sampler.hyperparameters import Hyperparameters, Model
from cgpy.mixture.sampler.split_merge import split_or_merge
from cgpy.mixture.sampler.sweep import sweep
from cgpy.priors import Prior
from cgpy.runtime.xla.fusion import fused
from cgpy.runtime.xla.in_place import put, take, when

REBUILD_EVERY = 64
FUSED_SIZE = 4096
"""XLA hands sums over arrays this large to a library, which a fused loop cannot call."""


class Chain(NamedTuple):
    allocation: Allocation
    hyperparameters: Hyperparameters
    outlier_sums: Float[Array, " rows"]
    """Each point's conditional outlier probability, summed over the sweeps."""
    log_strays: Float[Array, " rows"] | None
    """Under Algorithm 8, each contaminant's log density given its own parameters."""


class Noise(NamedTuple):
    """The random numbers of each iteration: the sweep's, the hyperparameters', Algorithm 8's."""

    sweep: Float[Array, "length rows"]
    normals: Float[Array, "length normals"]
    uniforms: Float[Array, "length uniforms"]
    seed: UInt64[Array, " length"]


class Trace(NamedTuple):
    labels: Int[Array, "length rows"]
    draws: dict[str, Float[Array, " length"]]
    parameters: dict[str, Float[Array, "length slots ..."]]
    """Those of each slot's cluster, unless they are integrated out."""


def run_block(
    data: Data, chain: Chain, noise: Noise, model: Model, span: Int[Array, "3"]
) -> tuple[Chain, Trace]:
    """Run the iterations from start to stop, where span = (start, stop, end of the warm-up).

    It ends early if the clusters fill the slots.
    """
    start, stop, warmup = span
    slots = len(chain.allocation.sizes)
    uncollapsed = isinstance(data.kernel, Uncollapsed)
    # A user's kernel may hold what cannot be fused, so then each step is fused on its own.
    learn = fused(hyperparameters.updated) if uncollapsed else hyperparameters.updated

    def record(state: Allocation, prior: Prior) -> Trace:
        counts = {"clusters": state.k, "contaminants": state.contaminants}
        parameters = {"sigma": prior.family.sigma, **prior.parameters(), "beta": prior.beta}
        draws = counts | parameters | {"log_likelihood": log_likelihood(data, state)}
        return Trace(state.labels, draws, auxiliary.parameters(data, state) if uncollapsed else {})

    def iterate(carry: tuple[Count, Chain, Trace]) -> tuple[Count, Chain, Trace]:
        t, (state, current, sums, strays), trace = carry
        random = take(noise, t - start)
        prior = model.prior(current.z, current.beta)
        if strays is None:
            state, sums = sweep(data, prior, state, sums, random.sweep, t == 0)
            state = when((t + 1) % REBUILD_EVERY == 0, partial(rebuilt, data), state)
        else:
            state, sums, strays = auxiliary.step(
                data, prior, state, sums, strays, random.sweep, random.seed, t == 0
            )
        current = learn(model, current, state, data.n, random.normals, random.uniforms, t < warmup)
        trace = put(trace, t - start, record(state, model.prior(current.z, current.beta)))
        return t + 1, Chain(state, current, sums, strays), trace

    def loop(chain: Chain, trace: Trace) -> tuple[Chain, Trace]:
        return lax.while_loop(
            lambda carry: (carry[0] < stop) & (carry[1].allocation.most + 1 < slots),
            iterate,
            (start, chain, trace),
        )[1:]

    row = jax.eval_shape(lambda: record(chain.allocation, model.prior(*chain.hyperparameters[:2])))
    trace = jax.tree.map(lambda leaf: jnp.zeros((len(noise.sweep), *leaf.shape), leaf.dtype), row)
    return (fused(loop) if _is_small(data) and not uncollapsed else loop)(chain, trace)


def regroup(data: Data, chain: Chain, seeds: UInt64[Array, " moves"], model: Model) -> Chain:
    """A split or merge for each seed. Being apart from the block, it compiles only when used."""
    prior = model.prior(*chain.hyperparameters[:2])

    def loop(state: Allocation) -> Allocation:
        return lax.fori_loop(
            0, len(seeds), lambda i, x: split_or_merge(data, prior, x, take(seeds, i)), state
        )

    return chain._replace(allocation=(fused(loop) if _is_small(data) else loop)(chain.allocation))


def _is_small(data: Data) -> bool:
    return all(leaf.size < FUSED_SIZE for leaf in jax.tree.leaves(data.kernel.empty))
