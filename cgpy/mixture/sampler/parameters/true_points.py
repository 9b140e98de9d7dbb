"""The true values of points that are measured with errors, or that have gaps.

A point is observed as x = y + e, where e ~ Normal(0, S), and perhaps only in some columns. The rest
of the sampler sees the true value y, as if it were exact. This step renews it, given the centre mu
and the covariance Sigma of each cluster.

With y integrated out, a member of a cluster has x ~ Normal(mu, Sigma + S) in the columns that are
seen. The point first tries to move, by a Metropolis step to one of the k clusters or to the
contaminants, with the weights of `weights.py` and that density. It may not empty a cluster. Without
this move, an imprecise point would be held in its cluster by its own y. Then

    y = y_0 + Sigma (Sigma + S)^-1 (x - y_0 - e_0),    y_0 ~ Normal(mu, Sigma),  e_0 ~ Normal(0, S),

which is a draw from its conditional law.

A contaminant's density p(x | P0) is computed once, so it needs no y. To let the sweep offer it to a
cluster, it is given one all the same: x - e_0, with its gaps filled from a fixed normal density h.
The sweep's weight for a contaminant is then p(x | P0) h(y's gaps), and the law of everything else
is unchanged.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from cgpy.mixture.components.kernel import Count, Roots
from cgpy.mixture.components.observed import Measurements
from cgpy.mixture.sampler.allocation import CONTAMINANT, Allocation, Data
from cgpy.mixture.sampler.parameters.clusters import draw_cluster
from cgpy.mixture.sampler.parameters.matrices import (
    Vectors,
    cross_product,
    inverse_factor,
    times,
    transposed_times,
)
from cgpy.mixture.sampler.randomness import Stream, normal_at, substream, uniform_at
from cgpy.mixture.sampler.weights import seating_factors
from cgpy.priors import Prior
from cgpy.runtime.types import Scalar
from cgpy.runtime.xla.in_place import put, take

# The substreams of an update.
TARGETS, ACCEPTANCES, NORMALS = range(3)


class _Gaussian(NamedTuple):
    """mu, Sigma, and a root with Sigma = root' root."""

    centre: Vectors
    covariance: Roots
    root: Roots


class TruePoints(NamedTuple):
    """Each point's true value and slot, and the number of points in each slot."""

    points: Float[Array, "rows d"]
    labels: Int[Array, " rows"]
    sizes: Int[Array, " slots"]


def update(
    data: Data,
    prior: Prior,
    allocation: Allocation,
    box_share: Scalar | None,
    of_clusters: Stream,
    seed: Stream,
) -> TruePoints:
    """Move each uncertain point or leave it, and draw its true value. The statistics go stale."""
    assert data.noise is not None
    noise = data.noise
    gaussians = _draw_gaussians(data, allocation, of_clusters)
    d = data.points.shape[1]

    def log_contaminant(i: Count) -> Scalar:
        if box_share is None or data.background is None:
            return take(noise.log_contaminant, i)
        return take(data.background, i).log_density(box_share)

    def renew(i: Count, current: TruePoints) -> TruePoints:
        x = take(noise.measurements, i)
        source = take(current.labels, i)
        place = uniform_at(substream(seed, TARGETS), i) * (allocation.k + 1)
        target = take(allocation.order, jnp.minimum(place.astype(jnp.int32), allocation.k))
        own, other = take(gaussians, source), take(gaussians, target)
        (own_log, own_root), (other_log, other_root) = _observe(own, x), _observe(other, x)

        log_odds = _log_prior_odds(data, prior, allocation.k, current.sizes, source, target)
        log_odds += jnp.where(target == CONTAMINANT, log_contaminant(i), other_log)
        log_odds -= jnp.where(source == CONTAMINANT, log_contaminant(i), own_log)
        is_free = (source == CONTAMINANT) | (take(current.sizes, source) > 1)
        is_accepted = jnp.log(uniform_at(substream(seed, ACCEPTANCES), i)) < log_odds
        moves = is_free & is_accepted & (target != source)
        label = jnp.where(moves, target, source)

        normals = normal_at(substream(seed, NORMALS), 2 * d * i + jnp.arange(2 * d))
        of_point, of_error = normals.reshape(2, *x.values.shape)
        less_error = x.values - transposed_times(x.error_root, of_error)
        whitener = jnp.where(moves, other_root, own_root)
        as_member = _true_value(take(gaussians, label), whitener, less_error, x, of_point)
        as_contaminant = jnp.where(x.is_seen, less_error, noise.filler(of_point))
        y = jnp.where(label == CONTAMINANT, as_contaminant, as_member)

        sizes = put(current.sizes, source, take(current.sizes, source) - 1)
        sizes = put(sizes, label, take(sizes, label) + 1)
        return TruePoints(put(current.points, i, y.ravel()), put(current.labels, i, label), sizes)

    def visit(i: Count, current: TruePoints) -> TruePoints:
        return data.loops.when(take(noise.is_uncertain, i), lambda x: renew(i, x), current)

    start = TruePoints(data.points, allocation.labels, allocation.sizes)
    return data.loops.repeat(data.n, len(data.points), visit, start)


