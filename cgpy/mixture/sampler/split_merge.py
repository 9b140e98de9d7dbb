"""Moves of whole clusters, which reach partitions that moves of single points rarely do.

Each move sets two states against each other. In one, the cluster of a point i, the guest, is apart
from its host; in the other the two are united. The host is either

    the cluster of a second point j, drawn near i:  a split, or a merge;
    the contaminants:                               the birth of a cluster among them, or its death.

To part the two, i starts the guest and j the host, and the other points choose a side in turn, by
their Gibbs weights; q is the probability of those choices. To unite them, q is that of the choices
which would undo it. With

    r = p(apart, points) / (p(united, points) q),

parting is accepted with probability min(1, r), and uniting with min(1, 1 / r). A state in which m
points lie in k clusters of sizes n_j has the prior probability

    beta^m (1 - beta)^(n - m) V(m, k) prod_j Gamma(n_j - sigma) / Gamma(1 - sigma).

This is Dahl's sequentially allocated move, for any Gibbs-type family; it is not in the paper. The
choice of i, j and the kind of host does not depend on the allocation, so it cancels from r.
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
from cgpy.mixture.sampler.randomness import Stream, uniform_at
from cgpy.priors import Prior
from cgpy.runtime.types import Scalar
from cgpy.runtime.xla.in_place import put, take

# The rows of a proposal's table. Among the contaminants, only the guest's holds a cluster.
HOST, GUEST, UNION, EMPTY = range(4)

# The use of each number of a move's stream.
ANCHOR_AT, KIND_AT, ACCEPTANCE_AT, STRIDE_AT, NEARNESS_AT, CANDIDATES_AT = range(6)
MOST_CANDIDATES = 64
"""j is the nearest to i of some random points, whose number is log-uniform from 1 to this."""
SIDES_AT = CANDIDATES_AT + MOST_CANDIDATES

BIRTHS_AND_DEATHS = 0.25
"""The share of the moves whose host is the contaminants."""
STRIDES = (1610612741, 805306457, 1073741827, 2147483647)
"""Primes above any n: steps of one of them visit every point once, in a scattered order."""


class _Move(NamedTuple):
    """The points i and j, the slots of the two sides, and whether they are now united."""

    i: Count
    j: Count
    host: Count
    guest: Count
    """If they are united, this is the first empty slot."""
    is_united: Bool[Array, ""]

    @property
    def among_contaminants(self) -> Bool[Array, ""]:
        return self.host == CONTAMINANT


class _Sides(NamedTuple):
    """The two sides and their union, and the guest's log density if its points are contaminants."""

    table: ClusterTable
    log_contaminant: Scalar
    log_q: Scalar


class _Visit(NamedTuple):
    next_point: Count
    sides: _Sides
    labels: Int[Array, " rows"]
    """Each point's slot if the move is accepted."""


def split_or_merge(data: Data, prior: Prior, allocation: Allocation, seed: Stream) -> Allocation:
    """One Metropolis-Hastings move."""
    i = _random_index(seed, ANCHOR_AT, data.n)
    j = _point_near(data, i, seed)
    among_contaminants = uniform_at(seed, KIND_AT) < BIRTHS_AND_DEATHS
    slot_of_i = take(allocation.labels, i)
    host = jnp.where(among_contaminants, CONTAMINANT, take(allocation.labels, j))
    is_united = slot_of_i == host
    guest = jnp.where(is_united, take(allocation.order, allocation.k + 1), slot_of_i)

    are_two_in_clusters = (i != j) & (slot_of_i != CONTAMINANT) & (host != CONTAMINANT)
    has_empty_slot = allocation.k + 1 < len(allocation.sizes)
    is_possible = (among_contaminants | are_two_in_clusters) & has_empty_slot
    decide = partial(_propose_and_decide, data, prior, _Move(i, j, host, guest, is_united), seed)
    return data.loops.when(is_possible, decide, allocation)


def _point_near(data: Data, i: Count, seed: Stream) -> Count:
    """A point at a random nearness to i, measured in the units of the base measure."""
    count = (MOST_CANDIDATES ** uniform_at(seed, NEARNESS_AT)).astype(jnp.int32)
    y = take(data.points, i)

    def compare(candidate: Count, nearest: tuple[Count, Scalar]) -> tuple[Count, Scalar]:
        j = _random_index(seed, CANDIDATES_AT + candidate, data.n)
        distance = jnp.square((take(data.points, j) - y) / data.units).sum()
        is_nearer = (candidate < count) & (j != i) & (distance < nearest[1])
        return jnp.where(is_nearer, j, nearest[0]), jnp.where(is_nearer, distance, nearest[1])

    j, _ = data.loops.repeat(count, MOST_CANDIDATES, compare, (i, jnp.full((), jnp.inf, float)))
    return j


