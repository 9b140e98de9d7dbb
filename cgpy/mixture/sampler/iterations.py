"""One segment of a chain as one compiled loop: step (ii) of the paper's Algorithm 2.

Each iteration sweeps the points (a), updates the clusters' parameters if they are not integrated
out (b), updates the hyperparameters (c, d), and records a draw.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int, Shaped, UInt64

from cgpy.mixture.components.custom import Parameters, UncollapsedKernel
from cgpy.mixture.components.kernel import Count
from cgpy.mixture.sampler import auxiliary, hyperparameters
from cgpy.mixture.sampler.allocation import Allocation, Data, log_likelihood, recompute_statistics
from cgpy.mixture.sampler.hyperparameters import HyperparameterModel, Hyperparameters, SampleStats
from cgpy.mixture.sampler.randomness import RandomNumbers
from cgpy.mixture.sampler.split_merge import split_or_merge
from cgpy.mixture.sampler.sweep import PerRow, sweep
from cgpy.runtime.xla.fusion import fused
from cgpy.runtime.xla.in_place import put, take, when

RECOMPUTE_EVERY = 64
"""The clusters' statistics are computed afresh after so many sweeps, lest rounding add up."""
UNFUSABLE_SIZE = 4096
"""XLA hands sums over arrays this large to a library, which a fused loop cannot call."""


class ChainState(NamedTuple):
    """All that one iteration hands to the next."""

    allocation: Allocation
    hyperparameters: Hyperparameters
    outlier_sums: PerRow
    """Each point's conditional probability of being a contaminant, summed over the sweeps."""
    contaminant_log_kernel: PerRow | None
    """Under Algorithm 8, each contaminant's log density given its parameters; otherwise None."""


class Trace(NamedTuple):
    """What is recorded of an iteration, or of a segment with a row for each iteration."""

    labels: Int[Array, "*length rows"]
    draws: dict[str, Shaped[Array, "*length"]]
    cluster_parameters: Parameters
    """Those of each slot; empty if they are integrated out."""
    sample_stats: SampleStats


class _LoopState(NamedTuple):
    iteration: Count
    chain: ChainState
    trace: Trace


def run_segment(
    data: Data,
    chain: ChainState,
    random_numbers: RandomNumbers,
    model: HyperparameterModel,
    bounds: Int[Array, "3"],
) -> tuple[ChainState, Trace]:
    """Run the iterations in range(start, stop), where bounds = (start, stop, end of the warm-up).

    It ends early if the clusters fill the slots.
    """
    start, stop, warmup = bounds
    is_collapsed = not isinstance(data.kernel, UncollapsedKernel)

    def is_unfinished(current: _LoopState) -> Bool[Array, ""]:
        return (current.iteration < stop) & current.chain.allocation.has_enough_slots

    def iterate(current: _LoopState) -> _LoopState:
        t = current.iteration
        random = take(random_numbers, t - start)
        chain = _update_allocation(data, model, current.chain, random, t)
        # A user's kernel may hold what cannot be fused, so then each step is fused on its own.
        update = hyperparameters.update if is_collapsed else fused(hyperparameters.update)
        values, sample_stats = update(
            model,
            chain.hyperparameters,
            chain.allocation,
            data.n,
            random.hyperparameter_normals,
            random.hyperparameter_uniforms,
            t < warmup,
        )
        chain = chain._replace(hyperparameters=values)
        trace = put(current.trace, t - start, _record(data, model, chain, sample_stats))
        return _LoopState(t + 1, chain, trace)

    def loop(chain: ChainState, trace: Trace) -> tuple[ChainState, Trace]:
        end = lax.while_loop(is_unfinished, iterate, _LoopState(start, chain, trace))
        return end.chain, end.trace

    trace = _blank_trace(data, model, chain, len(random_numbers.sweep_uniforms))
    if is_collapsed and _has_small_clusters(data):
        return fused(loop)(chain, trace)
    return loop(chain, trace)


def run_split_merge(
    data: Data, chain: ChainState, seeds: UInt64[Array, " moves"], model: HyperparameterModel
) -> ChainState:
    """Try a split or merge for each seed. It is apart from a segment, to compile only if used."""
    prior = model.prior_at(chain.hyperparameters)

    def try_move(i: Count, allocation: Allocation) -> Allocation:
        return split_or_merge(data, prior, allocation, take(seeds, i))

    def loop(allocation: Allocation) -> Allocation:
        return lax.fori_loop(0, len(seeds), try_move, allocation)

    run = fused(loop) if _has_small_clusters(data) else loop
    return chain._replace(allocation=run(chain.allocation))


def _update_allocation(
    data: Data, model: HyperparameterModel, chain: ChainState, random: RandomNumbers, t: Count
) -> ChainState:
    """Steps (a) and (b) of iteration t."""
    prior = model.prior_at(chain.hyperparameters)
    is_first_sweep = t == 0
    if not isinstance(data.kernel, UncollapsedKernel):
        allocation, outlier_sums = sweep(
            data, prior, chain.allocation, chain.outlier_sums, random.sweep_uniforms, is_first_sweep
        )
        allocation = when(
            (t + 1) % RECOMPUTE_EVERY == 0, partial(recompute_statistics, data), allocation
        )
        return chain._replace(allocation=allocation, outlier_sums=outlier_sums)

    assert chain.contaminant_log_kernel is not None
    allocation, outlier_sums, contaminant_log_kernel = auxiliary.sweep_and_update_clusters(
        data,
        prior,
        chain.allocation,
        chain.outlier_sums,
        chain.contaminant_log_kernel,
        random.sweep_uniforms,
        random.auxiliary_seed,
        is_first_sweep,
    )
    return ChainState(allocation, chain.hyperparameters, outlier_sums, contaminant_log_kernel)


def _record(
    data: Data, model: HyperparameterModel, chain: ChainState, sample_stats: SampleStats
) -> Trace:
    """One iteration's row of the trace."""
    allocation = chain.allocation
    prior = model.prior_at(chain.hyperparameters)
    draws = {
        "clusters": allocation.k,
        "contaminants": allocation.contaminants,
        "sigma": prior.family.sigma,
        **prior.parameters(),
        "beta": prior.beta,
        "log_likelihood": log_likelihood(data, allocation),
    }
    parameters: Parameters = {}
    if isinstance(data.kernel, UncollapsedKernel):
        parameters = auxiliary.cluster_parameters(data, allocation)
    return Trace(allocation.labels, draws, parameters, sample_stats)


def _blank_trace(data: Data, model: HyperparameterModel, chain: ChainState, length: int) -> Trace:
    sample_stats = hyperparameters.blank_sample_stats(chain.hyperparameters)
    row = jax.eval_shape(lambda: _record(data, model, chain, sample_stats))
    return jax.tree.map(lambda leaf: jnp.zeros((length, *leaf.shape), leaf.dtype), row)


def _has_small_clusters(data: Data) -> bool:
    """Whether one cluster's statistics are small enough for a fused loop."""
    return all(leaf.size < UNFUSABLE_SIZE for leaf in jax.tree.leaves(data.kernel.empty))
