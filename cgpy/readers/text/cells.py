"""Rows of cells: what delimited text and workbooks are both turned into."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

NumberedRow = tuple[int, list[str]]
"""A row's line in the file, counted from 1, and its cells.

It is a plain tuple because one is made for every line, and a NamedTuple is slower to make.
"""

Rows = Iterator[NumberedRow]

Chunk = list[NumberedRow]
"""Consecutive rows, few enough to hold in memory."""

SHEET = "sheet"
"""Stands for the delimiter of a workbook, whose rows each end at their last cell."""


class Cells(NamedTuple):
    """All the cells of a file.

    Attributes:
        rows: Every row, blank ones included. They can be read once.
        delimiter: The character between cells, "" if each line is one cell, or `SHEET`.
        origin: Words for where the cells come from, such as the name of a sheet.
        names: The columns' names, if the format fixes them and so has no header.
        arrays: The same cells by column, if the file stores them so; quicker to take numbers from.
        units: The unit under each name, if the format states them.
    """

    rows: Rows
    delimiter: str
    origin: str = ""
    names: list[str] | None = None
    arrays: list[np.ma.MaskedArray] | None = None
    units: dict[str, str] | None = None


def as_cell(value: object) -> str:
    """A value as it would stand in a text file, so that all kinds of file are read alike."""
    if value is None:
        return ""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if not isinstance(value, float):
        return str(value)
    # A fourth decimal shows that the point in 1.234 does not set off thousands.
    unambiguous = re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value))
    return unambiguous.removesuffix(".0")