def _propose_and_decide(
    data: Data, prior: Prior, move: _Move, seed: Stream, allocation: Allocation
) -> Allocation:
    log_u = jnp.log(uniform_at(seed, ACCEPTANCE_AT))
    present = _present_sides(data, allocation, move)
    k_united = allocation.k - ~move.is_united
    guest_if_contaminants = jnp.where(move.among_contaminants, present.table.sizes[GUEST], 0)
    m_united = data.n - allocation.contaminants - guest_if_contaminants
    log_odds = jax.jit(partial(_log_odds, data, prior, move, m_united, k_united))

    # As q <= 1, most proposals to unite can be refused without computing it.
    may_be_accepted = move.is_united | (log_u < -log_odds(present))
    visit = _choose_sides(data, prior, allocation, move, seed, present, m_united, may_be_accepted)
    sides = visit.sides
    log_r = log_odds(sides) - sides.log_q

    def accept(allocation: Allocation) -> Allocation:
        parts = move.is_united
        table = allocation.table.written(
            move.host, *sides.table.read(jnp.where(parts, HOST, UNION))
        )
        table = table.written(move.guest, *sides.table.read(jnp.where(parts, GUEST, EMPTY)))
        # The guest's slot becomes the last cluster's if they part, and else the first empty one.
        order, position = swap_slots(move.guest, k_united + 1, allocation.slot_order)
        change = jnp.where(parts, -sides.log_contaminant, sides.log_contaminant)
        return Allocation(
            labels=visit.labels,
            sizes=table.sizes,
            statistics=table.statistics,
            order=order,
            position=position,
            k=k_united + parts,
            largest_k=jnp.maximum(allocation.largest_k, k_united + parts),
            contaminant_log_likelihood=allocation.contaminant_log_likelihood + change,
        )

    is_accepted = may_be_accepted & (log_u < jnp.where(move.is_united, log_r, -log_r))
    return data.loops.when(is_accepted, accept, allocation)


def _log_odds(
    data: Data, prior: Prior, move: _Move, m_united: Count, k_united: Count, sides: _Sides
) -> Scalar:
    """log p(apart, points) - log p(united, points)."""
    sizes, statistics = sides.table
    logs = jax.vmap(data.kernel.log_marginal)(statistics, sizes)
    # The empty row gives the factor Gamma(1 - sigma).
    logs += lax.lgamma(jnp.maximum(sizes, 1) - jnp.asarray(prior.family.sigma, float))
    if_contaminants = sizes[GUEST] * jnp.log(prior.beta / (1 - prior.beta)) - sides.log_contaminant
    of_host = jnp.where(move.among_contaminants, if_contaminants, logs[HOST] - logs[UNION])

    is_apart = jnp.array([1.0, 0.0])
    m = m_united + is_apart * jnp.where(move.among_contaminants, sizes[GUEST], 0)
    log_v = prior.family.log_v(m, k_united + is_apart)
    return log_v[0] - log_v[1] + logs[GUEST] - logs[EMPTY] + of_host


def _present_sides(data: Data, allocation: Allocation, move: _Move) -> _Sides:
    """The sides as they are now. If they are united, the guest is empty."""

    def add_to_union(point: Count, sides: _Sides) -> _Sides:
        is_guest = (take(allocation.labels, point) == move.guest) & (point < data.n)
        return data.loops.when(is_guest, partial(_add_point, data, move, point, UNION), sides)

    empty_slot = take(allocation.order, allocation.k + 1)
    slots = jnp.stack([move.host, move.guest, move.host, empty_slot])
    table = jax.tree.map(lambda leaf: jnp.take(leaf, slots, 0, mode="clip"), allocation.table)
    sides = _Sides(table, jnp.zeros(()), jnp.zeros(()))
    needed = jnp.where(move.is_united, 0, data.n)
    return data.loops.repeat(needed, len(data.points), add_to_union, sides)


