"""The state of the sampler: which points share a cluster, and each cluster's statistics."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from cgpy.mixture.components.kernel import Count, Kernel, Statistics
from cgpy.runtime.types import Scalar
from cgpy.runtime.xla.in_place import put, take, when

CONTAMINANT = 0
Table = tuple[Int[Array, " slots"], Statistics]
Total = TypeVar("Total")


class Solo(NamedTuple):
    """Each point's density on its own under the two measures, in units of the larger."""

    base: Float[Array, "*rows"]
    contaminant: Float[Array, "*rows"]
    log_unit: Float[Array, "*rows"]

    @classmethod
    def of(cls, log_base: Any, log_contaminant: Any, xp: Any = np) -> "Solo":
        log_unit = xp.maximum(log_base, log_contaminant)
        return cls(xp.exp(log_base - log_unit), xp.exp(log_contaminant - log_unit), log_unit)

    @property
    def own_share(self) -> float:
        """The weight in `base` of the density under a lone point's own cluster."""
        return 0.0

    def given(self, alone: Bool[Array, "*rows"]) -> "Solo":
        """The rest: an exact integral does not depend on where the point is now."""
        return self


class Data(NamedTuple):
    """One data set, of which the first `n` rows are real, and its model."""

    n: Count
    points: Float[Array, "rows d"]
    solo: Any
    """A `Solo`, or under Algorithm 8 its estimate from auxiliary parameters."""
    log_contaminant: Float[Array, " rows"]
    kernel: Kernel


class Allocation(NamedTuple):
    """Each point's slot. Slot 0 holds the contaminants, and the `k` clusters are `order[1:k + 1]`.

    The free slots follow in `order`, whose inverse is `position`. So a cluster opens or closes at
    a fixed cost, and neither results nor time depend on the number of slots.
    """

    labels: Int[Array, " rows"]
    sizes: Int[Array, " slots"]
    clusters: Statistics
    order: Int[Array, " slots"]
    position: Int[Array, " slots"]
    k: Count
    most: Count
    """The largest k so far. The state is void once that left no slot free."""
    log_contaminants: Scalar

    @property
    def contaminants(self) -> Count:
        return self.sizes[CONTAMINANT]


def unallocated(data: Data, slots: int) -> Allocation:
    """Every point a contaminant, as NumPy arrays."""
    n, index, zero = int(data.n), np.arange(1, dtype=np.int32), np.int32(0)
    clusters = jax.tree.map(lambda leaf: leaf[None], data.kernel.empty)
    labels, density = np.zeros(len(data.points), np.int32), data.log_contaminant[:n].sum()
    fields = (labels, index + n, clusters, index, index, zero, zero, density)
    return widened(data, Allocation._make(fields), slots)


def widened(data: Data, state: Allocation, slots: int) -> Allocation:
    """The same allocation with more slots, as NumPy arrays."""
    added = np.arange(len(state.sizes), slots, dtype=np.int32)

    def extend(rows: Array, row: Array | np.ndarray) -> np.ndarray:
        return np.concatenate([rows, np.broadcast_to(row, added.shape + rows.shape[1:])])

    old = state.sizes, state.clusters, state.order, state.position
    new = jax.tree.map(extend, old, (0 * added, data.kernel.empty, added, added))
    return state._replace(sizes=new[0], clusters=new[1], order=new[2], position=new[3])


def moved(data: Data, state: Allocation, i: Count, source: Count, target: Count) -> Allocation:
    """Move point i to another slot: that of the contaminants, a cluster, or the first free one."""
    # Joining first puts every write after the search for `target`; otherwise XLA copies the table.
    table = _updated(data, (state.sizes, state.clusters), i, target, 1)
    sizes, clusters = _updated(data, table, i, source, -1)
    k = state.k + (take(state.position, target) > state.k)
    emptied = (source != CONTAMINANT) & (take(sizes, source) == 0)
    order, position = when(emptied, partial(swapped, source, k), (state.order, state.position))
    change = (target == CONTAMINANT).astype(float) - (source == CONTAMINANT)
    return Allocation(
        labels=put(state.labels, i, target),
        sizes=sizes,
        clusters=clusters,
        order=order,
        position=position,
        k=k - emptied,
        most=jnp.maximum(state.most, k),
        log_contaminants=state.log_contaminants + change * take(data.log_contaminant, i),
    )


def rebuilt(data: Data, state: Allocation) -> Allocation:
    """Recompute the statistics from the labels, which discards the rounding of past moves."""

    def clear(j: Count, table: Table) -> Table:
        return put(table, take(state.order, j), (0, data.kernel.empty))

    def add(i: Count, table: Table) -> Table:
        return _updated(data, table, i, take(state.labels, i), 1)

    table = lax.fori_loop(0, state.k + 1, clear, (state.sizes, state.clusters))
    sizes, clusters = lax.fori_loop(0, data.n, add, table)
    return state._replace(sizes=sizes, clusters=clusters)


def sum_over_clusters(state: Allocation, term: Callable[[Count], Total], start: Total) -> Total:
    """start + the sum of term(slot) over the clusters in use."""

    def add(j: Count, total: Total) -> Total:
        return jax.tree.map(jnp.add, total, term(take(state.order, j)))

    return lax.fori_loop(1, state.k + 1, add, start)


def log_likelihood(data: Data, state: Allocation) -> Scalar:
    """log p(points | allocation), with every cluster's parameters integrated out."""

    def term(slot: Count) -> Scalar:
        return data.kernel.log_marginal(*take((state.clusters, state.sizes), slot))

    return sum_over_clusters(state, term, state.log_contaminants)


def _updated(data: Data, table: Table, i: Count, slot: Count, sign: int) -> Table:
    """The sizes and statistics after point i joins (sign = 1) or leaves (sign = -1) a slot."""
    size, cluster = take(table, slot)
    row = lax.cond(
        (slot == CONTAMINANT) | (size + sign == 0),
        lambda: (size + sign, data.kernel.empty),
        lambda: (size + sign, data.kernel.updated(cluster, size, take(data.points, i), sign)),
    )
    return put(table, slot, row)


def swapped(slot: Count, there: Count, permutation: tuple[Array, Array]) -> tuple[Array, Array]:
    """`order` and `position` after a slot changes places with the one at position `there`."""
    order, position = permutation
    here, other = take(position, slot), take(order, there)
    return put(put(order, here, other), there, slot), put(put(position, other, here), slot, there)
