"""The parameters of Q0 and P0 given the allocation, where the model learns them.

`components/learnt.py` has the model of Q0. Its update draws each cluster's precision P_j and centre
mu_j from their posterior, uses them, and throws them away. In each block of p columns, with
nu = p + 1 + a and scale = a W, the conditional laws given k clusters are

    a      in proportion to  p(a) |a W / 2|^(k nu / 2) Gamma_p(nu / 2)^(-k)
                             prod |P_j|^(nu / 2) exp(-a tr(W sum P_j) / 2),
    W      Wishart(p + 1 + k nu, (R + a sum P_j)^-1),  where its prior is Wishart(p + 1, R^-1),
    kappa  Gamma(1/2 + k d / 2, rate (1 / kappa_0 + sum mu_j' P_j mu_j) / 2).

The blocks share a and kappa. `components/background.py` has the model of P0. Its update draws which
contaminants come from the box, say b of the c, and then its share from Beta(1 + b, 1 + c - b).
"""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from cgpy.mixture.components.kernel import Count, GaussianBlocks, Roots
from cgpy.mixture.components.learnt import BaseHyperprior, BaseParameters, extra_degrees
from cgpy.mixture.sampler.allocation import (
    CONTAMINANT,
    Allocation,
    Data,
    ScaledDensities,
    sum_over_clusters,
)
from cgpy.mixture.sampler.loops import select
from cgpy.mixture.sampler.parameters.clusters import draw_cluster, draw_wishart_factor
from cgpy.mixture.sampler.parameters.matrices import cross_product, inverse_factor
from cgpy.mixture.sampler.randomness import (
    Stream,
    log_gamma_variates,
    substream,
    uniform_at,
)
from cgpy.runtime.types import Scalar
from cgpy.runtime.xla import vector_math
from cgpy.runtime.xla.in_place import put_rows, take, take_rows

NARROWEST = 1e-12
"""W's prior is cut off where, in some direction, W is about this share of its prior mean."""

# The substreams of an update.
DEGREES, WISHART, KAPPA, BOXED, SHARE = range(5)


class MeasureParameters(NamedTuple):
    """What is learnt of each measure, or None for one that is fixed."""

    base: BaseParameters | None
    box_share: Scalar | None


def update(
    data: Data,
    allocation: Allocation,
    current: MeasureParameters,
    of_clusters: Stream,
    seed: Stream,
) -> MeasureParameters:
    """One Gibbs update of whatever is learnt. `of_clusters` draws the clusters' parameters."""
    base, box_share = current
    if base is not None:
        base = _draw_base(data, allocation, base, of_clusters, seed)
    if box_share is not None:
        box_share = _draw_box_share(data, allocation, box_share, seed)
    return MeasureParameters(base, box_share)


def under_measures(data: Data, parameters: MeasureParameters) -> Data:
    """The data with the kernel, and the densities of each point, that those parameters give."""
    if not data.renews_densities:
        return data
    if parameters.base is not None:
        assert data.base_hyperprior is not None
        roots, log_det = inverse_factor(parameters.base.scale)
        student = data.base_hyperprior.student(parameters.base, len(data.points) + 1)
        data = data._replace(kernel=_kernel(data).with_base(roots, log_det, student))
    kernel = data.kernel
    lanes = len(data.points) if data.loops.fixed else kernel.lanes
    log_predictive = jax.vmap(kernel.log_predictive, (None, None, 1, None))

    def compute_lanes(vector: Count, tables: tuple[ScaledDensities, Array]) -> tuple:
        start = vector * lanes
        y = take_rows(data.points, start, lanes)
        log_base = log_predictive(kernel.empty, jnp.int32(0), y.T, False)
        densities, log_contaminant = take_rows(tables, start, lanes)
        if parameters.box_share is not None:
            assert data.background is not None
            background = take_rows(data.background, start, lanes)
            log_contaminant = background.log_density(parameters.box_share)
        elif data.noise is not None:
            log_contaminant = take_rows(data.noise.log_contaminant, start, lanes)
        if data.noise is not None:
            is_seen = take_rows(data.noise.measurements.is_seen, start, lanes)
            log_contaminant += data.noise.log_filler(y, is_seen)
        is_possible = (parameters.box_share is not None) | (densities.contaminant > 0)
        log_possible = jnp.where(is_possible, log_contaminant, -jnp.inf)
        computed = ScaledDensities.of(log_base, log_possible, vector_math.exp), log_contaminant
        return jax.tree.map(lambda table, rows: put_rows(table, start, rows), tables, computed)

    tables = cast(ScaledDensities, data.densities), data.log_contaminant
    vectors = (data.n + lanes - 1) // lanes
    densities, log_contaminant = data.loops.repeat(vectors, 1, compute_lanes, tables)
    return data._replace(densities=densities, log_contaminant=log_contaminant)


