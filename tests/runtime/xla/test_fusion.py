import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from cgpy.runtime.xla import fusion
from cgpy.runtime.xla.fusion import fused


def walk(wrap, values, start, rate):
    """A loop with a gather, an indexed update, a closed-over value and an unchanged result."""

    def loop(values, start):
        def step(i, values):
            total = values[(start + i * jnp.arange(3)) % len(values)].sum()
            return values.at[(start + i) % len(values)].set(rate * total)

        return {"values": lax.fori_loop(0, 50, step, values), "start": start}

    return wrap(loop)(values, start)


def plain(*arguments):
    return walk(lambda loop: loop, *arguments)


def joined(*arguments):
    return walk(fused, *arguments)


ARGUMENTS = (np.linspace(0, 1, 4096, dtype=np.float32), 3, 0.25)


@pytest.mark.parametrize("transform", [jax.jit, lambda function: function])
def test_results_are_those_of_the_plain_function(transform):
    result = transform(joined)(*ARGUMENTS)
    np.testing.assert_allclose(result["values"], plain(*ARGUMENTS)["values"], rtol=1e-5)
    assert result["start"] == 3


def test_vmap_may_batch_arguments_and_closed_over_values():
    batch = (ARGUMENTS[0], np.arange(3), np.float32([0.1, 0.2, 0.3]))
    expected, result = (jax.jit(jax.vmap(f, (None, 0, 0)))(*batch) for f in (plain, joined))
    np.testing.assert_allclose(result["values"], expected["values"], rtol=1e-5)


@pytest.mark.skipif(not fusion.can_fuse(), reason="this version of JAX gets the plain function")
def test_the_loop_is_inside_one_kernel():
    entry = jax.jit(joined).lower(*ARGUMENTS).compile().as_text().split("ENTRY")[1]
    assert 'xla_cpu_small_call="true"' in entry
    assert " while(" not in entry


def test_nothing_is_marked_for_a_gpu():
    lowered = jax.jit(joined).trace(*ARGUMENTS).lower(lowering_platforms=("cuda",))
    assert "xla_cpu_small_call" not in lowered.as_text()


@pytest.mark.parametrize("size", [0, 4096])
def test_an_argument_may_be_empty_or_optimised_away(size):
    def call(values, spare):
        def loop(values, spare):
            def step(i, values):
                return values.at[i].set(values[i - 1] + 1 + jnp.where(False, spare.sum(), 0))

            return lax.fori_loop(0, 50, step, values)

        return fused(loop)(values, spare)

    assert jax.jit(call)(np.zeros(4096), np.ones(size))[49] == 50
