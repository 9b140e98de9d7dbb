"""One file of counts: the choice of its format, and the way from there to a `Spectrum`."""

from dataclasses import fields, replace
from itertools import chain, islice

from cgpy.errors import InputError, warn
from cgpy.readers import reading
from cgpy.readers.containers.tabular import read_cells
from cgpy.readers.counting.matrix import Matrix
from cgpy.readers.counting.records import read_records
from cgpy.readers.counting.spectra import read_spectrum
from cgpy.readers.counting.tables import read_table
from cgpy.readers.formats import biom, mothur, prose
from cgpy.readers.formats.known import Format
from cgpy.readers.formats.matching import format_by_start, known_layout
from cgpy.readers.layouts.detection import detect_layout, settle_header
from cgpy.readers.layouts.layout import Layout
from cgpy.readers.layouts.ranks import at_rank
from cgpy.readers.layouts.roles import Role, Roles
from cgpy.readers.layouts.table import Table
from cgpy.readers.options import Choices, Dialect
from cgpy.readers.reading import CountsFile
from cgpy.readers.text.cells import Cells, Rows
from cgpy.readers.text.delimited import with_missing_values_blank
from cgpy.readers.text.lines import Text, decode
from cgpy.readers.text.source import Source, Stream, open_stream

_COLUMN_OPTIONS = ("samples", "column", "count", "group", "ignore")
_SPECIES_OPTIONS = ("keep", "rank", "incidence", "units")
_CELL_OPTIONS = ("header", "delimiter", "decimal")
_DIALECT_OPTIONS = tuple(field.name for field in fields(Dialect))
_ROWS_TO_FIND_MOTHUR_HEADER = 10


def read_file(path: Source, choices: Choices, dialect: Dialect) -> CountsFile:
    """The counts in a file of any format."""
    with open_stream(path) as stream:
        file = _read_any_format(stream, choices, dialect)
    if choices.rank is not None:
        file = file._replace(read_as=f"{file.read_as}, by {choices.rank}")
    if file.sample.units is not None:
        file = file._replace(read_as=f"{file.read_as}, as incidence data")
    return file


def _read_any_format(stream: Stream, choices: Choices, dialect: Dialect) -> CountsFile:
    is_biom1 = choices.kind in (None, "table") and biom.is_json(stream)
    if is_biom1 or stream.format == "hdf5":
        return _read_biom(stream, choices, dialect)

    text = decode(stream, dialect.encoding, dialect.skip) if stream.format == "text" else None
    if choices.kind == "words":
        return _read_words(stream, text, choices, dialect)
    if text is not None and not dialect.any_given("header", "delimiter", "sheet"):
        known = format_by_start(text.head)
        if known is not None:
            return _read_by_parser(known, text, choices, dialect)
        expects_table = choices.any_given("kind", "label", *_COLUMN_OPTIONS, *_SPECIES_OPTIONS)
        if not expects_table and dialect.decimal is None and prose.is_prose(text.head):
            warn('Took each word as an observation; to count whole lines, use kind="labels".')
            return _read_words(stream, text, choices, dialect)

    cells = read_cells(stream, dialect, text and with_missing_values_blank(text))
    first_rows = list(islice(cells.rows, _ROWS_TO_FIND_MOTHUR_HEADER + (dialect.skip or 0)))
    for position, (_, row_cells) in enumerate(first_rows):
        if mothur.is_header(row_cells):
            return _read_mothur(chain(first_rows[position:], cells.rows), choices)
    return _read_table(cells._replace(rows=chain(first_rows, cells.rows)), choices, dialect)


def _read_biom(stream: Stream, choices: Choices, dialect: Dialect) -> CountsFile:
    _refuse_options_of_tables(choices, "label", "samples", reading="a BIOM table")
    dialect.refuse(*_DIALECT_OPTIONS, reading="a BIOM table")
    if stream.holds_presences:
        if choices.incidence is False or choices.units is not None:
            raise InputError("It is a QIIME 2 table of presence and absence, and has no counts.")
        warn("It is a QIIME 2 table of presence and absence, so took it as incidence data.")
        choices = replace(choices, incidence=True)
    by_lineage = choices.rank is not None
    if stream.format == "hdf5":
        return _from_matrix(biom.read_biom2(stream, by_lineage), choices, "a BIOM 2 table")
    return _from_matrix(biom.read_biom1(stream, by_lineage), choices, "a BIOM 1 table")


