from collections import Counter

import jax
import numpy as np
import pytest
from scipy import stats

from cgpy import Contaminated, PitmanYor, Spectrum
from cgpy.runtime.batching import use_threads, use_vmap
from tests.priors import urn

PRIOR = Contaminated(PitmanYor(0.4, 3), 0.8)


@pytest.mark.parametrize("prior", [PRIOR, Contaminated(PitmanYor(0.5, -0.3), 0.9)], ids=str)
def test_partitions_follow_the_eppf(prior):
    with use_vmap():
        batch = prior.simulate(6, seed=0, replicates=8192)
    seen = Counter(map(tuple, map(np.repeat, batch.frequency, batch.species)))
    partitions = list(urn.partitions(6))
    chances = [
        np.exp(prior.log_eppf(Spectrum.from_counts(p))) * urn.set_partitions(p) for p in partitions
    ]
    observed = [seen[p[::-1]] for p in partitions]
    assert stats.chisquare(observed, 8192 * np.array(chances)).pvalue > 1e-4


def test_large_samples_have_the_expected_spectrum():
    batch = PRIOR.simulate(3000, seed=1, replicates=400)
    assert (batch.n == 3000).all()
    for r in (None, 1, 2, 10):
        counts = batch.k if r is None else batch.count(r)
        assert abs(counts.mean() - PRIOR.expected_species(3000, r)) < 4 * stats.sem(counts)


def test_a_fixed_number_of_contaminants():
    one_species = Contaminated(PitmanYor(0, 1e-12), 0.75)
    assert (one_species.simulate(200, 0, 20, fixed_contaminants=True).m1 == 50).all()
    assert one_species.simulate(200, 0, 20).m1.std() > 0


def test_a_replicate_depends_on_the_seed_and_its_index_alone():
    batch = PRIOR.simulate([500, 500, 3000], seed=2)
    with use_threads(1):
        assert PRIOR.simulate(500, seed=2, replicates=2) == batch[:2]
    assert PRIOR.simulate(500, seed=2) == batch[0] != batch[1]


def test_simulation_under_the_callers_jit_gives_the_same_samples():
    with jax.enable_x64(True):
        traced = jax.jit(lambda prior: prior.simulate(500, 2, 2))(PRIOR)
        keys = jax.random.split(jax.random.key(0), 3)
        assert jax.eval_shape(jax.vmap(lambda key: PRIOR.simulate(500, key).k), keys).shape == (3,)
    assert traced == PRIOR.simulate(500, 2, 2)
