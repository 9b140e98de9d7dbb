"""Hyperpriors that reach beyond their range, which may itself depend on another parameter."""

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import integrate, stats

from cgpy import Contaminated, Dirichlet, InputError, PitmanYor, Spectrum, fit_species
from cgpy.inference.hyperprior import Hyperprior

pytestmark = pytest.mark.filterwarnings("ignore::cgpy.DataWarning")

RESTRICTED = {
    "theta may pass -sigma": PitmanYor(theta=dist.Uniform(-0.9, 1)),
    "theta is always negative": PitmanYor(theta=dist.Uniform(-0.9, -0.5)),
    "sigma is narrow": PitmanYor(dist.Uniform(0.2, 0.4), dist.Uniform(-0.3, 1)),
    "both reach beyond": PitmanYor(dist.Uniform(-1, 2), dist.Uniform(-3, 1)),
    "sigma is fixed": PitmanYor(0.3, dist.Uniform(-0.9, 1)),
    "theta is fixed": PitmanYor(theta=-0.4),
    "beta too": Contaminated(PitmanYor(theta=dist.Uniform(-0.9, 1)), dist.Uniform(0.5, 2)),
    "no other parameter": Dirichlet(dist.Uniform(-1, 1)),
}
WHOLE = [
    Contaminated(PitmanYor()),
    PitmanYor(dist.Uniform(0.5, 0.9), dist.Uniform(-0.5, 1)),
    PitmanYor(dist.Uniform(0.5, 0.9), -0.5),
    PitmanYor(0.3, dist.Uniform(-0.3, 1)),
]


@pytest.mark.slow
@pytest.mark.parametrize("prior", RESTRICTED.values(), ids=RESTRICTED)
def test_one_observation_has_marginal_likelihood_one(prior):
    assert Hyperprior.of(prior).is_restricted()
    fit = fit_species(Spectrum.from_counts([1]), prior, method="quadrature")
    assert fit.log_marginal_likelihood == pytest.approx(0, abs=3e-3)


@pytest.mark.parametrize("prior", WHOLE, ids=repr)
def test_a_hyperprior_within_its_range_needs_no_normalising(prior):
    assert not Hyperprior.of(prior).is_restricted()


@pytest.mark.parametrize(("low", "high"), [(-0.9, 1), (-0.9, -0.5)])
def test_the_evidence_is_that_of_the_jointly_restricted_hyperprior(low, high):
    def over_the_allowed_values(function):
        def lowest_theta(sigma):
            return min(max(low, -sigma), high)

        return integrate.dblquad(function, 0, 1, lowest_theta, high, epsabs=1e-10)[0]

    def eppf(theta, sigma):
        """That of the frequencies 3 and 1."""
        blocks = (1 - sigma) * (2 - sigma)
        return blocks * (theta + sigma) / ((theta + 1) * (theta + 2) * (theta + 3))

    evidence = over_the_allowed_values(eppf)
    mean = over_the_allowed_values(lambda theta, sigma: sigma * eppf(theta, sigma)) / evidence
    mass = over_the_allowed_values(lambda theta, sigma: stats.uniform.pdf(sigma))
    prior = PitmanYor(theta=dist.Uniform(low, high))
    fit = fit_species(Spectrum.from_counts([3, 1]), prior, method="quadrature")
    assert fit.status == "ok"
    assert fit.log_marginal_likelihood == pytest.approx(np.log(evidence / mass), abs=1e-3)
    assert fit.mean("sigma") == pytest.approx(mean, abs=1e-3)


def test_hyperpriors_without_any_allowed_pair_are_refused():
    prior = PitmanYor(dist.Uniform(0, 0.3), dist.Uniform(-0.9, -0.5))
    with pytest.raises(InputError, match="no mass on values that PitmanYor allows together"):
        fit_species(Spectrum.from_counts([3, 1]), prior)
