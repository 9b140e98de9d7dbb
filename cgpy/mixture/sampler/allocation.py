"""The sampler's data and state: which points share a cluster, and each cluster's statistics."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, Shaped

from cgpy.mixture.components.kernel import Count, Kernel, Statistics, host_array
from cgpy.runtime.types import Scalar
from cgpy.runtime.xla.in_place import put, take, when

CONTAMINANT = 0
"""The slot, and so the label, of the contaminants."""

Total = TypeVar("Total")


class MeasureDensities(Protocol):
    """A source of p(y | Q0) and p(y | P0), the two integrals of step (a), with a row a point."""

    @property
    def lone_cluster_share(self) -> float:
        """The weight that p(y | Q0) gives to k(y; xi), where y is alone in a cluster with xi."""

    def without_lone_cluster(self, alone: Bool[Array, "*rows"]) -> "ScaledDensities":
        """Both densities, less that term for the points that are `alone` in their clusters."""


class ScaledDensities(NamedTuple):
    """p(y | Q0) and p(y | P0) over exp(log_scale), the larger of the two, to avoid underflow.

    As `MeasureDensities` they are exact integrals, which do not depend on where a point is now.
    """

    base: Float[Array, "*rows"]
    contaminant: Float[Array, "*rows"]
    log_scale: Float[Array, "*rows"]

    @property
    def lone_cluster_share(self) -> float:
        return 0.0

    def without_lone_cluster(self, alone: Bool[Array, "*rows"]) -> "ScaledDensities":
        return self


class Data(NamedTuple):
    """One data set and its kernel. The first `n` rows are points, and the rest are padding."""

    n: Count
    points: Float[Array, "rows width"]
    densities: MeasureDensities | None
    """None for a user's kernel, where `auxiliary.py` estimates them anew for each sweep."""
    log_contaminant: Float[Array, " rows"]
    """log p(y | P0), where it is known."""
    kernel: Kernel


class ClusterTable(NamedTuple):
    """Each slot's number of points and its statistics, along the first axis of every array."""

    sizes: Int[Array, " slots"]
    clusters: Statistics

    def read(self, slot: Count | int) -> tuple[Count, Statistics]:
        return take(self.sizes, slot), take(self.clusters, slot)

    def written(self, slot: Count | int, size: Count | int, cluster: Statistics) -> "ClusterTable":
        return ClusterTable(put(self.sizes, slot, size), put(self.clusters, slot, cluster))


class SlotOrder(NamedTuple):
    """A permutation of the slots and its inverse, as in `Allocation`."""

    order: Int[Array, " slots"]
    position: Int[Array, " slots"]


class Allocation(NamedTuple):
    """Each point's slot, and what each slot holds.

    `order` lists slot 0 (the contaminants), then the slots of the `k` clusters, then the empty
    slots. So a cluster opens or closes at a fixed cost, and neither results nor time depend on the
    number of slots.
    """

    labels: Int[Array, " rows"]
    sizes: Int[Array, " slots"]
    clusters: Statistics
    order: Int[Array, " slots"]
    position: Int[Array, " slots"]
    """Each slot's place in `order`."""
    k: Count
    largest_k: Count
    """The largest k so far."""
    contaminant_log_likelihood: Scalar

    @property
    def contaminants(self) -> Count:
        return self.sizes[CONTAMINANT]

    @property
    def table(self) -> ClusterTable:
        return ClusterTable(self.sizes, self.clusters)

    @property
    def slot_order(self) -> SlotOrder:
        return SlotOrder(self.order, self.position)

    @property
    def has_enough_slots(self) -> Bool[Array, ""]:
        """Whether an empty slot has always been left. If not, this state is invalid."""
        return self.largest_k + 1 < len(self.sizes)


def all_contaminants(data: Data, slots: int) -> Allocation:
    """The allocation in which every point is a contaminant, as NumPy arrays."""
    n = int(data.n)
    only_slot = host_array(np.array([CONTAMINANT], np.int32))
    zero = host_array(np.int32(0))
    state = Allocation(
        labels=host_array(np.full(len(data.points), CONTAMINANT, np.int32)),
        sizes=host_array(np.array([n], np.int32)),
        clusters=jax.tree.map(lambda leaf: leaf[None], data.kernel.empty),
        order=only_slot,
        position=only_slot,
        k=zero,
        largest_k=zero,
        contaminant_log_likelihood=data.log_contaminant[:n].sum(),
    )
    return with_more_slots(data, state, slots)


