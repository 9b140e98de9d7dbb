"""Rows of cells as a table, streamed, with the first rows at hand for detection."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from numbers import Integral

from cgpy.errors import InputError, warn
from cgpy.readers import limits
from cgpy.readers.formats.workbook import SHEET, sheet_cells
from cgpy.readers.layouts.preamble import Row, first_row, is_units, usual_width
from cgpy.readers.options import Column, Columns, Dialect
from cgpy.readers.text.delimited import Cells, Rows, split
from cgpy.readers.text.lines import Text, decode
from cgpy.readers.text.names import TOTAL, is_remark
from cgpy.readers.text.numerals import Numerals, is_text, mostly_numbers
from cgpy.readers.text.source import Stream
from cgpy.readers.wording import listed, plural

# What kind of table this is, and which columns hold numbers, is judged on so much of it.
_PREVIEW_ROWS, _PREVIEW_CELLS = 1000, 100_000
# Rows that are held any longer set off Python's garbage collector, which doubles the time.
_ROWS_A_BLOCK, _CELLS_A_BLOCK = 128, 20_000

Block = list[tuple[int, list[str]]]


def cells_of(stream: Stream, dialect: Dialect, text: Text | None = None) -> Cells:
    """The cells of a workbook or of text, which the caller may have decoded already."""
    if stream.form == "hdf5":
        raise InputError("It is an HDF5 file: save the table as CSV or .xlsx.")
    if stream.form == "xlsx":
        return sheet_cells(stream, dialect)
    if dialect.sheet is not None:
        raise InputError("It is not a workbook, so it has no sheets.")
    return split(text or decode(stream, dialect.encoding, dialect.skip), dialect)


class Table:
    """Rows of equal width from any format. `rows()` can be consumed once.

    Unless the dialect says, the first row names the columns when it has text above numbers;
    a reader that knows better can still call `take_header`.
    """

    def __init__(self, cells: Cells, dialect: Dialect):
        self.dialect, self._delimiter = dialect, cells.delimiter
        self.has_header, self.blank_rows = False, 0
        self._source = cells.rows
        self._gaps: dict[int, int] = {}
        start = self._without_preamble(self._start())
        self._raw_width = len(start[0].cells)
        # A column with no name and no content is a margin, or comes of a delimiter at each end.
        self._kept = [
            j for j in range(self._raw_width) if any(j < len(c) and c[j] for _, c in start)
        ]
        self.width = len(self._kept)
        self.names = cells.names or [str(j + 1) for j in range(self.width)]
        self.preview = [Row(*row) for row in self._even(start)]
        self.blank_rows = sum(self._gaps[row.line] for row in start[1:])
        if not self.preview:
            raise InputError("It holds only comments.")
        self._summed = _is_sum(self.preview[-1].cells)
        if cells.names and self.width != len(cells.names):
            raise InputError("It has counts but no labels.")
        body = [row.cells for row in self.preview[1:] or self.preview]
        body = body[: len(body) - self._summed] or body
        if len(body) > 1 and is_units(self.preview[1]):
            body = body[1:]
        self.numeric = [mostly_numbers(column) for column in zip(*body, strict=True)]
        self.has_header = cells.names is not None
        if not self.has_header and (dialect.header or (dialect.header is None and self._named())):
            self.take_header()

    def take_header(self) -> None:
        first, *others = self.preview.pop(0).cells
        self.names = [unicodedata.normalize("NFC", n) for n in (first.removeprefix("# "), *others)]
        self.has_header = True
        if len(self.preview) > 1 and any(self.numeric) and is_units(self.preview[0]):
            warn(f"Left out line {self.preview.pop(0).line}, as a row of units.")
        if not self.preview:
            raise InputError("It has a header but no data.")

    def column(self, j: int) -> list[str]:
        """The first cells of a column, without any total."""
        return [row.cells[j] for row in self.preview[: len(self.preview) - self._summed]]

    def blocks(self, rows: Rows | None = None) -> Iterator[Block]:
        """The rows, or some of them, in lists short enough to hold."""
        rows = rows or self.rows()
        while block := list(islice(rows, min(_ROWS_A_BLOCK, 1 + _CELLS_A_BLOCK // self.width))):
            yield block

    def numerals(self, columns: Sequence[int], whole: bool) -> Numerals:
        sample = (row.cells[j] for row in self.preview for j in columns)
        return Numerals(sample, self.dialect.decimal, self._delimiter, whole)

    def rows(self) -> Rows:
        """The line number and the cells of each row of data."""
        rows = chain(self.preview, self._even(self._source))
        # A row of numbers is data, even if the columns are named by the same numbers.
        worded = self.has_header and self.width > 1 and any(map(is_text, self.names))
        header = self.names if worded else None
        last, repeats = next(rows), []
        for row in rows:
            if row[1] == header:
                repeats.append(row[0])
                continue
            yield last
            last = row
        if repeats:
            warn(f"Left out the header where it is repeated, on line {listed(repeats)}.")
        if _is_sum(last[1]) and last is not self.preview[0]:
            warn(f"Left out line {last[0]}, as a row of totals.")
        else:
            yield last

    def find(self, column: Column) -> int:
        """The index of a column given by its name, or by its number counted from 1."""
        wanted = unicodedata.normalize("NFC", str(column).strip())
        matches = [j for j, name in enumerate(self.names) if name == wanted] or [
            j for j, name in enumerate(self.names) if name.casefold() == wanted.casefold()
        ]
        by_number = isinstance(column, Integral) or not matches
        if by_number and wanted.isdecimal() and 1 <= int(wanted) <= self.width:
            return int(wanted) - 1
        if len(matches) != 1:
            raise InputError(
                f"{len(matches) or 'No'} columns are named {wanted!r}; "
                f"the columns are {listed(self.names)}."
            )
        return matches[0]

    def find_all(self, columns: Columns) -> list[int]:
        """The indices of columns. Text that is no column's name is a list with commas."""
        if isinstance(columns, str):
            columns = [columns] if columns in self.names else columns.split(",")
        found = [self.find(c) for c in (columns if isinstance(columns, Iterable) else [columns])]
        if not found or len(set(found)) < len(found):
            raise InputError("Choose at least one column, and each only once.")
        return found

    def _start(self) -> list[Row]:
        """The first rows that are not blank."""
        start: list[Row] = []
        size = blanks = 0
        for line, raw in self._source:
            cells = [cell.strip() for cell in raw]
            if not any(cells):
                blanks += 1
                continue
            self._gaps[line], blanks = blanks, 0
            start.append(Row(line, cells))
            size += len(cells)
            if len(start) >= _PREVIEW_ROWS or (size > _PREVIEW_CELLS and len(start) > 9):
                break
        if not start:
            raise InputError("It is empty.")
        width = max(len(row.cells) for row in start)
        limits.check("columns", width)
        if self._delimiter == SHEET:
            start = [Row(line, cells + [""] * (width - len(cells))) for line, cells in start]
        return start

    def _without_preamble(self, start: list[Row]) -> list[Row]:
        first = 0 if self.dialect.skip is not None else first_row(start, self.dialect.header)
        said = [" ".join(filter(None, row.cells)) for row in start[:first]]
        if said := [line for line in said if not re.match("```|# Constructed from biom", line)]:
            warn(
                f"Left out {plural(len(said), 'line')} above the table, from {said[0][:40]!r}; "
                "skip=N sets how many."
            )
        (line, cells), *body = start[first:]
        short = body and len(cells) + 1 == usual_width(body) and all(map(is_text, cells))
        distinct = len({row.cells[0] for row in body}) == len(body)
        # R leaves out the name above its row names; other programs end data with a delimiter.
        if short and distinct and any(row.cells[-1] for row in body):
            cells = ["", *cells]
        return [Row(line, cells), *body]

    def _even(self, rows: Iterable[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
        width, kept, strip = self._raw_width, self._kept, str.strip
        margins = sorted(set(range(width)).difference(kept))
        blanks, remarks = 0, []
        for line, raw in rows:
            cells = list(map(strip, raw))
            if not any(cells):
                blanks += 1
                continue
            if blanks:  # Blank lines after the last row are not rows of the table.
                self.blank_rows, blanks = self.blank_rows + blanks, 0
            if cells[0][:1] in "#`" and self._is_remark(cells):
                remarks += [line] * (cells[0] != "```")
                continue
            if len(cells) != width or margins:
                cells = self._fitted(line, cells, margins)
            yield line, cells
        if remarks:
            warn(f"Left out {plural(len(remarks), 'comment')}, on line {listed(remarks)}.")

    def _is_remark(self, cells: list[str]) -> bool:
        if self._raw_width == 1:
            return cells[0] == "```"
        return is_remark(cells[0]) and (len(cells) != self._raw_width or not any(cells[1:]))

    def _fitted(self, line: int, cells: list[str], margins: list[int]) -> list[str]:
        width = self._raw_width
        if self._delimiter == SHEET or len(cells) > self._kept[-1]:
            cells += [""] * (width - len(cells))
        if len(cells) < width or any(cells[width:]):
            raise InputError(
                f"Line {line} has {plural(len(cells), 'cell')}, but the first row has {width}; "
                "see delimiter=NAME and skip=N."
            )
        if stray := [cells[j] for j in margins if cells[j]]:
            raise InputError(f"Line {line} has {stray[0][:40]!r} in a column that has no name.")
        return [cells[j] for j in self._kept]

    def _named(self) -> bool:
        first = self.preview[0].cells
        if len(self.preview) == 1:
            return all(map(is_text, first))
        if self.width > 1 and not first[0]:  # the corner above R's and pandas' row names
            return all(first[1:]) and (self.width > 2 or is_text(first[1]) or self.numeric[0])
        return any(is_text(c) for c, numeric in zip(first, self.numeric, strict=True) if numeric)


def _is_sum(cells: list[str]) -> bool:
    """Whether a row calls itself a total. In a list of words and counts, "total" is a word."""
    labels = [cell for cell in set(cells) if is_text(cell)]
    if len(cells) == 1 or len(labels) != 1 or not TOTAL.fullmatch(labels[0]):
        return False
    return not (len(cells) == 2 and labels[0].islower() and labels[0].isalpha())
