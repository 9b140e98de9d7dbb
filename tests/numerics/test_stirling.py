import jax
import numpy as np
import pytest

from cgpy.numerics.stirling import log_stirling

compiled = jax.jit(log_stirling)


def by_recursion(sigma, x, last):
    row = np.zeros(1, np.longdouble)
    for m in range(last):
        stay = row + np.log(np.longdouble(x) + m - sigma * np.arange(m + 1))
        row = np.logaddexp(np.append(stay, -np.inf), np.append(-np.inf, row))
        yield m + 1, row


@pytest.mark.parametrize("sigma", [-20, -1, -0.2, 0, 1e-9, 0.5, 0.95])
@pytest.mark.parametrize("x", [1e-30, 0.01, 5, 1e4])
def test_the_contour_matches_the_recursion(sigma, x):
    for m, row in by_recursion(sigma, x, 300):
        if m in (1, 2, 3, 10, 31, 300):
            opened = np.r_[0:8, np.linspace(0, m, 16), m - np.arange(8)].clip(0, m).astype(int)
            with jax.enable_x64(True):
                got = compiled(float(sigma), float(x), float(m), 1.0 * opened)
            np.testing.assert_allclose(got, row[opened].astype(float), rtol=0, atol=1e-7)
