"""Running text, in which each word is an observation."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cache

from cgpy.readers.counting.species import SpeciesNames
from cgpy.readers.counting.tally import Tally
from cgpy.readers.options import Choices
from cgpy.readers.text.delimiters import score_delimiter
from cgpy.readers.text.lines import content_lines
from cgpy.readers.text.names import has_header_word
from cgpy.spectrum import Spectrum

_CURLY_APOSTROPHE = "\u2019"
_SOFT_HYPHEN = "\xad"


def is_prose(head: list[str]) -> bool:
    """Whether the lines are long runs of words that neither repeat nor fall into columns."""
    lines = content_lines(head)
    if not lines or not _are_runs_of_words(lines) or has_header_word(lines[:1]):
        return False
    lines_repeat = len(set(lines)) < 0.8 * len(lines)
    starting_with_count = sum(bool(re.match(r"\s*\d+ ", line)) for line in lines)
    if lines_repeat or starting_with_count > 0.9 * len(lines):
        return False
    return not any(_fall_into_columns(lines, delimiter) for delimiter in "\t;,")


def _are_runs_of_words(lines: list[str]) -> bool:
    """Whether the lines have five words each on average, and little that is not a word."""
    tokens = " ".join(line[:500] for line in lines).split()
    words = sum(re.sub(r"\W", "", token).isalpha() for token in tokens)
    return words >= 5 * len(lines) and words >= 0.7 * len(tokens)


def _fall_into_columns(lines: list[str], delimiter: str) -> bool:
    """Sentences have commas too, so a table must show a header, numbers or many regular rows."""
    score = score_delimiter(lines, delimiter)
    if not score.regular_rows:
        return False
    if has_header_word(lines[0].split(delimiter)) or score.numeric_cells > 0.1:
        return True
    return score.regular_rows > 0.8 and len(lines) > 4


def count_words(lines: Iterable[str]) -> Spectrum:
    """Words are letters and digits, with apostrophes and hyphens inside, in any letter case."""
    tally = Tally(SpeciesNames([], Choices(ignore_case=True), are_words=True))
    word_pattern = _word_pattern()
    for line in lines:
        line = line.casefold().replace(_CURLY_APOSTROPHE, "'").replace(_SOFT_HYPHEN, "")
        # To `re` an underscore is part of a word, but in plain text it marks _italics_.
        line = line.replace("_", " ")
        tally.by_label.update(match.group() for match in word_pattern.finditer(line))
        tally.compact()
    return Spectrum.from_counts(tally.finish())


@cache
def _word_pattern() -> re.Pattern[str]:
    # To `re`, the accents and vowel signs of many scripts (Unicode's marks) are not part of a word.
    characters = map(chr, range(0x300, 0x10000))
    marks = "".join(mark for mark in characters if unicodedata.category(mark).startswith("M"))
    letters = rf"\w[\w{marks}]*"
    return re.compile(rf"{letters}(?:['-]{letters})*")
