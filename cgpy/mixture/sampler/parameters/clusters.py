"""A Gaussian cluster's parameters, drawn from their posterior given its m points.

In the symbols of `components/gaussian.py`, and in each block of columns,

    precision P ~ Wishart(nu_m, scale_m^-1),    centre mu ~ Normal(mean_m, (kappa_m P)^-1).
"""

from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np

from cgpy.mixture.components.kernel import Count, GaussianBlocks, Roots
from cgpy.mixture.sampler.allocation import Allocation, Data
from cgpy.mixture.sampler.parameters.matrices import Vectors, cross_product, times
from cgpy.mixture.sampler.randomness import Stream, log_gamma_variates, normal_at, substream
from cgpy.runtime.types import Scalar


class DrawnCluster(NamedTuple):
    """F with P = F' F; F mu; and log |P|, summed over the blocks."""

    factor: Roots
    whitened_centre: Vectors
    log_det: Scalar


def draw_cluster(data: Data, allocation: Allocation, slot: Count, seed: Stream) -> DrawnCluster:
    """The same seed and slot give the same parameters, so several steps can share one draw."""
    kernel = cast(GaussianBlocks, data.kernel)
    size, cluster = allocation.table.read(slot)
    mean, roots, log_det = kernel.blocks(cluster)
    nu_m = kernel.student.nu + size
    factor, normals, log_det_ratio = draw_wishart_factor(roots, nu_m, substream(seed, slot))
    whitened_centre = times(factor, mean) + normals / jnp.sqrt(kernel.student.kappa + size)
    return DrawnCluster(factor, whitened_centre, log_det_ratio - log_det)


def draw_wishart_factor(
    roots: Roots, degrees: Scalar, seed: Stream
) -> tuple[Roots, Vectors, Scalar]:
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
    return cross_product(bartlett, roots), normals[:, p], log_chi_squares.sum()
