"""The cells of any file that holds a plain table: delimited text, or another program's format."""

from cgpy.errors import InputError
from cgpy.readers.containers import arrays, astronomy
from cgpy.readers.containers.darwin_core import read_occurrences
from cgpy.readers.containers.workbook import read_sheet
from cgpy.readers.options import Dialect
from cgpy.readers.text.cells import Cells
from cgpy.readers.text.delimited import split_into_cells
from cgpy.readers.text.lines import Text, decode
from cgpy.readers.text.source import Stream

_WITH_ONE_TABLE = {"Parquet": arrays.read_parquet, "NumPy": arrays.read_npy, "FCS": arrays.read_fcs}
_WITH_SEVERAL_TABLES = {"FITS": astronomy.read_fits, "VOTable": astronomy.read_votable}


def read_cells(stream: Stream, dialect: Dialect, text: Text | None = None) -> Cells:
    """The stream as rows of cells. A caller that has already decoded it passes that `text`."""
    if stream.format == "hdf5":
        raise InputError("It is an HDF5 file: save the table as CSV or .xlsx.")
    if stream.format == "xlsx":
        return read_sheet(stream, dialect)
    if stream.format == "darwin core":
        return read_occurrences(stream, dialect)
    if stream.format != "text":
        what = f"a {stream.format} file"
        dialect.refuse("header", "skip", "delimiter", "decimal", "encoding", reading=what)
    if stream.format in _WITH_SEVERAL_TABLES:
        return _WITH_SEVERAL_TABLES[stream.format](stream.file, dialect.sheet)
    if dialect.sheet is not None:
        raise InputError("It is not a workbook, so it has no sheets.")
    if stream.format in _WITH_ONE_TABLE:
        return _WITH_ONE_TABLE[stream.format](stream.file)
    if text is None:
        text = decode(stream, dialect.encoding, dialect.skip)
    return astronomy.read_astronomers_text(text, dialect) or split_into_cells(text, dialect)
