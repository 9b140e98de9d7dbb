"""Files of species counts into a `Spectrum`: the choice of a format, and the words for it."""

from dataclasses import fields
from itertools import chain, islice
from typing import Any, NamedTuple

from cgpy.errors import warn
from cgpy.readers.formats import biom, mothur, prose
from cgpy.readers.formats.tabular import read_cells
from cgpy.readers.layouts.detection import detect_layout
from cgpy.readers.layouts.layout import Layout
from cgpy.readers.layouts.matrix import Matrix, read_matrix
from cgpy.readers.layouts.records import read_records, read_spectrum
from cgpy.readers.layouts.table import Table
from cgpy.readers.options import Axis, Choices, Column, Columns, Dialect, Kind
from cgpy.readers.text.cells import Cells, Rows
from cgpy.readers.text.lines import Text, decode
from cgpy.readers.text.source import Source, Stream, open_stream
from cgpy.readers.wording import listed, plural
from cgpy.spectrum import Spectrum

_COLUMN_OPTIONS = ("samples", "column", "count", "group", "ignore")
_CELL_OPTIONS = ("header", "delimiter", "decimal")
_DIALECT_OPTIONS = tuple(field.name for field in fields(Dialect))
_ROWS_TO_FIND_MOTHUR_HEADER = 10


class CountsFile(NamedTuple):
    """The sample or batch in a file, and words for how the file was read."""

    sample: Spectrum
    read_as: str


