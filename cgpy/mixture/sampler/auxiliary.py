"""Steps (a) and (b) of the paper's Algorithm 2 for a kernel that is not conjugate.

Step (a) follows Neal's (2000) Algorithm 8. Each integral over G = Q0 or P0 becomes a mean over M
auxiliary parameters from that measure:

    p(y | G)  is replaced by  (k(y; xi_1) + ... + k(y; xi_M)) / M.

If the point is now alone in a cluster (for Q0) or a contaminant (for P0), xi_1 is its present
parameter, which keeps the posterior exact. The draws do not depend on the other points, so all are
made before the sweep.

Step (b) updates each cluster's parameter by slice sampling from

    Q0(xi) prod_{i in the cluster} k(y_i; xi).
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import logsumexp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from cgpy.mixture.components import custom
from cgpy.mixture.components.custom import (
    CustomMeasure,
    Parameters,
    UncollapsedCluster,
    UncollapsedKernel,
    Unconstrained,
)
from cgpy.mixture.components.kernel import Count
from cgpy.mixture.sampler.allocation import CONTAMINANT, Allocation, Data, PerRow, ScaledDensities
from cgpy.mixture.sampler.randomness import Stream, substream, uniform_at
from cgpy.mixture.sampler.sweep import sweep
from cgpy.priors import Prior
from cgpy.runtime.seeds import jax_key
from cgpy.runtime.xla.guarded_fusion import fused_if_possible

AUXILIARIES = 8
"""M."""
SLICE_WIDTH = 4
"""A slice's first interval is this many interquartile ranges of Q0, over sqrt(cluster size)."""
MOST_SHRINKAGES = 64
"""A cluster that has found no point of its slice by then keeps its parameter."""

PerSlot = Float[Array, " slots"]
Positions = Float[Array, "slots coordinates"]
"""The unconstrained parameters z of every slot."""


class AuxiliaryDensities(NamedTuple):
    """The `MeasureDensities` of Algorithm 8: the logs of each point's means over its parameters."""

    log_base: Float[Array, "*rows"]
    log_base_without_first: Float[Array, "*rows"]
    """The terms xi_2, ..., xi_M, for a point whose lone cluster takes the place of xi_1."""
    log_contaminant: Float[Array, "*rows"]

    @property
    def lone_cluster_share(self) -> float:
        return 1 / AUXILIARIES

    def without_lone_cluster(self, alone: Bool[Array, "*rows"]) -> ScaledDensities:
        log_base = jnp.where(alone, self.log_base_without_first, self.log_base)
        return ScaledDensities.of(log_base, self.log_contaminant)


def sweep_and_update_clusters(
    data: Data,
    prior: Prior,
    allocation: Allocation,
    contaminant_log_kernel: PerRow,
    uniforms: PerRow,
    seed: Stream,
    is_first_sweep: Bool[Array, ""],
) -> tuple[Allocation, PerRow, PerRow]:
    """Steps (a) and (b). It returns what `sweep` does, and the new `contaminant_log_kernel`.

    The last is log k(y; xi) under the parameter xi that each point has, or would have, as a
    contaminant. Nothing else depends on that xi, so it is not kept.
    """
    kernel = _kernel(data)
    rows = jnp.arange(len(data.points))
    keys = jax.random.split(jax_key(substream(seed, 0)))
    choices = substream(seed, 1)

    # Each point chooses now which of its parameters it would give to a new cluster.
    draws, logs = _draw_auxiliaries(data, kernel.base, keys[0])
    chosen = _choose_auxiliary(logs, uniform_at(choices, 2 * rows))
    offered = jax.tree.map(lambda leaf: leaf[rows, chosen], draws)
    offered_z = jax.vmap(partial(custom.unconstrained, kernel.base))(offered)
    densities = AuxiliaryDensities(
        log_base=_log_sum_over_m(logs),
        log_base_without_first=_log_sum_over_m(logs[:, 1:]),
        log_contaminant=data.log_contaminant,
    )
    if kernel.contaminant is not None:
        _, logs = _draw_auxiliaries(data, kernel.contaminant, keys[1])
        first = jnp.where(allocation.labels == CONTAMINANT, contaminant_log_kernel, logs[:, 0])
        logs = logs.at[:, 0].set(first)
        chosen = _choose_auxiliary(logs, uniform_at(choices, 2 * rows + 1))
        contaminant_log_kernel = logs[rows, chosen]
        densities = densities._replace(log_contaminant=_log_sum_over_m(logs))

    augmented = data._replace(points=jnp.hstack([data.points, offered_z]), densities=densities)
    run_sweep = sweep if data.loops.fixed else fused_if_possible(sweep)
    allocation, probability = run_sweep(augmented, prior, allocation, uniforms, is_first_sweep)
    is_contaminant = (allocation.labels == CONTAMINANT) & (rows < data.n)
    allocation = allocation._replace(
        contaminant_log_likelihood=jnp.where(is_contaminant, contaminant_log_kernel, 0).sum(),
        statistics=_update_clusters(data, allocation, substream(seed, 2)),
    )
    return allocation, probability, contaminant_log_kernel


def cluster_parameters(data: Data, allocation: Allocation) -> Parameters:
    """Each slot's parameters by name; NaN where it holds no cluster."""

    def of_slot(z: Unconstrained, holds_cluster: Bool[Array, ""]) -> Parameters:
        parameters, _ = _kernel(data).constrained(z)
        return jax.tree.map(lambda value: jnp.where(holds_cluster, value, jnp.nan), parameters)

    return jax.vmap(of_slot)(_positions(allocation), _holds_cluster(allocation))


