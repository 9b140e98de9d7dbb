"""The closed forms of Pitman-Yor, against enumeration and against full sums in mpmath."""

import jax
import mpmath as mp
import numpy as np
import pytest

from cgpy import Contaminated, Dirichlet, PitmanYor, Spectrum
from cgpy.priors.formulas import expectations
from cgpy.runtime.precision import elementwise
from tests.priors import urn

pytestmark = pytest.mark.slow

LIMITS = {
    "ordinary": (0.4, 20.0, 0.8),
    "sigma 0": (0.0, 5.0, 0.9),
    "sigma near 0": (1e-13, 100.0, 0.7),
    "sigma near 1": (0.999, 2.0, 0.99),
    "theta 0": (0.5, 0.0, 0.6),
    "theta negative": (0.7, -0.69, 0.95),
    "beta 1": (0.3, 10.0, 1.0),
    "beta small": (0.3, 10.0, 0.01),
}
SAMPLES = {
    "no singletons": {4: 1, 12: 1, 15: 1},
    "one observation": {1: 1},
    "one species": {21: 1},
    "all singletons": {1: 50},
    "many, all singletons": {1: 1500},
    "one doubleton": {1: 2000, 2: 1},
    "thousands": {1: 3000, 2: 400, 3: 90, 50: 20, 4000: 2},
}
limits = pytest.mark.parametrize("values", LIMITS.values(), ids=LIMITS)


@pytest.fixture(autouse=True)
def exact():
    with mp.workdps(urn.DIGITS):
        yield


def prior_at(sigma, theta, beta):
    return Contaminated(PitmanYor(sigma, theta), beta)


def spectrum(rows):
    return Spectrum.from_frequencies(list(rows), list(rows.values()))


def eppf(prior, partitions):
    return np.exp([prior.log_eppf(Spectrum.from_counts(blocks)) for blocks in partitions])


def close(got, expected):
    np.testing.assert_allclose(got, np.array(expected, dtype=float), rtol=1e-9, atol=1e-13)


@pytest.mark.parametrize(
    "prior", [*(prior_at(*v) for v in LIMITS.values()), PitmanYor(0.3, 1), Dirichlet(2)], ids=str
)
def test_eppfs_sum_to_one_and_are_consistent(prior):
    for n in range(1, 9):
        partitions = list(urn.partitions(n))
        chances = eppf(prior, partitions)
        close(chances @ list(map(urn.set_partitions, partitions)), 1)
        for blocks, chance in zip(partitions, chances, strict=True):
            grown = np.array([*blocks, 0]) + np.eye(len(blocks) + 1, dtype=int)
            close(eppf(prior, grown).sum(), chance)


@limits
@pytest.mark.parametrize("rows", SAMPLES.values(), ids=SAMPLES)
def test_the_eppf_and_the_predictive_match_mpmath(values, rows):
    prior, sample, (sigma, _, beta) = prior_at(*values), spectrum(rows), values
    n, k, m1 = int(sample.n), int(sample.k), int(sample.m1)
    terms = urn.terms(*values, n, k, m1)
    total = mp.fsum(terms)
    close(prior.log_eppf(sample), urn.log_eppf(*values, rows))
    close(prior.expected_structural_singletons(sample), mp.fdot(terms, range(m1 + 1)) / total)
    mode = int(np.argmax(terms))
    close(np.exp(prior.structural_singletons_log_pmf(sample, mode)), terms[mode] / total)

    chances = prior.predictive(sample)
    close(chances.new, mp.fsum(urn.terms(*values, n + 1, k + 1, m1 + 1)) / total)
    close(chances.contaminant, 1 - beta)
    if m1:
        close(chances.seen(1), (1 - sigma) * mp.fsum(urn.terms(*values, n + 1, k, m1 - 1)) / total)
    close(chances.new + sum(count * chances.seen(r) for r, count in rows.items()), 1)


def test_the_predictive_given_the_indicators():
    chances = prior_at(0.5, 2, 0.8).predictive(spectrum({1: 3, 4: 2}), structural_singletons=2)
    close(
        [chances.new, chances.seen(1), chances.seen(4)], [0.2 + 0.8 * 3.5 / 11, 0.4 / 11, 2.8 / 11]
    )


