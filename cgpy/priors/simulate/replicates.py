"""What the simulations share: their largest size, and how their inputs make a batch."""

from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import UInt32

from cgpy.errors import InputError
from cgpy.runtime.checks import repetitions, whole_number
from cgpy.runtime.seeds import Seed, resolve_seed
from cgpy.runtime.xla.tracing import is_traced

LARGEST_SAMPLE = 2**28

Tree = TypeVar("Tree")


class Replicates(NamedTuple):
    """The replicates of a simulation that runs in NumPy.

    Attributes:
        shape: () for a single simulation, and (replicates,) for a batch.
        keys: The data of each replicate's random key. A single simulation has one row.
    """

    shape: tuple[int, ...]
    keys: UInt32[np.ndarray, "replicates 2"]

    def broadcast(self, inputs: Tree) -> Tree:
        """Give every leaf of a pytree a float for each replicate."""
        count = len(self.keys)
        return jax.tree.map(lambda leaf: np.broadcast_to(np.asarray(leaf, float), count), inputs)


def plan_replicates(inputs: object, seed: Seed, replicates: int | None) -> Replicates:
    """The shape and the keys of a simulation whose parameters and sizes are the pytree `inputs`."""
    if is_traced(inputs, seed):
        raise InputError("this simulation runs in NumPy, so it cannot be traced: see simulate")
    shape = replicate_shape(inputs, replicates)
    _, keys = resolve_seed(seed, shape[0] if shape else 1)
    return Replicates(shape, keys)


def replicate_shape(inputs: object, replicates: int | None) -> tuple[int, ...]:
    """() for one sample, or the length of a batch: as asked, or that of the array-valued inputs."""
    shape = np.broadcast_shapes(*map(np.shape, jax.tree.leaves(inputs)))
    wanted = shape if replicates is None else (repetitions("replicates", replicates, 1),)
    if len(shape) > 1 or shape not in ((), (1,), wanted):
        raise InputError(f"a batch has one axis of replicates, which shape {shape} does not fit")
    return wanted


def take_replicates(inputs: Tree, index: int | slice) -> Tree:
    """One replicate, or a chunk of them, from a pytree whose leaves have a row for each."""
    return jax.tree.map(lambda leaf: leaf[index], inputs)


def simulation_size(name: str, value: object) -> int:
    """One whole number that is small enough to simulate."""
    size = whole_number(name, value)
    if size > LARGEST_SAMPLE:
        raise InputError(f"{name} can be at most {LARGEST_SAMPLE:,} in a simulation; got {size:,}")
    return size
