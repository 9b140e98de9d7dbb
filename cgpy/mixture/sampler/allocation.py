"""The sampler's data and state: which points share a cluster, and each cluster's statistics."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from cgpy.mixture.components.background import BackgroundDensities
from cgpy.mixture.components.kernel import Count, Kernel, Statistics, host_array
from cgpy.mixture.components.learnt import BaseHyperprior
from cgpy.mixture.components.observed import Noise
from cgpy.mixture.sampler.loops import Loops
from cgpy.runtime.types import Scalar
from cgpy.runtime.xla.in_place import put, take, when

CONTAMINANT = 0
"""The slot, and so the label, of the contaminants."""

PerRow = Float[Array, " rows"]
Total = TypeVar("Total")


class MeasureDensities(Protocol):
    """A source of p(y | Q0) and p(y | P0), the two integrals of step (a), with a row a point."""

    @property
    def lone_cluster_share(self) -> float:
        """0 for a built-in kernel. It matters only to Algorithm 8, in `auxiliary.py`.

        There p(y | Q0) is a mean over M auxiliary draws of xi. A point that is alone in its cluster
        reuses that cluster's xi as one of them, with this weight, 1 / M.
        """

    def without_lone_cluster(self, alone: Bool[Array, "*rows"]) -> "ScaledDensities":
        """Both densities, less that reused term, if any, for the points that are `alone`."""


class ScaledDensities(NamedTuple):
    """p(y | Q0) and p(y | P0) over exp(log_scale), the larger of the two, to avoid underflow.

    As `MeasureDensities` they are exact integrals, which do not depend on where a point is now.
    """

    base: Float[Array, "*rows"]
    contaminant: Float[Array, "*rows"]
    log_scale: Float[Array, "*rows"]

    @classmethod
    def of(
        cls,
        log_base: Float[Array, "*rows"],
        log_contaminant: Float[Array, "*rows"],
        exp: Callable[[Array], Array] | None = None,
    ) -> Self:
        """From their logs, in NumPy or in JAX as those are."""
        xp = log_base.__array_namespace__()
        exp = exp or xp.exp
        log_scale = xp.maximum(log_base, log_contaminant)
        return cls(exp(log_base - log_scale), exp(log_contaminant - log_scale), log_scale)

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
    """log p(y | P0). With a built-in kernel it serves only the reported log likelihood: it is 0
    outside P0's support."""
    kernel: Kernel
    units: Float[Array, " width"]
    """The spread of each column, by which the splits and merges tell which points are near."""
    loops: Loops
    base_hyperprior: BaseHyperprior | None = None
    """If Q0 is learnt. The kernel and the densities are then those of its present parameters."""
    background: BackgroundDensities | None = None
    """If P0 is learnt."""
    noise: Noise | None = None
    """If the points have errors or gaps. `points` are then draws of their true values."""

    @property
    def learns_measures(self) -> bool:
        return self.base_hyperprior is not None or self.background is not None

    @property
    def renews_densities(self) -> bool:
        return self.learns_measures or self.noise is not None


class ClusterTable(NamedTuple):
    """Each slot's number of points and its statistics, along the first axis of every array."""

    sizes: Int[Array, " slots"]
    statistics: Statistics

    def read(self, slot: Count | int) -> tuple[Count, Statistics]:
        return take(self.sizes, slot), take(self.statistics, slot)

    def written(self, slot: Count | int, size: Count | int, cluster: Statistics) -> "ClusterTable":
        return ClusterTable(put(self.sizes, slot, size), put(self.statistics, slot, cluster))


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
    statistics: Statistics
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
        return ClusterTable(self.sizes, self.statistics)

    @property
    def slot_order(self) -> SlotOrder:
        return SlotOrder(self.order, self.position)

    @property
    def has_enough_slots(self) -> Bool[Array, ""]:
        """Whether an empty slot has always been left. If not, this state is invalid."""
        return self.largest_k + 1 < len(self.sizes)


def all_contaminants(data: Data, slots: int) -> Allocation:
    """The allocation in which every point is a contaminant, in NumPy or JAX as the data are."""
    is_point = np.arange(len(data.points)) < data.n
    zero = host_array(np.int32(0))
    order = host_array(np.arange(slots, dtype=np.int32))
    return Allocation(
        labels=host_array(np.full(len(data.points), CONTAMINANT, np.int32)),
        sizes=data.n * (order == CONTAMINANT),
        statistics=jax.tree.map(lambda leaf: leaf[None].repeat(slots, axis=0), data.kernel.empty),
        order=order,
        position=order,
        k=zero,
        largest_k=zero,
        contaminant_log_likelihood=(is_point * data.log_contaminant).sum(),
    )


