"""The functions of `cgpy.functional` compose under the caller's transformations."""

import jax
import jax.extend
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest

import cgpy
from cgpy import functional as F
from tests.lowering import cpu_only
from tests.species.exact import SAMPLE, brute_force, worst_z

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


def study(key, n):
    sample = F.simulate(key, PRIOR, n)
    return sample, F.species_posterior(sample), F.extrapolate(sample, n)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::cgpy.DataWarning")
def test_a_whole_study_in_float32_gives_the_fits_figures():
    keys = jax.random.split(jax.random.key(0), 24)
    compiled = jax.jit(jax.vmap(lambda key: study(key, 2000)))
    samples, posteriors, extrapolated = compiled(keys)
    batch = cgpy.Spectrum.from_frequencies(samples.frequency, samples.species)
    fit = cgpy.fit_species(batch, method="quadrature")
    assert posteriors.mean("sigma").dtype == jnp.float32
    assert not posteriors.status.any()
    for name, moments in fit.moments.items():
        np.testing.assert_allclose(posteriors.mean(name), moments[:, 0], rtol=5e-3)
        np.testing.assert_allclose(posteriors.sd(name), moments[:, 1], rtol=5e-3)
    np.testing.assert_allclose(
        posteriors.log_marginal_likelihood, fit.log_marginal_likelihood, atol=0.02
    )
    m = [10, 2000]
    np.testing.assert_allclose(posteriors.expected_new_species(m), fit.predict(m).mean, rtol=5e-3)
    np.testing.assert_allclose(extrapolated.mean, cgpy.extrapolate(batch, 2000).mean, rtol=5e-3)


@pytest.mark.slow
def test_a_whole_study_lowers_for_cuda_without_a_callback():
    def figures(key):
        sample, posterior, extrapolated = study(key, 500)
        chain = F.species_nuts(key, sample, draws=10)
        return posterior.predict(50), posterior.interval("beta"), chain.predict(5, 2), extrapolated

    with jax.enable_x64(True):
        keys = jax.random.split(jax.random.key(0), 2)
        assert cpu_only(jax.jit(jax.vmap(figures)), keys) == []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::cgpy.DataWarning", "ignore::cgpy.ConvergenceWarning")
def test_traced_priors_and_awkward_samples_get_the_fits_figures_or_a_code():
    """The first sample needs the sum over the whole range of j. A low end restricts theta."""
    batch = cgpy.Spectrum.from_frequencies([1, 2, 5], [[60, 1, 0], [0, 0, 0], [9, 5, 8]])

    def prior(lowest):
        return cgpy.Contaminated(
            cgpy.PitmanYor(0.3, dist.Uniform(lowest, 9.0)), dist.Beta(4.0, 1.0)
        )

    compiled = jax.jit(jax.vmap(F.species_posterior, (0, None)))
    for lowest in (-0.9, 1.0):
        with jax.enable_x64(True):
            found = compiled(batch, prior(lowest))
        fit = cgpy.fit_species(batch, prior(lowest), method="quadrature")
        assert found.status.tolist() == [F.Code.OK, F.Code.EMPTY, F.Code.OK]
        np.testing.assert_allclose(found.mean("theta"), fit.mean("theta"), rtol=1e-4)
        np.testing.assert_allclose(
            found.log_marginal_likelihood, fit.log_marginal_likelihood, atol=1e-4
        )


@pytest.mark.slow
def test_what_cannot_be_computed_gets_a_code():
    batch = cgpy.Spectrum.from_frequencies([1, 9, 5000], [[2, 1, 0], [9, 5, 0], [1, 1, 3]])
    finite = cgpy.FiniteDirichlet(sigma=dist.Uniform(-3, -0.1), species=5)
    found = jax.jit(jax.vmap(lambda sample: F.species_posterior(sample, finite).status))(batch)
    assert found.tolist() == [F.Code.OK, F.Code.IMPOSSIBLE, F.Code.NEEDS_FLOAT64]

    filtered = cgpy.Spectrum.from_frequencies([2, 3, 4, 5], [[500, 300, 200, 100], [0] * 4])
    found = jax.jit(jax.vmap(lambda sample: F.extrapolate(sample, 10)))(filtered)
    assert found.status.tolist() == [F.Code.MISFIT, F.Code.EMPTY]
    assert np.isnan(found.mean).tolist() == [False, True]


@pytest.mark.slow
def test_chains_in_float32_under_vmap_have_the_exact_moments():
    keys = jax.random.split(jax.random.key(0), 16)
    chains = jax.jit(jax.vmap(lambda key: F.species_nuts(key, SAMPLE)))(keys)
    assert not chains.status.any()
    draws = {name: np.asarray(values, float) for name, values in chains.draws.items()}
    assert worst_z(draws, brute_force(SAMPLE)[0]) < 4
    np.testing.assert_allclose(chains.mean("theta"), draws["theta"].mean(1), rtol=1e-5)
    predicted = np.asarray(chains.expected_new_species(100))
    exact = cgpy.fit_species(SAMPLE, method="quadrature").predict(100).mean
    assert abs(predicted.mean() - exact) < 4 * predicted.std() / np.sqrt(len(keys))


@pytest.mark.parametrize("function", [F.species_posterior, lambda x: F.extrapolate(x, 5)])
def test_a_batch_is_sent_to_vmap(function):
    with pytest.raises(cgpy.InputError, match=r"jax\.vmap"):
        function(cgpy.Spectrum.stack([SAMPLE] * 2))


def both_posteriors(sample):
    prior = cgpy.Contaminated(cgpy.PitmanYor())
    found = F.species_posterior(sample), F.species_nuts(jax.random.key(0), sample, prior)
    return [posterior.expected_new_species(10) for posterior in found]


def one_sweep(_):
    points = np.random.default_rng(0).normal(size=(10, 2))
    state = F.mixture_init(
        jax.random.key(0), points, PRIOR, cgpy.NormalInverseWishart([0, 0], 1, 4, 1)
    )
    return F.mixture_step(jax.random.key(1), state)[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "function",
    [
        both_posteriors,
        one_sweep,
        lambda sample: F.extrapolate(sample, 100),
        lambda sample: F.diversity(sample, 1, coverage=0.9, errors="singletons"),
        lambda sample: F.diversity(sample, 1, 100, errors="recurring"),
    ],
)
def test_one_process_can_trace_in_both_precisions(function):
    """JAX 0.10 remembers the dtype that it gave a NumPy table while a program holds the table."""
    programs = []
    for is_double in (True, False, True):
        with jax.enable_x64(is_double):
            programs.append(jax.jit(lambda sample: function(sample)).lower(SAMPLE))
        assert ("f64" in programs[-1].as_text()) == is_double