def with_more_slots(data: Data, state: Allocation, slots: int) -> Allocation:
    """The same allocation with `slots` slots in all, as NumPy arrays."""
    new_slots = np.arange(len(state.sizes), slots, dtype=np.int32)

    def extended(rows: Shaped[Array, "old ..."], filling: np.ndarray) -> Shaped[Array, "new ..."]:
        new_rows = np.broadcast_to(filling, (len(new_slots), *rows.shape[1:]))
        return host_array(np.concatenate([rows, new_rows]))

    return state._replace(
        sizes=extended(state.sizes, np.zeros_like(new_slots)),
        clusters=jax.tree.map(extended, state.clusters, data.kernel.empty),
        order=extended(state.order, new_slots),
        position=extended(state.position, new_slots),
    )


def move_point(data: Data, state: Allocation, i: Count, source: Count, target: Count) -> Allocation:
    """Move point i to another slot: the contaminants', a cluster's, or the first empty one."""
    # Joining first puts every write after the search for `target`; otherwise XLA copies the table.
    table = _join_or_leave(data, state.table, i, target, 1)
    table = _join_or_leave(data, table, i, source, -1)
    opened = take(state.position, target) > state.k
    k = state.k + opened
    # An emptied cluster changes places with the last one, and so becomes the first empty slot.
    emptied = (source != CONTAMINANT) & (take(table.sizes, source) == 0)
    order, position = when(emptied, partial(swap_slots, source, k), state.slot_order)
    contaminants_gained = (target == CONTAMINANT).astype(float) - (source == CONTAMINANT)
    return Allocation(
        labels=put(state.labels, i, target),
        sizes=table.sizes,
        clusters=table.clusters,
        order=order,
        position=position,
        k=k - emptied,
        largest_k=jnp.maximum(state.largest_k, k),
        contaminant_log_likelihood=(
            state.contaminant_log_likelihood + contaminants_gained * take(data.log_contaminant, i)
        ),
    )


def swap_slots(slot: Count, new_position: Count, slot_order: SlotOrder) -> SlotOrder:
    """Let a slot change places with the one that is at `new_position`."""
    order, position = slot_order
    old_position = take(position, slot)
    other_slot = take(order, new_position)
    order = put(order, old_position, other_slot)
    order = put(order, new_position, slot)
    position = put(position, other_slot, old_position)
    position = put(position, slot, new_position)
    return SlotOrder(order, position)


def recompute_statistics(data: Data, state: Allocation) -> Allocation:
    """Recompute the statistics from the labels, which discards the rounding of past moves."""

    def clear_slot(j: Count, table: ClusterTable) -> ClusterTable:
        return table.written(take(state.order, j), 0, data.kernel.empty)

    def add_point(i: Count, table: ClusterTable) -> ClusterTable:
        return _join_or_leave(data, table, i, take(state.labels, i), 1)

    table = lax.fori_loop(0, state.k + 1, clear_slot, state.table)
    table = lax.fori_loop(0, data.n, add_point, table)
    return state._replace(sizes=table.sizes, clusters=table.clusters)


def sum_over_clusters(state: Allocation, term: Callable[[Count], Total], start: Total) -> Total:
    """start + the sum of term(slot) over the slots of the k clusters."""

    def add_cluster(j: Count, total: Total) -> Total:
        return jax.tree.map(jnp.add, total, term(take(state.order, j)))

    return lax.fori_loop(1, state.k + 1, add_cluster, start)


def log_likelihood(data: Data, state: Allocation) -> Scalar:
    """log p(points | allocation). Under a user's kernel it is also given the parameters."""

    def log_marginal(slot: Count) -> Scalar:
        cluster = take(state.clusters, slot)
        size = take(state.sizes, slot)
        return data.kernel.log_marginal(cluster, size)

    return sum_over_clusters(state, log_marginal, state.contaminant_log_likelihood)


def _join_or_leave(
    data: Data, table: ClusterTable, i: Count, slot: Count, sign: int
) -> ClusterTable:
    """The table after point i joins (sign = 1) or leaves (sign = -1) a slot."""
    size, cluster = table.read(slot)
    # Contaminants share no parameters, and an emptied slot must be exactly empty.
    holds_no_cluster = (slot == CONTAMINANT) | (size + sign == 0)
    new_size, new_cluster = lax.cond(
        holds_no_cluster,
        lambda: (size + sign, data.kernel.empty),
        lambda: (size + sign, data.kernel.updated(cluster, size, take(data.points, i), sign)),
    )
    return table.written(slot, new_size, new_cluster)
