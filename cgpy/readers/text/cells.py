"""Rows of cells: what delimited text and workbooks are both turned into."""

from collections.abc import Iterator
from typing import NamedTuple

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
    """

    rows: Rows
    delimiter: str
    origin: str = ""
    names: list[str] | None = None
