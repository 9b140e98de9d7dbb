"""Rows of cells as a table, streamed, with the first rows at hand for detection."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain, islice
from numbers import Integral

from cgpy.errors import InputError, warn
from cgpy.readers import limits
from cgpy.readers.layouts.alignment import RowAligner
from cgpy.readers.layouts.preamble import Row, without_preamble
from cgpy.readers.options import Column, Columns, Dialect
from cgpy.readers.text.cells import SHEET, Cells, Chunk, NumberedRow, Rows
from cgpy.readers.text.lines import is_comment
from cgpy.readers.text.names import is_total
from cgpy.readers.text.numerals import NumberReader, is_text, mostly_numbers
from cgpy.readers.wording import listed

# The layout of a table, and which columns hold numbers, are judged on so much of it.
_MOST_PREVIEW_ROWS = 1000
_MOST_PREVIEW_CELLS = 100_000
_FEWEST_PREVIEW_ROWS = 10
# Larger chunks live long enough to set off Python's garbage collector, which doubles the time.
_ROWS_PER_CHUNK = 128
_CELLS_PER_CHUNK = 20_000

_PLAIN_NAME = re.compile(r"[^\W\d][\w .()/%-]{0,60}")
_UNIT = re.compile(
    r"|-|\(.*\)|\[.*\]|%|units?|°.?|[kcmnµμ]?[mgsl][23²³]?(/\w+)?|deg|mag|dex|min|h|yr|ind\.?|pcs",
    re.IGNORECASE,
)


class Table:
    """Rows of equal width, from any format. Columns are indexed from 0.

    Unless the dialect says, the first row names the columns when it has text above numbers;
    a reader that knows better can still call `take_header`.

    Args:
        cells: The file's rows.
        dialect: What the caller said about how the table is written.
        kept: Labels, in lower case, that do not make a row one of totals.

    Attributes:
        width: The number of columns.
        has_header: Whether the columns have names of their own.
        names: The columns' names, or without a header their numbers from 1.
        preview: The first rows below any header.
        is_numeric: For each column, whether the preview has mostly numbers in it.
        origin, arrays, units: As in `Cells`.
    """

    def __init__(self, cells: Cells, dialect: Dialect, kept: Collection[str] = ()):
        self.dialect = dialect
        self._kept = kept
        self._delimiter = cells.delimiter
        self._later_rows = cells.rows
        self.origin = cells.origin
        self.arrays = cells.arrays
        self.units = cells.units or {}

        first_rows, blanks_above_line = _take_first_rows(cells)
        if cells.names:
            first_rows.insert(0, Row(0, cells.names))
        else:
            first_rows = without_preamble(first_rows, dialect)
        self._blank_rows_in_preview = sum(blanks_above_line[row.line] for row in first_rows[1:])
        self._aligner = RowAligner(first_rows, cells.delimiter)
        self.width = self._aligner.width
        self.preview = [Row(*row) for row in self._aligner.align(first_rows)]
        if not self.preview:
            raise InputError("It holds only comments.")
        self._preview_ends_with_total = _is_row_of_totals(self.preview[-1].cells, kept)
        self.is_numeric = self._find_numeric_columns()

        self.names = [str(column + 1) for column in range(self.width)]
        self.has_header = False
        if cells.names or self._starts_with_header():
            self.take_header()

    @property
    def blank_rows(self) -> int:
        """How many blank rows stand inside the table. It is complete once `rows` has been read."""
        return self._blank_rows_in_preview + self._aligner.blank_rows

    def take_header(self) -> None:
        """Take the first row as the names of the columns, and drop a row of units below it."""
        first_name, *other_names = self.preview.pop(0).cells
        names = [first_name.removeprefix("# "), *other_names]
        self.names = [unicodedata.normalize("NFC", name) for name in names]
        self.has_header = True
        if len(self.preview) > 1 and any(self.is_numeric) and _is_row_of_units(self.preview[0]):
            units = self.preview.pop(0)
            warn(f"Left out line {units.line}, as a row of units.")
        if not self.preview:
            raise InputError("It has a header but no data.")

    def preview_column(self, column: int) -> list[str]:
        """The first cells of a column, without any total."""
        rows = self.preview[:-1] if self._preview_ends_with_total else self.preview
        return [row.cells[column] for row in rows]

    def number_reader(self, columns: Sequence[int], are_counts: bool) -> NumberReader:
        """A reader of the numbers in these columns, with the decimal mark that they show."""
        first_cells = (row.cells[column] for row in self.preview for column in columns)
        return NumberReader(first_cells, self.dialect.decimal, self._delimiter, are_counts)

    def rows(self) -> Rows:
        """Every row of data, without repeats of the header or a last row of totals. Call once."""
        rows: Rows = chain(self.preview, self._aligner.align(self._later_rows))
        # A row of numbers is data, even if the columns are named by the same numbers.
        can_know_header = self.has_header and self.width > 1 and any(map(is_text, self.names))
        header = self.names if can_know_header else None
        header_lines = []
        # Each row is held back until the next is read, because the last may be a total.
        held: NumberedRow = next(rows)
        for row in rows:
            line, cells = row
            if cells == header:
                header_lines.append(line)
                continue
            yield held
            held = row
        if header_lines:
            warn(f"Left out the header where it is repeated, on line {listed(header_lines)}.")
        last_line, last_cells = held
        is_only_row = held is self.preview[0]
        if _is_row_of_totals(last_cells, self._kept) and not is_only_row:
            warn(f"Left out line {last_line}, as a row of totals.")
        else:
            yield held

    def chunks(self, rows: Rows | None = None) -> Iterator[Chunk]:
        """The table's rows, or the given selection of them, in chunks."""
        if rows is None:
            rows = self.rows()
        rows_per_chunk = min(_ROWS_PER_CHUNK, 1 + _CELLS_PER_CHUNK // self.width)
        while chunk := list(islice(rows, rows_per_chunk)):
            yield chunk

    def find_column(self, column: Column) -> int:
        """The index of a column that the caller gave by its name, or by its number from 1."""
        wanted = unicodedata.normalize("NFC", str(column).strip())
        matches = [index for index, name in enumerate(self.names) if name == wanted]
        if not matches:
            folded = wanted.casefold()
            matches = [index for index, name in enumerate(self.names) if name.casefold() == folded]
        by_number = isinstance(column, Integral) or not matches
        if by_number and wanted.isdecimal() and 1 <= int(wanted) <= self.width:
            return int(wanted) - 1
        if len(matches) != 1:
            raise InputError(
                f"{len(matches) or 'No'} columns are named {wanted!r}; "
                f"the columns are {listed(self.names)}."
            )
        return matches[0]

    def find_columns(self, columns: Columns) -> list[int]:
        """The indices of one or more columns. Text that names no column is a list with commas."""
        if isinstance(columns, str):
            columns = [columns] if columns in self.names else columns.split(",")
        elif not isinstance(columns, Iterable):
            columns = [columns]
        indices = [self.find_column(column) for column in columns]
        if not indices or len(set(indices)) < len(indices):
            raise InputError("Choose at least one column, and each only once.")
        return indices

    def as_argument(self, *columns: int) -> str:
        """How a caller would give these columns: by name if that is safe, or else by number."""
        parts = []
        for column in columns:
            name = self.names[column]
            is_plain = _PLAIN_NAME.fullmatch(name) and self.names.count(name) == 1
            parts.append(name if is_plain else str(column + 1))
        return f'"{",".join(parts)}"'

    def _find_numeric_columns(self) -> list[bool]:
        """Judge without what may be a header, units or totals, as long as some row remains."""
        rows = self.preview[1:] or self.preview
        if len(rows) > 1 and self._preview_ends_with_total:
            rows = rows[:-1]
        if len(rows) > 1 and _is_row_of_units(rows[0]):
            rows = rows[1:]
        columns = zip(*(row.cells for row in rows), strict=True)
        return [mostly_numbers(cells) for cells in columns]

    def _starts_with_header(self) -> bool:
        if self.dialect.header is not None:
            return self.dialect.header
        first_cells = self.preview[0].cells
        if len(self.preview) == 1:
            return all(map(is_text, first_cells))
        # R and pandas leave the corner above the names of the rows blank.
        corner, *others = first_cells
        if others and not corner:
            return all(others) and (len(others) > 1 or is_text(others[0]) or self.is_numeric[0])
        above_columns = zip(first_cells, self.is_numeric, strict=True)
        return any(is_text(cell) for cell, is_numeric in above_columns if is_numeric)


def _take_first_rows(cells: Cells) -> tuple[list[Row], dict[int, int]]:
    """The first rows that are not blank; and, by their lines, how many blank rows precede each."""
    rows: list[Row] = []
    blanks_above_line = {}
    blanks = 0
    cells_taken = 0
    comments = 0
    for line, raw_cells in cells.rows:
        stripped = [cell.strip() for cell in raw_cells]
        if not any(stripped):
            blanks += 1
            continue
        blanks_above_line[line] = blanks
        blanks = 0
        rows.append(Row(line, stripped))
        cells_taken += len(stripped)
        # However long the comments above a table, its first rows are wanted.
        comments += comments == len(rows) - 1 and is_comment(stripped[0])
        if len(rows) - comments >= _MOST_PREVIEW_ROWS:
            break
        if cells_taken > _MOST_PREVIEW_CELLS and len(rows) >= _FEWEST_PREVIEW_ROWS:
            break
    if not rows:
        raise InputError("It is empty.")
    width = max(len(row.cells) for row in rows)
    limits.check("columns", width)
    if cells.delimiter == SHEET:
        for row in rows:
            row.cells.extend([""] * (width - len(row.cells)))
    return rows, blanks_above_line


def _is_row_of_units(row: Row) -> bool:
    return len(row.cells) > 1 and all(map(_UNIT.fullmatch, row.cells))


def _is_row_of_totals(cells: list[str], kept: Collection[str]) -> bool:
    """Whether a row's only text is a word such as "Total"."""
    labels = [cell for cell in set(cells) if is_text(cell)]
    if len(cells) == 1 or len(labels) != 1:
        return False
    [label] = labels
    # In a list of words and their counts, "total" is one more word.
    could_be_a_word = len(cells) == 2 and label.islower()
    return is_total(label) and not could_be_a_word and label.casefold() not in kept
