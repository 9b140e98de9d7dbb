"""One sheet of an .xlsx workbook, given or detected, as rows of cells."""

import re
from itertools import islice

from cgpy.errors import InputError, warn
from cgpy.readers.containers.xlsx import Sheet, Workbook
from cgpy.readers.options import Dialect
from cgpy.readers.text.cells import SHEET, Cells, Rows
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
        sheet = _find_sheet(workbook.sheets, dialect.sheet)
    rows = islice(_rows_as_text(workbook, sheet), dialect.skip or 0, None)
    return Cells(rows, SHEET, origin=f"sheet {sheet.title!r}")


def _find_sheet(sheets: list[Sheet], wanted: str | int) -> Sheet:
    """The sheet with that title in any letter case, or else with that number from 1."""
    if isinstance(wanted, str):
        for sheet in sheets:
            if sheet.title.casefold() == wanted.casefold():
                return sheet
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(sheets):
        return sheets[int(wanted) - 1]
    titles = [sheet.title for sheet in sheets]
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
        yield line, [_as_text(value) for value in values]


def _as_text(value: object) -> str:
    """A value as it would stand in a text file, so that both kinds of file are read alike."""
    if value is None:
        return ""
    if not isinstance(value, float):
        return str(value)
    # A fourth decimal shows that the point in 1.234 does not set off thousands.
    unambiguous = re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value))
    return unambiguous.removesuffix(".0")
