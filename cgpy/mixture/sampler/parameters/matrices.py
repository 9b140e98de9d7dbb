"""Products and factors of a matrix for each block of columns.

They are plain loops, as a fused loop cannot call a library.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from cgpy.mixture.components.kernel import Count, Roots
from cgpy.runtime.types import Scalar

Vectors = Float[Array, "blocks p"]


def times(matrices: Roots, vectors: Vectors) -> Vectors:
    """matrix vector, in each block."""
    return (matrices * vectors[:, None, :]).sum(axis=2)


def transposed_times(matrices: Roots, vectors: Vectors) -> Vectors:
    """matrix' vector, in each block."""
    return (matrices * vectors[:, :, None]).sum(axis=1)


def cross_product(left: Roots, right: Roots) -> Roots:
    """left' right, in each block."""

    def add_row(r: Count, total: Roots) -> Roots:
        of_left, of_right = (lax.dynamic_index_in_dim(x, r, 1) for x in (left, right))
        return total + jnp.swapaxes(of_left, 1, 2) * of_right

    return lax.fori_loop(0, left.shape[1], add_row, jnp.zeros_like(left))


def inverse_factor(matrices: Roots) -> tuple[Roots, Scalar]:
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
