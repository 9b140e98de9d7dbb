"""Where a point may go in a sweep, and with what weight: step (a) of the paper's Algorithm 2.

Given the other points, of which m lie in k clusters, point y is

    a contaminant           with weight  (1 - beta) p(y | P0),
    in a new cluster        with weight  beta V(m + 1, k + 1) / V(m, k) p(y | Q0),
    in cluster j            with weight  beta V(m + 1, k) / V(m, k) (n_j - sigma) p(y | cluster j).

Under Pitman-Yor the two ratios of V are (theta + k sigma) / (theta + m) and 1 / (theta + m). Here k
counts clusters only, whereas the paper's k counts the contaminants too. p(y | cluster j) is the
predictive density given the cluster's other points, as in `components/gaussian.py`; under a user's
kernel it is the paper's k(y; xi_j). The allocation still holds y, so the code leaves it out in
closed form.

The draw lays these weights end to end, with that of staying where it is first. `point_weights`
gives that one and the total, which settle whether the point moves; `destination` says where.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from cgpy.mixture.components.kernel import Count
from cgpy.mixture.sampler.allocation import CONTAMINANT, Allocation, Data
from cgpy.priors import Prior
from cgpy.runtime.types import Scalar
from cgpy.runtime.xla.fusion import computed_once
from cgpy.runtime.xla.in_place import take, take_rows
from cgpy.runtime.xla.vector_math import exp

# A point's present role, which says what leaving it out does to m and k.
IS_CONTAMINANT = 0
IN_LARGER_CLUSTER = 1
ALONE_IN_CLUSTER = 2

PerLane = Float[Array, " lanes"]
PerRole = Float[Array, "3"]


class PriorFactors(NamedTuple):
    """The factors of the weights that come from the prior, and so do not depend on y."""

    counts: Int[Array, "2"]
    """The numbers of clusters and of contaminants for which they hold."""
    sigma: Scalar
    contaminant: Scalar
    """1 - beta."""
    new: PerRole
    """beta V(m + 1, k + 1) / V(m, k)."""
    existing: PerRole
    """beta V(m + 1, k) / V(m, k)."""

    def is_outdated(self, allocation: Allocation) -> Bool[Array, ""]:
        return (self.counts[0] != allocation.k) | (self.counts[1] != allocation.contaminants)


def prior_factors(
    prior: Prior, data: Data, allocation: Allocation, is_first_sweep: Bool[Array, ""]
) -> PriorFactors:
    """The prior's factors for a point in each of the three roles."""
    # Leaving the point out lowers m by (0, 1, 1) and k by (0, 0, 1), according to its role.
    # The bounds keep m and k valid in a role that no point has at present.
    m = jnp.maximum(data.n - allocation.contaminants - jnp.array([0.0, 1.0, 1.0]), 0)
    k = jnp.clip(allocation.k - jnp.array([0.0, 0.0, 1.0]), jnp.minimum(m, 1), m)
    new, existing = seating_factors(prior, m, k, is_first_sweep)
    return PriorFactors(
        counts=jnp.stack([allocation.k, allocation.contaminants]),
        sigma=jnp.asarray(prior.family.sigma, float),
        contaminant=jnp.asarray(1.0 - prior.beta, float),
        new=new,
        existing=existing,
    )


def seating_factors(
    prior: Prior,
    m: Float[Array, "*roles"],
    k: Float[Array, "*roles"],
    is_first_sweep: Bool[Array, ""],
) -> tuple[Float[Array, "*roles"], Float[Array, "*roles"]]:
    """beta V(m + 1, k + 1) / V(m, k) and beta V(m + 1, k) / V(m, k)."""
    new, existing = prior.family.step_weights(m, k)
    # The first sweep only initialises the chain, and is no exact Gibbs step. It caps
    # theta + k sigma at 1, so that few clusters open: surplus ones are slow to empty.
    new = jnp.where(is_first_sweep & (m > 0), jnp.minimum(new, existing), new)
    existing = jnp.where(m > 0, existing, 0)
    return jnp.asarray(prior.beta * new, float), jnp.asarray(prior.beta * existing, float)


class PointWeights(NamedTuple):
    """The weights of staying, of all places together and of P0, each over exp(log_scale)."""

    stay: PerLane
    total: PerLane
    contaminant: PerLane
    log_scale: PerLane


class _PartialSums(NamedTuple):
    """Those fields of `PointWeights`, over the places that are counted so far."""

    stay: PerLane
    total: PerLane
    log_scale: PerLane


