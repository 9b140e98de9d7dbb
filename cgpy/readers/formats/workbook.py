"""A sheet of an .xlsx workbook as rows of cells."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from cgpy.errors import InputError, warn
from cgpy.readers.options import Dialect
from cgpy.readers.text.delimited import Cells, Rows
from cgpy.readers.text.source import Stream
from cgpy.readers.wording import listed
from cgpy.runtime.extras import require

# Stands where a delimiter would: a sheet's rows end at their last cell.
SHEET = "sheet"


def sheet_cells(stream: Stream, dialect: Dialect) -> Cells:
    dialect.refuse("a workbook", "delimiter", "encoding")
    openpyxl = require("openpyxl", "xlsx")
    with _parsing():
        sheets = openpyxl.load_workbook(stream.file, read_only=True, data_only=True).worksheets
    sheet = _likeliest(sheets) if dialect.sheet is None else _chosen(sheets, dialect.sheet)
    rows = islice(_rows(sheet), dialect.skip or 0, None)
    return Cells(rows, SHEET, f"sheet {sheet.title!r}")


@contextmanager
def _parsing() -> Iterator[None]:
    """openpyxl has no one error for a damaged file, and warns of styles that do not matter here."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except MemoryError:
        raise
    except Exception as error:
        raise InputError(f"The workbook is damaged ({error}).") from None


def _chosen(sheets: list[Any], wanted: str | int) -> Any:
    titles = [sheet.title.casefold() for sheet in sheets]
    if isinstance(wanted, str) and wanted.casefold() in titles:
        return sheets[titles.index(wanted.casefold())]
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(sheets):
        return sheets[int(wanted) - 1]
    raise InputError(f"No sheet is {wanted!r}; they are {listed([s.title for s in sheets])}.")


def _likeliest(sheets: list[Any]) -> Any:
    """The first visible sheet that is not empty and not, by its name or its size, notes."""
    sizes = {
        sheet: sum(bool(cell) for _, cells in islice(_rows(sheet), 100) for cell in cells)
        for sheet in sheets
        if sheet.sheet_state == "visible"
    }
    filled = [sheet for sheet, size in sizes.items() if size]
    if not filled:
        raise InputError("It is empty.")
    notes = re.compile(r"notes?|read ?me|about|info|metadata|legend|cover", re.IGNORECASE)
    sheet = min(filled, key=lambda s: (bool(notes.fullmatch(s.title)), sizes[s] < 4))
    if others := [other.title for other in filled if other is not sheet]:
        warn(f"Read the sheet {sheet.title!r} and left out {listed(others)}; see sheet=NAME.")
    return sheet


def _rows(sheet: Any) -> Rows:
    # Some programs state a sheet's size wrongly, which would cut the table short.
    sheet.reset_dimensions()
    rows = enumerate(sheet.iter_rows(values_only=True), 1)
    while True:
        with _parsing():
            block = list(islice(rows, 100))
        if not block:
            return
        yield from ((line, [_text(cell) for cell in cells]) for line, cells in block)


def _text(cell: Any) -> str:
    if not isinstance(cell, float):
        return "" if cell is None else str(cell)
    # A fourth decimal shows that the point in 1.234 does not set off thousands.
    return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(cell)).removesuffix(".0")