def _choose_sides(
    data: Data,
    prior: Prior,
    allocation: Allocation,
    move: _Move,
    seed: Stream,
    present: _Sides,
    m_united: Count,
    is_needed: Bool[Array, ""],
) -> _Visit:
    """Put each point on a side: at random to part them, and where it is now to unite them.

    Steps 0 and 1 place i and j. The n steps after them go once through all the points.
    """
    primes = np.array(STRIDES, np.int32)
    stride = take(primes, _random_index(seed, STRIDE_AT, len(primes))) % data.n
    log_predictive = jax.vmap(data.kernel.log_predictive, (0, 0, None, None))

    def place(step: Count, point: Count, sides: _Sides) -> _Sides:
        sizes, statistics = jax.tree.map(lambda leaf: leaf[:UNION], sides.table)
        logs = log_predictive(statistics, sizes, take(data.points, point), False)
        weights = sizes - prior.family.sigma
        # Any weights would do. These put a contaminant on the scale of a cluster's size.
        if_contaminants = (m_united + sizes[GUEST]) * (1 - prior.beta) / prior.beta
        host_weight = jnp.where(move.among_contaminants, if_contaminants, weights[HOST])
        log_host = jnp.where(move.among_contaminants, _log_contaminant(data, point), logs[HOST])
        odds = weights[GUEST] / host_weight * jnp.exp(logs[GUEST] - log_host)

        draws_guest = uniform_at(seed, SIDES_AT + step) * (1 + odds) > 1
        is_guest = take(allocation.labels, point) == move.guest
        to_guest = jnp.where(step < 2, step == 0, jnp.where(move.is_united, draws_guest, is_guest))
        log_q = sides.log_q - jnp.log(1 + jnp.where(to_guest, 1 / odds, odds))
        sides = sides._replace(log_q=jnp.where(step < 2, 0, log_q))
        return _add_point(data, move, point, jnp.where(to_guest, GUEST, HOST), sides)

    def visit(step: Count, current: _Visit) -> _Visit:
        point = jnp.where(step < 2, jnp.where(step == 0, move.i, move.j), current.next_point)
        slot = take(allocation.labels, point)
        has_j = ~move.among_contaminants
        is_anchor = (point == move.i) | (has_j & (point == move.j))
        is_involved = (slot == move.host) | (slot == move.guest)
        is_due = (step < data.n + 2) & is_involved & ~is_anchor
        must_be_placed = jnp.where(step < 2, (step == 0) | has_j, is_due)
        sides = data.loops.when(must_be_placed, partial(place, step, point), current.sides)

        went_to_guest = sides.table.sizes[GUEST] > current.sides.table.sizes[GUEST]
        label = jnp.where(move.is_united & went_to_guest, move.guest, move.host)
        label = jnp.where(must_be_placed, label, take(current.labels, point))
        next_point = current.next_point + stride
        next_point = jnp.where(next_point < data.n, next_point, next_point - data.n)
        return _Visit(next_point, sides, put(current.labels, point, label))

    empty = present.table.read(EMPTY)
    emptied = present.table.written(HOST, *empty).written(GUEST, *empty)
    start = _Visit(move.i, _Sides(emptied, jnp.zeros(()), jnp.zeros(())), allocation.labels)
    needed = jnp.where(is_needed, data.n + 2, 0)
    return data.loops.repeat(needed, len(data.points) + 2, visit, start)


def _add_point(data: Data, move: _Move, point: Count, row: Count | int, sides: _Sides) -> _Sides:
    """Add a point to a row of the table. The contaminants' rows count it, and no more."""
    size, cluster = sides.table.read(row)
    cluster = lax.cond(
        move.among_contaminants & (row != GUEST),
        lambda: data.kernel.empty,
        lambda: data.kernel.updated(cluster, size, take(data.points, point), 1),
    )
    is_of_guest = move.among_contaminants & (row != HOST)
    log_contaminant = jnp.where(is_of_guest, _log_contaminant(data, point), 0)
    return _Sides(
        sides.table.written(row, size + 1, cluster),
        sides.log_contaminant + log_contaminant,
        sides.log_q,
    )


def _log_contaminant(data: Data, point: Count) -> Scalar:
    """log p(y | P0), or -inf for a point that a sweep would never make a contaminant."""
    assert data.densities is not None
    scaled = take(data.densities, point).without_lone_cluster(jnp.bool_(False))
    return jnp.where(scaled.contaminant > 0, take(data.log_contaminant, point), -jnp.inf)


def _random_index(seed: Stream, position: Count | int, count: Count | int) -> Count:
    """One of 0, ..., count - 1."""
    return jnp.minimum((uniform_at(seed, position) * count).astype(jnp.int32), count - 1)