class _ClusterSums(NamedTuple):
    """The sums over the clusters of P_j, of log |P_j| and of mu_j' P_j mu_j."""

    precision: Roots
    log_det: Scalar
    spread: Scalar


def _draw_base(
    data: Data, allocation: Allocation, current: BaseParameters, of_clusters: Stream, seed: Stream
) -> BaseParameters:
    hyperprior = cast(BaseHyperprior, data.base_hyperprior)
    blocks, p, _ = current.scale.shape
    k = allocation.k

    def of_cluster(slot: Count) -> _ClusterSums:
        factor, whitened_centre, log_det = draw_cluster(data, allocation, slot, of_clusters)
        spread = jnp.square(whitened_centre).sum()
        return _ClusterSums(cross_product(factor, factor), log_det, spread)

    zero = jnp.zeros(())
    start = _ClusterSums(jnp.zeros_like(current.scale), zero, zero)
    sums = sum_over_clusters(data, allocation, of_cluster, start)

    extra_nu = _draw_extra_nu(data, current, k, sums, substream(seed, DEGREES))
    nu = hyperprior.smallest_nu + extra_nu
    a = nu - p - 1
    roots, _ = inverse_factor(hyperprior.rate + a * sums.precision)
    factor, _, _ = draw_wishart_factor(roots, p + 1 + k * nu, substream(seed, WISHART))
    scale = a * cross_product(factor, factor)

    shape = jnp.full(1, (1 + k * blocks * p) / 2)
    (log_gamma,) = log_gamma_variates(substream(seed, KAPPA), shape)
    kappa = 2 * jnp.exp(log_gamma) / (1 / hyperprior.kappa + sums.spread)

    # Points that lie in a plane would draw W ever closer to a singular matrix. To keep the present
    # values is the Metropolis step for the prior that is cut off there. NaN fails the test too.
    inverse_roots, _ = inverse_factor(scale / a)
    narrowness = (jnp.square(inverse_roots) * hyperprior.variances[:, None, :]).max()
    is_allowed = (narrowness < 1 / NARROWEST) & (kappa > NARROWEST)
    return select(is_allowed, BaseParameters(kappa, extra_nu, scale), current)


def _draw_extra_nu(
    data: Data, current: BaseParameters, k: Count, sums: _ClusterSums, seed: Stream
) -> Count:
    """How far nu lies above its smallest value: a draw among all the values that it can take."""
    hyperprior = cast(BaseHyperprior, data.base_hyperprior)
    blocks, p, _ = current.scale.shape
    d = blocks * p
    current_a = hyperprior.smallest_nu + current.extra_nu - p - 1
    log_det_w = _kernel(data).empty.log_det - d * jnp.log(current_a)
    trace = (current.scale * sums.precision).sum() / current_a

    extra = extra_degrees(p)
    nu = hyperprior.smallest_nu + extra
    a = nu - p - 1
    log_gammas = jnp.take(hyperprior.log_gammas, extra, mode="clip")
    log_constants = nu / 2 * (d * jnp.log(a / 2) + log_det_w) - log_gammas
    logs = k * log_constants + nu / 2 * sums.log_det - a * trace / 2 - jnp.log(a)
    gumbels = -jnp.log(-jnp.log(uniform_at(seed, np.arange(len(extra)))))
    return take(jnp.asarray(extra), jnp.argmax(logs + gumbels))


def _draw_box_share(data: Data, allocation: Allocation, current: Scalar, seed: Stream) -> Scalar:
    boxed_seed = substream(seed, BOXED)

    def is_boxed(i: Count) -> Count:
        assert data.background is not None
        box, wide, _ = take(data.background, i)
        from_box = current * box
        draws_box = uniform_at(boxed_seed, i) * (from_box + (1 - current) * wide) < from_box
        return (draws_box & (take(allocation.labels, i) == CONTAMINANT) & (i < data.n)).astype(int)

    if data.loops.fixed:
        boxed = jax.vmap(is_boxed)(jnp.arange(len(data.points), dtype=jnp.int32)).sum()
    else:
        boxed = lax.fori_loop(0, data.n, lambda i, total: total + is_boxed(i), jnp.zeros((), int))
    shapes = 1.0 + jnp.stack([boxed, allocation.contaminants - boxed])
    log_box, log_wide = log_gamma_variates(substream(seed, SHARE), shapes)
    return jax.nn.sigmoid(log_box - log_wide)


def _kernel(data: Data) -> GaussianBlocks:
    return cast(GaussianBlocks, data.kernel)
