"""Lines of text as rows of cells, split at a delimiter that is given or detected."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from cgpy.errors import InputError, warn
from cgpy.readers import limits
from cgpy.readers.options import Dialect
from cgpy.readers.text.lines import Text
from cgpy.readers.text.names import KNOWN, SPECIES, is_remark, named
from cgpy.readers.text.numerals import is_number, mostly_numbers, value

Rows = Iterator[tuple[int, list[str]]]

_UNIQ = re.compile(r"\s*(\d+)(?:\s(.*))?\n?")
_COUNT_FIRST = re.compile(r"[ \t]*(\d+)(?:[ \t](.*))?\n?")
_COUNT_LAST = re.compile(r"(.*\S)[ \t]+(\d+)\s*")
# A no-break space joins.
_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)', re.ASCII)


class Cells(NamedTuple):
    """Each row with its line number. `names` are those of a format that has no header."""

    rows: Rows
    delimiter: str
    origin: str = ""
    names: list[str] | None = None


def split(text: Text, dialect: Dialect) -> Cells:
    head, lines, delimiter = content(text.head), text.lines, dialect.delimiter
    if head and (declared := re.fullmatch(r'"?sep=([^"\n])"?\s*', head[0], re.IGNORECASE)):
        lines = ("\n" if line == declared[0] else line for line in lines)
        head, delimiter = head[1:], declared[1] if delimiter is None else delimiter
    if delimiter is None and _is_uniq(head):
        return Cells(_matched(lines, _UNIQ), " ", "`uniq -c` output", ["count", "label"])
    if delimiter is None:
        delimiter = _delimiter(head, dialect.decimal)
    if delimiter is None:
        return _undelimited(head, lines)
    if delimiter in ("", " "):
        return Cells(_at_spaces(lines) if delimiter else _whole_lines(lines), delimiter)
    if delimiter == "\t" and head and re.search(r"(?i)(^|\t)(gbifID|occurrenceID)\s", head[0]):
        # GBIF quotes nothing, so a quotation mark in a remark is only a character.
        return Cells(enumerate((line.split("\t") for line in lines), 1), delimiter)
    return Cells(_quoted(lines, delimiter), delimiter)


def content(head: list[str]) -> list[str]:
    return [line for line in head if line.strip() and not is_remark(line)]


def regularity(head: list[str], delimiter: str) -> tuple[float, float]:
    """The share of rows with the usual number of cells, and of cells that are numbers.

    Both are 0 if the delimiter does not split most rows.
    """
    if not any(delimiter in line for line in head):
        return 0, 0
    rows = []
    try:
        for row in csv.reader(head, delimiter=delimiter, skipinitialspace=True):
            rows += [row] * any(row)
    except csv.Error:
        pass
    # A title at the top says nothing of how the rows are separated.
    body = rows[len(rows) // 2 :]
    widths = Counter(len(row) for row in body if len(row) > 1)
    if 2 * widths.total() <= len(body):
        if not (rows and len(rows[0]) > 1 and len(named(rows[0], KNOWN)) == len(rows[0])):
            return 0, 0
        widths = Counter([len(rows[0])])
    width = widths.most_common(1)[0][0]
    limits.check("columns", width)
    cells = [cell.strip() for row in body[:10] for cell in row[:100]]
    return sum(len(row) == width for row in rows) / len(rows), _share_of_numbers(cells)


def _share_of_numbers(cells: list[str]) -> float:
    return sum(map(is_number, cells)) / max(1, len(cells))


def _delimiter(head: list[str], decimal: str | None) -> str | None:
    scores = {delimiter: regularity(head, delimiter) for delimiter in "\t;,|"}
    if decimal == "," and all(value(line.strip(), ",") is not None for line in head[1:]):
        return ""
    # Labels are often joined by bars.
    if scores["|"][0] < 1 or not (scores["|"][1] or named(head[0].split("|"), KNOWN)):
        del scores["|"]
    best = max(scores, key=lambda delimiter: scores[delimiter])
    if not scores[best][0]:
        return None
    # Under the lone header "species", a comma is part of a name, unless all rows say otherwise.
    if (below := _below_lone_header(head)) and not named(below[0].split(best), KNOWN):
        even, numbers = regularity(below, best)
        return best if even == 1 and numbers and len(below) > 2 else None
    return best


def _below_lone_header(head: list[str]) -> list[str]:
    alone = [i for i in named(head[:2], SPECIES) if not re.search("[,;\t]", head[i])]
    return head[alone[0] + 1 :] if alone else []


def _is_uniq(head: list[str]) -> bool:
    """Whether counts stand to the right in 7 places, as GNU writes them, or in 4, as BSD does."""
    matches = [match for line in head if (match := _UNIQ.fullmatch(line))]
    if not head or len(matches) < len(head):
        return False
    places = {match.end(1) for match in matches if match.start(1)}
    labels = [match[2] or "" for match in matches]
    if not any(labels) or places not in ({4}, {7}):
        return False
    if _share_of_numbers([word for label in labels for word in label.split()]) < 1:
        return True
    return places == {7} and all(label.isdecimal() for label in labels if label)


def _undelimited(head: list[str], lines: Iterable[str]) -> Cells:
    """Columns set apart by spaces, if numbers show that they are columns; or else one column."""
    if _below_lone_header(head):
        return _one_column(head, lines)
    body = [row for _, row in _at_spaces(head[len(head) // 2 :])]
    width = Counter(map(len, body)).most_common(1)[0][0] if body else 0
    even = [row for row in body if len(row) == width]
    numeric = [mostly_numbers(column) for column in zip(*even, strict=True)]
    # Counts such as 1 200 among smaller ones.
    grouped = all(map(is_number, map(str.strip, head[1:]))) and any(
        line.strip().isdecimal() for line in head
    )
    if sum(numeric) > 1 and 2 * len(even) > len(body) and not grouped:
        return Cells(_at_spaces(lines), " ")
    for pattern, name in ((_COUNT_FIRST, 2), (_COUNT_LAST, 1)):
        found = [pattern.fullmatch(line) for line in head]
        headed = len(head) > 1 and not found[0] and len(head[0].split()) == 2
        labels = [match[name] for match in found[headed:] if match and match[name]]
        # Labels such as "sp 1" and "sp 2" share their text, but the species of a list do not.
        if labels and len(set(labels)) == len(head) - headed and not grouped:
            if not headed:
                warn('Took the number on each line as a count; if not, use delimiter="none".')
            return Cells(_matched(lines, pattern), " ")
    return _one_column(head, lines)


def _one_column(head: list[str], lines: Iterable[str]) -> Cells:
    for line in map(str.strip, head):
        if re.search('[,;\t"]', re.sub(r'"[^"]*"', "", line)) and not is_number(line):
            warn(f"Took each whole line, such as {line[:40]!r}, as one cell; see delimiter=NAME.")
            break
    return Cells(_whole_lines(lines), "")


def _whole_lines(lines: Iterable[str]) -> Rows:
    for number, line in enumerate(lines, 1):
        if '"' in line and (quoted := re.fullmatch(r'\s*"((?:[^"]|"")*)"\s*', line)):
            line = quoted[1].replace('""', '"')
        yield number, [line]


def _at_spaces(lines: Iterable[str]) -> Rows:
    for number, line in enumerate(lines, 1):
        simple = line.isascii() and '"' not in line
        cells = line.split() if simple else [a or b for a, b in _WORD.findall(line)]
        # The sign of a comment is no cell, for the comment may be a header.
        yield number, [f"# {cells[1]}", *cells[2:]] if cells[:1] == ["#"] != cells else cells


def _matched(lines: Iterable[str], pattern: re.Pattern[str]) -> Rows:
    for number, line in enumerate(lines, 1):
        match = pattern.fullmatch(line)
        yield number, list(match.groups("")) if match else line.split()


def _quoted(lines: Iterable[str], delimiter: str) -> Rows:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    start, told = 1, False
    try:
        for cells in reader:
            # Stray quotation marks, as in a list of a text's tokens, swallow the rows between them.
            if reader.line_num > start and not told:
                told = any("\n" in cell and delimiter in cell for cell in cells)
                if told:
                    warn(f"Took lines {start} to {reader.line_num} as one row: quotes join them.")
            yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"Line {start} is not valid CSV ({error}): check its quotation marks."
        ) from None
