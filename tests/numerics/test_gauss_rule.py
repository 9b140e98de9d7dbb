import jax
import numpy as np
import pytest

from cgpy.numerics.gauss_rule import gauss_rule

compiled = jax.jit(gauss_rule)


@pytest.mark.parametrize("length", [0, 1, 32, 33, 63, 64, 127, 128, 511, 1023, 1024, 100_000])
@pytest.mark.parametrize("degree", [0, 1, 20, 63])
def test_the_rule_sums_a_polynomial_of_degree_below_64(length, degree):
    first = 5.0
    with jax.enable_x64(True):
        nodes, weights = map(np.asarray, compiled(first, float(length)))

    def term(j):
        return (j / (first + length)) ** degree

    expected = term(first + np.arange(length)).sum()
    assert weights @ term(nodes) == pytest.approx(expected, rel=1e-11, abs=0)
