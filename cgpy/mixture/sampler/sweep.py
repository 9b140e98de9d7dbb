"""One Gibbs sweep over the points: step (a) of the paper's Algorithm 2.

For i = 1, ..., n, with a uniform u_i and the weights of `weights.py`, point i

    stays where it is    if  u_i total < stay,
    and otherwise moves to the place in which  excess = u_i total - stay  falls.

Most points stay. So an inner loop that only reads the state searches for the next point that
moves, and only that point changes the state. The search evaluates several points at once, in the
lanes of a vector, and forgets those beyond the first that moves: the chain is the one that a point
at a time would give. That is the sweep of a CPU; an accelerator runs its twin in `scan.py`.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from cgpy.mixture.components.kernel import Count
from cgpy.mixture.sampler.allocation import Allocation, Data, PerRow, move_point
from cgpy.mixture.sampler.scan import scan_sweep
from cgpy.mixture.sampler.weights import PriorFactors, destination, point_weights, prior_factors
from cgpy.priors import Prior
from cgpy.runtime.types import Scalar
from cgpy.runtime.xla.in_place import put_rows, take, take_rows, when


class _Search(NamedTuple):
    """How far the sweep has come: the last point visited, and the outcome of its draw."""

    i: Count
    label: Count
    """That of point i. To read it later would make XLA copy all the labels at each move."""
    excess: Scalar
    """Point i moves if this is at least 0, and stays if it is negative or NaN."""
    log_scale: Scalar
    outlier_probability: PerRow


class _SweepState(NamedTuple):
    allocation: Allocation
    factors: PriorFactors
    search: _Search


def sweep(
    data: Data,
    prior: Prior,
    allocation: Allocation,
    uniforms: PerRow,
    is_first_sweep: Bool[Array, ""],
) -> tuple[Allocation, PerRow]:
    """Update each point in turn, and give its P(it is a contaminant | the others).

    The first sweep of a chain forms the first clusters, from a state of contaminants alone.
    """
    if data.loops.fixed:
        return scan_sweep(data, prior, allocation, uniforms, is_first_sweep)

    def has_points_left(search: _Search) -> Bool[Array, ""]:
        return search.i + 1 < data.n

    def must_search_on(search: _Search) -> Bool[Array, ""]:
        moves = search.excess >= 0
        return ~moves & has_points_left(search)

    def make_next_move(current: _SweepState) -> _SweepState:
        allocation = current.allocation
        factors = lax.cond(
            current.factors.is_outdated(allocation),
            lambda: prior_factors(prior, data, allocation, is_first_sweep),
            lambda: current.factors,
        )
        search = current.search._replace(excess=-jnp.ones(()))
        visit_points = partial(_visit_points, data, allocation, factors, uniforms)
        search = lax.while_loop(must_search_on, visit_points, search)

        def move(allocation: Allocation) -> Allocation:
            target = destination(
                data, allocation, factors, search.i, search.label, search.excess, search.log_scale
            )
            return move_point(data, allocation, search.i, search.label, target)

        return _SweepState(when(search.excess >= 0, move, allocation), factors, search)

    zero = jnp.zeros(())
    # No state has counts of -1, so the loop begins by computing the prior's factors.
    outdated = PriorFactors(jnp.full(2, -1, jnp.int32), zero, zero, jnp.zeros(3), jnp.zeros(3))
    before_first_point = _Search(jnp.int32(-1), jnp.int32(0), zero, zero, jnp.zeros(len(uniforms)))
    start = _SweepState(allocation, outdated, before_first_point)
    end = lax.while_loop(lambda current: has_points_left(current.search), make_next_move, start)
    return end.allocation, end.search.outlier_probability


def _visit_points(
    data: Data, allocation: Allocation, factors: PriorFactors, uniforms: PerRow, search: _Search
) -> _Search:
    """The search after one vector of points: at the first of them that moves, or at the last."""
    lanes = data.kernel.lanes
    # At the end of the rows the vector steps back, and so holds points that are already done.
    start = jnp.minimum(search.i + 1, len(uniforms) - lanes)
    rows = start + jnp.arange(lanes, dtype=jnp.int32)
    weights = point_weights(data, allocation, factors, start)
    u = take_rows(uniforms, start, lanes)

    moves = (rows > search.i) & (u * weights.total >= weights.stay)
    first_move_or_last_row = jnp.where(moves, rows, start + lanes - 1).min()
    i = jnp.minimum(first_move_or_last_row, data.n - 1)
    # A later vector writes again over the points beyond i.
    probability = jnp.where(weights.contaminant > 0, weights.contaminant / weights.total, 0)
    earlier = take_rows(search.outlier_probability, start, lanes)
    probability = jnp.where(rows > search.i, probability, earlier)

    lane = i - start
    u_i = take(u, lane)
    total = take(weights.total, lane)
    stay = take(weights.stay, lane)
    log_scale = take(weights.log_scale, lane)
    outlier_probability = put_rows(search.outlier_probability, start, probability)
    return _Search(
        i, take(allocation.labels, i), u_i * total - stay, log_scale, outlier_probability
    )
