"""Priors as pytrees: broadcasting, precision, and what they refuse."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest

from cgpy import Contaminated, Dirichlet, InputError, PitmanYor, PrecisionWarning, Spectrum

PRIOR = Contaminated(PitmanYor(0.2, 50), 0.9)
SMALL = Spectrum.from_counts([12, 5, 1, 1])
LARGE = Spectrum.from_counts([2**31, 5, 1])


def test_parameters_broadcast_against_a_batch():
    batch, sigma = Spectrum.stack([SMALL, LARGE]), np.array([[0.1], [0.5], [0.9]])
    got = PitmanYor(sigma, [3, 4]).log_eppf(batch)
    expected = [
        [PitmanYor(s, 3).log_eppf(SMALL), PitmanYor(s, 4).log_eppf(LARGE)] for s in sigma[:, 0]
    ]
    np.testing.assert_allclose(got, expected, rtol=1e-12)
    assert isinstance(got, np.ndarray)
    assert got.dtype == np.float64


def test_more_values_than_one_chunk_holds():
    theta = np.linspace(1, 9, 700)
    np.testing.assert_allclose(Dirichlet(theta).log_v(2, 1), -np.log1p(theta), rtol=1e-12)


def test_methods_work_under_jit_vmap_and_grad_in_the_callers_precision():
    def total(theta):
        prior = PitmanYor(0.2, theta)
        return prior.expected_new_species(SMALL, 10) + prior.predictive(SMALL).seen(5)

    slopes = jax.jit(jax.vmap(jax.grad(total)))(jnp.array([5.0, 50.0]))
    assert slopes.dtype == np.float32
    expected = [(total(theta + 1e-4) - total(theta - 1e-4)) / 2e-4 for theta in (5, 50)]
    np.testing.assert_allclose(slopes, expected, rtol=1e-3)


def test_concrete_arguments_keep_float64_inside_a_callers_jit():
    seen = []
    jax.jit(lambda: seen.append(PRIOR.log_eppf(LARGE)))()
    assert seen == [PRIOR.log_eppf(LARGE)]


def test_float32_on_a_large_sample_warns():
    with pytest.warns(PrecisionWarning, match="enable_x64"):
        jax.eval_shape(lambda prior: prior.log_eppf(LARGE), PRIOR)
    with pytest.warns(PrecisionWarning, match="enable_x64"):
        jax.eval_shape(PRIOR.log_eppf, LARGE)


@pytest.mark.filterwarnings("error")
def test_float32_on_a_small_sample_and_float64_on_a_large_one_do_not():
    assert jax.eval_shape(PRIOR.log_eppf, SMALL).dtype == np.float32
    with jax.enable_x64(True):
        assert jax.eval_shape(PRIOR.log_eppf, LARGE).dtype == np.float64


def test_counts_beyond_the_whole_numbers_of_a_float_still_finish():
    assert PRIOR.expected_species(2**53) == pytest.approx(0.1 * 2**53, rel=1e-6)
    assert jax.jit(PRIOR.expected_species)(1e9) == pytest.approx(1e8, rel=1e-3)


def test_priors_are_frozen_values():
    assert repr(PRIOR) == "Contaminated(PitmanYor(sigma=0.2, theta=50.0), beta=0.9)"
    assert PRIOR == jax.tree.map(lambda leaf: leaf, PRIOR) != PRIOR.with_beta(0.8)
    with pytest.raises(AttributeError):
        PRIOR.beta = 0.5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PitmanYor(1, 1), r"sigma must lie in \[0, 1\); got 1"),
        (lambda: PitmanYor([0.5, np.nan], 1), "sigma must lie in .* got nan"),
        (lambda: PitmanYor(0.5, -0.5), r"theta must lie in \(-sigma, inf\)"),
        (lambda: PitmanYor([0.1, 0.2], [1, 2, 3]), "do not broadcast"),
        (lambda: PitmanYor("a"), "must be a number"),
        (lambda: Dirichlet(0), r"theta must lie in \(0, inf\)"),
        (lambda: Contaminated(Dirichlet(1), 0), r"beta must lie in \(0, 1\]"),
        (lambda: Contaminated(PRIOR), "needs a family"),
        (lambda: PitmanYor(0.5).log_eppf(SMALL), "needs a value for theta"),
        (lambda: Dirichlet(dist.Gamma(1, 1)).simulate(5), "needs a value for theta"),
        (lambda: PRIOR.log_eppf([1, 2]), "Spectrum.from_counts"),
        (lambda: PRIOR.expected_species(2.5), "n must be a whole number"),
        (lambda: PRIOR.expected_new_species(SMALL, -1), "m must be a whole number"),
        (lambda: PRIOR.expected_species(5, 0), "frequency must be a whole number from 1"),
        (lambda: PRIOR.predictive(SMALL, 3), "cannot exceed"),
        (lambda: Dirichlet([1, 2]).expected_species([1, 2, 3]), "do not broadcast"),
        (lambda: Dirichlet([1, 2]).simulate(5, 0, 3), "one axis of replicates"),
        (lambda: PRIOR.simulate(10**12), "at most"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()
