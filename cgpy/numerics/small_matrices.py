"""Linear algebra for matrices of a few rows, as plain arithmetic.

A call to LAPACK cannot be part of a fused kernel, and costs more than such a matrix itself.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

_SWEEPS = 4

Square = Float[Array, "size size"]


def cholesky(matrix: Square) -> Square:
    """The lower triangular L with L L' = matrix."""

    def eliminate(remainder: Square, i: Int[Array, ""]) -> tuple[Square, Array]:
        column = remainder[i] * lax.rsqrt(remainder[i, i])
        return remainder - column[:, None] * column[None], column

    _, columns = lax.scan(eliminate, matrix, jnp.arange(len(matrix)))
    return columns.T


def product(left: Float[Array, "rows inner"], right: Float[Array, "inner ..."]) -> Array:
    """left @ right, for a matrix or a vector on the right. A GPU gives `@` fewer digits."""
    return jnp.sum(left.reshape(*left.shape, *[1] * (right.ndim - 1)) * right[None], axis=1)


def solve(matrix: Square, right_side: Float[Array, " size"]) -> Float[Array, " size"]:
    """The x with matrix @ x = right_side, for a positive definite or a triangular matrix."""
    size = len(matrix)

    def eliminate(i: Int[Array, ""], rows: Array) -> Array:
        pivot_row = rows[i] / rows[i, i]
        others = rows - rows[:, i][:, None] * pivot_row[None]
        return jnp.where((jnp.arange(size) == i)[:, None], pivot_row[None], others)

    return lax.fori_loop(0, size, eliminate, jnp.hstack([matrix, right_side[:, None]]))[:, -1]


def eigh(matrix: Square) -> tuple[Float[Array, " size"], Square]:
    """A symmetric matrix's eigenvalues, and its eigenvectors as columns, by Jacobi's rotations."""
    size = len(matrix)
    unit = jnp.eye(size)
    # Each rotation clears one entry. For two rows that is all; more rows take a few sweeps.
    pairs = np.transpose(np.triu_indices(size, 1))
    planes = jnp.asarray(np.eye(size)[np.tile(pairs, (1 if size == 2 else _SWEEPS, 1))])

    def rotate(state: tuple[Square, Square], plane: Array) -> tuple[tuple[Square, Square], None]:
        matrix, vectors = state
        (a, b), (_, c) = product(plane, product(matrix, plane.T))
        angle = jnp.arctan2(2 * b, a - c) / 2
        change = (jnp.cos(angle) - 1) * np.eye(2) + jnp.sin(angle) * np.array([[0, -1], [1, 0]])
        rotation = unit + product(plane.T, product(change, plane))
        return (product(rotation.T, product(matrix, rotation)), product(vectors, rotation)), None

    (diagonal, vectors), _ = lax.scan(rotate, (matrix, unit), planes)
    return jnp.diagonal(diagonal), vectors
