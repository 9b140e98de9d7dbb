"""Astronomers' tables: FITS, VOTable, ECSV, CDS and IPAC by astropy, and VizieR's text."""

import io
import os
import re
from collections.abc import Sequence
from itertools import islice, takewhile
from typing import IO, Any

import numpy as np

from cgpy.errors import InputError, warn
from cgpy.readers import limits
from cgpy.readers.containers.arrays import cells_of_columns, faults_of
from cgpy.readers.containers.workbook import find_sheet
from cgpy.readers.options import Dialect
from cgpy.readers.text import splitters
from cgpy.readers.text.cells import Cells, NumberedRow, Rows
from cgpy.readers.text.lines import Text
from cgpy.readers.wording import listed
from cgpy.runtime.extras import require

# By astropy's name for each: what a message calls it, and a pattern for one of its first lines.
_TEXT_FORMATS = {
    "ecsv": ("an ECSV table", r"# ?%ECSV \d"),
    "cds": ("a CDS table", r"(?i)Byte-by-byte Description of file"),
    "ipac": (
        "an IPAC table",
        r"(\|[ -]*(?i:char|double|int|long|float|real|date|[cdilfr])[ -]*)+\|",
    ),
}
_VIZIER_LINE = re.compile(r'"?#(\s+VizieR Astronomical Server|RESOURCE=|Column\t)')
_DELIMITER = re.compile(r"[\t;|,]")
_DASHES = re.compile(r'\s*"?-+"?\s*')
# astropy would open the address or the file that such an element names. An entity could hide one.
_OUTSIDE_DATA = re.compile(rb"<(\w+:)?(STREAM|PARQUET)\b[^<]*href\s*=\s*[\"']|<!(ENTITY|ATTLIST)")


def read_fits(file: IO[bytes], sheet: str | int | None) -> Cells:
    """The first table of a FITS file, or that which the caller chose."""
    fits = require("astropy.io.fits", "astropy")
    table_type = require("astropy.table", "astropy").Table
    os.lseek(file.fileno(), 0, os.SEEK_SET)
    # astropy refuses a file that can also be written, as an unpacked copy can.
    with (
        open(file.fileno(), "rb", closefd=False) as read_only,
        faults_of("a FITS file"),
        fits.open(read_only, memmap=False) as parts,
    ):
        tables = [part for part in parts if type(part) in (fits.BinTableHDU, fits.TableHDU)]
        chosen = tables[_choose([table.name for table in tables], sheet, "FITS file")]
        if isinstance(chosen, fits.TableHDU):
            return _cells_of_ascii_table(chosen)
        return _cells(table_type.read(chosen, unit_parse_strict="silent"), "FITS")


def read_votable(file: IO[bytes], sheet: str | int | None) -> Cells:
    """The first table of a VOTable, or that which the caller chose."""
    votable = require("astropy.io.votable", "astropy")
    limits.check("bytes of a table that astropy reads", file.seek(0, os.SEEK_END))
    file.seek(0)
    content = file.read()
    if _OUTSIDE_DATA.search(content.replace(b"\0", b"")):
        raise InputError("It is a VOTable that refers to data elsewhere: save it with its data.")
    with faults_of("a VOTable"):
        parsed = votable.parse(io.BytesIO(content), verify="ignore")
        for info in parsed.iter_info():
            if (info.name, info.value) == ("QUERY_STATUS", "OVERFLOW"):
                warn("The archive cut the table short at its limit on rows.")
        tables = list(parsed.iter_tables())
        chosen = tables[_choose([table.name or "" for table in tables], sheet, "VOTable")]
        return _cells(chosen.to_table(use_names_over_ids=True), "VOTable")


def read_astronomers_text(text: Text, dialect: Dialect) -> Cells | None:
    """The table, if the text's first lines show one of these formats."""
    if dialect.any_given("header", "delimiter"):
        return None
    if any(map(_VIZIER_LINE.match, text.head)):
        return _read_vizier(text)
    for name, (what, pattern) in _TEXT_FORMATS.items():
        if any(map(re.compile(pattern).match, text.head)):
            dialect.refuse("decimal", reading=what)
            return _read_by_astropy(text, name, what)
    return None


