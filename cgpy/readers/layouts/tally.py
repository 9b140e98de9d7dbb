"""Counting labels as they stream by, in memory that does not depend on their length."""

import unicodedata
from collections import Counter
from collections.abc import Iterable

import numpy as np

from cgpy.counts import Counts, check_total
from cgpy.errors import warn
from cgpy.readers import limits
from cgpy.readers.wording import plural

# Beyond this many labels, 128-bit digests stand in for them. Among 10**8 labels, two share
# a digest with probability 1e-23.
IN_FULL = 200_000
# Digests are kept in parts by their first bits, so that sorting one takes little room.
_PARTS = 16


def tidy(labels: Iterable[str], ignore_case: bool = False) -> list[str]:
    """Labels with composed accents and plain spaces, so that what looks equal is equal."""
    labels = list(map(str.casefold, labels) if ignore_case else labels)
    text = " ".join(["", *filter(None, labels), ""])
    # The usual and quick case: no space but the plain one is printable.
    if text.isprintable() and "  " not in text and unicodedata.is_normalized("NFC", text):
        return labels
    return [" ".join(unicodedata.normalize("NFC", label).split()) for label in labels]


def note_variants(labels: Iterable[str]) -> None:
    """Warn of labels that differ only in case, for a slip of the hand makes a singleton."""
    first: dict[str, str] = {}
    if pairs := [(a, b) for b in labels if (a := first.setdefault(b.casefold(), b)) != b]:
        warn(
            f"Kept apart {plural(len(pairs), 'label')} that only letter case sets apart, such as "
            f"{pairs[0][0][:40]!r} and {pairs[0][1][:40]!r}; ignore_case=True joins them."
        )


def note_missing(observations: int) -> None:
    if observations:
        warn(f"Left out {plural(observations, 'observation')} with a missing label.")


class Tally:
    """The total of each label. Add to `seen`, and call `compact` now and then."""

    def __init__(self, ignore_case: bool = False):
        self.seen: Counter[str] = Counter()
        self.missing = 0
        self._ignore_case = ignore_case
        self._parts: list[list[tuple[np.ndarray, Counts]]] = []

    def compact(self, tallies: int = 1) -> None:
        """Keep to a share of the room, where there are several tallies."""
        if len(self.seen) > IN_FULL // min(tallies, 200):
            self._digest()

    def counts(self) -> Counts:
        if not self._parts:
            self._tidy()
            return np.fromiter(self.seen.values(), np.int64, len(self.seen))
        self._digest()
        return np.concatenate([_merged(self._parts.pop())[1] for _ in range(_PARTS)])

    def _tidy(self) -> None:
        check_total(np.float64(self.seen.total()))
        labels = list(self.seen)
        for label, tidied in zip(labels, tidy(labels, self._ignore_case), strict=True):
            if tidied != label:
                self.seen[tidied] += self.seen.pop(label)
        self.missing += self.seen.pop("", 0)

    def _digest(self) -> None:
        self._tidy()
        # Python's hash of a string is SipHash, of 64 bits.
        halves = map(hash, self.seen), (hash(label + "\n") for label in self.seen)
        digests = np.stack([np.fromiter(half, np.int64, len(self.seen)) for half in halves], 1)
        counts = np.fromiter(self.seen.values(), np.int64, len(self.seen))
        self.seen.clear()
        self._parts = self._parts or [[] for _ in range(_PARTS)]
        where = digests[:, 0] % _PARTS
        for i, part in enumerate(self._parts):
            part.append((digests[where == i], counts[where == i]))
            # Merging only when a part has doubled keeps the whole cost at n log n.
            if sum(len(c) for _, c in part[1:]) > len(part[0][1]):
                part[:] = [_merged(part)]
        limits.check("distinct species", sum(len(part[0][1]) for part in self._parts))


def _merged(pieces: list[tuple[np.ndarray, Counts]]) -> tuple[np.ndarray, Counts]:
    digests, counts = (np.concatenate(arrays) for arrays in zip(*pieces, strict=True))
    if not len(counts):
        return digests, counts
    check_total(counts.sum(dtype=np.float64))
    order = np.lexsort(digests.T)
    digests = digests[order]
    starts = np.flatnonzero(np.r_[True, (digests[1:] != digests[:-1]).any(axis=1)])
    return digests[starts], np.add.reduceat(counts[order], starts)
