import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from cgpy.mixture.sampler.randomness import (
    log_gamma_variates,
    normal_at,
    stream_of,
    substream,
    uniform_at,
)

COUNT = 50_000


def seed(number=0):
    return stream_of(jax.random.key(number))


@pytest.mark.parametrize("x64", [False, True])
def test_uniforms_and_normals_have_their_laws(x64):
    with jax.enable_x64(x64):
        uniforms = np.asarray(uniform_at(seed(), jnp.arange(COUNT)))
        normals = np.asarray(normal_at(seed(), jnp.arange(COUNT)))
    assert stats.kstest(uniforms, "uniform").pvalue > 1e-4
    assert stats.kstest(normals, "norm").pvalue > 1e-4


def test_neighbouring_positions_streams_and_keys_are_independent():
    def numbers(t):
        stream = stream_of(jax.random.key(0), t)
        one, two = substream(stream, 1), substream(stream, 2)
        related = [one, two, substream(one, 2), substream(two, 1), substream(one, 0)]
        related += [stream_of(jax.random.key(0), t + COUNT), seed(t + 1), seed(t + COUNT)]
        return jnp.concatenate([uniform_at(x, jnp.arange(3)) for x in related])

    cells = (8 * np.asarray(jax.jit(jax.vmap(numbers))(jnp.arange(COUNT)))).astype(int).T
    pairs = [(a, b) for i, a in enumerate(cells) for b in cells[:i]]
    pairs += [(a[1:], a[:-1]) for a in cells]
    levels = [stats.chisquare(np.bincount(8 * a + b)).pvalue for a, b in pairs]
    assert min(levels) > 1e-4 / len(pairs)


def test_numpy_gives_the_same_numbers_and_none_is_0_or_1():
    words = np.array([7, 2**32 - 1], np.uint32)
    with jax.enable_x64(True):
        in_numpy = uniform_at(words, np.arange(99))
        np.testing.assert_array_equal(uniform_at(jnp.asarray(words), jnp.arange(99)), in_numpy)
    assert isinstance(in_numpy, np.ndarray)
    # In float32, one number in 2^25 would round to 1.
    many = jax.jit(lambda words: uniform_at(words, jnp.arange(2**27)).max())(words)
    assert 1 - 1e-7 < many < 1


@pytest.mark.parametrize("shape", [0.3, 1.0, 130.0, 1e5])
def test_gamma_variates_have_their_law(shape):
    with jax.enable_x64(True):
        draws = np.exp(jax.jit(log_gamma_variates)(seed(), np.full(COUNT, shape)))
    assert stats.kstest(draws, stats.gamma(shape).cdf).pvalue > 1e-4