def _kernel(data: Data) -> UncollapsedKernel:
    return cast(UncollapsedKernel, data.kernel)


def _positions(allocation: Allocation) -> Positions:
    return cast(UncollapsedCluster, allocation.statistics).z


def _holds_cluster(allocation: Allocation) -> Bool[Array, " slots"]:
    return (allocation.position > 0) & (allocation.position <= allocation.k)


def _draw_auxiliaries(
    data: Data, measure: CustomMeasure, key: PRNGKeyArray
) -> tuple[Parameters, Float[Array, "rows auxiliaries"]]:
    """Each point's M draws xi from a measure, and log k(y; xi) under each."""
    draws = custom.draw_parameters(measure, key, (len(data.points), AUXILIARIES))
    log_kernel = partial(custom.log_kernel, _kernel(data).function)
    over_auxiliaries = jax.vmap(log_kernel, (0, None))
    return draws, jax.vmap(over_auxiliaries)(draws, data.points)


def _log_sum_over_m(logs: Float[Array, "rows terms"]) -> PerRow:
    """The log of (the sum of each row's densities) / M."""
    return logsumexp(logs, axis=1) - np.log(AUXILIARIES)


def _choose_auxiliary(
    logs: Float[Array, "rows auxiliaries"], uniforms: PerRow
) -> Int[Array, " rows"]:
    """One column of each row, in proportion to its density."""
    densities = jnp.exp(logs - logs.max(axis=1, keepdims=True))
    cumulative = jnp.cumsum(densities, axis=1)
    return (cumulative[:, :-1] < uniforms[:, None] * cumulative[:, -1:]).sum(axis=1)


class _Evaluated(NamedTuple):
    """Every slot's parameters, and the log of step (b)'s target density at them."""

    clusters: UncollapsedCluster
    log_target: PerSlot


def _update_clusters(data: Data, allocation: Allocation, seed: Stream) -> UncollapsedCluster:
    """Step (b): a slice-sampling update of each coordinate in turn, in all the clusters at once."""
    kernel = _kernel(data)
    coordinates = len(kernel.interquartile_ranges)
    slots = jnp.arange(len(allocation.sizes))
    is_point = jnp.arange(len(data.points)) < data.n
    root_sizes = jnp.sqrt(jnp.maximum(allocation.sizes, 1.0))

    def evaluate(z: Positions) -> _Evaluated:
        by_slot, log_base = jax.vmap(kernel.constrained)(z)
        by_point = jax.tree.map(lambda leaf: leaf[allocation.labels], by_slot)
        logs = jax.vmap(partial(custom.log_kernel, kernel.function))(by_point, data.points)
        log_likelihood = jax.ops.segment_sum(
            jnp.where(is_point, logs, 0), allocation.labels, len(z)
        )
        return _Evaluated(UncollapsedCluster(z, log_likelihood), log_base + log_likelihood)

    def update_coordinate(coordinate: Count, current: _Evaluated) -> _Evaluated:
        def uniforms(index: Count | int) -> PerSlot:
            return uniform_at(substream(seed, coordinate * (MOST_SHRINKAGES + 2) + index), slots)

        direction = jnp.where(jnp.arange(coordinates) == coordinate, kernel.interquartile_ranges, 0)
        width = SLICE_WIDTH * direction[None, :] / root_sizes[:, None]
        return _slice_sample(evaluate, current, width, uniforms, _holds_cluster(allocation))

    updated = lax.fori_loop(0, coordinates, update_coordinate, evaluate(_positions(allocation)))
    return updated.clusters


class _Shrinkage(NamedTuple):
    """Each slot's interval, in widths from its starting point, and whether it still searches."""

    attempt: Count | int
    low: PerSlot
    high: PerSlot
    searching: Bool[Array, " slots"]
    result: _Evaluated


def _slice_sample(
    evaluate: Callable[[Positions], _Evaluated],
    current: _Evaluated,
    width: Positions,
    uniforms: Callable[[Count | int], PerSlot],
    holds_cluster: Bool[Array, " slots"],
) -> _Evaluated:
    """Neal's (2003) shrinkage procedure along `width`, from a random interval of that length."""
    log_level = current.log_target + jnp.log(uniforms(0))
    low = -uniforms(1)

    def is_unfinished(allocation: _Shrinkage) -> Bool[Array, ""]:
        return allocation.searching.any() & (allocation.attempt < MOST_SHRINKAGES)

    def shrink(allocation: _Shrinkage) -> _Shrinkage:
        offset = allocation.low + (allocation.high - allocation.low) * uniforms(
            allocation.attempt + 2
        )
        trial = evaluate(current.clusters.z + offset[:, None] * width)
        accepted = allocation.searching & (trial.log_target >= log_level)
        where_accepted = partial(jax.vmap(jnp.where), accepted)
        result = jax.tree.map(where_accepted, trial, allocation.result)
        low = jnp.where(offset < 0, offset, allocation.low)
        high = jnp.where(offset < 0, allocation.high, offset)
        return _Shrinkage(
            allocation.attempt + 1, low, high, allocation.searching & ~accepted, result
        )

    start = _Shrinkage(0, low, low + 1, holds_cluster, current)
    return lax.while_loop(is_unfinished, shrink, start).result
