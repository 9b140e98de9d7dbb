"""Sequences and continuations, against the urn's exact law."""

from collections import defaultdict

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

from cgpy import Contaminated, InputError, PitmanYor, Spectrum
from cgpy.runtime.batching import use_threads
from tests.mixture.exact import allocations
from tests.priors import gibbs
from tests.priors.gibbs import FINITE, GAMMA, GNEDIN

PITMAN_YOR = PitmanYor(0.4, 1.5)
PRIOR = Contaminated(PITMAN_YOR, 0.8)


def rooms(seating):
    """Each sequence with 0 for a contaminant, and the social tables numbered from 1."""
    for labels, alone in zip(seating.labels, seating.contaminant, strict=True):
        assert np.all(np.diff(np.maximum.accumulate(np.r_[-1, labels])) <= 1)
        assert np.all(np.bincount(labels)[labels[alone]] == 1)
        yield tuple(np.where(alone, 0, 1 + np.searchsorted(np.unique(labels[~alone]), labels)))


@pytest.mark.parametrize("family", [GAMMA, FINITE], ids=str)
def test_the_restaurant_follows_the_eppf(family):
    law = {}
    for row in allocations(4):
        sizes = np.bincount(row)[1:]
        blocks = np.prod([i - family.sigma for size in sizes for i in range(1, size)])
        chance = gibbs.v(family, int(sizes.sum()), len(sizes)) * blocks
        if chance:
            law[tuple(row)] = chance * 0.8 ** sizes.sum() * 0.2 ** (4 - sizes.sum())
    with use_threads(1):
        assert gibbs.follows(rooms(Contaminated(family, 0.8).restaurant(4, 0, 1500)), law)


def test_the_urn_follows_the_papers_rule():
    sigma, theta, strip, law = 0.4, 1.5, 0.6, {}
    for row in allocations(4):
        chance = 1.0
        for i, label in enumerate(row):
            balls = np.bincount(row[:i], minlength=1) - sigma
            balls[0] += sigma + strip
            chance *= [*balls, theta + sigma * (len(balls) - 1)][label] / (strip + theta + i)
        law[tuple(row)] = chance
    with use_threads(1):
        assert gibbs.follows(rooms(PITMAN_YOR.strip_and_solid_urn(4, strip, None, 0, 2000)), law)
    assert not PITMAN_YOR.strip_and_solid_urn(50, 0).contaminant.any()
    assert PITMAN_YOR.strip_and_solid_urn(50, 1, solid=0).contaminant.all()


def test_long_sequences_have_the_expected_spectrum():
    counts = list(map(np.bincount, PRIOR.restaurant(3000, seed=1, replicates=200).labels))
    for r in (None, 1, 2, 10):
        found = [len(one) if r is None else np.sum(one == r) for one in counts]
        assert abs(np.mean(found) - PRIOR.expected_species(3000, r)) < 4 * stats.sem(found)


def test_values_come_from_the_two_measures_and_are_shared_at_a_table():
    measures = {"base": dist.Normal(np.zeros(2), 1), "contaminant": dist.Normal(np.ones(2), 5)}
    labels, alone, values = Contaminated(PitmanYor(0.4, 90), 0.8).restaurant(2000, 2, **measures)
    first = np.unique(labels, return_index=True)[1]
    np.testing.assert_array_equal(values, values[first][labels])
    assert len(np.unique(values[:, 0])) == len(first)
    assert stats.kstest(values[first][~alone[first]].ravel(), stats.norm.cdf).pvalue > 1e-4
    assert stats.kstest(values[alone].ravel(), stats.norm(1, 5).cdf).pvalue > 1e-4


def test_a_replicate_depends_on_the_seed_and_its_index_alone():
    batch = Contaminated(PITMAN_YOR, [0.8, 0.3]).restaurant(50, seed=3)
    np.testing.assert_array_equal(PRIOR.restaurant(50, seed=3).labels, batch.labels[0])
    assert PRIOR.restaurant(0).labels.shape == (0,)


def sizes(batch):
    return map(tuple, map(np.repeat, batch.frequency, batch.species))


@pytest.mark.slow
def test_a_continuation_follows_the_posterior_urn():
    family, blocks, law = PITMAN_YOR, (1, 1, 1, 3), defaultdict(float)
    for (j, old, new, extra), chance in gibbs.continuation(family, 0.8, blocks, 3).items():
        fresh = (1,) * extra + new
        law[tuple(sorted((1,) * j + old + fresh)), fresh, j + extra] += chance
    with use_threads(1):
        combined, new, structural = Contaminated(family, 0.8).simulate_continuation(
            Spectrum.from_counts(blocks), 3, seed=0, replicates=2000
        )
    assert gibbs.follows(zip(sizes(combined), sizes(new), structural, strict=True), law)


def test_a_batch_of_huge_samples_continues_as_expected():
    sample = Spectrum.from_frequencies([1, 2, 10**9], [3000, 500, 1])
    prior = Contaminated(PitmanYor(0.5, 10**8), 0.999)
    combined, new, _ = prior.simulate_continuation(Spectrum.stack([sample] * 100), 2000, seed=0)
    assert np.all(combined.n == sample.n + 2000)
    assert np.all(combined.k == sample.k + new.k)
    assert abs(new.k.mean() - prior.expected_new_species(sample, 2000)) < 4 * stats.sem(new.k)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PRIOR.restaurant(5, base=dist.Poisson(3)), "base must be a continuous"),
        (lambda: PRIOR.restaurant(5, contaminant=dist.Normal()), "base must be a continuous"),
        (
            lambda: PRIOR.restaurant(5, base=dist.Normal(np.ones(2)), contaminant=dist.Normal()),
            "values of shape",
        ),
        (lambda: PRIOR.restaurant(10**12), "at most"),
        (lambda: GNEDIN.strip_and_solid_urn(5, 1), "give the weight of the solid balls"),
        (lambda: GNEDIN.strip_and_solid_urn(5, -1, 1), r"strip must lie in \[0, inf\)"),
        (lambda: GNEDIN.strip_and_solid_urn(5, 0, 0), "the urn is empty"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()
