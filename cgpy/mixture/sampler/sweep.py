"""One collapsed Gibbs sweep: step (a) of the paper's mixture algorithm.

Most points stay where they are. So an inner loop that only reads the state runs to the next point
that moves, and only that point changes the state. The loop weighs several points at once, in the
lanes of a vector, and forgets those beyond the first that moves: the chain is the one that a
point at a time would give.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from cgpy.mixture.components.kernel import Count
from cgpy.mixture.sampler.allocation import Allocation, Data, moved
from cgpy.mixture.sampler.weights import Urn, destination, weighed
from cgpy.priors import Prior
from cgpy.runtime.types import Scalar
from cgpy.runtime.xla.in_place import put_rows, take, take_rows, when


class Search(NamedTuple):
    """The last point seen, and how far beyond its weight of staying its draw fell."""

    i: Count
    slot: Count
    """Its label. Read later, it would make XLA copy all the labels at each move."""
    excess: Scalar
    log_unit: Scalar
    outlier_sums: Float[Array, " rows"]


def sweep(
    data: Data,
    prior: Prior,
    state: Allocation,
    outlier_sums: Float[Array, " rows"],
    uniforms: Float[Array, " rows"],
    first: Bool[Array, ""],
) -> tuple[Allocation, Float[Array, " rows"]]:
    """Update each point in turn, and add its conditional outlier probability to its sum.

    The `first` sweep seats the points of an unallocated state.
    """

    def next_move(carry: tuple[Allocation, Urn, Search]) -> tuple[Allocation, Urn, Search]:
        state, urn, search = carry
        stale = (urn.counts[0] != state.k) | (urn.counts[1] != state.contaminants)
        urn = lax.cond(stale, lambda: Urn.of(prior, data, state, first), lambda: urn)
        search = lax.while_loop(
            lambda search: ~(search.excess >= 0) & (search.i + 1 < data.n),
            lambda search: _advanced(data, state, urn, uniforms, search),
            search._replace(excess=-jnp.ones(())),
        )

        def move(state: Allocation) -> Allocation:
            i, slot, excess, log_unit, _ = search
            target = destination(data, state, urn, i, slot, excess, log_unit)
            return moved(data, state, i, slot, target)

        return when(search.excess >= 0, move, state), urn, search

    zero = jnp.zeros(())
    urn = Urn(jnp.full(2, -1, jnp.int32), zero, zero, jnp.zeros(3), jnp.zeros(3))
    search = Search(jnp.int32(-1), jnp.int32(0), zero, zero, outlier_sums)
    state, _, search = lax.while_loop(
        lambda carry: carry[2].i + 1 < data.n, next_move, (state, urn, search)
    )
    return state, search.outlier_sums


def _advanced(
    data: Data, state: Allocation, urn: Urn, uniforms: Float[Array, " rows"], search: Search
) -> Search:
    """The search after one vector of points: at the first of them that moves, or at the last."""
    lanes = data.kernel.lanes
    start = jnp.minimum(search.i + 1, len(uniforms) - lanes)
    rows = start + jnp.arange(lanes, dtype=jnp.int32)
    weights = weighed(data, state, urn, start)
    u, sums = take_rows((uniforms, search.outlier_sums), start, lanes)

    moves = (rows > search.i) & (u * weights.total >= weights.stay)
    i = jnp.minimum(jnp.where(moves, rows, start + lanes - 1).min(), data.n - 1)
    seen = (rows > search.i) & (rows <= i)
    sums += jnp.where(seen & (weights.contaminant > 0), weights.contaminant / weights.total, 0)
    u, total, stay, log_unit = take((u, weights.total, weights.stay, weights.log_unit), i - start)
    sums = put_rows(search.outlier_sums, start, sums)
    return Search(i, take(state.labels, i), u * total - stay, log_unit, sums)
