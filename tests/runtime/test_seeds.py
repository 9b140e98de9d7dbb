"""Every `seed` also takes a JAX key."""

import jax
import numpy as np
import pytest

import cgpy
from cgpy.runtime.seeds import resolve_seed
from tests.studies import toy

SAMPLE = cgpy.Spectrum.from_frequencies([1, 2, 3, 4, 9, 40], [30, 12, 7, 4, 2, 1])
POINTS = np.random.default_rng(0).normal(size=(30, 2))
PRIOR = cgpy.Contaminated(cgpy.PitmanYor(0.3, 5), 0.9)


def mixture(seed):
    fit = cgpy.fit_mixture(POINTS, chains=1, warmup=10, draws=10, seed=seed)
    return fit.simulate(2, seed=seed)


CALLS = {
    "species": lambda seed: cgpy.fit_species(SAMPLE, method="quadrature", seed=seed).draws["beta"],
    "mixture": mixture,
    "splits": lambda seed: cgpy.cross_validate(SAMPLE, cgpy.extrapolate, splits=3, seed=seed).truth,
    "restaurant": lambda seed: PRIOR.restaurant(30, seed=seed).labels,
    "urn": lambda seed: PRIOR.family.strip_and_solid_urn(30, 1, seed=seed).labels,
    "continuation": lambda seed: PRIOR.simulate_continuation(SAMPLE, 30, seed=seed).new.species,
    "study": lambda seed: toy.study(seed=seed).run(workers=0).table["seed"].tolist(),
}


@pytest.mark.filterwarnings("ignore::cgpy.ConvergenceWarning")
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_key_is_the_seed_that_its_words_spell(call):
    _, key = jax.random.split(jax.random.key(0))
    high, low = map(int, jax.random.key_data(key))
    np.testing.assert_equal(call(key), call((high << 32) + low))


@pytest.mark.parametrize("make", [jax.random.key, jax.random.PRNGKey])
def test_keys_of_both_kinds_may_be_one_for_each_replicate(make):
    assert resolve_seed(make(7), 2)[0] == 7
    assert resolve_seed([make(3), make(7)], 2)[0] == (3, 7)
    assert resolve_seed(jax.vmap(make)(np.array([3, 7])), 2)[0] == (3, 7)
    assert PRIOR.simulate(50, [make(3), make(7)], 2) == PRIOR.simulate(50, [3, 7], 2)


def test_a_traced_seed_is_refused_with_the_way_out():
    with pytest.raises(cgpy.InputError, match=r"see cgpy\.functional"):
        jax.jit(lambda key: cgpy.fit_species(SAMPLE, seed=key))(jax.random.key(0))
