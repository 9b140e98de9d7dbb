import numpy as np
import pytest
from scipy import optimize

from cgpy import (
    Contaminated,
    ConvergenceWarning,
    PitmanYor,
    Spectrum,
    empirical_bayes,
    posterior_mode,
)
from tests.species.exact import SAMPLE, THETA

pytestmark = pytest.mark.slow

CLEAN = Spectrum.from_frequencies([1, 2, 3, 4, 7, 20, 90], [12, 14, 9, 6, 5, 3, 1])
BATCH = Spectrum.stack([SAMPLE, CLEAN, Spectrum.from_counts([[0]])])


def by_scipy(sample, log_hyperprior):
    def loss(x):
        return -Contaminated(PitmanYor(*x[:2]), x[2]).log_eppf(sample) - log_hyperprior(x[1])

    bounds = [(0, 0.99), (1e-3, 1e3), (0.01, 1)]
    return optimize.minimize(loss, [0.3, 10, 0.9], method="SLSQP", bounds=bounds, tol=1e-12).x


@pytest.mark.parametrize(
    ("estimate", "log_hyperprior"), [(posterior_mode, THETA.logpdf), (empirical_bayes, lambda _: 0)]
)
def test_the_maximum_is_scipys_inside_the_ranges_and_at_their_ends(estimate, log_hyperprior):
    with pytest.warns(ConvergenceWarning, match="empty"):
        fit = estimate(BATCH)
    found = np.transpose(list(fit.prior.parameters().values()))
    expected = [by_scipy(sample, log_hyperprior) for sample in (SAMPLE, CLEAN)]
    np.testing.assert_allclose(found[:2], expected, rtol=1e-3, atol=1e-4)
    np.testing.assert_allclose(fit.log_likelihood[:2], fit.prior.log_eppf(BATCH)[:2])
    assert list(fit.status) == ["ok", "ok", "the sample is empty"]
    assert np.isnan(found[2]).all()


def test_a_huge_sample_gives_back_its_parameters():
    prior = Contaminated(PitmanYor(0.5, 1000), 0.99)
    sample = prior.simulate(4 * 10**6, seed=0)
    fit = posterior_mode(sample)
    assert fit.status == "ok"
    assert fit.log_likelihood >= prior.log_eppf(sample)
    assert fit.prior.family.sigma == pytest.approx(0.5, abs=0.01)
