"""Every method against a brute-force posterior, against the truth, and against reference values."""

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

import cgpy
from cgpy import Contaminated, Dirichlet, PitmanYor, Spectrum, fit_species
from cgpy.inference import hyperprior
from cgpy.species.gibbs.methods.quadrature import grid_draws
from tests.species.exact import NAMES, SAMPLE, brute_force, worst_z

METHODS = ["nuts", "gibbs", "quadrature"]
# Of 8 normal scores, the largest passes this once in 2,000 runs.
Z = 4.0

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::cgpy.DataWarning")]


def assert_integrals(fit, moments, log_mass):
    summary = fit.summary()
    for name, (mean, sd) in moments.items():
        np.testing.assert_allclose(
            summary.loc[name, ["mean", "sd"]], [mean, sd], atol=3e-3 * sd + 1e-15, rtol=1e-9
        )
    assert fit.log_marginal_likelihood == pytest.approx(log_mass, abs=3e-3)
    assert fit.status == "ok"


def pooled(method, copies=8):
    """Many chains on the one sample, at the default shapes, which are compiled only once."""
    fit = fit_species(Spectrum.stack([SAMPLE] * copies), method=method, seed=0)
    return {name: values.reshape(-1, values.shape[-1]) for name, values in fit.draws.items()}


@pytest.mark.filterwarnings("ignore::cgpy.ConvergenceWarning")
@pytest.mark.parametrize("method", METHODS)
def test_draws_have_the_exact_moments(method):
    assert worst_z(pooled(method), brute_force(SAMPLE)[0]) < Z


@pytest.mark.filterwarnings("ignore::cgpy.ConvergenceWarning")
def test_a_sampler_without_the_jacobian_fails_that_check(monkeypatch):
    right = hyperprior._constrained
    monkeypatch.setattr(hyperprior, "_constrained", lambda *a: (right(*a)[0], jnp.zeros(())))
    # A kernel of its own, so that the wrong code neither finds nor leaves a compiled version.
    wrong = lambda *arguments: grid_draws(*arguments)  # noqa: E731
    monkeypatch.setattr("cgpy.species.gibbs.methods.quadrature.grid_draws", wrong)
    assert worst_z(pooled("quadrature", 1), brute_force(SAMPLE)[0]) > 2 * Z


@pytest.mark.parametrize(
    "counts",
    [[4, 12, 15], [21], [1], [1] * 20, [1] * 50, [1] * 300 + [2]],
    ids=lambda c: str(len(c)),
)
def test_awkward_samples_have_the_exact_posterior(counts):
    sample = Spectrum.from_counts(counts)
    assert_integrals(fit_species(sample, method="quadrature"), *brute_force(sample))


HYPERPRIORS = {
    "default": (None, {}),
    "plain": (PitmanYor(), {"beta": 1}),
    "fixed beta": (Contaminated(Dirichlet(), 0.7), {"sigma": 0.0, "beta": 0.7}),
    "all but beta fixed": (
        Contaminated(PitmanYor(0.3, -0.1), dist.Beta(3, 0.5)),
        {"sigma": 0.3, "theta": -0.1, "beta": (3, 0.5)},
    ),
    "restricted, and beta not conjugate": (
        Contaminated(PitmanYor(theta=dist.Normal(1, 2)), dist.Kumaraswamy(4, 1)),
        {"theta": stats.norm(1, 2), "beta": (4, 1)},
    ),
}


@pytest.mark.parametrize(("prior", "same"), HYPERPRIORS.values(), ids=HYPERPRIORS)
def test_quadrature_is_exact_under_any_hyperprior(prior, same):
    assert_integrals(fit_species(SAMPLE, prior, method="quadrature"), *brute_force(SAMPLE, **same))


def test_nuts_is_exact_when_beta_is_sampled_too():
    prior, same = HYPERPRIORS["restricted, and beta not conjugate"]
    assert worst_z(fit_species(SAMPLE, prior, seed=0).draws, brute_force(SAMPLE, **same)[0]) < Z


@pytest.mark.filterwarnings("ignore::cgpy.ConvergenceWarning")
@pytest.mark.parametrize("method", METHODS)
def test_simulation_based_calibration(method):
    """The rank of the truth among the draws is uniform when the truth comes from the hyperprior."""
    random, size, n = np.random.default_rng(0), 200, 30
    truth = {
        "sigma": random.random(size),
        "theta": random.gamma(2, 50, size),
        "beta": random.random(size),
    }
    truth[NAMES[3]] = random.binomial(n, 1 - truth["beta"])
    share = np.maximum(1 - truth[NAMES[3]] / n, 1e-9)
    prior = Contaminated(PitmanYor(truth["sigma"], truth["theta"]), share)
    batch = prior.simulate(n, seed=1, fixed_contaminants=True)
    draws = fit_species(batch, method=method, chains=1, seed=2).draws
    for name in NAMES:
        own, true = draws[name][:, 0], truth[name][:, None]
        ranks = (own < true).mean(1) + random.random(size) * (own == true).mean(1)
        assert stats.kstest(ranks, "uniform").pvalue > 1e-4, name


@pytest.fixture(scope="module")
def reference(shared):
    table = pd.read_csv(shared / "reference/species_posteriors.csv", index_col=0)
    samples = [cgpy.read_counts(shared / f"data/species/{name}.csv") for name in table.index]
    return table, Spectrum.stack(samples, names=table.index)


def test_quadrature_matches_the_reference_posteriors(reference):
    table, batch = reference
    fit, plain = (fit_species(batch, prior, method="quadrature") for prior in (None, PitmanYor()))
    for name in ("sigma", "theta", "structural_singletons"):
        expected = table[[name, f"{name}_sd"]].to_numpy()
        assert (abs(fit.moments[name] - expected) < 0.01 * expected[:, 1:]).all()
    assert (abs(fit.mean("beta") - table.beta) < 0.01 * fit.moments["beta"][:, 1] + 5e-8).all()
    for name in ("sigma", "theta"):
        assert (
            abs(plain.mean(name) - table[f"plain_{name}"]) < 0.01 * plain.moments[name][:, 1]
        ).all()
    factors = cgpy.contamination_evidence(batch).log_bayes_factor
    np.testing.assert_allclose(factors, table.log_bayes_factor, atol=0.01)


def test_nuts_matches_the_reference_posteriors(reference):
    table, batch = reference
    fit = fit_species(batch, seed=0)
    for name, row in table.iterrows():
        moments = {q: (row[q], row[f"{q}_sd"]) for q in ("sigma", "theta", "structural_singletons")}
        assert worst_z(fit[name].draws, moments) < 4.5, name  # 66 scores in all


@pytest.mark.parametrize("name", ["twitter_followers", "exome_reads_full"])
def test_nuts_and_quadrature_agree_on_huge_samples(shared, name):
    sample = cgpy.read_counts(shared / f"data/species/{name}.csv")
    exact = fit_species(sample, method="quadrature")
    assert exact.status == "ok"
    assert worst_z(fit_species(sample, seed=0).draws, exact.moments) < Z
