"""Quadrature on densities whose integrals are known."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import digamma, polygamma

from cgpy.inference.quadrature import TOLERANCE, Plan, integrate
from cgpy.runtime.precision import double_precision


@pytest.mark.parametrize("shapes", [[0.7], [2.0, 1e8], [5.0, 1.5, 300.0]], ids=len)
@double_precision
def test_a_skewed_ridge_far_from_the_start(shapes):
    """The coordinates are running sums of the logs of independent Gamma variables."""
    shapes = np.array(shapes)

    def target(z):
        logs = jnp.diff(z, prepend=0)
        log_density = shapes * logs - jnp.exp(logs) - jax.lax.lgamma(shapes)
        return jnp.hstack([log_density.sum(), z, 0 * z])

    found = jax.jit(lambda plan: integrate(target, plan))(Plan.of(len(shapes)))
    sds = np.sqrt(np.cumsum(polygamma(1, shapes)))
    assert found.error < TOLERANCE
    assert abs(found.log_mass) < TOLERANCE
    assert np.all(abs(found.mean - np.cumsum(digamma(shapes))) < TOLERANCE * sds)
    assert np.all(abs(found.sd - sds) < TOLERANCE * sds)


@double_precision
def test_a_density_that_is_nowhere_finite_gets_no_pass():
    found = jax.jit(lambda plan: integrate(lambda z: jnp.nan * z, plan))(Plan.of(1))
    assert found.passes == 0
    assert np.isnan(found.log_mass)
