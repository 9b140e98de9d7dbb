"""From a user's seed to a random key for each replicate."""

import secrets
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, PRNGKeyArray, UInt32

from cgpy.errors import InputError
from cgpy.runtime.types import KeyData
from cgpy.runtime.xla.tracing import is_traced

Seed = int | np.integer | Sequence[int] | np.ndarray | Array | None
"""A number or a JAX key; one of either for each replicate; or None for a fresh number."""


def resolve_seed(seed: Seed, count: int) -> tuple[Any, UInt32[np.ndarray, "count 2"]]:
    """The seed to record (a number or a tuple of them), and a key for each of `count` replicates.

    A replicate's key depends on the seed and its index alone. With one seed for each replicate,
    each gets the key that it would get alone with that seed.
    """
    if seed is None:
        seed = secrets.randbits(32)
    given = np.asarray(as_numbers(seed), object)
    if given.ndim == 0:
        number = _checked(given)
        return number, _stacked([_key_data(number, index) for index in range(count)])
    numbers = tuple(_checked(one) for one in given)
    if len(numbers) != count:
        raise InputError(f"there are {len(numbers)} seeds for {count} replicates")
    return numbers, _stacked([_key_data(number, 0) for number in numbers])


def as_numbers(seed: Seed) -> Seed:
    """A JAX key as the number that its words spell, so `jax.random.key(7)` is the seed 7.

    That number is what a result records, and it repeats the run. Any other seed stays as it is.
    """
    if is_traced(seed):
        raise InputError(
            "this call needs a concrete seed, so it cannot be traced: see cgpy.functional"
        )
    if isinstance(seed, list | tuple) and any(isinstance(one, jax.Array) for one in seed):
        return np.array([as_numbers(one) for one in seed], object)
    if not isinstance(seed, jax.Array):
        return seed
    if jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key):
        words = np.asarray(jax.random.key_data(seed))
    elif seed.dtype == np.uint32 and seed.shape[-1:] == (2,):
        # What `jax.random.PRNGKey` returns.
        words = np.asarray(seed)
    else:
        return np.asarray(seed)
    place_values = np.array([1 << 32 * i for i in reversed(range(words.shape[-1]))], object)
    return words.astype(object) @ place_values


def substream(key: KeyData, *purpose: int) -> np.random.Generator:
    """A NumPy generator that depends on a replicate's key and on `purpose` alone."""
    return np.random.default_rng(np.random.SeedSequence(key.tolist(), spawn_key=purpose))


def jax_key(key: UInt32[Array | np.ndarray, "2"]) -> PRNGKeyArray:
    """A replicate's key for `jax.random`, whichever generator the caller has made the default."""
    return jax.random.wrap_key_data(jax.numpy.asarray(key), impl="threefry2x32")


def _checked(seed: object) -> int:
    if isinstance(seed, np.ndarray):
        seed = seed[()]
    if not isinstance(seed, int | np.integer) or isinstance(seed, bool) or seed < 0:
        raise InputError(
            f"seed must be a whole number, at least 0, a JAX key or None; got {seed!r}"
        )
    return int(seed)


def _key_data(seed: int, replicate: int) -> KeyData:
    return np.random.SeedSequence(seed, spawn_key=(replicate,)).generate_state(2).astype(np.uint32)


def _stacked(keys: list[np.ndarray]) -> UInt32[np.ndarray, "count 2"]:
    return np.array(keys, dtype=np.uint32).reshape(-1, 2)
