"""Running text, in which each word is an observation."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cache

from cgpy.readers.layouts.tally import Tally
from cgpy.readers.text.delimited import content, regularity
from cgpy.readers.text.names import KNOWN, named
from cgpy.spectrum import Spectrum


def is_prose(head: list[str]) -> bool:
    """Whether the lines are long runs of words that neither repeat nor fall into columns."""
    lines = content(head)
    tokens = " ".join(line[:500] for line in lines).split()
    words = sum(re.sub(r"\W", "", token).isalpha() for token in tokens)
    if not lines or words < max(5 * len(lines), 0.7 * len(tokens)) or named(lines[:1], KNOWN):
        return False
    counted = sum(bool(re.match(r"\s*\d+ ", line)) for line in lines)
    if len(set(lines)) < 0.8 * len(lines) or counted > 0.9 * len(lines):
        return False
    for delimiter in "\t;,":
        even, numbers = regularity(lines, delimiter)
        if even and (named(lines[0].split(delimiter), KNOWN) or numbers > 0.1):
            return False
        if even > 0.8 and len(lines) > 4:
            return False
    return True


def read_words(lines: Iterable[str]) -> Spectrum:
    """Words are letters and digits, with apostrophes and hyphens inside, in any case."""
    tally = Tally(ignore_case=True)
    for line in lines:
        line = line.casefold().replace("\u2019", "'").replace("\xad", "").replace("_", " ")
        tally.seen.update(match[0] for match in _word().finditer(line))
        tally.compact()
    return Spectrum.from_counts(tally.counts())


@cache
def _word() -> re.Pattern[str]:
    # To `re`, the accents and vowel signs of many scripts are not part of a word.
    marks = "".join(c for c in map(chr, range(0x300, 0x10000)) if unicodedata.category(c)[0] == "M")
    letters = rf"\w[\w{marks}]*"
    return re.compile(rf"{letters}(?:['-]{letters})*")