def _read_mothur(rows: Rows, choices: Choices) -> CountsFile:
    what = "a mothur shared file"
    _refuse_options_of_tables(choices, "samples", "rank", reading=what)
    matrix, label = mothur.read_shared(rows, choices.label)
    return _from_matrix(matrix, choices, what, detail=f" at label {label}")


def _read_by_parser(known: Format, text: Text, choices: Choices, dialect: Dialect) -> CountsFile:
    """Read a format that is no plain table."""
    assert known.parse is not None
    content = known.parse(text)
    if isinstance(content, Cells):
        return _read_table(content, choices, dialect, known)
    what = f"a {known.name} file"
    _refuse_options_of_tables(choices, "label", "rank", reading=what)
    if choices.samples is None:
        warn('Took the columns as samples, as Cell Ranger has them; if not, use samples="rows".')
    matrix = content.transposed() if choices.samples == "rows" else content
    return _from_matrix(matrix, choices, what, detail=f" in {choices.samples or 'columns'}")


def _refuse_options_of_tables(choices: Choices, *others: str, reading: str) -> None:
    choices.refuse("column", "count", "group", "ignore", *others, reading=reading)
    if choices.kind != "table":
        choices.refuse("kind", reading=reading)


def _from_matrix(matrix: Matrix, choices: Choices, what: str, detail: str = "") -> CountsFile:
    sample = matrix.to_spectrum(choices)
    read_as = reading.describe_matrix(what, sample, len(matrix.row_names), choices, detail)
    return CountsFile(sample, read_as)


def _read_words(
    stream: Stream, text: Text | None, choices: Choices, dialect: Dialect
) -> CountsFile:
    """Count the words of the text or, if there is none, of a workbook's cells."""
    what = "running text"
    choices.refuse("label", *_COLUMN_OPTIONS, *_SPECIES_OPTIONS, reading=what)
    dialect.refuse(*_CELL_OPTIONS, reading=what)
    if text is not None:
        dialect.refuse("sheet", reading=what)
        lines = text.lines
    else:
        lines = (" ".join(cells) for _, cells in read_cells(stream, dialect).rows)
    return CountsFile(prose.count_words(lines), "running text, each word an observation")


def _read_table(
    cells: Cells, choices: Choices, dialect: Dialect, parsed_as: Format | None = None
) -> CountsFile:
    """Read a table, in whichever layout it has."""
    choices.refuse("label", reading="a file that is not a mothur shared file")
    table = Table(cells, dialect, choices.kept)
    settle_header(table, choices)
    roles = Roles(table, choices)
    layout = _layout_of(roles, parsed_as)
    axis = None
    if layout.kind == "table":
        sample, axis, samples = read_table(table, layout, choices)
        read_as = reading.describe_matrix("a table", sample, samples, choices, f" in {axis}")
    elif layout.kind == "spectrum":
        sample = read_spectrum(table, layout, choices)
        read_as = "a frequency spectrum"
    else:
        sample = read_records(table, layout, choices)
        read_as = reading.describe_records(table, layout, choices)
    if layout.guess:
        warn(layout.guess)
    # The other columns of a report without a header are cgpy's own words, which nobody misses.
    if parsed_as is None:
        reading.warn_of_unused_columns(table, layout)
    origins = [origin for origin in (cells.origin, layout.origin) if origin]
    if origins:
        read_as += f" ({', '.join(origins)})"
    return CountsFile(sample, read_as, reading.column_uses(roles, layout, axis))


def _layout_of(roles: Roles, parsed_as: Format | None) -> Layout:
    """The layout of a known format, or else that which the roles of the columns point to."""
    choices = roles.choices
    if roles.given_kind == "labels":
        choices.refuse("count", reading="labels")
    layout = known_layout(roles, parsed_as) or detect_layout(roles)
    layout = at_rank(layout._replace(keys=roles.with_genus(layout.keys)), roles)
    if layout.kind in ("spectrum", "table"):
        choices.refuse("group", reading=f"a {layout.kind}")
        return layout
    if roles.given_group is not None:
        layout = layout._replace(group=roles.given_group)
    elif choices.incidence and layout.group is None and choices.units is None:
        samples = [column for column in roles.having(Role.SAMPLE) if column not in layout.keys]
        layout = layout._replace(group=samples[0] if len(samples) == 1 else None)
    status_columns = roles.named({"occurrencestatus"})
    return layout._replace(status=status_columns[0]) if status_columns else layout