def with_more_slots(allocation: Allocation, slots: int) -> Allocation:
    """The same allocation, or the same of each chain of a stack, with `slots` slots, in NumPy."""
    axis = np.ndim(allocation.k)
    old_slots = allocation.sizes.shape[axis]
    # The contaminants' statistics are those of an empty cluster.
    sources = np.where(np.arange(slots) < old_slots, np.arange(slots), CONTAMINANT)

    def extended(rows: Int[Array, "*chains old"], new: np.ndarray) -> Int[Array, "*chains slots"]:
        return host_array(
            np.where(np.arange(slots) < old_slots, np.take(np.asarray(rows), sources, axis), new)
        )

    numbers = np.arange(slots, dtype=np.int32)
    return allocation._replace(
        sizes=extended(allocation.sizes, np.zeros_like(numbers)),
        statistics=jax.tree.map(
            lambda leaf: np.take(np.asarray(leaf), sources, axis), allocation.statistics
        ),
        order=extended(allocation.order, numbers),
        position=extended(allocation.position, numbers),
    )


def move_point(
    data: Data, allocation: Allocation, i: Count, source: Count, target: Count
) -> Allocation:
    """Move point i to another slot: the contaminants', a cluster's, or the first empty one."""
    # Joining first puts every write after the search for `target`; otherwise XLA copies the table.
    table = _join_or_leave(data, allocation.table, i, target, 1)
    table = _join_or_leave(data, table, i, source, -1)
    opened = take(allocation.position, target) > allocation.k
    k = allocation.k + opened
    # An emptied cluster changes places with the last one, and so becomes the first empty slot.
    emptied = (source != CONTAMINANT) & (take(table.sizes, source) == 0)
    order, position = when(emptied, partial(swap_slots, source, k), allocation.slot_order)
    contaminants_gained = (target == CONTAMINANT).astype(float) - (source == CONTAMINANT)
    return Allocation(
        labels=put(allocation.labels, i, target),
        sizes=table.sizes,
        statistics=table.statistics,
        order=order,
        position=position,
        k=k - emptied,
        largest_k=jnp.maximum(allocation.largest_k, k),
        contaminant_log_likelihood=(
            allocation.contaminant_log_likelihood
            + contaminants_gained * take(data.log_contaminant, i)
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


def recompute_statistics(data: Data, allocation: Allocation) -> Allocation:
    """Compute the statistics from the labels alone, which discards the rounding of past moves."""
    loops = data.loops

    def clear_slot(j: Count, table: ClusterTable) -> ClusterTable:
        return table.written(take(allocation.order, j), 0, data.kernel.empty)

    def add_point(i: Count, sums: tuple[ClusterTable, Scalar]) -> tuple[ClusterTable, Scalar]:
        table, log_likelihood = sums
        slot = take(allocation.labels, i)
        counts = (slot == CONTAMINANT) & (i < data.n)
        log_likelihood += jnp.where(counts, take(data.log_contaminant, i), 0)
        return _join_or_leave(data, table, i, slot, 1), log_likelihood

    slots = len(allocation.sizes)
    # Under a new base measure the statistics of the empty slots change too.
    outdated = slots if data.base_hyperprior is not None else allocation.k + 1
    table = loops.repeat(outdated, slots, clear_slot, allocation.table)
    table, log_likelihood = loops.repeat(
        data.n, len(data.points), add_point, (table, jnp.zeros(()))
    )
    # A fixed loop has counted the padding as contaminants.
    padding = len(data.points) - data.n if loops.fixed else 0
    return allocation._replace(
        sizes=put(table.sizes, CONTAMINANT, take(table.sizes, CONTAMINANT) - padding),
        statistics=table.statistics,
        contaminant_log_likelihood=log_likelihood,
    )


def sum_over_clusters(
    data: Data, allocation: Allocation, term: Callable[[Count], Total], start: Total
) -> Total:
    """start + the sum of term(slot) over the slots of the k clusters."""

    def add_cluster(j: Count, total: Total) -> Total:
        return jax.tree.map(jnp.add, total, term(take(allocation.order, j)))

    def add_all(total: Array, terms: Array) -> Array:
        holds_cluster = jnp.arange(len(terms)) < allocation.k
        return total + jnp.where(
            jnp.expand_dims(holds_cluster, range(1, terms.ndim)), terms, 0
        ).sum(0)

    if data.loops.fixed:
        return jax.tree.map(add_all, start, jax.vmap(term)(allocation.order[1:]))
    return lax.fori_loop(1, allocation.k + 1, add_cluster, start)


def log_likelihood(data: Data, allocation: Allocation) -> Scalar:
    """log p(points | allocation). Under a user's kernel it is also given the parameters."""

    def log_marginal(slot: Count) -> Scalar:
        size, cluster = allocation.table.read(slot)
        return data.kernel.log_marginal(cluster, size)

    return sum_over_clusters(data, allocation, log_marginal, allocation.contaminant_log_likelihood)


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
