"""Where a point may go in a sweep, and with what weight.

Given the other points, of which m lie in k clusters, point y is

    a contaminant           with weight  (1 - beta) p(y | P0),
    in a new cluster        with weight  beta V(m + 1, k + 1) / V(m, k) p(y | Q0),
    in cluster j            with weight  beta V(m + 1, k) / V(m, k) (n_j - sigma) p(y | cluster j).

The state still holds y, so these leave it out in closed form.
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

OUTSIDE, IN_COMPANY, ALONE = range(3)
"""A point's role now: a contaminant, one of several in a cluster, or a cluster's only point."""

Lanes = Float[Array, " lanes"]


class Urn(NamedTuple):
    """The prior's part of the weights; `new` and `old` have an entry for each role."""

    counts: Int[Array, "2"]
    """The numbers of clusters and of contaminants for which they hold."""
    sigma: Scalar
    contaminant: Scalar
    new: Float[Array, "3"]
    old: Float[Array, "3"]

    @classmethod
    def of(cls, prior: Prior, data: Data, state: Allocation, first: Bool[Array, ""]) -> "Urn":
        m = jnp.maximum(data.n - state.contaminants - jnp.array([0.0, 1.0, 1.0]), 0)
        k = jnp.clip(state.k - jnp.array([0.0, 0.0, 1.0]), jnp.minimum(m, 1), m)
        new, old = prior.family.step_weights(m, k)
        # Surplus clusters are slow to drain, so the start opens no more than theta = 1 would.
        new = jnp.where(first & (m > 0), jnp.minimum(new, old), new)
        old = jnp.where(m > 0, old, 0)
        weights = prior.family.sigma, 1.0 - prior.beta, prior.beta * new, prior.beta * old
        counts = jnp.stack([state.k, state.contaminants])
        return cls(counts, *(jnp.asarray(weight, float) for weight in weights))


class Weights(NamedTuple):
    """Those of staying put, of every choice, and of being a contaminant, over exp(log_unit)."""

    stay: Lanes
    total: Lanes
    contaminant: Lanes
    log_unit: Lanes


def weighed(data: Data, state: Allocation, urn: Urn, start: Count) -> Weights:
    """The weights of as many points from `start` on as the kernel has lanes."""
    y, own, solo = take_rows((data.points, state.labels, data.solo), start, data.kernel.lanes)
    role = jax.vmap(_role, (None, 0))(state, own)
    new, old = jax.vmap(take, (None, 0))((urn.new, urn.old), role)
    exact = solo.given(role == ALONE)
    contaminant, new = urn.contaminant * exact.contaminant, new * exact.base
    log_predictive, columns = jax.vmap(data.kernel.log_predictive, (None, None, 1, 0)), y.T

    def add(j: Count, carry: tuple[Lanes, Lanes, Lanes]) -> tuple[Lanes, Lanes, Lanes]:
        stay, total, log_unit = carry
        slot = take(state.order, j)
        cluster, size = take((state.clusters, state.sizes), slot)
        member = own == slot
        alone = member & (size == 1)
        factor = jnp.where(
            alone, solo.own_share * urn.new[ALONE], old * (size - member - urn.sigma)
        )
        log_density = log_predictive(cluster, size, columns, member)
        log_density = computed_once(jnp.where(factor > 0, log_density, -jnp.inf))
        # The unit is the largest density so far: nothing overflows, and one exp serves both ways.
        leads, smaller = log_density > log_unit, exp(-jnp.abs(log_density - log_unit))
        weight, kept = factor * jnp.where(leads, 1, smaller), jnp.where(leads, smaller, 1)
        stay = kept * stay + jnp.where(member, weight, 0)
        return stay, kept * total + weight, jnp.where(leads, log_density, log_unit)

    stay = jnp.where(role == OUTSIDE, contaminant, jnp.where(role == ALONE, new, 0))
    log_unit = jnp.where(contaminant + new > 0, exact.log_unit, -np.finfo(float).max)
    carry = stay, contaminant + new, log_unit
    stay, total, log_unit = lax.fori_loop(1, state.k + 1, add, carry)
    contaminant *= exp(jnp.minimum(exact.log_unit - log_unit, 0))
    return Weights(stay, total, contaminant, log_unit)


def destination(
    data: Data, state: Allocation, urn: Urn, i: Count, own: Count, excess: Scalar, log_unit: Scalar
) -> Count:
    """The slot in whose share point i's draw fell, `excess` beyond its weight of staying."""
    y, solo = take((data.points, data.solo), i)
    role = _role(state, own)
    solo = solo.given(role == ALONE)
    scale = jnp.exp(jnp.minimum(solo.log_unit - log_unit, 0))
    contaminant = jnp.where(role == OUTSIDE, 0, urn.contaminant * solo.contaminant * scale)
    new = jnp.where(role == ALONE, 0, take(urn.new, role) * solo.base * scale)
    skipped, others = take(state.position, own), state.k - (role != OUTSIDE)

    def subtract(carry: tuple[Count, Count, Scalar]) -> tuple[Count, Count, Scalar]:
        j, _, rest = carry
        slot = take(state.order, jnp.where(j + 1 == skipped, state.k, j + 1))
        cluster, size = take((state.clusters, state.sizes), slot)
        density = jnp.exp(data.kernel.log_predictive(cluster, size, y, False) - log_unit)
        return j + 1, slot, rest - take(urn.old, role) * (size - urn.sigma) * density

    rest = excess - contaminant - new
    carry = jnp.int32(0), jnp.where(rest < 0, take(state.order, state.k + 1), own), rest
    slot = lax.while_loop(lambda carry: (carry[0] < others) & (carry[2] >= 0), subtract, carry)[1]
    return jnp.where(excess < contaminant, CONTAMINANT, slot)


def _role(state: Allocation, slot: Count) -> Count:
    role = jnp.where(take(state.sizes, slot) == 1, ALONE, IN_COMPANY)
    return jnp.where(slot == CONTAMINANT, OUTSIDE, role).astype(jnp.int32)
