"""Darwin Core archives: meta.xml says which file holds the occurrences, and how it is written."""

import posixpath
import re
from itertools import islice
from xml.etree import ElementTree
from zipfile import ZipFile

from cgpy.errors import InputError, warn
from cgpy.readers import limits
from cgpy.readers.options import Dialect
from cgpy.readers.text import archives, splitters
from cgpy.readers.text.cells import Cells, Rows
from cgpy.readers.text.lines import decode
from cgpy.readers.text.source import Stream, text_stream
from cgpy.readers.wording import listed

_LONGEST_DESCRIPTOR = 2**22


def read_occurrences(stream: Stream, dialect: Dialect) -> Cells:
    """The occurrences in the core or in an extension, under the names of their terms."""
    dialect.refuse("header", "skip", "delimiter", "sheet", reading="a Darwin Core archive")
    archive = ZipFile(stream.file)
    descriptor = archives.darwin_core_descriptor(archive)
    assert descriptor is not None
    with archives.open_member(archive, descriptor.filename) as file:
        table = _table_of_occurrences(file.read(_LONGEST_DESCRIPTOR))
    folder = posixpath.dirname(descriptor.filename)
    locations = [(found.text or "").strip() for found in table.iterfind(".//{*}location")]
    paths = [posixpath.normpath(posixpath.join(folder, location)) for location in locations]
    if not paths or not set(paths) <= set(archive.namelist()) or len(set(paths)) < len(paths):
        raise InputError(f"Its meta.xml does not name files that it holds: {listed(locations)}.")
    limits.check("bytes when unpacked", sum(archive.getinfo(path).file_size for path in paths))

    names, defaults = _columns(table)
    rows = _rows(archive, paths, table, dialect.encoding)
    filled = _with_defaults(rows, defaults, len(names)) if defaults else rows
    return Cells(filled, "\t", origin=listed(locations, 3), names=names)


def _table_of_occurrences(descriptor: bytes) -> ElementTree.Element:
    try:
        if b"<!ENTITY" in descriptor.replace(b"\0", b""):
            raise ValueError("it defines entities")
        root = ElementTree.fromstring(descriptor.lstrip())
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(
            f"Its meta.xml cannot be read ({error}): unpack the file to read."
        ) from None
    tables = [*root.iterfind("{*}core"), *root.iterfind("{*}extension")]
    kinds = [_last_part(table.get("rowType", "")) for table in tables]
    for table, kind in zip(tables, kinds, strict=True):
        if kind in ("Occurrence", "SimpleDarwinRecord"):
            if table is not tables[0]:
                warn(f"Read the occurrences of each {kinds[0]}; its id is in the column coreid.")
            return table
    raise InputError(
        f"It is a Darwin Core archive of {listed(kinds) or 'nothing'}, with no occurrences."
    )


def _columns(table: ElementTree.Element) -> tuple[list[str], dict[int, str]]:
    """The name of each column, and the values that stand for blanks. Constants come last."""
    by_index: dict[int, str] = {}
    for tag in ("id", "coreid"):
        by_index |= {_whole(found, "index"): tag for found in table.iterfind(f"{{*}}{tag}")}
    fields = list(table.iterfind("{*}field"))
    indices = [_whole(field, "index") for field in fields if "index" in field.attrib]
    next_free = max([*indices, *by_index, -1]) + 1
    limits.check("columns", next_free + len(fields))
    defaults = {}
    for field in fields:
        index = _whole(field, "index") if "index" in field.attrib else next_free
        next_free = max(next_free, index + 1)
        by_index[index] = _last_part(field.get("term", ""))
        if field.get("default"):
            defaults[index] = field.attrib["default"]
    names = [by_index.get(index, f"column {index + 1}") for index in range(next_free)]
    if "occurrenceID" not in names and "id" in names:
        names[names.index("id")] = "occurrenceID"
    if not names:
        raise InputError("Its meta.xml names no columns.")
    return names, defaults


def _rows(
    archive: ZipFile, paths: list[str], table: ElementTree.Element, encoding: str | None
) -> Rows:
    """The rows of each file, cut to the columns that meta.xml describes."""
    width = 1 + max(
        (_whole(field, "index") for field in table if "index" in field.attrib), default=0
    )
    encoding = encoding or Dialect(encoding=table.get("encoding") or None).encoding
    for path in paths:
        with archives.open_member(archive, path) as file:
            # Left unsaid, UTF-8 is checked and mended as in any other file.
            text = decode(text_stream(file), None if encoding == "utf-8" else encoding)
            usual = "\t" if text.head and "\t" in text.head[0] else ","
            delimiter = table.get("fieldsTerminatedBy", usual).replace("\\t", "\t")
            quote = table.get("fieldsEnclosedBy", '"')
            if len(delimiter) != 1 or delimiter in "\"'\r\n" or quote not in ("", '"', "'"):
                raise InputError(
                    f"Its fields are set apart by {delimiter!r} and {quote!r}: unpack it."
                )
            if quote:
                rows = splitters.as_csv(text.lines, delimiter, quote)
            else:
                rows = splitters.at_every(delimiter, text.lines)
            for line, cells in islice(rows, _whole(table, "ignoreHeaderLines"), None):
                yield line, cells[:width]


def _with_defaults(rows: Rows, defaults: dict[int, str], width: int) -> Rows:
    for line, cells in rows:
        if any(map(str.strip, cells)):
            cells += [""] * (width - len(cells))
            for index, default in defaults.items():
                cells[index] = cells[index].strip() or default
        yield line, cells


def _whole(element: ElementTree.Element, attribute: str) -> int:
    value = element.get(attribute, "0").strip()
    if not re.fullmatch(r"[0-9]{1,9}", value):
        raise InputError(f"Its meta.xml has {attribute}={value!r}, which is not a whole number.")
    return int(value)


def _last_part(uri: str) -> str:
    return re.split("[/#]", uri.strip())[-1]
