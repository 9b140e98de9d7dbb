import jax
import numpy as np
import pytest

from cgpy.numerics.small_matrices import cholesky, eigh, solve
from cgpy.runtime.precision import double_precision


@pytest.mark.parametrize("size", [1, 2, 5])
@double_precision
def test_the_factorisations_are_lapack_s(size):
    rng = np.random.default_rng(size)
    square, right_side = rng.normal(size=(size, size)), rng.normal(size=size)
    positive, indefinite = square @ square.T + np.eye(size), square + square.T
    lower = np.linalg.cholesky(positive)
    np.testing.assert_allclose(jax.jit(cholesky)(positive), lower, atol=1e-12)
    for matrix in (positive, lower):
        found = jax.jit(solve)(matrix, right_side)
        np.testing.assert_allclose(found, np.linalg.solve(matrix, right_side))
    values, vectors = map(np.asarray, jax.jit(eigh)(indefinite))
    np.testing.assert_allclose(np.sort(values), np.linalg.eigvalsh(indefinite), atol=1e-8)
    np.testing.assert_allclose(vectors * values @ vectors.T, indefinite, atol=1e-4)