def _read_by_astropy(text: Text, name: str, what: str) -> Cells:
    ascii_tables = require("astropy.io.ascii", "astropy")
    lines = []
    size = 0
    for line in text.lines:
        size += len(line)
        limits.check("bytes of a table that astropy reads", size)
        if line.strip():
            lines.append(line.rstrip("\n"))
    # Gaia's bulk files write null for a missing value.
    gaps = {"fill_values": [("", "0"), ("null", "0")]} if name == "ecsv" else {}
    with faults_of(what):
        return _cells(ascii_tables.read(lines, format=name, guess=False, **gaps), name.upper())


def _read_vizier(text: Text) -> Cells:
    """Comments, the names, the units, a rule of dashes and the rows; astropy has no such reader."""
    lines = ("\n" if line.startswith(("#", '"#')) else line for line in text.lines)
    above = []
    for line in lines:
        if _is_rule(_DELIMITER.split(line)):
            break
        above.append(line)
    else:
        raise InputError(
            "It starts as a table of VizieR, but has no rule of dashes above its rows."
        )
    delimiter = [*_DELIMITER.findall(line), "\t"][0]
    header = [cells for _, cells in splitters.as_csv(above[-2:], delimiter) if cells]
    if not header:
        raise InputError("It starts as a table of VizieR, but does not name its columns.")
    names = [name.strip() for name in header[0]]
    units = dict(zip(names, map(str.strip, header[-1]), strict=False))
    rows = _until_next_table(splitters.as_csv(lines, delimiter), len(above) + 1)
    return Cells(rows, delimiter, "VizieR", names, units=units if len(header) > 1 else None)


def _until_next_table(rows: Rows, lines_above: int) -> Rows:
    """The rows of VizieR's first table. A blank line and a header stand between two tables."""
    while True:
        for line, cells in takewhile(_has_cells, rows):
            yield lines_above + line, cells
        ahead = list(islice(filter(_has_cells, rows), 3))
        if not ahead:
            return
        if any(_is_rule(cells) for _, cells in ahead[1:]):
            warn("Read the first of several tables; save each to a file of its own.")
            return
        yield from ((lines_above + line, cells) for line, cells in ahead)


def _is_rule(cells: list[str]) -> bool:
    return 2 * sum(bool(_DASHES.fullmatch(cell)) for cell in cells) > len(cells)


def _has_cells(row: NumberedRow) -> bool:
    _, cells = row
    return len(cells) > 1 or bool("".join(cells).strip())


def _choose(titles: Sequence[str], sheet: str | int | None, what: str) -> int:
    """The position of the table that the caller chose, or of the first."""
    if not titles:
        raise InputError(f"It is a {what} without a table.")
    if sheet is not None:
        return find_sheet(titles, sheet)
    if len(titles) > 1:
        warn(f"Read the first of the tables {listed(titles)}; see sheet=NAME, or its number.")
    return 0


def _cells_of_ascii_table(part: Any) -> Cells:
    """A FITS table of text. astropy alone would read a blank or a null among integers as 0."""
    stored = part.data.view(np.ndarray)
    columns = []
    for column in part.columns:
        null = str(column.null or "").strip().encode()
        is_missing = np.isin(np.char.strip(stored[column.name]), [b"", null])
        columns.append((column.name, np.ma.array(part.data[column.name], mask=is_missing)))
    units = {column.name: column.unit or "" for column in part.columns}
    return cells_of_columns(columns, "FITS", units)


def _cells(table: Any, origin: str) -> Cells:
    columns = []
    units = {}
    for name in table.colnames:
        column = table[name]
        mask = getattr(column, "mask", False)
        values = np.asarray(getattr(column, "unmasked", column))
        columns.append((name, np.ma.array(values, mask=np.asarray(mask))))
        units[name] = str(getattr(column, "unit", None) or "")
    return cells_of_columns(columns, origin, units)
