"""Linear algebra for matrices of a few rows, as plain arithmetic.

A call to LAPACK cannot be part of a fused kernel, and costs more than such a matrix itself.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

Square = Float[Array, "size size"]


def cholesky(matrix: Square) -> Square:
    """The lower triangular L with L L' = matrix."""

    def eliminate(remainder: Square, i: Int[Array, ""]) -> tuple[Square, Array]:
        column = remainder[i] * lax.rsqrt(remainder[i, i])
        return remainder - column[:, None] * column[None], column

    _, columns = lax.scan(eliminate, matrix, jnp.arange(len(matrix)))
    return columns.T
