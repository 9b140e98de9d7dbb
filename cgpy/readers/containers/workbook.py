"""One sheet of an .xlsx workbook, given or detected, as rows of cells."""

import re
from collections.abc import Sequence
from itertools import islice

from cgpy.errors import InputError, warn
from cgpy.readers.containers.xlsx import Sheet, Workbook
from cgpy.readers.options import Dialect
from cgpy.readers.text.cells import SHEET, Cells, Rows, as_cell
from cgpy.readers.text.source import Stream
from cgpy.readers.wording import listed

_TITLE_OF_NOTES = re.compile(r"notes?|read ?me|about|info|metadata|legend|cover", re.IGNORECASE)
_ROWS_TO_JUDGE_A_SHEET = 100
_FEWEST_CELLS_OF_DATA = 4


def read_sheet(stream: Stream, dialect: Dialect) -> Cells:
    """The cells of the sheet that the caller chose, or else of that which seems to hold data."""
    dialect.refuse("delimiter", "encoding", reading="a workbook")
    workbook = Workbook(stream.file)
    if dialect.sheet is None:
        sheet = _likeliest_sheet(workbook)
    else:
        sheet = workbook.sheets[find_sheet([x.title for x in workbook.sheets], dialect.sheet)]
    rows = islice(_rows_as_text(workbook, sheet), dialect.skip or 0, None)
    return Cells(rows, SHEET, origin=f"sheet {sheet.title!r}")


def find_sheet(titles: Sequence[str], wanted: str | int) -> int:
    """The position of the sheet with that title in any letter case, or else that number from 1."""
    folded = [title.casefold() for title in titles]
    if isinstance(wanted, str) and wanted.casefold() in folded:
        return folded.index(wanted.casefold())
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(titles):
        return int(wanted) - 1
    raise InputError(f"No sheet is {wanted!r}; they are {listed(titles)}.")


def _likeliest_sheet(workbook: Workbook) -> Sheet:
    """The first visible sheet that is not empty and not, by its title or its size, notes."""
    visible = [sheet for sheet in workbook.sheets if sheet.is_visible]
    sizes = {sheet: _count_first_cells(workbook, sheet) for sheet in visible}
    filled = [sheet for sheet in visible if sizes[sheet]]
    if not filled:
        raise InputError("It is empty.")

    def signs_of_notes(sheet: Sheet) -> tuple[bool, bool]:
        return bool(_TITLE_OF_NOTES.fullmatch(sheet.title)), sizes[sheet] < _FEWEST_CELLS_OF_DATA

    chosen = min(filled, key=signs_of_notes)
    others = [sheet.title for sheet in filled if sheet is not chosen]
    if others:
        warn(f"Read the sheet {chosen.title!r} and left out {listed(others)}; see sheet=NAME.")
    return chosen


def _count_first_cells(workbook: Workbook, sheet: Sheet) -> int:
    """How many cells at the top of a sheet are filled."""
    first_rows = islice(_rows_as_text(workbook, sheet), _ROWS_TO_JUDGE_A_SHEET)
    return sum(bool(cell) for _, cells in first_rows for cell in cells)


def _rows_as_text(workbook: Workbook, sheet: Sheet) -> Rows:
    for line, values in enumerate(workbook.rows(sheet), 1):
        yield line, [as_cell(value) for value in values]
