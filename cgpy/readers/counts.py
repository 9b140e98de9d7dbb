"""Files of species counts into a `Spectrum`."""

from dataclasses import fields
from itertools import chain, islice
from typing import Any, NamedTuple

from cgpy.errors import warn
from cgpy.readers.formats import biom, mothur, prose
from cgpy.readers.layouts.detection import Layout, detect
from cgpy.readers.layouts.matrix import Matrix, read_matrix
from cgpy.readers.layouts.records import read_records, read_spectrum
from cgpy.readers.layouts.table import Table, cells_of
from cgpy.readers.options import Axis, Choices, Column, Columns, Dialect, Kind
from cgpy.readers.text.delimited import Cells
from cgpy.readers.text.lines import decode
from cgpy.readers.text.source import Source, Stream, open_stream
from cgpy.readers.wording import listed, plural
from cgpy.spectrum import Spectrum

_COLUMN_OPTIONS = ("samples", "column", "count", "group", "ignore")
_CELL_OPTIONS = ("header", "delimiter", "decimal")


class CountsFile(NamedTuple):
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
    """Read species counts from a file. Each guess, and what is left out, gives a `DataWarning`.

    Columns go by name or by number from 1. Whatever is not given is detected.

    Args:
        path: Delimited text, .xlsx, BIOM, a mothur shared file, a GBIF download or running text,
            perhaps compressed; or "-" for standard input.
        kind: "labels" (one observation a row), "counts" (a species and its count), "spectrum"
            (a frequency and the number of species seen that often), "table" (samples by
            species, which gives a batch) or "words" (running text).
        samples: Whether the samples of a table are its "rows" or its "columns".
        column: The column of species. With several, each combination of values is a species.
        count: The column of counts.
        group: A column of samples' names, to split the rows into a batch.
        ignore: Columns to leave out.
        label: Which cut-off of a mothur shared file to read.
        pool: Add all the samples into one.
        ignore_case: Join labels that differ only in letter case.
        header: Whether the first row names the columns.
        skip: The number of lines above the table.
        delimiter: "comma", "semicolon", "tab", "pipe", "space" or "none".
        decimal: The decimal mark, "point" or "comma". The other may set off thousands.
        encoding: The text's encoding, such as "cp1251".
        sheet: The sheet of a workbook, by name or by number from 1.
    """
    choices = Choices(kind, samples, column, count, group, ignore, label, pool, ignore_case)
    dialect = Dialect(header, skip, delimiter, decimal, encoding, sheet)
    with open_stream(path) as stream:
        return _read(stream, choices, dialect).sample


def parse_counts(path: Source, **options: Any) -> CountsFile:
    """As `read_counts`, with the words for how the file was read."""
    dialect = Dialect(**{f.name: options.pop(f.name, None) for f in fields(Dialect)})
    choices = Choices(**options)
    with open_stream(path) as stream:
        return _read(stream, choices, dialect)


def _read(stream: Stream, choices: Choices, dialect: Dialect) -> CountsFile:
    if stream.form == "hdf5" or (choices.kind in (None, "table") and biom.is_json(stream)):
        _only_a_table("a BIOM table", choices, "label")
        dialect.refuse("a BIOM table", *(field.name for field in fields(dialect)))
        if stream.form == "hdf5":
            return _batch(biom.read_biom2(stream), choices, "a BIOM 2 table with {}")
        return _batch(biom.read_biom1(stream), choices, "a BIOM 1 table with {}")
    text = decode(stream, dialect.encoding, dialect.skip) if stream.form == "text" else None
    told = any(getattr(choices, name) is not None for name in ("kind", "label", *_COLUMN_OPTIONS))
    told |= any(getattr(dialect, name) is not None for name in (*_CELL_OPTIONS, "sheet"))
    if text and not told and prose.is_prose(text.head):
        warn('Took each word as an observation; to count whole lines, use kind="labels".')
    elif choices.kind != "words":
        return _from_cells(cells_of(stream, dialect, text), choices, dialect)
    choices.refuse("running text", "label", *_COLUMN_OPTIONS)
    dialect.refuse("running text", *_CELL_OPTIONS, *(["sheet"] if text else []))
    lines = text.lines if text else (" ".join(row) for _, row in cells_of(stream, dialect).rows)
    return CountsFile(prose.read_words(lines), "running text, each word an observation")


def _from_cells(cells: Cells, choices: Choices, dialect: Dialect) -> CountsFile:
    top = list(islice(cells.rows, 10 + (dialect.skip or 0)))
    for i, (_, row) in enumerate(top):
        if mothur.is_shared(row):
            _only_a_table("a mothur shared file", choices)
            matrix, label = mothur.read_shared(chain(top[i:], cells.rows), choices.label)
            return _batch(matrix, choices, f"a mothur shared file with {{}} at label {label}")
    choices.refuse("any but a mothur shared file", "label")
    table = Table(cells._replace(rows=chain(top, cells.rows)), dialect)
    layout = detect(table, choices)
    if layout.kind == "table":
        matrix, axis = read_matrix(table, layout, choices)
        sample, read_as = _batch(matrix, choices, f"a table with {{}} in {axis}")
    elif layout.kind == "spectrum":
        sample, read_as = read_spectrum(table, layout), "a frequency spectrum"
    else:
        sample, read_as = read_records(table, layout, choices), _words_for(table, layout, choices)
    if layout.guess:
        warn(layout.guess)
    used = {*layout.keys, *layout.values, layout.group, layout.status}
    if unused := [name for j, name in enumerate(table.names) if j not in used and (name or j)]:
        warn(f"Left out {plural(len(unused), 'column')}: {listed(unused, 6)}.")
    origin = ", ".join(filter(None, [cells.origin, layout.origin]))
    return CountsFile(sample, f"{read_as} ({origin})" if origin else read_as)


def _only_a_table(form: str, choices: Choices, *also: str) -> None:
    """Refuse the options that a format with a layout of its own would ignore."""
    choices.refuse(form, *_COLUMN_OPTIONS, *also, *([] if choices.kind == "table" else ["kind"]))


def _batch(matrix: Matrix, choices: Choices, words: str) -> CountsFile:
    words = words.replace("{}", plural(len(matrix.samples), "sample"), 1)
    return CountsFile(matrix.spectrum(choices), words + ", pooled" * choices.pool)


def _words_for(table: Table, layout: Layout, choices: Choices) -> str:
    if layout.kind == "labels":
        words = "one observation a row"
    else:
        words = "species and counts" if layout.keys else "one count a row"
    parts = {"species": layout.keys, "counts": layout.values}
    if layout.group is not None:
        parts["pooled samples" if choices.pool else "samples"] = (layout.group,)
    if table.width > len(layout.keys) + len(layout.values) or len(layout.keys) > 1:
        names = {part: listed([table.names[j] for j in js]) for part, js in parts.items() if js}
        words += ", with " + ", ".join(f"{part} from {name!r}" for part, name in names.items())
    return words
