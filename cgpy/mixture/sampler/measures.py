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

Matrices are multiplied and factorised in plain loops, as a fused loop cannot call a library.
"""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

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
from cgpy.mixture.sampler.randomness import (
    Stream,
    log_gamma_variates,
    normal_at,
    substream,
    uniform_at,
)
from cgpy.runtime.types import Scalar
from cgpy.runtime.xla import vector_math
from cgpy.runtime.xla.in_place import put_rows, take, take_rows

NARROWEST = 1e-12
"""W's prior is cut off where, in some direction, W is about this share of its prior mean."""

# The substreams of an update. That of the cluster in slot j is CLUSTERS + j.
DEGREES, WISHART, KAPPA, BOXED, SHARE, CLUSTERS = range(6)


class MeasureParameters(NamedTuple):
    """What is learnt of each measure, or None for one that is fixed."""

    base: BaseParameters | None
    box_share: Scalar | None


def update(
    data: Data, allocation: Allocation, current: MeasureParameters, seed: Stream
) -> MeasureParameters:
    """One Gibbs update of whatever is learnt."""
    base, box_share = current
    if base is not None:
        base = _draw_base(data, allocation, base, seed)
    if box_share is not None:
        box_share = _draw_box_share(data, allocation, box_share, seed)
    return MeasureParameters(base, box_share)


def under_measures(data: Data, parameters: MeasureParameters) -> Data:
    """The data with the kernel, and the densities of each point, that those parameters give."""
    if parameters.base is None and parameters.box_share is None:
        return data
    if parameters.base is not None:
        assert data.base_hyperprior is not None
        roots, log_det = _inverse_factor(parameters.base.scale)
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
            log_possible = log_contaminant
        else:
            log_possible = jnp.where(densities.contaminant > 0, log_contaminant, -jnp.inf)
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
    data: Data, allocation: Allocation, current: BaseParameters, seed: Stream
) -> BaseParameters:
    hyperprior = cast(BaseHyperprior, data.base_hyperprior)
    blocks, p, _ = current.scale.shape
    k = allocation.k
    nu = hyperprior.smallest_nu + current.extra_nu

    def draw_cluster(slot: Count) -> _ClusterSums:
        size, cluster = allocation.table.read(slot)
        mean, roots, log_det = _kernel(data).blocks(cluster)
        factor, normals, log_det_ratio = _draw_wishart_factor(
            roots, nu + size, substream(seed, CLUSTERS + slot)
        )
        # With P = F' F, the centre has F mu = F mean_m + normals / sqrt(kappa_m).
        whitened = (factor * mean[:, None, :]).sum(axis=2) + normals / jnp.sqrt(
            current.kappa + size
        )
        return _ClusterSums(
            _cross_product(factor, factor), log_det_ratio - log_det, jnp.square(whitened).sum()
        )

    zero = jnp.zeros(())
    start = _ClusterSums(jnp.zeros_like(current.scale), zero, zero)
    sums = sum_over_clusters(data, allocation, draw_cluster, start)

    extra_nu = _draw_extra_nu(data, current, k, sums, substream(seed, DEGREES))
    nu = hyperprior.smallest_nu + extra_nu
    a = nu - p - 1
    roots, _ = _inverse_factor(hyperprior.rate + a * sums.precision)
    factor, _, _ = _draw_wishart_factor(roots, p + 1 + k * nu, substream(seed, WISHART))
    scale = a * _cross_product(factor, factor)

    shape = jnp.full(1, (1 + k * blocks * p) / 2)
    (log_gamma,) = log_gamma_variates(substream(seed, KAPPA), shape)
    kappa = 2 * jnp.exp(log_gamma) / (1 / hyperprior.kappa + sums.spread)

    # Points that lie in a plane would draw W ever closer to a singular matrix. To keep the present
    # values is the Metropolis step for the prior that is cut off there. NaN fails the test too.
    inverse_roots, _ = _inverse_factor(scale / a)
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


def _draw_wishart_factor(
    roots: Roots, degrees: Scalar, seed: Stream
) -> tuple[Roots, Float[Array, "blocks p"], Scalar]:
    """F with F' F ~ Wishart(degrees, root' root), spare normals, and log |F' F| / |root' root|.

    By Bartlett's decomposition F = A' root. A is lower triangular, with normals below its diagonal
    and the root of a chi-square with degrees - r in place r of it.
    """
    blocks, p, _ = roots.shape
    shapes = jnp.broadcast_to((degrees - np.arange(p)) / 2, (blocks, p))
    log_gammas = log_gamma_variates(substream(seed, 0), shapes.ravel()).reshape(blocks, p)
    log_chi_squares = np.log(2) + log_gammas
    positions = jnp.arange(blocks * (p + 1) * p).reshape(blocks, p + 1, p)
    normals = normal_at(substream(seed, 1), positions)
    diagonal = jnp.exp(log_chi_squares / 2)[:, :, None] * jnp.eye(p)[None]
    bartlett = jnp.tril(normals[:, :p], -1) + diagonal
    return _cross_product(bartlett, roots), normals[:, p], log_chi_squares.sum()


def _cross_product(left: Roots, right: Roots) -> Roots:
    """left' right, in each block."""

    def add_row(r: Count, total: Roots) -> Roots:
        of_left, of_right = (lax.dynamic_index_in_dim(x, r, 1) for x in (left, right))
        return total + jnp.swapaxes(of_left, 1, 2) * of_right

    return lax.fori_loop(0, left.shape[1], add_row, jnp.zeros_like(left))


def _inverse_factor(matrices: Roots) -> tuple[Roots, Scalar]:
    """L^-1 for each block's matrix L L', and the log determinant of them all.

    Gaussian elimination turns [matrix, identity] into [L', L^-1].
    """
    _, p, _ = matrices.shape
    rows = jnp.arange(p)[None, :, None]

    def eliminate(r: Count, state: tuple[Array, Scalar]) -> tuple[Array, Scalar]:
        augmented, log_det = state
        column = lax.dynamic_index_in_dim(augmented, r, 2)
        pivot = lax.dynamic_index_in_dim(column, r, 1)
        row = lax.dynamic_index_in_dim(augmented, r, 1)
        below = jnp.where(rows > r, augmented - column / pivot * row, augmented)
        return jnp.where(rows == r, row / jnp.sqrt(pivot), below), log_det + jnp.log(pivot).sum()

    identities = jnp.broadcast_to(jnp.eye(p), matrices.shape)
    start = jnp.concatenate([matrices, identities], axis=2), jnp.zeros(())
    augmented, log_det = lax.fori_loop(0, p, eliminate, start)
    return augmented[:, :, p:], log_det


def _kernel(data: Data) -> GaussianBlocks:
    return cast(GaussianBlocks, data.kernel)
