"""One collapsed Gibbs sweep: step (a) of the paper's mixture algorithm.

Given the other points, of which m lie in k clusters, point y is

    a contaminant           with weight  (1 - beta) p(y | P0),
    in a new cluster        with weight  beta V(m + 1, k + 1) / V(m, k) p(y | Q0),
    in cluster j            with weight  beta V(m + 1, k) / V(m, k) (n_j - sigma) p(y | cluster j).

Most points stay where they are. So the weights leave y out in closed form, an inner loop that
only reads the state runs to the next point that moves, and only that point changes the state.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from cgpy.mixture.allocation import CONTAMINANT, Allocation, Data, moved
from cgpy.mixture.indexing import put, take, when
from cgpy.mixture.kernel import Count, Scalar
from cgpy.priors import Prior

# A cluster can be exp(600) times likelier than a point's own only in a state of no probability.
LARGEST_LOG_RATIO = 600.0


class Urn(NamedTuple):
    """Prior weights for a point that is now a contaminant, in company, or alone."""

    counts: Int[Array, "2"]
    """The numbers of clusters and of contaminants for which they hold."""
    contaminant: Scalar
    new: Float[Array, "3"]
    old: Float[Array, "3"]


class Weights(NamedTuple):
    """One point's weights, with densities in units of exp(log_unit)."""

    stay: Scalar
    contaminant: Scalar
    new: Scalar
    old: Scalar
    """What multiplies n_j - sigma and the density in the weight of another cluster."""
    log_unit: Scalar


class Search(NamedTuple):
    """The last point seen, its slot, and how far beyond `stay` its draw fell."""

    i: Count
    slot: Count
    excess: Scalar
    weights: Weights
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
    sigma = prior.family.sigma

    def next_move(carry: tuple[Allocation, Urn, Search]) -> tuple[Allocation, Urn, Search]:
        state, urn, search = carry
        stale = (urn.counts[0] != state.k) | (urn.counts[1] != state.contaminants)
        urn = lax.cond(stale, lambda: _urn(prior, data, state, first), lambda: urn)

        def visit(search: Search) -> Search:
            i = search.i + 1
            weights, outlier = _weights(data, sigma, state, urn, i)
            total = weights.stay + weights.contaminant + weights.new
            total += _walk(data, sigma, state, i, weights, None)[1]
            outlier = jnp.where(outlier > 0, outlier / total, 0)
            sums = put(search.outlier_sums, i, take(search.outlier_sums, i) + outlier)
            excess = take(uniforms, i) * total - weights.stay
            return Search(i, take(state.labels, i), excess, weights, sums)

        search = lax.while_loop(
            lambda search: ~(search.excess >= 0) & (search.i + 1 < data.n),
            visit,
            search._replace(excess=-jnp.ones(())),
        )

        def move(state: Allocation) -> Allocation:
            return moved(data, state, search.i, search.slot, _target(data, sigma, state, search))

        return when(search.excess >= 0, move, state), urn, search

    zero = jnp.zeros(())
    urn = Urn(jnp.full(2, -1, jnp.int32), zero, jnp.zeros(3), jnp.zeros(3))
    search = Search(jnp.int32(-1), jnp.int32(0), zero, Weights(*5 * [zero]), outlier_sums)
    state, _, search = lax.while_loop(
        lambda carry: carry[2].i + 1 < data.n, next_move, (state, urn, search)
    )
    return state, search.outlier_sums


def _urn(prior: Prior, data: Data, state: Allocation, first: Bool[Array, ""]) -> Urn:
    m = jnp.maximum(data.n - state.contaminants - jnp.array([0.0, 1.0, 1.0]), 0)
    k = jnp.clip(state.k - jnp.array([0.0, 0.0, 1.0]), jnp.minimum(m, 1), m)
    new, old = prior.family.step_weights(m, k)
    # Surplus clusters take many sweeps to drain, so the start opens no more than theta = 1 would.
    new = jnp.where(first & (m > 0), jnp.minimum(new, old), new)
    old = jnp.where(m > 0, old, 0)
    weights = 1.0 - prior.beta, prior.beta * new, prior.beta * old
    return Urn(jnp.stack([state.k, state.contaminants]), *map(jnp.asarray, weights))


def _weights(
    data: Data, sigma: Scalar, state: Allocation, urn: Urn, i: Count
) -> tuple[Weights, Scalar]:
    """Point i's weights, and that of its being a contaminant, whether it is one now or not."""
    slot = take(state.labels, i)
    cluster, size = take((state.clusters, state.sizes), slot)
    outside, alone = slot == CONTAMINANT, (slot != CONTAMINANT) & (size == 1)
    role = jnp.where(outside, 0, 1 + alone.astype(jnp.int32))
    new, old = take((urn.new, urn.old), role)
    log_own = data.kernel.log_predictive_without(cluster, size, take(data.points, i))
    solo = take(data.solo, i).given(alone, log_own)
    contaminant, new = urn.contaminant * solo.contaminant, new * solo.base

    # The unit is the larger of two densities, so that nothing overflows and one exp serves both.
    company = (role == 1) & (old > 0)
    own_leads = company & ((log_own > solo.log_unit) | (contaminant + new == 0))
    smaller = jnp.exp(-jnp.abs(log_own - solo.log_unit))
    own = (size - 1 - sigma) * old * jnp.where(own_leads, 1, smaller)
    contaminant, new = (jnp.where(own_leads, smaller * x, x) for x in (contaminant, new))

    stay = jnp.where(outside, contaminant, jnp.where(alone, new, own))
    moves = jnp.where(outside, 0, contaminant), jnp.where(alone, 0, new)
    return Weights(stay, *moves, old, jnp.where(own_leads, log_own, solo.log_unit)), contaminant


def _walk(
    data: Data, sigma: Scalar, state: Allocation, i: Count, weights: Weights, limit: Scalar | None
) -> tuple[Count, Scalar]:
    """Sum the other clusters' weights until they pass `limit`: the last slot, and the sum."""
    y, own = take(data.points, i), take(state.labels, i)
    skipped = take(state.position, own)
    count = state.k - (own != CONTAMINANT)

    def add(carry: tuple[Count, Count, Scalar]) -> tuple[Count, Count, Scalar]:
        j, _, total = carry
        slot = take(state.order, jnp.where(j + 1 == skipped, state.k, j + 1))
        cluster, size = take((state.clusters, state.sizes), slot)
        log_ratio = data.kernel.log_predictive(cluster, size, y) - weights.log_unit
        weight = weights.old * (size - sigma) * jnp.exp(jnp.minimum(log_ratio, LARGEST_LOG_RATIO))
        return j + 1, slot, total + weight

    def unfinished(carry: tuple[Count, Count, Scalar]) -> Bool[Array, ""]:
        more = carry[0] < count
        return more if limit is None else more & (carry[2] <= limit)

    return lax.while_loop(unfinished, add, (jnp.int32(0), own, jnp.zeros(())))[1:]


def _target(data: Data, sigma: Scalar, state: Allocation, search: Search) -> Count:
    """The slot in whose share of the weights the draw fell."""
    weights = search.weights
    rest = search.excess - weights.contaminant - weights.new
    slot, _ = _walk(data, sigma, state, search.i, weights, rest)
    slot = jnp.where(rest < 0, take(state.order, state.k + 1), slot)
    return jnp.where(search.excess < weights.contaminant, CONTAMINANT, slot)
