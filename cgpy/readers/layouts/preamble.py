"""Where a table starts: below any comments, title and names of groups of columns."""

import re
from collections import Counter
from itertools import accumulate
from typing import NamedTuple

from cgpy.errors import InputError, warn
from cgpy.readers.options import Dialect
from cgpy.readers.text import taxa
from cgpy.readers.text.lines import is_comment
from cgpy.readers.text.names import has_header_word
from cgpy.readers.text.numerals import is_number, is_text, mostly_numbers
from cgpy.readers.wording import plural, quoted

_LONGEST_PREAMBLE = 50
_LONGEST_TITLE_OF_ONE_COLUMN = 5
# Lines that programs put above a table, which the user need not hear about.
_BOILERPLATE = re.compile("```|# Constructed from biom")


class Row(NamedTuple):
    """One of a file's first rows, with its line number counted from 1."""

    line: int
    cells: list[str]


class _HeaderScore(NamedTuple):
    """How good a header a row would make. Scores compare field by field, in this order."""

    has_header_word: bool
    numeric_columns_named: int
    follows_blank_line: bool


class _Body(NamedTuple):
    """What the rows of data look like, judged well below any preamble.

    Attributes:
        width: The usual number of cells in a row.
        numeric_columns: The columns that hold numbers.
        filled_columns: How many columns hold anything.
    """

    width: int
    numeric_columns: list[int]
    filled_columns: int

    def could_include(self, row: Row) -> bool:
        """Whether a row looks like data: mostly filled, with a number where the body has them."""
        if len(row.cells) < self.width or 2 * _count_filled(row) <= self.filled_columns:
            return False
        if not self.numeric_columns:
            return True
        return any(is_number(row.cells[column]) for column in self.numeric_columns)


def without_preamble(rows: list[Row], dialect: Dialect) -> list[Row]:
    """The first rows of a file from the table's start on, with a warning of what stood above."""
    start = 0 if dialect.skip is not None else _table_start(rows, dialect.header)
    if dialect.skip is None and dialect.header is not False:
        rows, start = _with_header_joined(rows, start)
    lines_above = [" ".join(filter(None, row.cells)) for row in rows[:start]]
    notable = [line for line in lines_above if not _BOILERPLATE.match(line)]
    if notable:
        warn(
            f"Left out {plural(len(notable), 'line')} above the table, from {quoted(notable[0])}; "
            "skip=N sets how many."
        )
    first, *below = rows[start:]
    if _lacks_name_of_first_column(first, below):
        first = Row(first.line, ["", *first.cells])
    return [first, *below]


def _with_header_joined(rows: list[Row], start: int) -> tuple[list[Row], int]:
    """Join a header of two rows, such as genera above epithets, if neither names the columns alone.

    A name in the upper row reaches over the blanks to its right, as a merged cell does.
    """
    for top in (start - 1, start):
        if top < 0 or top + 2 >= len(rows) or _follows_blank_line(rows, top + 1):
            continue
        upper, lower, data = (row.cells for row in rows[top : top + 3])
        if not any(map(is_number, data)) and top + 3 < len(rows):
            # That was a row of units.
            data = rows[top + 3].cells
        if not len(upper) == len(lower) == len(data) or _count_filled(rows[top]) < 2:
            continue
        numeric = [column for column in range(1, len(data)) if is_number(data[column])]
        names = [lower[column] for column in numeric if lower[column]]
        if len(set(names)) == len(names) or not all(map(is_text, names)):
            continue
        groups = accumulate(upper, _or_else_previous)
        joined = [f"{group} {name}".strip() for group, name in zip(groups, lower, strict=True)]
        joined[0] = lower[0] or upper[0]
        # A row of units repeats itself too, but below names that already differ.
        upper_names = {upper[column] for column in numeric}
        is_needed = len(upper_names) < len(numeric) and not any(map(is_number, upper_names))
        if is_needed or top < start:
            warn(f"Took lines {rows[top].line} and {rows[top + 1].line} together as the header.")
            return [*rows[:top], Row(rows[top + 1].line, joined), *rows[top + 2 :]], top
    return rows, start


def _or_else_previous(previous: str, cell: str) -> str:
    return cell or previous


def _lacks_name_of_first_column(first: Row, below: list[Row]) -> bool:
    """Whether the header is one cell short because R puts no name above the names of the rows."""
    if not below or len(first.cells) + 1 != _usual_width(below):
        return False
    has_row_names = len({row.cells[0] for row in below}) == len(below)
    # Other programs end each row of data with a delimiter, which also makes it one cell longer.
    last_column_is_filled = any(row.cells[-1] for row in below)
    return all(map(is_text, first.cells)) and has_row_names and last_column_is_filled


