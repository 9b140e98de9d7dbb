"""Each family's weights and EPPF, and what a family refuses."""

import itertools

import jax
import mpmath as mp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy.special import gammaln, poch

import cgpy
from cgpy import Contaminated, FiniteDirichlet, InputError, NormalizedGeneralizedGamma, Spectrum
from tests.priors import gibbs, urn
from tests.priors.formulas.test_formulas import moments
from tests.priors.gibbs import FAMILIES, FINITE, GNEDIN, PARTITIONS, SAMPLES, WAYS, close

every_family = pytest.mark.parametrize(
    "family", [*FAMILIES, cgpy.PitmanYor(0.5, -0.2), cgpy.Dirichlet(3)], ids=str
)
N, K = np.array([(0, 0), *(np.array(np.tril_indices(8)).T + 1)]).T


@every_family
def test_weights_match_their_definitions(family):
    v = np.vectorize(lambda n, k: gibbs.v(family, int(n), int(k)))
    close(np.exp(family.log_v(N, K)), v(N, K))
    n, k = (x[v(N, K) > 0][1:] for x in (N, K))
    close(family.step_weights(n, k), [v(n + 1, k + 1) / v(n, k), v(n + 1, k) / v(n, k)])


def assert_recurrence(family, n, k):
    after = np.logaddexp(
        family.log_v(n + 1, k + 1), np.log(n - family.sigma * k) + family.log_v(n + 1, k)
    )
    # log V is about n log n, and so is its rounding error in units of 1e-16.
    assert np.all(np.isclose(after, family.log_v(n, k), 0, 1e-10 + 4e-15 * n * np.log(n)))


@every_family
def test_the_recurrence_holds_at_large_and_fractional_counts(family):
    n = np.repeat([1, 2, 7.5, 40, 1e3, 1e6, 1e9], 5)
    k = np.maximum(1, n * np.tile([0, 1e-3, 0.03, 0.5, 1], 7))
    assert_recurrence(family, n, np.minimum(k, 2) if family is FINITE else k)


def gamma_grid():
    sigma, theta = [0, 1e-6, 0.01, 0.1, 0.5, 0.9, 0.999], [1e-6, 1e-3, 0.1, 1, 100, 1e5, 1e9]
    rows = itertools.product(sigma, theta, [1, 2, 5, 40, 1e3, 1e6], [0, 1e-3, 0.03, 0.5, 1])
    sigma, theta, n, share = np.array(list(rows)).T
    return NormalizedGeneralizedGamma(sigma, theta), n, np.maximum(1, np.round(share * n))


def test_the_generalized_gamma_recurrence_holds_over_the_whole_range():
    assert_recurrence(*gamma_grid())


def test_the_generalized_gamma_obeys_the_bound_behind_its_single_peak():
    family, n, k = gamma_grid()
    n, k = n + 2, k + 2
    before, after = ((n + i) * family.step_weights(n + i, k + i)[0] for i in (0, 1))
    assert np.all(after / before <= (k - 1) / (k - 2))


def test_the_generalized_gamma_lies_between_dirichlet_and_stable():
    for values, limit in {(0, 3): cgpy.Dirichlet(3), (0.6, 1e-14): gibbs.STABLE}.items():
        close(np.exp(NormalizedGeneralizedGamma(*values).log_v(N, K)), np.exp(limit.log_v(N, K)))


def log_v_by_mpmath(sigma, theta, n, k):
    def log_integrand(v):
        return (n - 1) * mp.log(-mp.expm1(-v)) + sigma * k * v - theta * mp.expm1(sigma * v) / sigma

    peak = max(mp.linspace(0.1, 30, 300), key=log_integrand)
    knots = [peak + d for d in (-2, -0.3, -0.1, -0.05, 0, 0.05, 0.1, 0.3, 2)]
    integral = mp.quad(lambda v: mp.exp(log_integrand(v) - log_integrand(peak)), knots)
    return k * mp.log(theta) - mp.loggamma(n) + log_integrand(peak) + mp.log(integral)


@mp.workdps(30)
def test_the_generalized_gamma_and_its_gradient_match_mpmath_at_a_million():
    point = 0.4, 30.0, 1e6, 12_000.5
    with jax.enable_x64(True):
        both = jax.value_and_grad(lambda x: NormalizedGeneralizedGamma(*x[:2]).log_v(*x[2:]))
        value, slopes = jax.jit(both)(point)
    exact, step = mp.matrix(point), mp.mpf("1e-10")
    centre = log_v_by_mpmath(*exact)
    assert abs(float(value) - centre) < 2e-8
    moved = [log_v_by_mpmath(*(exact + step * mp.eye(4)[:, i])) for i in range(4)]
    close(slopes, [(other - centre) / step for other in moved], rtol=1e-6)