def point_weights(
    data: Data, allocation: Allocation, factors: PriorFactors, start: Count
) -> PointWeights:
    """The weights of as many points from `start` on as the kernel has lanes."""
    assert data.densities is not None
    lanes = data.kernel.lanes
    y, labels, densities = take_rows((data.points, allocation.labels, data.densities), start, lanes)
    role = jax.vmap(_role, (None, 0))(allocation, labels)
    prior_new, prior_existing = jax.vmap(take, (None, 0))((factors.new, factors.existing), role)
    scaled = densities.without_lone_cluster(role == ALONE_IN_CLUSTER)
    contaminant = factors.contaminant * scaled.contaminant
    new = prior_new * scaled.base

    columns = y.T
    log_predictive = jax.vmap(data.kernel.log_predictive, (None, None, 1, 0))

    def add_cluster(j: Count, sums: _PartialSums) -> _PartialSums:
        slot = take(allocation.order, j)
        cluster = take(allocation.statistics, slot)
        size = take(allocation.sizes, slot)
        member = labels == slot
        alone = member & (size == 1)
        # Without its only point a cluster is gone, unless Algorithm 8 offers it as a new one.
        factor_if_alone = densities.lone_cluster_share * factors.new[ALONE_IN_CLUSTER]
        factor = jnp.where(alone, factor_if_alone, prior_existing * (size - member - factors.sigma))
        log_density = log_predictive(cluster, size, columns, member)
        log_density = computed_once(jnp.where(factor > 0, log_density, -jnp.inf))

        # The scale is the largest density so far, so nothing overflows. One exp serves to shrink
        # either this density or the sums, whichever is on the smaller scale.
        is_largest = log_density > sums.log_scale
        ratio = exp(-jnp.abs(log_density - sums.log_scale))
        weight = factor * jnp.where(is_largest, 1, ratio)
        rescaling = jnp.where(is_largest, ratio, 1)
        return _PartialSums(
            stay=rescaling * sums.stay + jnp.where(member, weight, 0),
            total=rescaling * sums.total + weight,
            log_scale=jnp.where(is_largest, log_density, sums.log_scale),
        )

    # For a point that is alone, to open a new cluster is to stay.
    is_contaminant = role == IS_CONTAMINANT
    stay = jnp.where(is_contaminant, contaminant, jnp.where(role == ALONE_IN_CLUSTER, new, 0))
    # Densities that have no weight must not set the scale.
    log_scale = jnp.where(contaminant + new > 0, scaled.log_scale, -np.finfo(float).max)
    sums = _PartialSums(stay, contaminant + new, log_scale)
    sums = lax.fori_loop(1, allocation.k + 1, add_cluster, sums)
    contaminant *= exp(jnp.minimum(scaled.log_scale - sums.log_scale, 0))
    return PointWeights(sums.stay, sums.total, contaminant, sums.log_scale)


class _Walk(NamedTuple):
    """The number of clusters passed, the last one's slot, and what is left of the draw."""

    passed: Count
    slot: Count
    remainder: Scalar


def destination(
    data: Data,
    allocation: Allocation,
    factors: PriorFactors,
    i: Count,
    label: Count,
    excess: Scalar,
    log_scale: Scalar,
) -> Count:
    """The slot to which point i moves from slot `label`.

    Its draw fell `excess` beyond its weight of staying, on the scale of its `PointWeights`. The
    other places follow in this order: the contaminants, a new cluster, the other clusters.
    """
    assert data.densities is not None
    y, densities = take((data.points, data.densities), i)
    role = _role(allocation, label)
    scaled = densities.without_lone_cluster(role == ALONE_IN_CLUSTER)
    rescaling = jnp.exp(jnp.minimum(scaled.log_scale - log_scale, 0))
    contaminant = jnp.where(
        role == IS_CONTAMINANT, 0, factors.contaminant * scaled.contaminant * rescaling
    )
    new = jnp.where(role == ALONE_IN_CLUSTER, 0, take(factors.new, role) * scaled.base * rescaling)
    present_position = take(allocation.position, label)
    other_clusters = allocation.k - (role != IS_CONTAMINANT)

    def is_unfinished(walk: _Walk) -> Bool[Array, ""]:
        return (walk.passed < other_clusters) & (walk.remainder >= 0)

    def pass_cluster(walk: _Walk) -> _Walk:
        # The last cluster takes the turn of the one that the point is in.
        position = jnp.where(walk.passed + 1 == present_position, allocation.k, walk.passed + 1)
        slot = take(allocation.order, position)
        cluster = take(allocation.statistics, slot)
        size = take(allocation.sizes, slot)
        density = jnp.exp(data.kernel.log_predictive(cluster, size, y, False) - log_scale)
        passed = walk.passed + 1
        weight = take(factors.existing, role) * (size - factors.sigma) * density
        return _Walk(passed, slot, walk.remainder - weight)

    remainder = excess - contaminant - new
    # If the draw fell before the clusters, the walk ends at once, at the first empty slot.
    walk = _Walk(
        passed=jnp.int32(0),
        slot=jnp.where(remainder < 0, take(allocation.order, allocation.k + 1), label),
        remainder=remainder,
    )
    walk = lax.while_loop(is_unfinished, pass_cluster, walk)
    return jnp.where(excess < contaminant, CONTAMINANT, walk.slot)


def _role(allocation: Allocation, label: Count) -> Count:
    role = jnp.where(take(allocation.sizes, label) == 1, ALONE_IN_CLUSTER, IN_LARGER_CLUSTER)
    return jnp.where(label == CONTAMINANT, IS_CONTAMINANT, role).astype(jnp.int32)
