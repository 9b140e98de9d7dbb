import jax
import numpy as np
import pytest

from cgpy.runtime.xla.uniforms import uniforms


@pytest.mark.parametrize("x64", [True, False])
def test_the_numbers_are_those_of_jax(x64):
    key = jax.random.key(20260101, impl="threefry2x32")
    with jax.enable_x64(x64):
        found = jax.jit(uniforms, static_argnums=2)(jax.random.key_data(key), np.int32(7), 100)
        wanted = jax.random.uniform(jax.random.fold_in(key, 7), (100,), float)
    np.testing.assert_array_equal(found, wanted, strict=True)
