"""Which character separates the cells, judged by how well each splits a file's first lines."""

import csv
import re
from collections import Counter
from contextlib import suppress
from typing import Literal, NamedTuple

from cgpy.readers import limits
from cgpy.readers.text.names import HEADER_WORDS, SPECIES, find_names, has_header_word
from cgpy.readers.text.numerals import parse_number, share_of_numbers


class Score(NamedTuple):
    """How well a delimiter splits some lines. Scores compare by their first field first.

    Attributes:
        regular_rows: The share of rows that have the usual number of cells.
        numeric_cells: The share of cells that are numbers.
    """

    regular_rows: float
    numeric_cells: float


_DOES_NOT_SPLIT = Score(0, 0)


def detect_delimiter(head: list[str], decimal: str | None) -> str | None:
    """The tab, semicolon, comma or bar that separates the cells, or None if none of them does.

    It is "" for a single column of numbers whose commas the caller has said are decimal marks.
    """
    scores = {delimiter: score_delimiter(head, delimiter) for delimiter in "\t;,|"}
    if decimal == "," and all(parse_number(line.strip(), ",") is not None for line in head[1:]):
        return ""
    if not _bars_make_a_table(head, scores["|"]):
        del scores["|"]
    best = max(scores, key=lambda delimiter: scores[delimiter])
    if not scores[best].regular_rows:
        return None

    # Under the lone header "species", a comma is part of a name, unless all rows say otherwise.
    below = lines_below_lone_header(head)
    if below and not has_header_word(below[0].split(best)):
        score = score_delimiter(below, best)
        is_table = score.regular_rows == 1 and score.numeric_cells > 0 and len(below) > 2
        if not is_table:
            return None
    return best


def score_delimiter(head: list[str], delimiter: str) -> Score:
    """The score of a delimiter, which is zero unless it splits most rows or a plain header."""
    if not any(delimiter in line for line in head):
        return _DOES_NOT_SPLIT
    rows = []
    # Between tabs a quotation mark is often a stray, which would join the rows below it.
    has_tab_on_each_line = delimiter == "\t" and all("\t" in line for line in head)
    quoting: Literal[0, 3] = csv.QUOTE_NONE if has_tab_on_each_line else csv.QUOTE_MINIMAL
    with suppress(csv.Error):
        for row in csv.reader(head, delimiter=delimiter, skipinitialspace=True, quoting=quoting):
            if any(row):
                rows.append(row)

    # A title at the top says nothing of how the rows are separated.
    lower_rows = rows[len(rows) // 2 :]
    widths = Counter(len(row) for row in lower_rows if len(row) > 1)
    if 2 * widths.total() > len(lower_rows):
        [(usual_width, _)] = widths.most_common(1)
    elif rows and _is_all_header_words(rows[0]):
        usual_width = len(rows[0])
    else:
        return _DOES_NOT_SPLIT
    limits.check("columns", usual_width)

    regular_rows = sum(len(row) == usual_width for row in rows) / len(rows)
    some_cells = [cell.strip('" ') for row in lower_rows[:10] for cell in row[:100]]
    return Score(regular_rows, share_of_numbers(some_cells))


def lines_below_lone_header(head: list[str]) -> list[str]:
    """The lines below a first or second line that is just a word such as "species", if any is."""
    for position in find_names(head[:2], SPECIES):
        if not re.search("[,;\t]", head[position]):
            return head[position + 1 :]
    return []


def _bars_make_a_table(head: list[str], score: Score) -> bool:
    """Bars often join the parts of a label, so they need more evidence than other delimiters."""
    if score.regular_rows < 1:
        return False
    return score.numeric_cells > 0 or has_header_word(head[0].split("|"))


def _is_all_header_words(row: list[str]) -> bool:
    return len(row) > 1 and len(find_names(row, HEADER_WORDS)) == len(row)
