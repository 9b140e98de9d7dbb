"""Where a table starts: below any comments, title and names of groups of columns."""

import re
from collections import Counter
from typing import NamedTuple

from cgpy.errors import InputError
from cgpy.readers.text.names import KNOWN, is_remark, named
from cgpy.readers.text.numerals import is_number, is_text, mostly_numbers
from cgpy.readers.wording import plural

_DEEPEST = 50
_UNIT = re.compile(
    r"|-|\(.*\)|\[.*\]|%|units?|°.?|[kcmnµμ]?[mgsl][23²³]?(/\w+)?|deg|mag|dex|min|h|yr|ind\.?|pcs",
    re.IGNORECASE,
)


class Row(NamedTuple):
    line: int
    cells: list[str]


def usual_width(rows: list[Row]) -> int:
    """The commonest number of cells; of equally common numbers, the first."""
    return Counter(len(row.cells) for row in rows).most_common(1)[0][0]


def first_row(rows: list[Row], header: bool | None) -> int:
    """The index of the header, or of the first row of data if there is no header."""
    remarks = next((i for i, row in enumerate(rows) if not _is_comment(row.cells)), 0)
    width = usual_width(rows[remarks + (len(rows) - remarks) // 3 :])
    if header is False:
        return remarks
    body = [row.cells for row in rows[remarks:] if len(row.cells) == width]
    lower = body[min(len(body) // 2, _DEEPEST) :]
    numeric = [j for j, column in enumerate(zip(*lower, strict=True)) if mostly_numbers(column)]
    used = sum(any(column) for column in zip(*lower, strict=True))
    if used == 1 and all(sum(map(bool, row.cells)) == 1 for row in rows[remarks:]):
        return remarks + _below_title(rows[remarks:])

    def full(row: Row) -> bool:
        return len(row.cells) >= width and 2 * sum(map(bool, row.cells)) > used

    def is_data(row: Row) -> bool:
        return full(row) and (not numeric or any(is_number(row.cells[j]) for j in numeric))

    def naming(i: int) -> tuple[bool, int] | None:
        """How good a header a row would make, if it can be one."""
        cells = rows[i].cells
        # R's write.table puts no name above the names of the rows.
        cells = ["", *cells] if len(cells) == width - 1 > 1 else cells
        names = [cells[j] for j in numeric if len(cells) >= width and is_text(cells[j])]
        if 2 * len(names) <= len(numeric) or is_data(rows[i]):
            return None
        return bool(named(cells, KNOWN)), len(names)

    top = range(remarks, min(len(rows), remarks + _DEEPEST))
    data = next((i for i in top if is_data(rows[i])), remarks)
    headers = [i for i in range(remarks, data) if naming(i)]
    # Details such as "Year, 2020" look like data, until a gap and a header follow them.
    headers = headers or [i for i in top[1:] if _after_gap(rows, i) and naming(i)][:1]
    if headers:
        return max(headers, key=lambda i: (naming(i), _after_gap(rows, i)))
    cells = rows[data].cells
    if data > remarks and (_after_gap(rows, data) or named(cells, KNOWN) or not cells[0]):
        # A row that names columns is never a title, though it may be incomplete.
        if not any(len(r.cells) > 1 and named(r.cells, KNOWN) for r in rows[remarks:data]):
            return data
    elif data > remarks and len(rows[remarks].cells) == 1:
        raise InputError(
            f"Line {rows[remarks].line} has 1 cell, but line {rows[data].line} has "
            f"{plural(len(cells), 'cell')}. If the table starts there, use "
            f'skip={rows[data].line - 1}; if it has one column, use delimiter="none".'
        )
    # A comment can hold the header, as "# x,y" does.
    above = rows[remarks - 1].cells if remarks else []
    commented = len(above) == width and numeric and all(is_text(above[j]) for j in numeric)
    return remarks - bool(commented and data == remarks and not named(cells, KNOWN))


def is_units(row: Row) -> bool:
    return len(row.cells) > 1 and all(map(_UNIT.fullmatch, row.cells))


def _is_comment(cells: list[str]) -> bool:
    """A cell "#" beside others is a name."""
    return is_remark(cells[0]) and not (cells[0] == "#" and any(cells[1:]))


def _after_gap(rows: list[Row], i: int) -> bool:
    return i > 0 and rows[i].line > rows[i - 1].line + 1


def _below_title(rows: list[Row]) -> int:
    """In one column, a title shows by a gap and a header below it, or by numbers further down."""
    cells = tuple("".join(row.cells) for row in rows)
    if named(cells[:1], KNOWN):
        return 0
    for i in range(1, min(len(rows) - 1, 6)):
        above_numbers = all(map(is_text, cells[: i + 1])) and is_number(cells[i + 1])
        known = named([cells[i]], KNOWN) and cells.count(cells[i]) == 1
        if _after_gap(rows, i) and (known or (above_numbers and mostly_numbers(cells[i + 1 :]))):
            return i
    return 0
