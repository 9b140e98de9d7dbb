"""Lines of text as rows of cells, streamed, with the first rows at hand for detection."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from typing import NamedTuple

from cgpy.errors import InputError
from cgpy.readers.source import Source, open_lines

# What kind of table this is, and which columns hold numbers, is judged on this many rows.
PREVIEW = 1000
_MISSING = {"", "-", ".", "?", "#n/a", "n/a", "na", "nan", "none", "null"}


class Row(NamedTuple):
    line: int
    cells: list[str]


class Table:
    """Rows of equal width from any format. `rows()` can be consumed once.

    `header` says whether the first row names the columns. If it is None the first row does so
    when it has text above numbers; a reader that knows better can still call `take_header`.
    """

    def __init__(self, rows: Iterable[tuple[int, list[str]]], header: bool | None = None):
        self.blank_rows = 0
        self.has_header = False
        self._rest = self._checked(rows)
        self.preview = [Row(*row) for row in islice(self._rest, PREVIEW)]
        if not self.preview:
            raise InputError("It is empty.")
        self.width = len(self.preview[0].cells)
        self.names = [str(j + 1) for j in range(self.width)]
        body = self.preview[1:] or self.preview
        self.numeric = [_mostly_numbers(row.cells[j] for row in body) for j in range(self.width)]
        if header or (header is None and self._starts_with_names()):
            self.take_header()

    def take_header(self) -> None:
        self.names, self.has_header = self.preview.pop(0).cells, True
        if not self.preview:
            raise InputError("It has a header but no data.")

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """The line number and the cells of each row of data."""
        return chain(self.preview, self._rest)

    def find(self, column: str | int) -> int:
        """The index of a column given by its name, or by its number counted from 1."""
        wanted = str(column).strip()
        matches = [j for j, name in enumerate(self.names) if name == wanted] or [
            j for j, name in enumerate(self.names) if name.casefold() == wanted.casefold()
        ]
        by_number = isinstance(column, int) or not matches
        if by_number and wanted.isdecimal() and 1 <= int(wanted) <= self.width:
            return int(wanted) - 1
        if len(matches) != 1:
            raise InputError(
                f"{len(matches) or 'No'} columns are named {wanted!r}; "
                f"the columns are {listed(self.names)}."
            )
        return matches[0]

    def _checked(self, rows: Iterable[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
        width = blanks = 0
        for line, raw in rows:
            cells = [cell.strip() for cell in raw]
            if not any(cells):
                blanks += bool(width)
                continue
            # Blank lines before the first row and after the last are not rows of the table.
            self.blank_rows, blanks = self.blank_rows + blanks, 0
            width = width or len(cells)
            if len(cells) != width:
                raise InputError(
                    f"Line {line} has {plural(len(cells), 'cell')}, but the first has {width}."
                )
            yield line, cells

    def _starts_with_names(self) -> bool:
        first = self.preview[0].cells
        if len(self.preview) == 1:
            return all(map(_is_text, first))
        above = [cell for cell, numeric in zip(first, self.numeric, strict=True) if numeric]
        if self.width > 1 and not first[0]:  # the corner above R's and pandas' row names
            return True
        return any(map(_is_text, above))


@contextmanager
def open_table(source: Source, header: bool | None = None) -> Iterator[Table]:
    with open_lines(source) as lines:
        yield Table(_delimited(lines), header)


def _delimited(lines: Iterator[str]) -> Iterator[tuple[int, list[str]]]:
    start = list(islice(lines, 20))
    reader = csv.reader(
        chain(start, lines), delimiter=_delimiter(start), skipinitialspace=True, strict=True
    )
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"Line {reader.line_num} is not valid CSV: {error}.") from None


def _delimiter(start: list[str]) -> str:
    lines = [re.sub(r'"[^"]*"', "", line) for line in start if line.strip()]
    # A title or a comment at the top says nothing of how the rows are separated.
    body = lines[len(lines) // 2 :]
    if body and all("\t" in line for line in body):
        return "\t"
    commas = {line.count(",") for line in lines}
    # Read with commas, such a file would pass for a list of labels or for shifted columns.
    if body and all(";" in line for line in body) and (0 in commas or len(commas) > 1):
        raise InputError("It is separated by semicolons: save it with commas or tabs.")
    return ","


def is_number(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    # Python reads "1_2" as twelve, but in a table it is a name.
    return "_" not in cell


def _is_text(cell: str) -> bool:
    return cell.casefold() not in _MISSING and not is_number(cell)


def _mostly_numbers(cells: Iterable[str]) -> bool:
    """A stray word leaves a column numeric, so that the word is reported rather than the column."""
    numbers = [is_number(cell) for cell in cells if cell.casefold() not in _MISSING]
    return 2 * sum(numbers) >= len(numbers) > 0


def words(name: str) -> list[str]:
    """The lower-case words of a column's name, however they are joined."""
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", name)]


def listed(items: Sequence[object], most: int = 12) -> str:
    shown = ", ".join(str(item)[:40] or "(unnamed)" for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def plural(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
