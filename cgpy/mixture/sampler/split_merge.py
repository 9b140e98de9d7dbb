"""A sequentially allocated split or merge, which reaches partitions that single moves rarely do.

Two points are drawn: the anchors. If they share a cluster, each starts a half and the cluster's
other points choose a half in turn, by their Gibbs weights; q is the probability of those choices.
Otherwise their clusters are merged, and q is that of undoing the merge. With

    r = p(the halves, points) / (p(their union, points) q),

a split is accepted with probability min(1, r) and a merge with min(1, 1 / r). If m points lie in k
clusters when the halves are united, the prior's part of r for halves of sizes n_1 and n_2 is

    V(m, k + 1) / V(m, k) Gamma(n_1 - sigma) Gamma(n_2 - sigma)
    / (Gamma(n_1 + n_2 - sigma) Gamma(1 - sigma)).

Contaminants take no part. This is Dahl's move, for any Gibbs-type family; it is not in the paper.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int

from cgpy.mixture.components.kernel import Count
from cgpy.mixture.sampler.allocation import CONTAMINANT, Allocation, ClusterTable, Data, swap_slots
from cgpy.mixture.sampler.randomness import HashSeed, uniform_at
from cgpy.priors import Prior
from cgpy.runtime.types import Scalar
from cgpy.runtime.xla.in_place import put, take, when

# The rows of a proposal's table. The first two also index the anchors of those halves.
FIRST, SECOND, UNION, EMPTY = range(4)

# The use of each position of a move's hash. Those from HALVES_AT on choose the points' halves.
FIRST_ANCHOR_AT, SECOND_ANCHOR_AT, ACCEPTANCE_AT, STRIDE_AT, HALVES_AT = range(5)

STRIDES = (2654435761, 2246822519, 3266489917, 4294967291)
"""Primes above any n: steps of one of them visit every point once, in a scattered order."""


class _Anchors(NamedTuple):
    """The two points that were drawn, and their slots."""

    points: Int[Array, "2"]
    slots: Int[Array, "2"]

    @property
    def share_a_cluster(self) -> Bool[Array, ""]:
        return self.slots[FIRST] == self.slots[SECOND]


class _Proposal(NamedTuple):
    """The halves and their union, every point's label if the move is accepted, and log q."""

    table: ClusterTable
    labels: Int[Array, " rows"]
    log_q: Scalar


class _Visit(NamedTuple):
    next_point: Count
    proposal: _Proposal


def split_or_merge(data: Data, prior: Prior, allocation: Allocation, seed: HashSeed) -> Allocation:
    """One Metropolis-Hastings move."""
    i = _random_index(seed, FIRST_ANCHOR_AT, data.n)
    j = _random_index(seed, SECOND_ANCHOR_AT, data.n)
    anchors = _Anchors(
        points=jnp.stack([i, j]),
        slots=jnp.stack([take(allocation.labels, i), take(allocation.labels, j)]),
    )
    is_possible = (
        (i != j) & (anchors.slots[FIRST] != CONTAMINANT) & (anchors.slots[SECOND] != CONTAMINANT)
    )
    return when(is_possible, partial(_propose_and_decide, data, prior, anchors, seed), allocation)


def _propose_and_decide(
    data: Data, prior: Prior, anchors: _Anchors, seed: HashSeed, allocation: Allocation
) -> Allocation:
    is_split = anchors.share_a_cluster
    sigma = prior.family.sigma
    log_u = jnp.log(uniform_at(seed, ACCEPTANCE_AT))
    k_united = allocation.k - 1 + is_split
    m = data.n - allocation.contaminants
    # new / existing = V(m, k + 1) / V(m, k).
    new, existing = prior.family.step_weights(m - 1.0, k_united.astype(float))

    def log_odds(table: ClusterTable) -> Scalar:
        """log p(the halves, points) - log p(their union, points)."""
        logs = jax.vmap(data.kernel.log_marginal)(table.statistics, table.sizes)
        # The empty row gives the factor Gamma(1 - sigma).
        logs += lax.lgamma(jnp.maximum(table.sizes, 1) - sigma)
        return jnp.log(new / existing) + logs[FIRST] + logs[SECOND] - logs[UNION] - logs[EMPTY]

    # A split puts its second half into the first empty slot.
    empty_slot = take(allocation.order, allocation.k + 1)
    table = _present_table(data, allocation, anchors, empty_slot, is_split)
    # As q <= 1, most merges can be refused without computing it.
    may_be_accepted = is_split | (log_u < -log_odds(table))
    proposal = _fill_halves(
        data, sigma, allocation, anchors, seed, table, empty_slot, may_be_accepted
    )
    log_r = log_odds(proposal.table) - proposal.log_q

    def accept(allocation: Allocation) -> Allocation:
        second_slot = jnp.where(is_split, empty_slot, anchors.slots[SECOND])
        k = k_united + is_split
        for_first_slot = proposal.table.read(jnp.where(is_split, FIRST, UNION))
        for_second_slot = proposal.table.read(jnp.where(is_split, SECOND, EMPTY))
        table = allocation.table.written(anchors.slots[FIRST], *for_first_slot)
        table = table.written(second_slot, *for_second_slot)
        # The second slot becomes the last cluster after a split, the first empty one after a merge.
        order, position = swap_slots(second_slot, k_united + 1, allocation.slot_order)
        return allocation._replace(
            labels=proposal.labels,
            sizes=table.sizes,
            statistics=table.statistics,
            order=order,
            position=position,
            k=k,
            largest_k=jnp.maximum(allocation.largest_k, k),
        )

    is_accepted = may_be_accepted & (log_u < jnp.where(is_split, log_r, -log_r))
    return when(is_accepted, accept, allocation)


