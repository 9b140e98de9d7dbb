"""The cells of any file that holds a plain table: delimited text, a workbook or an archive."""

from cgpy.errors import InputError
from cgpy.readers.containers.darwin_core import read_occurrences
from cgpy.readers.containers.workbook import read_sheet
from cgpy.readers.options import Dialect
from cgpy.readers.text.cells import Cells
from cgpy.readers.text.delimited import split_into_cells
from cgpy.readers.text.lines import Text, decode
from cgpy.readers.text.source import Stream


def read_cells(stream: Stream, dialect: Dialect, text: Text | None = None) -> Cells:
    """The stream as rows of cells. A caller that has already decoded it passes that `text`."""
    if stream.format == "hdf5":
        raise InputError("It is an HDF5 file: save the table as CSV or .xlsx.")
    if stream.format == "xlsx":
        return read_sheet(stream, dialect)
    if stream.format == "darwin core":
        return read_occurrences(stream, dialect)
    if dialect.sheet is not None:
        raise InputError("It is not a workbook, so it has no sheets.")
    if text is None:
        text = decode(stream, dialect.encoding, dialect.skip)
    return split_into_cells(text, dialect)
