from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np

from cgpy.species.gibbs.methods.mapping import with_its_sum

MODEL = SimpleNamespace(with_whole_range=lambda whole_range: whole_range)


def one_sample(x, whole_range):
    return with_its_sum(lambda x, whole: jnp.tanh(x) if whole else -x, x, MODEL, whole_range)


def test_each_sample_of_a_traced_batch_gets_its_own_sum():
    found = jax.jit(jax.vmap(one_sample))(np.array([1.0, 2.0]), np.array([True, False]))
    np.testing.assert_allclose(found, [np.tanh(1), -2], rtol=1e-6)


def test_the_costly_sum_stays_inside_the_loop_that_may_skip_it():
    program = jax.jit(one_sample).lower(np.ones(8192), True).compile().as_text()
    _, always_run = program.split("ENTRY")
    assert "tanh" in program
    assert "tanh" not in always_run