@limits
@pytest.mark.parametrize("r", [None, 1, 3, 45])
def test_expectations_match_mpmath(values, r):
    prior = prior_at(*values)
    for n in (0, 1, 9, 45, 400):
        close(prior.expected_species(n, r), urn.new_given(*values, 0, 0, n, r))
    for rows in ({1: 5}, {4: 2}, {1: 3, 10**9: 1}):
        sample = spectrum(rows)
        n, k = int(sample.n), int(sample.k)
        terms = urn.terms(*values, n, k, int(sample.m1))
        for m in (1, 60):
            given = [urn.new_given(*values, n - j, k - j, m, r) for j in range(len(terms))]
            close(prior.expected_new_species(sample, m, r), mp.fdot(terms, given) / mp.fsum(terms))


@pytest.mark.parametrize("r", [None, 2])
def test_expectations_with_thousands_of_singletons(r):
    values, sample = LIMITS["ordinary"], spectrum(SAMPLES["thousands"])
    n, k = int(sample.n), int(sample.k)
    terms = urn.terms(*values, n, k, int(sample.m1))
    kept = {j: t for j, t in enumerate(terms) if t > max(terms[::20]) * 1e-14}
    given = [urn.new_given(*values, n - j, k - j, 6, r) for j in kept]
    expected = mp.fdot(kept.values(), given) / mp.fsum(terms)
    close(prior_at(*values).expected_new_species(sample, 6, r), expected)


def test_a_billion_draws_match_the_binomial_integral():
    # E (a)_L / (b)_L = 2F1(-m, b - a; b; beta) for L ~ Binomial(m, beta), by Euler's integral.
    sigma, theta, beta, m = 0.4, 20.0, 0.8, 10**9

    def integrand(t):
        return (
            t ** (-sigma - 1) * (1 - t) ** (theta + sigma - 1) * mp.expm1(m * mp.log1p(-beta * t))
        )

    tail = mp.quad(lambda s: integrand(mp.exp(s)) * mp.exp(s), np.linspace(-100, 0, 51).tolist())
    discrete = theta / sigma * tail / mp.beta(-sigma, theta + sigma)
    np.testing.assert_allclose(
        prior_at(sigma, theta, beta).expected_species(m) - m * (1 - beta),
        float(discrete),
        rtol=1e-9,
    )


@elementwise
def moments(prior, n, k, m1, m):
    pairs = prior, n, k, m, jax.numpy.asarray(2.0)
    return (
        expectations.new_species(prior, n, k, m),
        (expectations.new_with_frequency(*pairs), expectations.new_with_frequency_variance(*pairs)),
        expectations.singletons_left(prior, n, k, m1, m),
        expectations.singletons_after(prior, n, k, m1, m),
    )


@limits
@pytest.mark.parametrize("blocks", [(), (1,), (1, 1, 3)])
def test_means_and_variances_match_the_urn(values, blocks):
    law = urn.run_urn(*values, blocks, 6)
    counts = [
        (len(new) + extra, new.count(2), old.count(1), (old + new).count(1) + extra)
        for old, new, extra in law
    ]
    mean = np.average(counts, axis=0, weights=list(law.values()))
    variance = np.average((counts - mean) ** 2, axis=0, weights=list(law.values()))
    got = np.array(moments(prior_at(*values), sum(blocks), len(blocks), blocks.count(1), 6))
    close(got[:, 0], mean)
    np.testing.assert_allclose(got[:, 1], variance, rtol=1e-4, atol=1e-9)


gradient = jax.jit(jax.grad(lambda prior, sample: prior.log_eppf(sample)))


@limits
@pytest.mark.parametrize("rows", [{1: 100, 2: 5}, {1: 50}, {4: 1, 12: 1}])
def test_gradients_match_mpmath_at_the_limits(values, rows):
    with jax.enable_x64(True):
        got = jax.tree.leaves(gradient(prior_at(*values), spectrum(rows).padded()))
    orders = np.eye(3, dtype=int).tolist()
    expected = [mp.diff(lambda *v: urn.log_eppf(*v, rows), values, order) for order in orders]
    np.testing.assert_allclose(got, np.array(expected, dtype=float), rtol=1e-8, atol=1e-9)