def _table_start(rows: list[Row], header: bool | None) -> int:
    """The index of the header, or of the first row of data if there is no header."""
    top = next((index for index, row in enumerate(rows) if not _is_comment_row(row)), 0)
    if header is False:
        return top
    uncommented = rows[top:]
    body = _describe_body(uncommented)
    if body.filled_columns == 1 and all(_count_filled(row) == 1 for row in uncommented):
        return top + _start_of_one_column(uncommented)

    searched = range(top, min(len(rows), top + _LONGEST_PREAMBLE))
    first_data = next((index for index in searched if body.could_include(rows[index])), top)
    scores = _score_headers(rows, range(top, first_data), body)
    if scores:
        return max(scores, key=lambda index: scores[index])
    # Details such as "Year, 2020" look like data, until a blank line and a header follow them.
    after_blank_lines = [index for index in searched[1:] if _follows_blank_line(rows, index)]
    scores = _score_headers(rows, after_blank_lines, body)
    if scores:
        return min(scores)

    if first_data > top:
        return first_data if _are_titles(rows, top, first_data) else top
    if top > 0 and _is_header_in_comment(rows[top - 1], rows[top], body):
        return top - 1
    return top


def _describe_body(rows: list[Row]) -> _Body:
    width = _usual_width(rows[len(rows) // 3 :])
    regular = [row.cells for row in rows if len(row.cells) == width]
    lower = regular[min(len(regular) // 2, _LONGEST_PREAMBLE) :]
    # The rows are transposed twice, so as not to hold a copy of a table that may be very wide.
    numeric = [
        column for column, cells in enumerate(zip(*lower, strict=True)) if mostly_numbers(cells)
    ]
    filled = sum(any(cells) for cells in zip(*lower, strict=True))
    return _Body(width, numeric, filled)


def _score_headers(
    rows: list[Row], candidates: range | list[int], body: _Body
) -> dict[int, _HeaderScore]:
    """The scores, by index, of the candidates that have text above most columns of numbers."""
    scores = {}
    for index in candidates:
        cells = rows[index].cells
        # R's write.table puts no name above the names of the rows.
        if len(cells) == body.width - 1 and len(cells) > 1:
            cells = ["", *cells]
        if len(cells) < body.width:
            continue
        named = sum(is_text(cells[column]) for column in body.numeric_columns)
        has_blank_corner = not cells[0] and all(map(is_text, cells[1:]))
        named += has_blank_corner and 0 in body.numeric_columns
        if 2 * named > len(body.numeric_columns) and not body.could_include(rows[index]):
            follows_blank_line = _follows_blank_line(rows, index)
            scores[index] = _HeaderScore(has_header_word(cells), named, follows_blank_line)
    return scores


def _are_titles(rows: list[Row], top: int, first_full: int) -> bool:
    """Whether the rows from `top` to just above the first full row stand outside the table."""
    full_row = rows[first_full]
    has_blank_corner = not full_row.cells[0]
    if _follows_blank_line(rows, first_full) or has_header_word(full_row.cells) or has_blank_corner:
        # A row that names columns is never a title, though it may be incomplete.
        above = rows[top:first_full]
        return not any(len(row.cells) > 1 and has_header_word(row.cells) for row in above)
    if len(rows[top].cells) == 1:
        raise InputError(
            f"Line {rows[top].line} has 1 cell, but line {full_row.line} has "
            f"{plural(len(full_row.cells), 'cell')}. If the table starts there, use "
            f'skip={full_row.line - 1}; if it has one column, use delimiter="none".'
        )
    return False


def _is_header_in_comment(comment: Row, row_below: Row, body: _Body) -> bool:
    """Whether the last comment above the table names its columns, as "# x,y" does."""
    if len(comment.cells) != body.width or not body.numeric_columns:
        return False
    names_the_numbers = all(is_text(comment.cells[column]) for column in body.numeric_columns)
    return names_the_numbers and not has_header_word(row_below.cells)


def _start_of_one_column(rows: list[Row]) -> int:
    """In one column, a title shows only by a blank line and then a header below it."""
    cells = tuple("".join(row.cells) for row in rows)
    if has_header_word(cells[:1]):
        return 0
    for index in range(1, min(len(rows) - 1, _LONGEST_TITLE_OF_ONE_COLUMN + 1)):
        if not _follows_blank_line(rows, index):
            continue
        if has_header_word([cells[index]]) and cells.count(cells[index]) == 1:
            return index
        below = cells[index + 1 :]
        if all(map(is_text, cells[: index + 1])) and is_number(below[0]) and mostly_numbers(below):
            return index
    # So does a phrase that never recurs, above the only blank line.
    blank_lines = [index for index in range(len(rows)) if _follows_blank_line(rows, index)]
    is_phrase = cells[0].count(" ") > 1 and cells.count(cells[0]) == 1
    return int(blank_lines == [1] and is_phrase and not taxa.is_scientific(cells[0]))


def _usual_width(rows: list[Row]) -> int:
    """The commonest number of cells; of equally common numbers, the first."""
    [(width, _)] = Counter(len(row.cells) for row in rows).most_common(1)
    return width


def _count_filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _is_comment_row(row: Row) -> bool:
    # A cell "#" beside others is the name of a column.
    if row.cells[0] == "#" and any(row.cells[1:]):
        return False
    return is_comment(row.cells[0])


def _follows_blank_line(rows: list[Row], index: int) -> bool:
    return index > 0 and rows[index].line > rows[index - 1].line + 1
