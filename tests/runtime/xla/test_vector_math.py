import jax
import mpmath
import numpy as np
import pytest

from cgpy.runtime.xla.vector_math import exp, log, polynomial

GENERATOR = np.random.default_rng(0)
SIGNED = GENERATOR.choice([-1, 1], 500) * 10 ** GENERATOR.uniform(-15, -0.1, 500)
WIDE = GENERATOR.uniform(-708, 709.7, 1000)


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


@pytest.mark.parametrize(
    ("ours", "exact", "x"),
    [
        (log, mpmath.log, np.hstack([np.exp(WIDE), 1 + SIGNED, np.linspace(0.3, 3, 1000)])),
        (exp, mpmath.exp, np.hstack([WIDE, SIGNED, np.linspace(-2, 2, 1000)])),
    ],
)
def test_values_are_within_two_units_in_the_last_place(ours, exact, x):
    with mpmath.workdps(40):
        for given, value in zip(x, np.asarray(ours(x)), strict=True):
            assert abs(exact(given) - value) <= 2 * np.spacing(abs(value))


@pytest.mark.parametrize(("ours", "numpys"), [(log, np.log), (exp, np.exp)])
def test_the_ends_of_the_range(ours, numpys):
    x = np.array([0, -0.0, 1, -1, 709.78, 709.79, -746, 1e300, -1e300, np.inf, -np.inf, np.nan])
    x = np.append(x, [np.finfo(float).max, np.finfo(float).tiny])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(ours(x), numpys(x), rtol=1e-15)


def test_slopes_and_single_precision():
    assert jax.grad(jax.grad(log))(4.0) == -1 / 16
    assert jax.grad(exp)(1.0) == pytest.approx(np.e, rel=1e-15)
    single = log(exp(np.float32(3)))
    assert single.dtype == np.float32
    assert single == pytest.approx(3)


@pytest.mark.parametrize("terms", [2, 3, 8, 9])
def test_polynomials(terms):
    coefficients = list(range(1, terms + 1))
    assert polynomial(coefficients, 3) == np.polyval(coefficients[::-1], 3)