def read_counts(
    path: Source,
    *,
    kind: Kind | None = None,
    samples: Axis | None = None,
    column: Columns | None = None,
    count: Column | None = None,
    group: Column | None = None,
    ignore: Columns | None = None,
    label: str | float | None = None,
    pool: bool = False,
    ignore_case: bool = False,
    header: bool | None = None,
    skip: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Spectrum:
    """Read a sample of species, or a batch of samples, from a file.

    The format is detected from the file's content, whatever its name, and so is every option that
    is not given. Each guess, and whatever is left out, gives a `DataWarning`. Columns go by name or
    by number from 1.

    Args:
        path: Delimited text, .xlsx, BIOM, a mothur shared file, a GBIF download or running text,
            perhaps compressed; or "-" for standard input.
        kind: "labels" (one observation a row), "counts" (a species and its count), "spectrum"
            (a frequency and the number of species seen that often), "table" (samples by
            species, which gives a batch) or "words" (running text).
        samples: Whether the samples of a table are its "rows" or its "columns".
        column: The column of species. With several, each combination of values is a species.
            In a spectrum it is the column of frequencies, and in a table that of the rows' names.
        count: The column of counts; in a spectrum, of the numbers of species.
        group: A column of samples' names, to split the rows into a batch.
        ignore: Columns to leave out.
        label: Which cut-off of a mothur shared file to read, such as "0.03".
        pool: Whether to add all the samples into one.
        ignore_case: Whether to join labels that differ only in letter case.
        header: Whether the first row names the columns.
        skip: The number of lines above the table.
        delimiter: "comma", "semicolon", "tab", "pipe", "space", or "none" for one column.
        decimal: The decimal mark, "point" or "comma". The other may set off thousands.
        encoding: The text's encoding, such as "cp1251".
        sheet: The sheet of a workbook, by name or by number from 1.

    Returns:
        The frequency spectrum of the sample. A table of samples and species, or a column of
        samples' names, gives a batch with those names, unless `pool` is set.

    Raises:
        InputError: If the file cannot be read, if it can be read in two ways (the message names
            the option that decides), or if an option does not apply to its format.
        ImportError: If a workbook needs openpyxl, or BIOM 2 needs h5py, and it is not installed.

    Example:
        >>> from pathlib import Path
        >>> import cgpy
        >>> path = Path("plots.csv")
        >>> _ = path.write_text("site,oak,ash,elm\\nnorth,12,1,1\\nsouth,3,0,2\\n")
        >>> batch = cgpy.read_counts(path)
        >>> print(batch.names, batch.n)
        ('north', 'south') [14  5]
        >>> pooled = cgpy.read_counts(path, pool=True)
        >>> print(pooled.n, pooled.k, pooled.m1)
        19 3 1
    """
    choices = Choices(kind, samples, column, count, group, ignore, label, pool, ignore_case)
    dialect = Dialect(header, skip, delimiter, decimal, encoding, sheet)
    with open_stream(path) as stream:
        return _read_any_format(stream, choices, dialect).sample


def parse_counts(path: Source, **options: Any) -> CountsFile:
    """As `read_counts`, but also with the words for how the file was read."""
    dialect = Dialect(**{name: options.pop(name, None) for name in _DIALECT_OPTIONS})
    choices = Choices(**options)
    with open_stream(path) as stream:
        return _read_any_format(stream, choices, dialect)


def _read_any_format(stream: Stream, choices: Choices, dialect: Dialect) -> CountsFile:
    is_biom1 = choices.kind in (None, "table") and biom.is_json(stream)
    if is_biom1 or stream.format == "hdf5":
        return _read_biom(stream, choices, dialect)

    text = decode(stream, dialect.encoding, dialect.skip) if stream.format == "text" else None
    if choices.kind == "words":
        return _read_words(stream, text, choices, dialect)
    expects_table = _options_imply_a_table(choices, dialect)
    if text is not None and not expects_table and prose.is_prose(text.head):
        warn('Took each word as an observation; to count whole lines, use kind="labels".')
        return _read_words(stream, text, choices, dialect)

    cells = read_cells(stream, dialect, text)
    first_rows = list(islice(cells.rows, _ROWS_TO_FIND_MOTHUR_HEADER + (dialect.skip or 0)))
    for position, (_, row_cells) in enumerate(first_rows):
        if mothur.is_header(row_cells):
            return _read_mothur(chain(first_rows[position:], cells.rows), choices)
    choices.refuse("label", reading="a file that is not a mothur shared file")
    all_rows = chain(first_rows, cells.rows)
    return _read_table(cells._replace(rows=all_rows), choices, dialect)


def _options_imply_a_table(choices: Choices, dialect: Dialect) -> bool:
    """Whether the caller gave an option that running text has no use for."""
    about_columns = choices.any_given("kind", "label", *_COLUMN_OPTIONS)
    return about_columns or dialect.any_given("sheet", *_CELL_OPTIONS)


def _read_biom(stream: Stream, choices: Choices, dialect: Dialect) -> CountsFile:
    reading = "a BIOM table"
    choices.refuse(*_COLUMN_OPTIONS, "label", reading=reading)
    if choices.kind != "table":
        choices.refuse("kind", reading=reading)
    dialect.refuse(*_DIALECT_OPTIONS, reading=reading)
    if stream.format == "hdf5":
        return _from_matrix(biom.read_biom2(stream), choices, "a BIOM 2 table")
    return _from_matrix(biom.read_biom1(stream), choices, "a BIOM 1 table")


def _read_mothur(rows: Rows, choices: Choices) -> CountsFile:
    reading = "a mothur shared file"
    choices.refuse(*_COLUMN_OPTIONS, reading=reading)
    if choices.kind != "table":
        choices.refuse("kind", reading=reading)
    matrix, label = mothur.read_shared(rows, choices.label)
    return _from_matrix(matrix, choices, reading, detail=f" at label {label}")


def _read_words(
    stream: Stream, text: Text | None, choices: Choices, dialect: Dialect
) -> CountsFile:
    """Count the words of the text or, if there is none, of a workbook's cells."""
    reading = "running text"
    choices.refuse("label", *_COLUMN_OPTIONS, reading=reading)
    dialect.refuse(*_CELL_OPTIONS, reading=reading)
    if text is not None:
        dialect.refuse("sheet", reading=reading)
        lines = text.lines
    else:
        lines = (" ".join(cells) for _, cells in read_cells(stream, dialect).rows)
    return CountsFile(prose.count_words(lines), "running text, each word an observation")


def _read_table(cells: Cells, choices: Choices, dialect: Dialect) -> CountsFile:
    """Read a plain table, in whichever layout it has."""
    table = Table(cells, dialect)
    layout = detect_layout(table, choices)
    if layout.kind == "table":
        matrix, sample_axis = read_matrix(table, layout, choices)
        sample, read_as = _from_matrix(matrix, choices, "a table", detail=f" in {sample_axis}")
    elif layout.kind == "spectrum":
        sample = read_spectrum(table, layout)
        read_as = "a frequency spectrum"
    else:
        sample = read_records(table, layout, choices)
        read_as = _describe_records(table, layout, choices)
    if layout.guess:
        warn(layout.guess)
    _warn_of_unused_columns(table, layout)
    origins = [origin for origin in (cells.origin, layout.origin) if origin]
    if origins:
        read_as += f" ({', '.join(origins)})"
    return CountsFile(sample, read_as)


def _from_matrix(matrix: Matrix, choices: Choices, what: str, detail: str = "") -> CountsFile:
    """The samples in a matrix's rows, read as, say, "a table with 3 samples in rows"."""
    read_as = f"{what} with {plural(len(matrix.row_names), 'sample')}{detail}"
    if choices.pool:
        read_as += ", pooled"
    return CountsFile(matrix.to_spectrum(choices), read_as)


def _warn_of_unused_columns(table: Table, layout: Layout) -> None:
    expected = {*layout.keys, *layout.values, layout.group, layout.status}
    # A first column without a name holds the row numbers of R or pandas, which nobody misses.
    if not table.names[0]:
        expected.add(0)
    unused = [name for column, name in enumerate(table.names) if column not in expected]
    if unused:
        warn(f"Left out {plural(len(unused), 'column')}: {listed(unused, 6)}.")


def _describe_records(table: Table, layout: Layout, choices: Choices) -> str:
    """Words for a layout of labels or counts, which name the columns if there was a choice."""
    if layout.kind == "labels":
        description = "one observation a row"
    elif layout.keys:
        description = "species and counts"
    else:
        description = "one count a row"
    has_other_columns = table.width > len(layout.keys) + len(layout.values)
    if not has_other_columns and len(layout.keys) <= 1:
        return description

    columns_by_role = {"species": layout.keys, "counts": layout.values}
    if layout.group is not None:
        columns_by_role["pooled samples" if choices.pool else "samples"] = (layout.group,)
    sources = []
    for role, columns in columns_by_role.items():
        if columns:
            names = listed([table.names[column] for column in columns])
            sources.append(f"{role} from {names!r}")
    return f"{description}, with {', '.join(sources)}"