def _draw_gaussians(data: Data, allocation: Allocation, seed: Stream) -> _Gaussian:
    """The parameters by slot. A slot without a cluster has some that are finite."""
    assert data.noise is not None
    slots = len(allocation.sizes)
    blocks, p = data.noise.centre.shape

    def draw(j: Count, table: _Gaussian) -> _Gaussian:
        slot = take(allocation.order, j + 1)
        factor, whitened_centre, _ = draw_cluster(data, allocation, slot, seed)
        root, _ = inverse_factor(cross_product(factor, factor))
        covariance = cross_product(root, root)
        centre = times(covariance, transposed_times(factor, whitened_centre))
        return put(table, slot, _Gaussian(centre, covariance, root))

    identities = jnp.broadcast_to(jnp.eye(p), (slots, blocks, p, p))
    start = _Gaussian(jnp.zeros((slots, blocks, p)), identities, identities)
    return data.loops.repeat(allocation.k, slots - 1, draw, start)


def _observe(gaussian: _Gaussian, x: Measurements) -> tuple[Scalar, Roots]:
    """log Normal(x; mu, Sigma + S) in the columns that are seen, and L^-1 for Sigma + S = L L'.

    A gap has the row and column of the identity, and a residual of 0.
    """
    are_both_seen = x.is_seen[:, :, None] & x.is_seen[:, None, :]
    identity = jnp.eye(x.values.shape[1])[None]
    total = jnp.where(are_both_seen, gaussian.covariance + x.error_covariance, identity)
    whitener, log_det = inverse_factor(total)
    whitened = times(whitener, jnp.where(x.is_seen, x.values - gaussian.centre, 0))
    deviance = log_det + jnp.square(whitened).sum() + x.is_seen.sum() * jnp.log(2 * jnp.pi)
    return -deviance / 2, whitener


def _true_value(
    gaussian: _Gaussian, whitener: Roots, less_error: Vectors, x: Measurements, normals: Vectors
) -> Vectors:
    """y, from x - e_0 and the standard normals that make y_0."""
    y_0 = gaussian.centre + transposed_times(gaussian.root, normals)
    residual = jnp.where(x.is_seen, less_error - y_0, 0)
    return y_0 + times(gaussian.covariance, transposed_times(whitener, times(whitener, residual)))


def _log_prior_odds(
    data: Data, prior: Prior, k: Count, sizes: Int[Array, " slots"], source: Count, target: Count
) -> Scalar:
    """The log of the prior's factor for the target, over that for the source."""

    def of_contaminants() -> Scalar:
        m = data.n - take(sizes, CONTAMINANT) - (source != CONTAMINANT)
        _, existing = seating_factors(prior, m.astype(float), k.astype(float), jnp.bool_(False))
        return (1 - prior.beta) / existing

    # Between two clusters V cancels, and for some families it is costly.
    needs_v: Bool[Array, ""] = (source == CONTAMINANT) != (target == CONTAMINANT)
    contaminants = lax.cond(needs_v, of_contaminants, lambda: jnp.ones(()))
    others = jnp.stack([take(sizes, target), take(sizes, source) - 1])
    is_contaminant = jnp.stack([target, source]) == CONTAMINANT
    of_target, of_source = jnp.where(is_contaminant, contaminants, others - prior.family.sigma)
    return jnp.log(of_target / of_source)
