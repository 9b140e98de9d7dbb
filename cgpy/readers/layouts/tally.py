"""Counting labels as they stream by, in memory that does not depend on their length."""

import unicodedata
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from cgpy.counts import Counts, check_total
from cgpy.errors import warn
from cgpy.readers import limits
from cgpy.readers.wording import plural, quoted

# Beyond this many labels, 128-bit digests stand in for them. Among 10**8 labels, two share
# a digest with probability 1e-23.
_MOST_LABELS_IN_FULL = 200_000
# The tallies of a batch divide that room among them, into at most this many shares.
_MOST_SHARES = 200
# Digests are kept in buckets by four of their bits, so that sorting one takes little room.
_BUCKETS = 16


def normalise_labels(labels: Iterable[str], ignore_case: bool = False) -> list[str]:
    """Labels with composed accents and plain spaces, so that what looks equal is equal."""
    labels = list(map(str.casefold, labels) if ignore_case else labels)
    # Usually nothing needs changing, which is quicker to test on all labels at once. No space but
    # the plain one is printable, and one at either end of a label shows here as a double space.
    joined = " ".join(["", *filter(None, labels), ""])
    if joined.isprintable() and "  " not in joined and unicodedata.is_normalized("NFC", joined):
        return labels
    return [" ".join(unicodedata.normalize("NFC", label).split()) for label in labels]


def warn_of_case_variants(labels: Iterable[str]) -> None:
    """Warn of labels that differ only in letter case, since a typing slip makes a singleton."""
    first_spellings: dict[str, str] = {}
    variants = []
    for label in labels:
        first_spelling = first_spellings.setdefault(label.casefold(), label)
        if label != first_spelling:
            variants.append((first_spelling, label))
    if variants:
        first_spelling, variant = variants[0]
        warn(
            f"Kept apart {plural(len(variants), 'label')} that only letter case sets apart, "
            f"such as {quoted(first_spelling)} and {quoted(variant)}; ignore_case=True joins them."
        )


def warn_of_missing_labels(observations: int) -> None:
    """Warn that so many observations were left out, if any were."""
    if observations:
        warn(f"Left out {plural(observations, 'observation')} with a missing label.")


class _Digested(NamedTuple):
    """Labels as digests of two 64-bit words, with the count of each."""

    digests: Int[np.ndarray, "labels 2"]
    counts: Int[np.ndarray, " labels"]


class Tally:
    """The total of each label in one sample.

    Add to `by_label`, call `compact` now and then, and call `finish` once at the end.

    Attributes:
        by_label: The totals of the labels that have not yet been turned into digests.
        unlabelled: The number of observations with a blank label, complete after `finish`.
    """

    def __init__(self, ignore_case: bool = False):
        self.by_label: Counter[str] = Counter()
        self.unlabelled = 0
        self._ignore_case = ignore_case
        # A bucket's first chunk has each digest once. The later ones wait to be merged into it.
        self._buckets: list[list[_Digested]] = []

    def compact(self, tallies: int = 1) -> None:
        """Turn the labels into digests if they exceed the room of one among so many tallies."""
        if len(self.by_label) > _MOST_LABELS_IN_FULL // min(tallies, _MOST_SHARES):
            self._digest_labels()

    def finish(self) -> Counts:
        """The count of each distinct label, in no particular order."""
        if not self._buckets:
            self._join_equal_labels()
            return np.fromiter(self.by_label.values(), np.int64, len(self.by_label))
        self._digest_labels()
        # Popping frees each bucket as soon as it has been merged.
        return np.concatenate([_merge(self._buckets.pop()).counts for _ in range(_BUCKETS)])

    def _join_equal_labels(self) -> None:
        """Sum the labels that are equal once normalised, and set the blank one aside."""
        check_total(np.float64(self.by_label.total()))
        labels = list(self.by_label)
        for label, normal in zip(labels, normalise_labels(labels, self._ignore_case), strict=True):
            if normal != label:
                self.by_label[normal] += self.by_label.pop(label)
        self.unlabelled += self.by_label.pop("", 0)

    def _digest_labels(self) -> None:
        """Move everything in `by_label` into the buckets."""
        self._join_equal_labels()
        size = len(self.by_label)
        # Python's hash of a string is SipHash, of 64 bits.
        first_words = np.fromiter(map(hash, self.by_label), np.int64, size)
        second_words = np.fromiter((hash(label + "\n") for label in self.by_label), np.int64, size)
        digests = np.stack([first_words, second_words], axis=1)
        counts = np.fromiter(self.by_label.values(), np.int64, size)
        self.by_label.clear()

        if not self._buckets:
            self._buckets = [[] for _ in range(_BUCKETS)]
        bucket_numbers = first_words % _BUCKETS
        for number, bucket in enumerate(self._buckets):
            belongs = bucket_numbers == number
            bucket.append(_Digested(digests[belongs], counts[belongs]))
            # Merging only when a bucket has doubled keeps the whole cost at n log n.
            waiting = sum(len(chunk.counts) for chunk in bucket[1:])
            if waiting > len(bucket[0].counts):
                bucket[:] = [_merge(bucket)]
        limits.check("distinct species", sum(len(bucket[0].counts) for bucket in self._buckets))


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
