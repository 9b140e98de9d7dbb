"""Counting labels as they stream by, in memory that does not depend on their length."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from cgpy.counts import Counts, check_total
from cgpy.errors import warn
from cgpy.readers import limits
from cgpy.readers.counting.species import SpeciesNames
from cgpy.readers.wording import quoted

# Beyond this many labels, 128-bit digests stand in for them. Among 10**8 labels, two share
# a digest with probability 1e-23.
_MOST_LABELS_IN_FULL = 200_000
# The tallies of a batch divide that room among them, into at most this many shares.
_MOST_SHARES = 200
# Digests are kept in buckets by four of their bits, so that sorting one takes little room.
_BUCKETS = 16
# Among fewer species, one may well be as common as all the others together.
_FEWEST_SPECIES_TO_DOUBT_A_SUM = 8


class _Digested(NamedTuple):
    """Labels as digests of two 64-bit words, with the count of each."""

    digests: Int[np.ndarray, "labels 2"]
    counts: Int[np.ndarray, " labels"]


class Tally:
    """The total of each species in one sample.

    Add to `by_label`, call `compact` now and then, and call `finish` once at the end.

    Args:
        names: What turns labels into species.
        may_have_totals: Whether some rows could be the sum of others.

    Attributes:
        by_label: The totals of the labels that have not yet been turned into digests.
    """

    def __init__(self, names: SpeciesNames, may_have_totals: bool = False):
        self.by_label: Counter[str] = Counter()
        self._names = names
        self._may_have_totals = may_have_totals
        self._named_as_totals: Counter[str] = Counter()
        # A bucket's first chunk has each digest once. The later ones wait to be merged into it.
        self._buckets: list[list[_Digested]] = []

    def compact(self, tallies: int = 1) -> None:
        """Turn the labels into digests if they exceed the room of one among so many tallies."""
        if len(self.by_label) > _MOST_LABELS_IN_FULL // min(tallies, _MOST_SHARES):
            self._digest_labels()

    def finish(self, keep_labels: bool = False) -> Counts:
        """The count of each species, in no particular order.

        `keep_labels` costs memory, and is needed for `pooled`.
        """
        if not self._buckets:
            self._name_species()
            counts = np.fromiter(self.by_label.values(), np.int64, len(self.by_label))
        else:
            self._digest_labels()
            # Popping frees each bucket as soon as it has been merged.
            buckets = list(self._buckets) if keep_labels else self._buckets
            counts = np.concatenate([_merge(buckets.pop()).counts for _ in range(_BUCKETS)])
        if self._may_have_totals and len(counts):
            counts = self._with_false_totals(counts)
        return counts

    def _with_false_totals(self, counts: Counts) -> Counts:
        """Add the labels that are named as totals but cannot be, and say which were left out."""
        whole = counts.sum()
        for label, count in self._named_as_totals.items():
            is_sum = count == whole > 1
            could_be_a_word = self._names.are_words or label == "All"
            # A total may be stale, or of only some rows; but no species exceeds a plain "Total".
            could_be_a_total = (
                count >= counts.max() or not label.isalpha() or "sub" in label.lower()
            )
            if is_sum or (could_be_a_total and not could_be_a_word):
                warn(f"Left out {quoted(label)}, as a row of totals; see keep=NAMES.")
                continue
            if not could_be_a_word:
                warn(f"Took {quoted(label)} as a species: it is not the sum of the rest.")
            counts = np.append(counts, count)
        is_long = len(self.by_label) >= _FEWEST_SPECIES_TO_DOUBT_A_SUM
        if is_long and 2 * counts.max() == whole > 0:
            [(label, _)] = self.by_label.most_common(1)
            warn(
                f"The count of {quoted(label)} is the sum of the rest; if it is a total, delete it."
            )
        return counts

    def _name_species(self) -> None:
        """Sum the labels of each species, and set aside those that have none."""
        check_total(np.float64(self.by_label.total()))
        if self._may_have_totals:
            for label in self._names.named_as_totals(list(self.by_label)):
                self._named_as_totals[label] += self.by_label.pop(label)
        labels = list(self.by_label)
        species = self._names.of(labels)
        if species == labels and "" not in self.by_label:
            return
        by_species: Counter[str] = Counter()
        for name, (label, count) in zip(species, self.by_label.items(), strict=True):
            if name:
                by_species[name] += count
            else:
                self._names.leave_out(label, count)
        self.by_label = by_species

    def _digest_labels(self) -> None:
        """Move everything in `by_label` into the buckets."""
        self._name_species()
        digests, counts = _digested(self.by_label)
        self.by_label.clear()

        if not self._buckets:
            self._buckets = [[] for _ in range(_BUCKETS)]
        bucket_numbers = digests[:, 0] % _BUCKETS
        for number, bucket in enumerate(self._buckets):
            belongs = bucket_numbers == number
            bucket.append(_Digested(digests[belongs], counts[belongs]))
            # Merging only when a bucket has doubled keeps the whole cost at n log n.
            waiting = sum(len(chunk.counts) for chunk in bucket[1:])
            if waiting > len(bucket[0].counts):
                bucket[:] = [_merge(bucket)]
        limits.check("distinct species", sum(len(bucket[0].counts) for bucket in self._buckets))


def pooled(tallies: Iterable[Tally], by_presence: bool) -> Counts:
    """The sum of finished tallies; or, `by_presence`, in how many each species was seen."""
    parts = []
    for tally in tallies:
        for digests, counts in [_digested(tally.by_label), *map(_merge, tally._buckets)]:
            parts.append(_Digested(digests, np.minimum(counts, 1) if by_presence else counts))
    return _merge(parts).counts


def _digested(by_label: Counter[str]) -> _Digested:
    size = len(by_label)
    # Python's hash of a string is SipHash, of 64 bits.
    first_words = np.fromiter(map(hash, by_label), np.int64, size)
    second_words = np.fromiter((hash(label + "\n") for label in by_label), np.int64, size)
    digests = np.stack([first_words, second_words], axis=1)
    return _Digested(digests, np.fromiter(by_label.values(), np.int64, size))


def _merge(chunks: list[_Digested]) -> _Digested:
    """One chunk, in which the counts of equal digests are summed."""
    digests = np.concatenate([chunk.digests for chunk in chunks])
    counts = np.concatenate([chunk.counts for chunk in chunks])
    if not len(counts):
        return _Digested(digests, counts)
    check_total(counts.sum(dtype=np.float64))
    order = np.lexsort(digests.T)
    digests = digests[order]
    differs_from_previous = (digests[1:] != digests[:-1]).any(axis=1)
    starts = np.flatnonzero(np.r_[True, differs_from_previous])
    return _Digested(digests[starts], np.add.reduceat(counts[order], starts))
