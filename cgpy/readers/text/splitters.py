"""Each way of splitting lines into cells. All give rows with their line numbers."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from copy import copy
from functools import partial
from itertools import chain, islice, tee
from typing import TYPE_CHECKING

from cgpy.errors import InputError, warn
from cgpy.readers.text.cells import Rows

if TYPE_CHECKING:
    from _csv import Reader

_Parser = Callable[[Iterable[str]], "Reader"]

_MOST_LINES_IN_A_BATCH = 128
_CHARACTERS_IN_A_BATCH = 2**16
# re.ASCII keeps a no-break space inside its word, as in the number 1 200.
_QUOTED_OR_BARE_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)', re.ASCII)
_QUOTED_LINE = re.compile(r'\s*"((?:[^"]|"")*)"\s*')


def as_csv(lines: Iterable[str], delimiter: str, quote: str = '"') -> Rows:
    """Split at a delimiter. A cell in quotation marks may hold delimiters and line ends."""
    parse = partial(
        csv.reader, delimiter=delimiter, quotechar=quote, skipinitialspace=True, strict=True
    )
    return chain.from_iterable(_batches(iter(lines), parse, delimiter, quote))


def _batches(lines: Iterator[str], parse: _Parser, delimiter: str, quote: str) -> Iterator[Rows]:
    """Many rows at a time, which is quicker, for as long as each line is plainly one row."""
    lines_done = 0
    width = 0
    size = 2
    while batch := list(islice(lines, size)):
        text = "".join(batch)
        try:
            rows = list(parse(batch))
        except csv.Error:
            rows = []
        widths = set(map(len, rows)) | {width} if quote in text else set()
        if len(rows) < len(batch) or len(widths - {0}) > 1:
            yield _row_by_row(chain(batch, lines), parse, delimiter, quote, lines_done, width)
            return
        yield enumerate(rows, lines_done + 1)
        lines_done += len(rows)
        width = len(rows[-1]) or width
        size = min(
            _MOST_LINES_IN_A_BATCH, 1 + _CHARACTERS_IN_A_BATCH * len(batch) // (len(text) + 1)
        )


def _row_by_row(
    lines: Iterator[str], parse: _Parser, delimiter: str, quote: str, line_number: int, width: int
) -> Rows:
    """The rows after so many lines, of which the last had `width` cells.

    A stray quotation mark would join the rows up to the next one. So a copy of the lines keeps pace
    with the parser, which starts again after any line whose marks are only characters.
    """
    _, unread = tee(lines)
    warned = False
    while True:
        lines_before = line_number
        reader = parse(copy(unread))
        fault = "its quotation marks join it to the rows below"
        try:
            for cells in reader:
                line = next(unread)
                later_lines = lines_before + reader.line_num - line_number - 1
                if later_lines or len(cells) < width:
                    joined = list(islice(copy(unread), later_lines))
                    if _has_stray_quote(line, joined, delimiter, width):
                        break
                    for _ in joined:
                        next(unread)
                width = len(cells) or width
                yield line_number + 1, cells
                line_number += 1 + later_lines
            else:
                return
        except csv.Error as error:
            line = next(unread)
            fault = str(error)

        line_number += 1
        cells = line.rstrip("\n").split(delimiter)
        # Files with tabs seldom quote. With commas, only a mark that stands alone is surely a cell.
        with_marks = {cell.strip() for cell in cells if quote in cell}
        if not with_marks or (delimiter != "\t" and with_marks != {quote}):
            raise InputError(
                f"Line {line_number} is not valid CSV ({fault}): check its quotation marks."
            )
        if not warned:
            warn(f"Took unpaired quotation marks, as on line {line_number}, as plain characters.")
            warned = True
        width = len(cells)
        yield line_number, cells


def _has_stray_quote(line: str, joined: list[str], delimiter: str, width: int) -> bool:
    """Whether a line, and most of those that quotes join to it, are whole rows without quotes."""
    own_width = line.count(delimiter) + 1
    if own_width == 1 or '"' not in line:
        return False
    if not joined:
        return own_width == width and '"' in line.rstrip("\n").split(delimiter)
    whole_rows = sum(other.count(delimiter) + 1 == own_width for other in joined)
    return 2 * whole_rows > len(joined) and (own_width == width or whole_rows > 1)


def at_every(delimiter: str, lines: Iterable[str]) -> Rows:
    """Split at a delimiter, taking a quotation mark as an ordinary character."""
    return enumerate((line.split(delimiter) for line in lines), 1)


def at_spaces(lines: Iterable[str]) -> Rows:
    """Split at runs of white space, except inside quotation marks."""
    for number, line in enumerate(lines, 1):
        if line.isascii() and '"' not in line:
            cells = line.split()
        else:
            cells = [quoted or bare for quoted, bare in _QUOTED_OR_BARE_WORD.findall(line)]
        # The comment "# x y" may be a header of two columns, so its sign is not a cell.
        if len(cells) > 1 and cells[0] == "#":
            cells = [f"# {cells[1]}", *cells[2:]]
        yield number, cells


def by_pattern(lines: Iterable[str], pattern: re.Pattern[str]) -> Rows:
    """Take the groups of a pattern as the cells. A line that does not match is split at spaces."""
    for number, line in enumerate(lines, 1):
        match = pattern.fullmatch(line)
        cells = list(match.groups("")) if match else line.split()
        yield number, cells


def whole_lines(lines: Iterable[str]) -> Rows:
    """Take each line as one cell, without any quotation marks around it."""
    for number, line in enumerate(lines, 1):
        if '"' in line:
            quoted = _QUOTED_LINE.fullmatch(line)
            if quoted:
                line = quoted[1].replace('""', '"')
        yield number, [line]
