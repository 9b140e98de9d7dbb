"""The bins in which a whole spectrum is counted: 1, 2, ..., 10, and then each half as wide again.

Saved fits hold figures by bin, so the edges must never change.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from cgpy.runtime.precision import as_constant
from cgpy.runtime.xla.tracing import is_traced
from cgpy.spectrum import Spectrum

SINGLE_FREQUENCIES = 10
"""The first bins hold one frequency each."""

EDGES = np.concatenate([np.arange(1, 11), np.round(11 * 1.5 ** np.arange(19))])
"""Bin b holds the frequencies from EDGES[b] to EDGES[b + 1] - 1. The last ends near 16,000."""

BINS = len(EDGES) - 1


def bin_of(frequency: Float[Any, "*shape"]) -> Int[Array, "*shape"]:
    """The bin of each frequency: -1 for the 0 that pads a spectrum, and BINS past the last."""
    return jnp.searchsorted(as_constant(EDGES), frequency, side="right", method="compare_all") - 1


class Binned(NamedTuple):
    """A spectrum by bin, with one more bin for all the frequencies past the last.

    Attributes:
        species, observations: The species of each bin, and their observations.
        trusted: 1 for a bin that is fitted, and 0 for one below `min_frequency`.
    """

    species: Float[Any, "*samples bins"]
    observations: Float[Any, "*samples bins"]
    trusted: Float[Any, "*samples bins"]


def binned(sample: Spectrum, min_frequency: int) -> Binned:
    """One sample or a batch, traced or not, in the bins."""
    xp = jnp if is_traced(sample.frequency) else np
    r = sample.frequency
    in_bins = [(low <= r) & (r < high) for low, high in pairwise([*EDGES, np.inf])]
    species, observations = (
        xp.stack([(is_in_bin * values).sum(-1) for is_in_bin in in_bins], axis=-1).astype(float)
        for values in (sample.species, r * sample.species)
    )
    trusted = xp.broadcast_to(min_frequency <= EDGES, species.shape).astype(float)
    return Binned(species, observations, trusted)