@every_family
def test_plain_eppfs_sum_to_one(family):
    v = dict(zip(zip(N, K, strict=True), np.exp(family.log_v(N, K)), strict=True))
    for n in range(1, 9):
        chances = [
            urn.set_partitions(b) * v[n, len(b)] * poch(1 - family.sigma, np.array(b) - 1).prod()
            for b in urn.partitions(n)
        ]
        close(sum(chances), 1)


@pytest.mark.slow
@pytest.mark.parametrize("family", [FINITE, GNEDIN], ids=str)
@pytest.mark.parametrize("beta", [0.7, 1.0])
def test_contaminated_eppfs_sum_to_one_and_match_the_urn(family, beta):
    chances = WAYS * np.exp(Contaminated(family, beta).log_eppf(SAMPLES))
    close(chances.sum(), 1)
    law = gibbs.sizes_law(family, beta, 7)
    close(chances, [law[blocks] for blocks in PARTITIONS])


def test_a_finite_family_forces_its_surplus_species_to_be_structural():
    n, k, m1, beta, species = 5000, 1400, 1100, 0.8, 500
    sample = Spectrum.stack([Spectrum.from_frequencies([1, 13], [m1, k - m1])] * len(PARTITIONS))
    j = np.arange(k - species, m1 + 1)
    log_v = gammaln(species + 1) - gammaln(species - k + j + 1) + (k - j) * np.log(0.5)
    log_v += gammaln(species / 2) - gammaln(species / 2 + n - j)
    ways = gammaln(m1 + 1) - gammaln(j + 1) - gammaln(m1 - j + 1)
    expected = np.logaddexp.reduce(log_v + ways + (n - j) * np.log(beta) + j * np.log(1 - beta))
    expected += (k - m1) * (gammaln(13.5) - gammaln(1.5))
    close(Contaminated(FiniteDirichlet(-0.5, species), beta).log_eppf(sample), expected, 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(("sigma", "species"), [(-0.7, 3), (-4, 2), (-4, 1), (-0.01, 1), (-1, 40)])
@pytest.mark.parametrize("blocks", [(), (1,), (1, 3), (1, 1, 3)])
def test_finite_means_and_variances_match_the_urn(sigma, species, blocks):
    family, blocks = FiniteDirichlet(sigma, species), blocks[:species]
    law = gibbs.run_urn(family, 0.8, blocks, 5)
    counts = [
        (len(new) + extra, new.count(2), old.count(1), (old + new).count(1) + extra)
        for old, new, extra in law
    ]
    mean = np.average(counts, axis=0, weights=list(law.values()))
    variance = np.average((counts - mean) ** 2, axis=0, weights=list(law.values()))
    got = moments(Contaminated(family, 0.8), sum(blocks), len(blocks), blocks.count(1), 5)
    np.testing.assert_allclose(got, np.transpose([mean, variance]), rtol=1e-8, atol=1e-10)


class Unfinished(cgpy.GibbsFamily):
    sigma = 0.5


class Ewens(cgpy.GibbsFamily):
    """The Dirichlet process at theta = 1, which is right only at sigma = 0 and shift = 0."""

    sigma: float = cgpy.parameter()
    shift: float = cgpy.parameter()

    def log_v(self, n, k):
        return self.shift - jax.scipy.special.gammaln(n + 1)


def test_a_users_family_needs_no_case_for_the_empty_sample():
    close(Ewens(0, 0).log_v(N[:15], K[:15]), -gammaln(N[:15] + 1))


MANY = Spectrum.from_counts([2, 2, 2, 1, 1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cgpy.NormalizedStable(0), r"sigma must lie in \(0, 1\); got 0"),
        (lambda: cgpy.NormalizedInverseGaussian(-1), r"theta must lie in \(0, inf\)"),
        (lambda: NormalizedGeneralizedGamma(1, 1), r"sigma must lie in \[0, 1\)"),
        (lambda: NormalizedGeneralizedGamma(0.5, 0), r"theta must lie in \(0, inf\)"),
        (lambda: cgpy.Gnedin([0.5, 1]), r"gamma must lie in \(0, 1\); got 1"),
        (lambda: FiniteDirichlet(0.5, 3), r"sigma must lie in \(-inf, 0\)"),
        (lambda: FiniteDirichlet(-1, 2.5), "species must be a whole number from 1"),
        (lambda: FiniteDirichlet(-1), "whole number, so it must be fixed"),
        (lambda: FiniteDirichlet(-1, dist.Poisson(3)), "whole number, so it must be fixed"),
        (lambda: FINITE.predictive(MANY), "more species than"),
        (lambda: Contaminated(FINITE, 0.5).predictive(MANY, 1), "more species than"),
        (lambda: FINITE.simulate_continuation(MANY, 5), "more species than"),
        (lambda: Unfinished(), "must define sigma and log_v"),
        (lambda: Ewens(1, 0), r"sigma must lie in \(-inf, 1\)"),
        (lambda: Ewens(0, 1), r"log_v\(1, 1\) must be 0"),
        (lambda: Ewens(0.5, 0), "but does not at n = 1, k = 1"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()
