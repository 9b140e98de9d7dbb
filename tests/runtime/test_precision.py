"""No call depends on the caller's setting of JAX's dtype promotion."""

import warnings

import jax
import numpy as np
import numpyro.distributions as dist
import pytest

import cgpy

SAMPLE = cgpy.Spectrum.from_frequencies([1, 2, 3, 4, 9, 40], [30, 12, 7, 4, 2, 1])
POINTS = np.random.default_rng(0).normal(size=(30, 2))
PRIOR = cgpy.Contaminated(cgpy.PitmanYor(0.3, 5), 0.9)
SHORT = {"chains": 1, "warmup": 10, "draws": 10, "seed": 0}


def species(method):
    fit = cgpy.fit_species(SAMPLE, method=method, seed=0)
    return fit.summary(), fit.predict(100), fit.coverage(), fit.check().p_value


def mixture(**model):
    fit = cgpy.fit_mixture(POINTS, **model, **SHORT)
    return fit.labels, fit.outlier_score, fit.density(POINTS).mean, fit.simulate(3, seed=0)


def gradient(family, method, *arguments):
    def value(prior):
        return getattr(prior, method)(SAMPLE, *arguments)

    return jax.jit(jax.grad(value))(cgpy.Contaminated(family, 0.9))


def spectrum_distribution():
    law = cgpy.SpectrumDistribution(PRIOR, 50)
    return jax.jit(law.log_prob)(law.sample(jax.random.key(0)))


CALLS = {
    "formulas": lambda: (PRIOR.log_eppf(SAMPLE), PRIOR.predictive(SAMPLE), PRIOR.species_limit()),
    "traced weights": lambda: jax.jit(lambda n: PRIOR.family.step_weights(n, 3))(7),
    "traced sizes": lambda: jax.jit(lambda x: (x.n, x.m1, x.count(np.arange(3))))(SAMPLE),
    "gradient": lambda: gradient(PRIOR.family, "log_eppf"),
    "gradient of an integral": lambda: gradient(cgpy.NormalizedInverseGaussian(2), "log_eppf"),
    "gradient of a long sum": lambda: gradient(cgpy.Gnedin(0.4), "expected_new_species", 10),
    "simulate": lambda: PRIOR.simulate(100, seed=0),
    "traced simulate": lambda: jax.jit(lambda key: PRIOR.simulate(100, key))(jax.random.key(0)),
    "restaurant": lambda: PRIOR.restaurant(20, seed=0, base=dist.Normal()),
    "continuation": lambda: PRIOR.simulate_continuation(SAMPLE, 20, seed=0),
    "distribution": spectrum_distribution,
    "nuts": lambda: species("nuts"),
    "quadrature": lambda: species("quadrature"),
    "empirical Bayes": lambda: cgpy.empirical_bayes(SAMPLE, cgpy.Dirichlet()).prior,
    "rare species": lambda: cgpy.accumulation_curve(SAMPLE, [10, 300])["species"],
    "mixture": mixture,
    "own kernel": lambda: mixture(kernel=dist.Normal, base={"loc": dist.Normal().expand([2])}),
}


@pytest.mark.slow
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_strict_promotion_changes_no_result(call):
    with warnings.catch_warnings(action="ignore"):
        with jax.numpy_dtype_promotion("strict"):
            strict = jax.tree.leaves(call())
        usual = jax.tree.leaves(call())
    assert usual
    for found, expected in zip(strict, usual, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-6)
