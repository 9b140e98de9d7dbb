import jax
import numpy as np

from cgpy.mixture.sampler.randomness import uniform_at


def test_the_hash_is_splitmix64():
    # The first two outputs of the reference implementation from the seed 0.
    expected = np.array([0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]) / 2.0**64
    with jax.enable_x64(True):
        np.testing.assert_allclose(jax.jit(uniform_at)(np.uint64(0), np.arange(2)), expected, 1e-15)
