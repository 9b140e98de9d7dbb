"""A sequentially allocated split or merge, which crosses where single moves cannot.

Two points are drawn. If they share a cluster, each starts a half and its other points choose a
half in turn, by their Gibbs weights; q is the probability of those choices. Otherwise their
clusters are merged, and q is that of undoing the merge. With

    r = p(the halves, points) / (p(their union, points) q),

a split is accepted with probability min(1, r) and a merge with min(1, 1 / r). Contaminants take no
part. This is Dahl's move, for any Gibbs-type family.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int

from cgpy.mixture.components.kernel import Count
from cgpy.mixture.sampler.allocation import CONTAMINANT, Allocation, Data, Table, swapped
from cgpy.mixture.sampler.randomness import Seed, uniform
from cgpy.priors import Prior
from cgpy.runtime.types import Scalar
from cgpy.runtime.xla.in_place import put, take, when

FIRST, SECOND, UNION, EMPTY = range(4)
"""The rows of a proposal's own table."""
STRIDES = (2654435761, 2246822519, 3266489917, 4294967291)
"""Primes above any n: steps of one of them visit every row once, in a scattered order."""
SHARED_UNIFORMS = 4


class Pair(NamedTuple):
    """The two points, and their slots."""

    points: Int[Array, "2"]
    slots: Int[Array, "2"]

    @property
    def together(self) -> Bool[Array, ""]:
        return self.slots[0] == self.slots[1]


class Proposal(NamedTuple):
    table: Table
    labels: Int[Array, " rows"]
    log_q: Scalar


def split_or_merge(data: Data, prior: Prior, state: Allocation, seed: Seed) -> Allocation:
    """One Metropolis-Hastings move."""
    i, j = ((uniform(seed, turn) * data.n).astype(jnp.int32) for turn in range(2))
    pair = Pair(jnp.stack([i, j]), jnp.stack([take(state.labels, i), take(state.labels, j)]))
    possible = (i != j) & (pair.slots[0] != CONTAMINANT) & (pair.slots[1] != CONTAMINANT)
    return when(possible, partial(_attempt, data, prior, pair, seed), state)


def _attempt(data: Data, prior: Prior, pair: Pair, seed: Seed, state: Allocation) -> Allocation:
    splitting, sigma, log_u = pair.together, prior.family.sigma, jnp.log(uniform(seed, 2))
    fewer, m = state.k - 1 + splitting, data.n - state.contaminants
    new, old = prior.family.step_weights(m - 1.0, fewer.astype(float))

    def log_odds(table: Table) -> Scalar:
        """log p(the halves, points) - log p(their union, points)."""
        sizes, clusters = table
        logs = jax.vmap(data.kernel.log_marginal)(clusters, sizes)
        logs += lax.lgamma(jnp.maximum(sizes, 1) - sigma)
        return jnp.log(new / old) + logs[FIRST] + logs[SECOND] - logs[UNION] - logs[EMPTY]

    def unite(i: Count, table: Table) -> Table:
        joins = take(state.labels, i) == pair.slots[1]
        return when(joins, partial(_joined, data, i, UNION), table)

    # The free slot is empty, and is where a split puts its second half.
    free = take(state.order, state.k + 1)
    rows = jnp.stack([pair.slots[0], pair.slots[1], pair.slots[0], free])
    table = jax.tree.map(lambda x: jnp.take(x, rows, 0, mode="clip"), (state.sizes, state.clusters))
    table = lax.fori_loop(0, jnp.where(splitting, 0, data.n), unite, table)
    # As q <= 1, most merges can be refused without it.
    hopeful = splitting | (log_u < -log_odds(table))
    proposal = _allocated(data, sigma, state, pair, seed, table, free, hopeful)
    log_r = log_odds(proposal.table) - proposal.log_q

    def accept(state: Allocation) -> Allocation:
        other, k = jnp.where(splitting, free, pair.slots[1]), fewer + splitting
        first = take(proposal.table, jnp.where(splitting, FIRST, UNION))
        second = take(proposal.table, jnp.where(splitting, SECOND, EMPTY))
        sizes, clusters = put(
            put((state.sizes, state.clusters), pair.slots[0], first), other, second
        )
        order, position = swapped(other, fewer + 1, (state.order, state.position))
        fields = (sizes, clusters, order, position, k, jnp.maximum(state.most, k))
        return Allocation(proposal.labels, *fields, state.log_contaminants)

    return when(hopeful & (log_u < jnp.where(splitting, log_r, -log_r)), accept, state)


def _allocated(
    data: Data,
    sigma: Scalar,
    state: Allocation,
    pair: Pair,
    seed: Seed,
    table: Table,
    free: Count,
    needed: Bool[Array, ""],
) -> Proposal:
    """Fill the halves, the pair first: at random for a split, and as they are for a merge."""
    stride = take(np.array(STRIDES), (uniform(seed, 3) * len(STRIDES)).astype(jnp.int32)) % data.n

    def place(turn: Count, i: Count, proposal: Proposal) -> Proposal:
        def log_density(half: int) -> Scalar:
            size, cluster = take(proposal.table, half)
            return data.kernel.log_predictive(cluster, size, take(data.points, i), False)

        weights = proposal.table[0] - sigma
        odds = weights[SECOND] / weights[FIRST] * jnp.exp(log_density(SECOND) - log_density(FIRST))
        drawn = uniform(seed, SHARED_UNIFORMS + turn) * (1 + odds) > 1
        second = jnp.where(pair.together, drawn, take(state.labels, i) == pair.slots[1])
        second = jnp.where(turn < 2, turn == 1, second)
        log_q = jnp.where(
            turn < 2, 0, proposal.log_q - jnp.log(1 + jnp.where(second, 1 / odds, odds))
        )
        labels = put(proposal.labels, i, jnp.where(pair.together & second, free, pair.slots[0]))
        return Proposal(_joined(data, i, second.astype(jnp.int32), proposal.table), labels, log_q)

    def visit(turn: Count, carry: tuple[Count, Proposal]) -> tuple[Count, Proposal]:
        row, proposal = carry
        i = jnp.where(turn < 2, take(pair.points, turn), row)
        slot, fresh = take(state.labels, i), (i != pair.points[0]) & (i != pair.points[1])
        member = (turn < 2) | (fresh & ((slot == pair.slots[0]) | (slot == pair.slots[1])))
        row += stride.astype(jnp.int32)
        return jnp.where(row < data.n, row, row - data.n), when(
            member, partial(place, turn, i), proposal
        )

    table = put(put(table, FIRST, take(table, EMPTY)), SECOND, take(table, EMPTY))
    start = pair.points[0], Proposal(table, state.labels, jnp.zeros(()))
    return lax.fori_loop(0, jnp.where(needed, data.n + 2, 0), visit, start)[1]


def _joined(data: Data, i: Count, row: Count | int, table: Table) -> Table:
    size, cluster = take(table, row)
    return put(table, row, (size + 1, data.kernel.updated(cluster, size, take(data.points, i), 1)))
