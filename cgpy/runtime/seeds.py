"""Seeds into random streams, one for each replicate."""

import secrets
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import UInt32

from cgpy.errors import InputError

Seed = int | np.integer | Sequence[int] | np.ndarray | None


def resolve_seed(seed: Seed, count: int) -> tuple[Any, UInt32[np.ndarray, "count 2"]]:
    """The seed to record, and the data of a threefry key for each of `count` replicates.

    A replicate's key depends on the seed and its index alone. With one seed for each replicate,
    each gets the key that it would get alone with that seed.
    """
    if seed is None:
        seed = secrets.randbits(32)
    if np.ndim(seed) == 0:
        recorded = _whole(seed)
        return recorded, _keys([(recorded, index) for index in range(count)])
    seeds = [_whole(one) for one in seed]  # type: ignore[union-attr]
    if len(seeds) != count:
        raise InputError(f"there are {len(seeds)} seeds for {count} replicates")
    return tuple(seeds), _keys([(one, 0) for one in seeds])


def substream(key: UInt32[np.ndarray, "2"], *purpose: int) -> np.random.Generator:
    """A NumPy generator that depends on a replicate's key and on `purpose` alone."""
    return np.random.default_rng(np.random.SeedSequence(key.tolist(), spawn_key=purpose))


def _whole(seed: Any) -> int:
    if isinstance(seed, np.ndarray):
        seed = seed[()]
    if not isinstance(seed, int | np.integer) or isinstance(seed, bool) or seed < 0:
        raise InputError(f"seed must be a whole number, at least 0, or None; got {seed!r}")
    return int(seed)


def _keys(pairs: list[tuple[int, int]]) -> UInt32[np.ndarray, "count 2"]:
    states = [np.random.SeedSequence(s, spawn_key=(i,)).generate_state(2) for s, i in pairs]
    return np.array(states, dtype=np.uint32).reshape(-1, 2)
