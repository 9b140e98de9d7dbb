import itertools

import jax
import mpmath as mp
import numpy as np
import pytest

from cgpy.numerics import special

X = [1e-12, 0.3, 1.0, 7.9, 171.5, 1e6, 1e15]
N = [0.0, 1.0, 2.5, 170.0, 1e9]


@pytest.fixture(autouse=True)
def exact():
    with jax.enable_x64(True), mp.workdps(80):
        yield


def log_rf(x, n):
    return mp.loggamma(mp.mpf(x) + n) - mp.loggamma(x)


def agree(function, reference, *grids, rtol=1e-12, atol=1e-18):
    cases = list(itertools.product(*grids))
    expected = [float(reference(*map(mp.mpf, case))) for case in cases]
    np.testing.assert_allclose(function(*np.transpose(cases)), expected, rtol=rtol, atol=atol)


def test_log_rising_keeps_its_digits_at_any_step():
    def reference(x, n, step):
        return n * mp.log(step) + log_rf(x / step, n) if step else n * mp.log(x)

    for n in N:
        # Rounding x moves each of the n factors' logs by 1e-16.
        agree(special.log_rising, reference, X, [n], [0, 1e-14, 0.01, 1], atol=1e-13 + 1e-16 * n)


def test_log_rising_runs_downwards():
    agree(special.log_rising, log_rf, [40.0, 1e9], [-0.5, -39.0])


@pytest.mark.parametrize("order", [(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1)])
def test_log_rising_has_the_right_derivatives(order):
    function = special.log_rising
    for argument in np.flatnonzero(order):
        function = jax.grad(function, int(argument))

    def reference(*point):
        return mp.diff(lambda x, n, step: n * mp.log(step) + log_rf(x / step, n), point, order)

    grids = [0.3, 7.9, 1e6], [3.0, 170.5, 1e9], [1e-14, 1e-3, 1.0]
    agree(jax.jit(jax.vmap(function)), reference, *grids, rtol=1e-10)


def test_log_rising_has_its_slope_at_step_zero():
    # The slope of sum log(x + i step) is sum i / x.
    assert jax.grad(special.log_rising, 2)(3.0, 10.0, 0.0) == pytest.approx(45 / 3, rel=1e-12)


def test_log_gamma_and_log_binomial():
    agree(special.log_gamma, mp.loggamma, X, atol=1e-14)
    agree(special.log_binomial, lambda n, r: mp.log(mp.binomial(n, r)), [40, 1e15], [1, 7.5, 39])


def test_rising_slope_is_accurate_when_the_shift_or_the_count_is_tiny():
    def reference(x, shift, n):
        if not shift:
            return mp.digamma(x + n) - mp.digamma(x)
        return (log_rf(x + shift, n) - log_rf(x, n)) / shift

    agree(special.rising_slope, reference, X[1:], [-0.29, -1e-13, 0.0, 1e-9, 0.99, 5e4], N)


@pytest.mark.parametrize(
    ("function", "reference"), [(special.log1p_over, mp.log1p), (special.expm1_over, mp.expm1)]
)
def test_the_quotients_are_smooth_through_zero(function, reference):
    agree(function, lambda x: reference(x) / x if x else 1, [-0.5, -0.0099, 0.0, 1e-9, 0.0101, 30])
