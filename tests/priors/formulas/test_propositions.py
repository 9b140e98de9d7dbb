"""The paper's results as properties, over random parameters."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import gammaln, poch

from cgpy import (
    Contaminated,
    Dirichlet,
    FiniteDirichlet,
    Gnedin,
    InputError,
    NormalizedGeneralizedGamma,
    PitmanYor,
    Spectrum,
)
from tests.priors import gibbs
from tests.priors.gibbs import FINITE, GAMMA, GNEDIN, PARTITIONS, SAMPLES, STABLE, WAYS, close

pytestmark = pytest.mark.slow

unit, positive = st.floats(0.05, 0.95), st.floats(0.1, 20)
pitman_yor = st.builds(PitmanYor, unit, positive)
families = st.one_of(
    pitman_yor,
    st.builds(Gnedin, unit),
    st.builds(FiniteDirichlet, positive.map(np.negative), st.integers(8, 50)),
)
blocks = st.sampled_from(PARTITIONS)
quick = settings(max_examples=15, phases=[Phase.generate])


def eppf(prior):
    return dict(zip(PARTITIONS, np.exp(prior.log_eppf(SAMPLES)), strict=True))


@quick
@given(positive, st.integers(1, 6), unit, st.integers(0, 2**32))
def test_proposition_1_the_moments_of_a_measure_that_is_built_from_its_atoms(
    weight, species, beta, seed
):
    # Q0 is uniform, A = (0, 0.5) and B = (0.3, 0.9), and P0(A) = 0.1.
    rng, prior = np.random.default_rng(seed), Contaminated(FiniteDirichlet(-weight, species), beta)
    shares, atoms = rng.dirichlet([weight] * species, 20_000), rng.random((20_000, species))
    a = beta * np.sum(shares * (atoms < 0.5), axis=1) + (1 - beta) * 0.1
    b = beta * np.sum(shares * (abs(atoms - 0.6) < 0.3), axis=1)
    products = (a - a.mean()) * (b - b.mean())
    assert abs(a.mean() - prior.measure_mean(0.5, 0.1)) < 4.5 * stats.sem(a)
    assert abs(products.mean() - prior.measure_covariance(0.5, 0.6, 0.2)) < 4.5 * stats.sem(
        products
    )


@quick
@given(st.builds(Gnedin, unit), unit)
def test_proposition_1_the_variance_is_set_by_the_chance_of_a_tie(family, beta):
    prior = Contaminated(family, beta)
    close(
        prior.measure_covariance(0.3, 0.3, 0.3), gibbs.sizes_law(family, beta, 2)[(2,)] * 0.3 * 0.7
    )


@quick
@given(families, unit, blocks)
def test_theorem_1_the_eppf_is_a_binomial_mean_of_v(family, beta, blocks):
    n, k, m1 = sum(blocks), len(blocks), blocks.count(1)
    mean = sum(
        stats.binom.pmf(j, m1, 1 - beta) * gibbs.v(family, n - j, k - j) for j in range(m1 + 1)
    )
    product = np.prod(poch(1 - family.sigma, np.array(blocks) - 1))
    close(eppf(Contaminated(family, beta))[blocks], mean * beta ** (n - m1) * product)


@quick
@given(families, unit, blocks, st.integers(0, 7))
def test_proposition_2_the_predictive_given_the_indicators(family, beta, blocks, j):
    j = min(j, blocks.count(1))
    chances = Contaminated(family, beta).predictive(Spectrum.from_counts(blocks), j)
    ordinary = blocks[: len(blocks) - j]
    law = gibbs.run_urn(family, beta, ordinary, 1)
    close(chances.contaminant, law[ordinary, (), 1])
    close(chances.new - chances.contaminant, law[ordinary, (1,), 0])
    for size in ordinary[:1]:
        close(chances.seen(size), law[(size + 1, *ordinary[1:]), (), 0])


@quick
@given(st.builds(Gnedin, unit), unit, st.sampled_from([(3, 2), (1, 1, 1), (2, 1, 1), (1,)]))
def test_proposition_3_the_predictive_with_the_indicators_summed_out(family, beta, blocks):
    chances = Contaminated(family, beta).predictive(Spectrum.from_counts(blocks))
    law = gibbs.continuation(family, beta, blocks, 1)
    close(chances.new, sum(chance for (_, _, new, extra), chance in law.items() if new or extra))
    for r in blocks:
        grown = (p for (_, old, _, _), p in law.items() if old.count(r + 1) > blocks.count(r + 1))
        close(chances.seen(r) * blocks.count(r), sum(grown))
    # Contamination leaves the odds between repeated species alone, and lowers a singleton's.
    close(chances.seen(2) / chances.seen(5), (2 - family.sigma) / (5 - family.sigma))
    if min(blocks) == 1 < max(blocks):
        assert chances.seen(1) / chances.seen(5) < (1 - family.sigma) / (5 - family.sigma)


@quick
@given(families, unit, unit)
def test_proposition_4_more_contamination_dominates(family, beta, share):
    more, less = (np.exp(Contaminated(family, b).log_eppf(SAMPLES)) for b in (beta * share, beta))
    for count in (SAMPLES.k, SAMPLES.m1):
        assert np.all(np.cumsum(np.bincount(count, WAYS * (more - less))) < 1e-10)


@quick
@given(st.builds(PitmanYor, st.floats(0.4, 0.7), positive), unit, st.integers(2, 9))
def test_proposition_4_the_limits_of_pitman_yor(family, beta, r):
    prior, n, sigma, theta = Contaminated(family, beta), 1e15, family.sigma, family.theta
    for frequency in (None, 1):
        assert prior.species_limit(frequency) == (1, False, 1 - beta, 0)
        assert abs(prior.expected_species(n, frequency) / n - (1 - beta)) < 1e-3
    # The moments of the diversity, whose law is a tilted Mittag-Leffler.
    first, second = (poch(theta / sigma + 1, i) / poch(theta + 1, i * sigma) for i in (1, 2))
    factor = sigma * poch(1 - sigma, r - 1) * np.exp(-gammaln(r + 1)) * beta**sigma
    limit = prior.species_limit(r)
    close(limit, [sigma, False, factor * first, factor**2 * (second - first**2)], 1e-7)
    close(prior.expected_species(n, r) / n**sigma, limit.mean, 1e-6)
    close(family.species_limit(), [sigma, False, first, second - first**2], 1e-7)


def test_proposition_4_the_limit_of_the_generalized_gamma():
    # The diversity is that of the stable process, S = T^-sigma, tilted by exp(-b^(1/sigma) T).
    family = NormalizedGeneralizedGamma(0.5, 0.7)
    density = stats.halfnorm(scale=np.sqrt(2))
    first, second = (
        density.expect(lambda s, i=i: s**i * np.exp(1.4 - (1.4 / s) ** 2)) for i in (1, 2)
    )
    close(family.species_limit(), [0.5, False, first, second - first**2], 1e-3)


def test_the_limits_without_a_power_law():
    close(Dirichlet(3).species_limit()[:3], [0, True, 3])
    close(Dirichlet(3).species_limit(2), [0, False, 1.5, 1.5])
    assert FINITE.species_limit() == (0, False, 3, 0)
    assert FINITE.species_limit(2) == GNEDIN.species_limit(1) == (0, False, 0, 0)
    assert GNEDIN.species_limit().mean == np.inf


@quick
@given(families, unit, st.integers(0, 2**32))
def test_proposition_5_contamination_favours_singletons(family, beta, seed):
    rng, n, k = np.random.default_rng(seed), SAMPLES.n, SAMPLES.k
    other = SAMPLES[[rng.choice(np.flatnonzero((n == n[i]) & (k == k[i]))) for i in range(len(n))]]
    mixed, plain = (Contaminated(family, b).log_eppf_ratio(SAMPLES, other) for b in (beta, 1))
    np.testing.assert_array_equal(
        np.sign(np.round(mixed - plain, 9)), np.sign(SAMPLES.m1 - other.m1)
    )


def with_singletons(m1, n=50, k=30):
    return Spectrum.from_counts([1] * m1 + [2] * (k - m1 - 1) + [n - m1 - 2 * (k - m1 - 1)])


@quick
@given(pitman_yor, unit, st.integers(10, 14))
def test_lemma_1_more_singletons_raise_the_likelihood_ratio(family, beta, m1):
    prior, pair = Contaminated(family, beta), [with_singletons(m) for m in (m1, m1 + 1)]
    fewer, more = (prior.structural_singletons_log_pmf(s, np.arange(m1 + 1)) for s in pair)
    assert np.all(np.diff(more - fewer) > 0)
    rise = np.diff([prior.predictive(sample).new for sample in pair])[0]
    assert rise * (family.theta * (1 - family.sigma) - family.sigma * (50 - 30)) > -1e-12


@pytest.mark.parametrize("family", [STABLE, FINITE], ids=str)
@pytest.mark.parametrize("beta", [0.7, 1.0])
def test_the_law_of_the_number_of_species(family, beta):
    prior, n = Contaminated(family, beta), 150
    for size in (0, 1, 7):
        law = gibbs.sizes_law(family, beta, size)
        expected = np.bincount(list(map(len, law)), list(law.values()), minlength=10)
        close(np.exp([prior.species_log_pmf(size, k) for k in range(10)]), expected, 1e-7)

    # The law of the discrete part's species after each number of draws, then of the rest.
    i, k = np.tril_indices(n)
    new = np.zeros((n, n + 1))
    new[i, k] = family.step_weights(i, k)[0]
    law, expected = np.eye(n + 1)[0], np.zeros(n + 1)
    for draws in range(n + 1):
        expected[n - draws :] += stats.binom.pmf(draws, n, beta) * law[: draws + 1]
        law = law * (1 - new[draws % n]) + np.roll(law * new[draws % n], 1)
    chosen = [1, 3, 20, 45, 60, 100, 149, 150]
    got = np.exp([prior.species_log_pmf(n, k) for k in chosen])
    np.testing.assert_allclose(got, expected[chosen], rtol=1e-7)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: GAMMA.measure_mean(1.5), r"base must lie in \[0, 1\]"),
        (lambda: GAMMA.measure_mean("A"), "base must be a number"),
        (lambda: GAMMA.measure_covariance(0.2, 0.5, 0.3), "as an intersection does"),
        (lambda: GAMMA.species_log_pmf(10, 2.5), "k must be a whole number"),
        (lambda: Gnedin().species_limit(), "needs a value for gamma"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()