def _present_table(
    data: Data,
    allocation: Allocation,
    anchors: _Anchors,
    empty_slot: Count,
    is_split: Bool[Array, ""],
) -> ClusterTable:
    """A proposal's four rows, from the anchors' clusters as they are now."""

    def add_to_union(i: Count, table: ClusterTable) -> ClusterTable:
        is_in_second = take(allocation.labels, i) == anchors.slots[SECOND]
        return when(is_in_second, partial(_add_point, data, i, UNION), table)

    slots = jnp.stack(
        [anchors.slots[FIRST], anchors.slots[SECOND], anchors.slots[FIRST], empty_slot]
    )
    table = jax.tree.map(lambda leaf: jnp.take(leaf, slots, 0, mode="clip"), allocation.table)
    # The union starts as the first anchor's cluster, which for a split is all of it.
    return lax.fori_loop(0, jnp.where(is_split, 0, data.n), add_to_union, table)


def _fill_halves(
    data: Data,
    sigma: Scalar,
    allocation: Allocation,
    anchors: _Anchors,
    seed: HashSeed,
    table: ClusterTable,
    empty_slot: Count,
    is_needed: Bool[Array, ""],
) -> _Proposal:
    """Put each point into a half: at random for a split, and where it is now for a merge.

    Steps 0 and 1 place the anchors. The n steps after them go once through all the points.
    """
    stride = take(np.array(STRIDES), _random_index(seed, STRIDE_AT, len(STRIDES))) % data.n

    def place(step: Count, i: Count, proposal: _Proposal) -> _Proposal:
        def log_density(half: int) -> Scalar:
            size, cluster = proposal.table.read(half)
            return data.kernel.log_predictive(cluster, size, take(data.points, i), False)

        weights = proposal.table.sizes - sigma
        prior_odds = weights[SECOND] / weights[FIRST]
        odds_of_second = prior_odds * jnp.exp(log_density(SECOND) - log_density(FIRST))
        draws_second = uniform_at(seed, HALVES_AT + step) * (1 + odds_of_second) > 1
        to_second = jnp.where(
            anchors.share_a_cluster,
            draws_second,
            take(allocation.labels, i) == anchors.slots[SECOND],
        )
        to_second = jnp.where(step < 2, step == SECOND, to_second)

        is_anchor = step < 2
        odds_against = jnp.where(to_second, 1 / odds_of_second, odds_of_second)
        log_q = jnp.where(is_anchor, 0, proposal.log_q - jnp.log(1 + odds_against))
        label = jnp.where(anchors.share_a_cluster & to_second, empty_slot, anchors.slots[FIRST])
        labels = put(proposal.labels, i, label)
        half = to_second.astype(jnp.int32)
        return _Proposal(_add_point(data, i, half, proposal.table), labels, log_q)

    def visit(step: Count, current: _Visit) -> _Visit:
        i = jnp.where(step < 2, take(anchors.points, step), current.next_point)
        slot = take(allocation.labels, i)
        is_no_anchor = (i != anchors.points[FIRST]) & (i != anchors.points[SECOND])
        places_anchor = step < 2
        is_involved = (slot == anchors.slots[FIRST]) | (slot == anchors.slots[SECOND])
        must_be_placed = places_anchor | (is_no_anchor & is_involved)
        next_point = current.next_point + stride.astype(jnp.int32)
        next_point = jnp.where(next_point < data.n, next_point, next_point - data.n)
        return _Visit(next_point, when(must_be_placed, partial(place, step, i), current.proposal))

    emptied = table.written(FIRST, *table.read(EMPTY))
    emptied = emptied.written(SECOND, *table.read(EMPTY))
    start = _Visit(anchors.points[FIRST], _Proposal(emptied, allocation.labels, jnp.zeros(())))
    steps = jnp.where(is_needed, data.n + 2, 0)
    return lax.fori_loop(0, steps, visit, start).proposal


def _random_index(seed: HashSeed, position: int, count: Count | int) -> Count:
    """One of 0, ..., count - 1."""
    return (uniform_at(seed, position) * count).astype(jnp.int32)


def _add_point(data: Data, i: Count, row: Count | int, table: ClusterTable) -> ClusterTable:
    size, cluster = table.read(row)
    return table.written(row, size + 1, data.kernel.updated(cluster, size, take(data.points, i), 1))
