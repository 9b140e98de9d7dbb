"""The sweep as a `lax.scan` over the points, with every slot weighed under a mask.

This is step (a) of the paper's Algorithm 2 as an accelerator wants it: one step for each point,
whatever the data, and each step wide. It is the plain twin of `sweep.py`. Both lay the weights of
`weights.py` end to end in the same order,

    staying,  the contaminants,  a new cluster,  the other clusters,

and put point i where u_i times their total falls. So the same uniforms give the same chain.

Within the scan the table is in the order of `Allocation.order`: place 0 is the contaminants',
places 1 to k hold the clusters, and the rest are empty. It is one matrix with a column for each
place, so that a step reads or writes it in one operation, and computes along its rows at once.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float

from cgpy.mixture.components.kernel import Count, Point, Statistics
from cgpy.mixture.sampler.allocation import CONTAMINANT, Allocation, Data, MeasureDensities, PerRow
from cgpy.mixture.sampler.loops import select
from cgpy.mixture.sampler.weights import seating_factors
from cgpy.priors import Prior
from cgpy.runtime.types import Scalar
from cgpy.runtime.xla.fusion import computed_once
from cgpy.runtime.xla.vector_math import exp

Column = Float[Array, " numbers"]
"""A place's slot, its size, and from `STATISTICS` on its cluster's statistics."""
SLOT, SIZE, STATISTICS = range(3)


class _Clusters(NamedTuple):
    """What one point hands to the next."""

    table: Float[Array, "numbers places"]
    k: Count
    largest_k: Count


class _Row(NamedTuple):
    """What the scan reads of one point."""

    y: Point
    label: Count
    densities: MeasureDensities
    uniform: Scalar
    is_padding: Bool[Array, ""]


class _Outcome(NamedTuple):
    label: Count
    outlier_probability: Scalar


class _Weights(NamedTuple):
    """The weights of `weights.py` for one point, on a common scale."""

    contaminant: Scalar
    new: Scalar
    own: Scalar
    """That of the cluster that the point is in, or 0."""
    others: Float[Array, " places"]
    """Those of the other clusters, with 0 at every other place."""

    @property
    def total(self) -> Scalar:
        return self.contaminant + self.new + self.own + self.others.sum()


def scan_sweep(
    data: Data,
    prior: Prior,
    allocation: Allocation,
    uniforms: PerRow,
    is_first_sweep: Bool[Array, ""],
) -> tuple[Allocation, PerRow]:
    """Update each point in turn, and give its P(it is a contaminant | the others)."""
    assert data.densities is not None

    def update_point(clusters: _Clusters, row: _Row) -> tuple[_Clusters, _Outcome]:
        places = jnp.arange(clusters.table.shape[1], dtype=jnp.int32)
        source = jnp.where(clusters.table[SLOT] == row.label, places, 0).sum(dtype=jnp.int32)
        own = _read(clusters.table, source)
        weights = _weigh(data, prior, clusters, row, source, own, is_first_sweep)
        target = _draw_place(weights, clusters.k, row.uniform, source, _is_alone(own))
        target = jnp.where(row.is_padding, source, target)
        can_be_contaminant = (weights.contaminant > 0) & ~row.is_padding
        probability = jnp.where(can_be_contaminant, weights.contaminant / weights.total, 0)
        label = _read(clusters.table, target)[SLOT].astype(jnp.int32)
        return _move(data, clusters, row.y, source, target), _Outcome(label, probability)

    slots = jnp.arange(len(allocation.sizes))
    by_slot = jax.vmap(_column)(slots, allocation.sizes, allocation.statistics)
    start = _Clusters(by_slot[allocation.order].T, allocation.k, allocation.largest_k)
    is_padding = jnp.arange(len(uniforms)) >= data.n
    rows = _Row(data.points, allocation.labels, data.densities, uniforms, is_padding)
    end, outcomes = lax.scan(update_point, start, rows)
    labels, probabilities = outcomes

    order = end.table[SLOT].astype(jnp.int32)
    position = jnp.zeros_like(order).at[order].set(slots.astype(jnp.int32))
    by_slot = end.table.T[position]
    is_contaminant = (labels == CONTAMINANT) & ~is_padding
    allocation = Allocation(
        labels=labels,
        sizes=by_slot[:, SIZE].astype(jnp.int32),
        statistics=jax.vmap(partial(_statistics, data))(by_slot),
        order=order,
        position=position,
        k=end.k,
        largest_k=end.largest_k,
        contaminant_log_likelihood=jnp.where(is_contaminant, data.log_contaminant, 0).sum(),
    )
    return allocation, probabilities


def _weigh(
    data: Data,
    prior: Prior,
    clusters: _Clusters,
    row: _Row,
    source: Count,
    own: Column,
    is_first_sweep: Bool[Array, ""],
) -> _Weights:
    """The weights of a point that is now at the place `source`, whose column is `own`."""
    sizes = clusters.table[SIZE]
    places = jnp.arange(len(sizes), dtype=jnp.int32)
    sigma = prior.family.sigma
    is_alone = _is_alone(own)
    m = data.n - sizes[CONTAMINANT] - (source != CONTAMINANT)
    k = clusters.k - is_alone
    new, existing = seating_factors(prior, m, k.astype(float), is_first_sweep)
    # Without an empty slot no cluster can open, and the allocation reports that.
    new = jnp.where(k + 1 < len(sizes), new, 0)

    def log_predictive(column: Column, is_member: bool) -> Scalar:
        size = column[SIZE].astype(jnp.int32)
        return data.kernel.log_predictive(_statistics(data, column), size, row.y, is_member)

    is_other = (places > 0) & (places <= clusters.k) & (places != source) & (existing > 0)
    log_others = jax.vmap(log_predictive, (1, None))(clusters.table, False)
    log_others = computed_once(jnp.where(is_other, log_others, -jnp.inf))
    # Without its only point a cluster is gone, unless Algorithm 8 offers it as a new one.
    if_alone = row.densities.lone_cluster_share * new
    own_factor = jnp.where(is_alone, if_alone, existing * (own[SIZE] - 1 - sigma))
    has_own = (source != CONTAMINANT) & (own_factor > 0)
    log_own = jnp.where(has_own, log_predictive(own, True), -jnp.inf)

    scaled = row.densities.without_lone_cluster(is_alone)
    contaminant = (1 - prior.beta) * scaled.contaminant
    new = new * scaled.base
    # Densities that have no weight must not set the scale.
    log_scale = jnp.where(contaminant + new > 0, scaled.log_scale, jnp.finfo(log_own.dtype).min)
    log_scale = computed_once(jnp.maximum(jnp.maximum(log_scale, log_own), log_others.max()))
    rescaling = exp(jnp.minimum(scaled.log_scale - log_scale, 0))
    return _Weights(
        contaminant=contaminant * rescaling,
        new=new * rescaling,
        own=own_factor * exp(log_own - log_scale),
        others=computed_once(existing * (sizes - sigma) * exp(log_others - log_scale)),
    )


def _draw_place(
    weights: _Weights, k: Count, uniform: Scalar, source: Count, is_alone: Bool[Array, ""]
) -> Count:
    """The place in which `uniform` times the total weight falls."""
    is_contaminant = source == CONTAMINANT
    # For a point that is alone, to open a new cluster is to stay.
    stay = jnp.where(is_contaminant, weights.contaminant, weights.own)
    stay += jnp.where(is_alone, weights.new, 0)
    beyond_staying = uniform * weights.total - stay
    beyond_contaminants = beyond_staying - jnp.where(is_contaminant, 0, weights.contaminant)
    beyond_new = beyond_contaminants - jnp.where(is_alone, 0, weights.new)

    # Of the other clusters, the last takes the turn of the one that the point is in.
    places = jnp.arange(len(weights.others), dtype=jnp.int32)
    of_last = jnp.where((places >= source) & ~is_contaminant, _read(weights.others, k), 0)
    turn = (jnp.cumsum(weights.others) + of_last <= beyond_new).sum(dtype=jnp.int32)
    others = k - ~is_contaminant
    turn = jnp.minimum(turn, others)
    cluster = jnp.where(others == 0, source, jnp.where(turn == source, k, turn))

    place = jnp.where(beyond_new < 0, k + 1, cluster)
    place = jnp.where(beyond_contaminants < 0, CONTAMINANT, place)
    return jnp.where(beyond_staying >= 0, place, source)


def _move(data: Data, clusters: _Clusters, y: Point, source: Count, target: Count) -> _Clusters:
    """The clusters after y goes from one place to another, or to the same."""
    kernel = data.kernel
    table = clusters.table
    moves = source != target
    k = clusters.k + (target > clusters.k)

    def changed(column: Column, sign: int) -> Column:
        size = column[SIZE].astype(jnp.int32)
        cluster = kernel.updated(_statistics(data, column), size, y, sign)
        holds_no_cluster = (column[SLOT] == CONTAMINANT) | (size + sign == 0)
        cluster = jax.tree.map(computed_once, select(holds_no_cluster, kernel.empty, cluster))
        return jnp.where(moves, _column(column[SLOT], size + sign, cluster), column)

    own = _read(table, source)
    joined = changed(_read(table, target), 1)
    left = changed(own, -1)
    # An emptied cluster changes places with the last one, and so becomes the first empty slot.
    # Any other is written over the last one again, where it was.
    is_emptied = moves & _is_alone(own)
    last = jnp.where(target == k, joined, _read(table, k))
    table = _write(table, target, joined)
    table = _write(table, source, last)
    table = _write(table, jnp.where(is_emptied, k, source), left)
    return _Clusters(table, k - is_emptied, jnp.maximum(clusters.largest_k, k))


def _is_alone(own: Column) -> Bool[Array, ""]:
    return (own[SLOT] != CONTAMINANT) & (own[SIZE] == 1)


def _read(array: Float[Array, "*numbers places"], place: Count) -> Float[Array, "*numbers"]:
    return computed_once(
        lax.dynamic_index_in_dim(array, place, -1, False, allow_negative_indices=False)
    )


def _write(table: Float[Array, "numbers places"], place: Count, column: Column) -> Array:
    return lax.dynamic_update_index_in_dim(table, column, place, 1, allow_negative_indices=False)


def _column(slot: Array, size: Count, cluster: Statistics) -> Column:
    statistics, _ = ravel_pytree(cluster)
    return jnp.concatenate([jnp.stack([slot, size]).astype(float), statistics])


def _statistics(data: Data, column: Column) -> Statistics:
    _, unravel = ravel_pytree(data.kernel.empty)
    return unravel(column[STATISTICS:])
