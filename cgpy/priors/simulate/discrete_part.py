"""The species of successive observations from a family, from the start or after a sample.

    P(a new species) = V(n + 1, k + 1) / V(n, k),
    P(a given species, seen r times) is proportional to r - sigma = (r - 1) + (1 - sigma).

Whether an observation is a new species depends on n and k alone, so only that runs as a loop. Every
other observation is a repeat. By the second line, it may copy an earlier repeat with weight 1, or
the first observation of a species with weight 1 - sigma. So all repeats can choose at once.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from cgpy.priors.protocols import FamilyLike
from cgpy.runtime.types import Scalar
from cgpy.runtime.xla.guarded_fusion import fused_if_possible

# The loop runs over chunks of this many observations, so that one compilation serves every size.
_CHUNK = 1024


class _Arrivals(NamedTuple):
    """The number of species so far, and which observations of the chunk were new species."""

    k: Scalar
    is_new: Bool[Array, " chunk"]


def draw_species(
    family: FamilyLike, counts: Int[np.ndarray, " seen"], steps: int, stream: np.random.Generator
) -> Int[np.ndarray, " steps"]:
    """The species of `steps` further observations, after species with the frequencies `counts`.

    A seen species is numbered by its place in `counts`, and new ones follow in their order.
    """
    is_new = _draw_arrivals(family, counts, steps, stream)
    new_so_far = np.cumsum(is_new)
    species = len(counts) + new_so_far - 1
    species[~is_new] = _draw_repeats(float(family.sigma), counts, new_so_far[~is_new], stream)
    return species


def _draw_arrivals(
    family: FamilyLike, counts: Int[np.ndarray, " seen"], steps: int, stream: np.random.Generator
) -> Bool[np.ndarray, " steps"]:
    """Whether each further observation is a new species."""
    n = float(counts.sum())
    k = float(len(counts))
    is_new = np.zeros(steps, bool)
    for start in range(0, steps, _CHUNK):
        length = min(_CHUNK, steps - start)
        padded = _arrivals_in_chunk(family, n + start, k, stream.random(_CHUNK), length)
        chunk = np.asarray(padded)[:length]
        is_new[start : start + length] = chunk
        k += float(chunk.sum())
    return is_new


@jax.jit
def _arrivals_in_chunk(
    family: FamilyLike, n: Scalar, k: Scalar, uniforms: Float[Array, " chunk"], length: int
) -> Bool[Array, " chunk"]:
    """Whether each of `length` observations after (n, k) is new; the rest of the chunk is False."""

    def observe(i: Int[Array, ""], state: _Arrivals) -> _Arrivals:
        uniform = uniforms[i]
        new, _ = family.step_weights(n + i, state.k)
        is_new = uniform < new
        return _Arrivals(state.k + is_new, state.is_new.at[i].set(is_new))

    def run(k: Scalar) -> Bool[Array, " chunk"]:
        start = _Arrivals(k, jnp.zeros(len(uniforms), bool))
        return lax.fori_loop(0, length, observe, start).is_new

    return fused_if_possible(run)(k)


def _draw_repeats(
    sigma: float,
    counts: Int[np.ndarray, " seen"],
    earlier_new: Int[np.ndarray, " repeats"],
    stream: np.random.Generator,
) -> Int[np.ndarray, " repeats"]:
    """The species of each repeat, given how many new species have arrived before it.

    Each repeat picks a uniform position on a line of weights: first 1 for each earlier repeat,
    then r - sigma for each species of `counts`, then 1 - sigma for each earlier new species.
    """
    seen = len(counts)
    seen_edges = np.cumsum(np.r_[0, counts - sigma])
    seen_weight = seen_edges[-1]
    earlier_repeats = np.arange(len(earlier_new))
    total_weight = earlier_repeats + earlier_new * (1 - sigma) + seen_weight
    position = stream.random(len(earlier_new)) * total_weight

    # The species of a repeat whose position lies beyond the earlier repeats.
    past_repeats = position - earlier_repeats
    seen_species = np.searchsorted(seen_edges[1:], past_repeats, side="right")
    new_species = ((past_repeats - seen_weight) / (1 - sigma)).astype(np.int64)
    new_species = np.minimum(new_species, earlier_new - 1)
    species = np.where(seen_species < seen, seen_species, seen + new_species)

    # Such a repeat is its own source, and each of the others copies an earlier repeat. Follow the
    # copies back to their ends, twice as far in each pass.
    source = np.minimum(position.astype(np.int64), earlier_repeats)
    while True:
        further_back = source[source]
        if np.array_equal(further_back, source):
            return species[source]
        source = further_back
