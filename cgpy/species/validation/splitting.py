"""A sample cut at random into a training and a test part, from its spectrum alone.

Each observation first trains with a fixed probability, which needs only a table of how many species
have each pair of counts. The surplus, about sqrt(n) observations, then changes sides one by one.
By symmetry every training set of the size wanted is equally likely.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int
from scipy.special import gammaln, softmax

from cgpy.spectrum import Spectrum

Column = Int[np.ndarray, " cells"]


class Split(NamedTuple):
    """`species` species were each seen `train` times in one part and `test` times in the other."""

    train: Column
    test: Column
    species: Column

    def training_sample(self) -> Spectrum:
        seen = self.train > 0
        return Spectrum.from_frequencies(self.train[seen], self.species[seen])

    def new_species(self, frequency: int | None = None) -> int:
        """The species of the test part alone, or those of them that it has `frequency` times."""
        wanted = self.test > 0 if frequency is None else self.test == frequency
        return int(self.species[(self.train == 0) & wanted].sum())


class Splitter:
    """Random splits of one sample, with `size` observations in the training part."""

    def __init__(self, sample: Spectrum, size: int) -> None:
        self._size, self._share = size, size / int(sample.n)
        r, count = sample.frequency, sample.species
        # A frequency that many species share is dealt out by a multinomial, and others one by one.
        crowded = count > r
        self._single, self._crowds = np.repeat(r[~crowded], count[~crowded]), count[crowded]
        # The last cell takes a multinomial's rounding error, so it must be a possible one.
        test = np.arange(r[crowded].max(initial=0), -1, -1)
        self._train, self._test = np.broadcast_arrays(r[crowded, None] - test, test)
        log_ways = -gammaln(np.maximum(self._train, -1) + 1) - gammaln(test + 1)
        log_odds = np.log(size) - np.log(int(sample.n) - size)
        self._chances = softmax(log_ways + self._train * log_odds, 1) if crowded.any() else None

    def __call__(self, stream: np.random.Generator) -> Split:
        kept = stream.binomial(self._single, self._share)
        split = Split(kept, self._single - kept, np.ones_like(kept))
        if self._chances is not None:
            dealt = stream.multinomial(self._crowds, self._chances)
            used = dealt > 0
            split = _join(split, Split(self._train[used], self._test[used], dealt[used]))
        surplus = int(split.train @ split.species) - self._size
        if surplus >= 0:
            return _to_test(split, surplus, stream)
        return _swap(_to_test(_swap(split), -surplus, stream))


def _join(*parts: Split) -> Split:
    return Split(*map(np.concatenate, zip(*parts, strict=True)))


def _swap(split: Split) -> Split:
    return Split(split.test, split.train, split.species)


def _to_test(split: Split, count: int, stream: np.random.Generator) -> Split:
    """Move `count` training observations, chosen uniformly, to the test part."""
    train, test, species = split
    ends = np.cumsum(train * species)
    chosen = stream.choice(ends[-1], count, replace=False)
    cells = np.searchsorted(ends, chosen, side="right")
    owners = np.cumsum(species)[cells] - 1 - (ends[cells] - 1 - chosen) // train[cells]
    _, first, moved = np.unique(owners, return_index=True, return_counts=True)
    cells = cells[first]
    rest = Split(train, test, species - np.bincount(cells, minlength=len(species)))
    return _join(rest, Split(train[cells] - moved, test[cells] + moved, np.ones_like(moved)))
