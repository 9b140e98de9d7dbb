import json

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from jax.scipy.special import gammaln
from scipy import stats

from cgpy import Contaminated, GibbsFamily, NormalInverseWishart, PitmanYor, fit_mixture
from cgpy.mixture.components.gaussian import GaussianKernel
from cgpy.mixture.sampler import hyperparameters
from tests.mixture import exact

pytestmark = pytest.mark.filterwarnings(
    "ignore::cgpy.errors.ConvergenceWarning", "ignore:`contaminant` is not used"
)

PAPER = stats.uniform(), stats.gamma(2, scale=50), stats.uniform()


def replicated(
    prior, points=exact.POINTS, base=exact.BASE, contaminant=exact.CONTAMINANT, draws=2000
):
    options = {"chains": 1, "warmup": 200, "draws": draws, "seed": 0}
    return fit_mixture([points] * 32, prior, base=base, contaminant=contaminant, **options)


def faults(prior, *parameters, draws=2000):
    found = exact.estimates(replicated(prior, draws=draws))
    return exact.disagreements(found, exact.posterior(*parameters))


def test_the_enumeration_has_every_allocation_once():
    # A partition of n + 1 items, whose extra item marks the block of contaminants.
    assert len(np.unique(exact.allocations(6), axis=0)) == 877


@pytest.mark.parametrize(
    ("sigma", "theta", "beta"),
    [(0.3, 1.2, 0.8), (0.0, 2.0, 0.5), (0.5, 0.0, 0.3), (0.6, -0.5, 0.3), (0.25, 1.0, 1.0)],
)
def test_fixed_hyperparameters(sigma, theta, beta):
    assert faults(Contaminated(PitmanYor(sigma, theta), beta), sigma, theta, beta) == []


def test_the_default_hyperpriors():
    # Some pairs share a cluster once in 10,000 draws, and each replicate should see that.
    assert faults(None, *PAPER, draws=20_000) == []


@pytest.mark.slow
def test_a_beta_that_is_not_conjugate():
    prior = Contaminated(PitmanYor(0.2, dist.Gamma(2.0, 1.0)), dist.Uniform(0.4, 0.9))
    assert faults(prior, 0.2, stats.gamma(2), stats.uniform(0.4, 0.5)) == []


class Finite(GibbsFamily):
    """At most two clusters, from a symmetric Dirichlet law; it has only `sigma` and `log_v`."""

    sigma = -0.5

    def log_v(self, n, k):
        # This is Pitman-Yor with theta = 1, whose factors theta + j sigma are 1, 1/2 and 0.
        return jnp.log(jnp.where(k > 2, 0, jnp.where(k == 2, 0.5, 1))) - gammaln(n + 1.0)


@pytest.mark.slow
def test_a_plain_family_with_a_negative_sigma_and_a_bound_on_its_clusters():
    fit, expected = replicated(Finite()), exact.posterior(-0.5, 1.0, 1.0)
    del expected["theta"]
    assert fit.draws["clusters"].max() == 2
    assert exact.disagreements(exact.estimates(fit), expected) == []


class Complemented(GibbsFamily):
    """Pitman-Yor with theta = 1, whose sigma is not itself a parameter."""

    rest: float

    @property
    def sigma(self):
        return 1 - self.rest

    def log_v(self, n, k):
        return PitmanYor(self.sigma, 1.0).log_v(n, k)


@pytest.mark.slow
def test_a_sigma_that_is_computed_from_another_parameter():
    fit = replicated(Complemented(dist.Uniform(0.0, 1.0)))
    expected = exact.posterior(stats.uniform(), 1.0, 1.0)
    del expected["theta"]
    assert exact.disagreements(exact.estimates(fit), expected) == []


@pytest.mark.slow
@pytest.mark.usefixtures("recompiled")
def test_a_sampler_without_the_jacobian_fails(monkeypatch):
    right = hyperparameters._log_density
    # z[1] is log theta, which is its own log Jacobian.
    monkeypatch.setattr(hyperparameters, "_log_density", lambda *given: right(*given) - given[2][1])
    assert "theta" in faults(None, *PAPER)


@pytest.mark.slow
@pytest.mark.usefixtures("recompiled")
def test_a_sampler_that_leaves_the_point_in_its_cluster_fails(monkeypatch):
    right = GaussianKernel.log_predictive
    monkeypatch.setattr(GaussianKernel, "log_predictive", lambda *given: right(*given[:-1], False))
    assert "similarity" in faults(Contaminated(PitmanYor(0.3, 1.2), 0.8), 0.3, 1.2, 0.8)


@pytest.mark.parametrize("case", [0, 1])
def test_the_seven_reference_points(shared, case):
    reference = json.loads((shared / "reference/seven_points.json").read_text())
    measures = (NormalInverseWishart(**reference[name]) for name in ("base", "contaminant"))
    prior = [Contaminated(PitmanYor(0.25, 1.5), 0.85), None][case]
    fit, values = (
        replicated(prior, np.array(reference["points"]), *measures),
        reference["cases"][case],
    )

    expected = dict(zip(("sigma", "theta", "beta"), values["hyper_mean"], strict=True))
    expected |= {
        name: values[name] for name in ("outlier_probability", "similarity", "clusters_pmf")
    }
    pmf = (fit.draws["clusters"][..., None] == np.arange(8)).mean(axis=(1, 2))
    # An event that is never seen has no sample error: allow it three in the 64,000 draws.
    found = exact.estimates(fit) | {"clusters_pmf": pmf}
    assert exact.disagreements(found, expected, slack=5e-5) == []


@pytest.mark.slow
def test_the_stars_of_ngc_2419(shared):
    points = np.loadtxt(shared / "data/points/ngc2419.csv", delimiter=",", skiprows=1)
    reference = json.loads((shared / "reference/ngc2419.json").read_text())
    fit = fit_mixture([points] * 16, chains=1, draws=2000, seed=0, preset="stars")
    found, p = exact.estimates(fit), np.array(reference["outlier_probability"])
    # The reference has three decimals. Its probabilities are frequencies in 800,000 sweeps, of
    # which about one in forty is effective.
    assert exact.disagreements(found, reference["mean"], slack=5e-4) == []
    slack = 5e-4 + 4 * np.sqrt(p * (1 - p) / 20_000)
    assert exact.disagreements(found, {"outlier_probability": p}, slack) == []
    assert (fit.outlier_probability.mean(axis=0) > 0.5).sum() == 16


@pytest.mark.slow
def test_the_fornax_dwarf_has_over_a_hundred_clusters(shared):
    path = shared / "data/points/dsph_fornax.csv"
    points = np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(4))
    fit = fit_mixture(points, chains=1, warmup=0, draws=300, seed=0, preset="stars")
    assert fit.draws["clusters"].max() > 100
