"""The functions of `cgpy.functional` compose under the caller's transformations."""

import jax
import jax.extend
import jax.numpy as jnp
import numpy as np
import pytest

import cgpy
from cgpy import functional as F
from tests.lowering import cpu_only

PRIOR = cgpy.Contaminated(cgpy.PitmanYor(0.4, 8), 0.9)


def test_a_simulated_sample_is_that_of_the_prior_s_own_method():
    key = jax.random.key(3)
    with jax.enable_x64(True):
        sample = jax.jit(F.simulate, static_argnums=2)(key, PRIOR, 3000)
    assert sample.frequency.shape == (77,)
    assert cgpy.Spectrum.from_frequencies(sample.frequency, sample.species) == PRIOR.simulate(
        3000, seed=key
    )


def test_samples_under_vmap_have_the_exact_expected_species():
    sigmas = np.array([0.1, 0.7])

    def sizes(key, sigma):
        sample = F.simulate(key, cgpy.Contaminated(cgpy.PitmanYor(sigma, 8), 0.9), 200)
        return jnp.stack([sample.n, sample.k, sample.m1])

    keys = jax.random.split(jax.random.key(0), 2000)
    n, k, m1 = np.transpose(jax.jit(jax.vmap(jax.vmap(sizes, (0, None)), (None, 0)))(keys, sigmas))
    prior = cgpy.Contaminated(cgpy.PitmanYor(sigmas, 8), 0.9)
    assert (n == 200).all()
    for found, expected in [(k, prior.expected_species(200)), (m1, prior.expected_species(200, 1))]:
        assert (np.abs(found.mean(0) - expected) < 4 * found.std(0) / np.sqrt(len(keys))).all()


def loop_conditions(jaxpr):
    for equation in jaxpr.eqns:
        if equation.primitive.name == "while":
            yield equation.params["cond_jaxpr"].out_avals[0]
        for inner in jax.extend.core.jaxprs_in_params(equation.params):
            yield from loop_conditions(inner)


@pytest.mark.parametrize(
    "simulate",
    [
        lambda key, beta: F.simulate(key, PRIOR.with_beta(beta), 5000),
        lambda key, beta: PRIOR.with_beta(beta).simulate([9, 5000], key, fixed_contaminants=True),
    ],
)
def test_under_vmap_no_loop_of_a_simulation_has_a_length_for_each_sample(simulate):
    """Such a loop copies every urn at every step, which makes the time quadratic in n."""
    inputs = jax.random.split(jax.random.key(0), 3), jnp.array([0.5, 0.8, 0.9])
    conditions = list(loop_conditions(jax.make_jaxpr(jax.vmap(simulate))(*inputs).jaxpr))
    assert {condition.shape for condition in conditions} == {()}
    assert cpu_only(jax.jit(jax.vmap(lambda *x: simulate(*x).species)), *inputs) == []


@pytest.mark.parametrize(
    ("prior", "n", "message"),
    [
        (cgpy.PitmanYor(), 10, "needs a value for sigma"),
        (cgpy.Dirichlet([1, 2]), 10, "use jax.vmap"),
        (PRIOR, 0, "n must be a whole number"),
    ],
)
def test_a_simulation_names_a_bad_argument(prior, n, message):
    with pytest.raises(cgpy.InputError, match=message):
        F.simulate(jax.random.key(0), prior, n)
