"""A sample cut at random into a training part and a test part, from its spectrum alone.

First each observation goes to the training part with a fixed probability. That needs only a table
of how many species have each pair of counts, and never a list of the n observations. One part then
has about sqrt(n) observations too many, and these are chosen at random and moved to the other. By
symmetry, every training part of the size wanted is equally likely.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int
from scipy.special import gammaln, softmax

from cgpy.spectrum import Spectrum

Column = Int[np.ndarray, " rows"]


class Split(NamedTuple):
    """A table in which `species[i]` species were each seen `train[i]` and `test[i]` times."""

    train: Column
    test: Column
    species: Column

    def training_sample(self) -> Spectrum:
        """The spectrum of the training part."""
        seen = self.train > 0
        return Spectrum.from_frequencies(self.train[seen], self.species[seen])

    def new_species(self, frequency: int | None = None) -> int:
        """The species of the test part alone, or those of them that it has `frequency` times."""
        is_new = (self.train == 0) & (self.test > 0)
        if frequency is not None:
            is_new &= self.test == frequency
        return int(self.species[is_new].sum())


class Splitter:
    """Random splits of one sample, with `size` observations in the training part.

    A species seen r times has Binomial(r, size / n) training observations at first. Where more than
    r species share the frequency r, it is cheaper to split them as a group: one multinomial draw
    says how many of them get each of the r + 1 outcomes.
    """

    def __init__(self, sample: Spectrum, size: int) -> None:
        n = int(sample.n)
        r = np.asarray(sample.frequency)
        species = np.asarray(sample.species)
        self._size = size
        self._training_share = size / n

        is_group = species > r
        self._ungrouped_frequencies = np.repeat(r[~is_group], species[~is_group])
        self._group_sizes = species[is_group]

        # A row for each group, and a column for each number of test observations. They descend to
        # 0, because the last column takes a multinomial's rounding error and so must be possible.
        test = np.arange(r[is_group].max(initial=0), -1, -1)
        train = r[is_group, None] - test
        self._group_train = train
        self._group_test = np.broadcast_to(test, train.shape)
        # An impossible outcome has train < 0, and gammaln(0) = inf gives it the chance 0.
        log_ways = -gammaln(np.maximum(train, -1) + 1) - gammaln(test + 1)
        log_odds = np.log(size) - np.log(n - size)
        self._group_chances = None
        if is_group.any():
            self._group_chances = softmax(log_ways + train * log_odds, axis=1)

    def __call__(self, stream: np.random.Generator) -> Split:
        """Draw one split."""
        split = self._split_independently(stream)
        surplus = int(split.train @ split.species) - self._size
        if surplus >= 0:
            return _move_to_test(split, surplus, stream)
        return _swap_parts(_move_to_test(_swap_parts(split), -surplus, stream))

    def _split_independently(self, stream: np.random.Generator) -> Split:
        """A split whose training part has the right size only on average."""
        train = stream.binomial(self._ungrouped_frequencies, self._training_share)
        ungrouped = Split(train, self._ungrouped_frequencies - train, np.ones_like(train))
        if self._group_chances is None:
            return ungrouped
        species = stream.multinomial(self._group_sizes, self._group_chances)
        occurs = species > 0
        grouped = Split(self._group_train[occurs], self._group_test[occurs], species[occurs])
        return _concatenate(ungrouped, grouped)


def _concatenate(first: Split, second: Split) -> Split:
    return Split(*(np.concatenate(columns) for columns in zip(first, second, strict=True)))


def _swap_parts(split: Split) -> Split:
    return Split(train=split.test, test=split.train, species=split.species)


def _move_to_test(split: Split, count: int, stream: np.random.Generator) -> Split:
    """Move `count` training observations, chosen uniformly, to the test part."""
    train, test, species = split
    # Number the training observations, and the species, row after row of the table.
    observation_ends = np.cumsum(train * species)
    species_ends = np.cumsum(species)
    observations = stream.choice(observation_ends[-1], count, replace=False)
    rows = np.searchsorted(observation_ends, observations, side="right")
    places_from_row_end = observation_ends[rows] - 1 - observations
    their_species = species_ends[rows] - 1 - places_from_row_end // train[rows]

    # Each species that loses observations leaves its row, for a new row of its own.
    _, first_observation, moved = np.unique(their_species, return_index=True, return_counts=True)
    old_rows = rows[first_observation]
    unchanged = Split(train, test, species - np.bincount(old_rows, minlength=len(species)))
    changed = Split(train[old_rows] - moved, test[old_rows] + moved, np.ones_like(moved))
    return _concatenate(unchanged, changed)
