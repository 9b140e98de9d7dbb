"""The values in an .xlsx file, parsed with openpyxl, without the parts that hold none.

`openpyxl.load_workbook` also parses named styles, print areas, charts, page headers, conditional
formats and extensions, and warns of whatever it could not write back. Those warnings mean nothing
to someone who reads a table, and they cannot be silenced safely: `warnings.catch_warnings` changes
the filters of every thread. So this module calls openpyxl's parsers for just four things: the list
of sheets, the shared strings, the number formats (which tell dates from numbers) and the rows.

openpyxl is optional, so it is imported where it is used.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, TYPE_CHECKING, NamedTuple, TypedDict

from cgpy.errors import InputError
from cgpy.runtime.extras import require

if TYPE_CHECKING:
    from openpyxl.reader.excel import ExcelReader


class Sheet(NamedTuple):
    """A worksheet. `path` is that of its XML inside the workbook, which is a zip archive."""

    title: str
    path: str
    is_visible: bool


class _ParsedCell(TypedDict):
    """A cell as openpyxl's parser gives it. Columns count from 1, and a number has type "n"."""

    column: int
    value: object
    data_type: str
    style_id: int


class Workbook:
    """An open workbook. A formula gives the value that was saved with it.

    Attributes:
        sheets: The worksheets in their order, without sheets that are only a chart.
    """

    def __init__(self, file: IO[bytes]):
        require("openpyxl", "xlsx")
        from openpyxl.reader.excel import ExcelReader

        with _reporting_damage():
            reader = ExcelReader(file, read_only=True, data_only=True, keep_links=False)
            reader.read_manifest()
            reader.read_strings()
            reader.read_workbook()
            self._date_styles, self._duration_styles = _styles_of_dates_and_durations(reader)
            self.sheets = _list_sheets(reader)
        self._archive = reader.archive
        self._shared_strings = reader.shared_strings
        self._epoch = reader.wb.epoch

    def rows(self, sheet: Sheet) -> Iterator[list[object]]:
        """The values in each row from the first on, up to the row's last cell; None where blank.

        The size that a sheet states is ignored, because some programs state it wrongly.
        """
        from openpyxl.worksheet._reader import ROW_TAG, WorkSheetParser
        from openpyxl.xml.functions import iterparse

        with _reporting_damage(), self._archive.open(sheet.path) as xml:
            # The parser is told of no date styles, since it warns of a date that is out of range.
            parser = WorkSheetParser(xml, self._shared_strings, data_only=True)
            next_number = 1
            for _, element in iterparse(xml):
                if element.tag != ROW_TAG:
                    continue
                number, cells = parser.parse_row(element)
                element.clear()
                # The file leaves out blank rows.
                while next_number < number:
                    yield []
                    next_number += 1
                if number == next_number:
                    yield self._row_values(cells)
                    next_number += 1

    def _row_values(self, cells: list[_ParsedCell]) -> list[object]:
        width = cells[-1]["column"] if cells else 0
        values: list[object] = [None] * width
        for cell in cells:
            if cell["column"] <= width:
                is_date = cell["style_id"] in self._date_styles and cell["data_type"] == "n"
                values[cell["column"] - 1] = self._as_date(cell) if is_date else cell["value"]
        return values

    def _as_date(self, cell: _ParsedCell) -> object:
        """Dates and durations are stored as numbers of days, and must not pass for counts."""
        from openpyxl.utils.datetime import from_excel

        is_duration = cell["style_id"] in self._duration_styles
        try:
            return from_excel(cell["value"], self._epoch, timedelta=is_duration)
        except (OverflowError, ValueError):
            return "#VALUE!"


@contextmanager
def _reporting_damage() -> Iterator[None]:
    """Turn any failure into an `InputError`, as openpyxl has no one error for a damaged file."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        raise InputError(f"The workbook is damaged ({error}).") from None


def _list_sheets(reader: "ExcelReader") -> list[Sheet]:
    sheets = []
    for entry in reader.parser.sheets:
        # Old workbooks with macros may list sheets that point to no part of the file.
        if not entry.id:
            continue
        part = reader.parser.rels[entry.id]
        if part.target in reader.valid_files and "chartsheet" not in part.Type:
            sheets.append(Sheet(entry.name, part.target, is_visible=entry.state == "visible"))
    return sheets


def _styles_of_dates_and_durations(reader: "ExcelReader") -> tuple[set[int], set[int]]:
    """The styles that show a number as a date or a time; and of those, the ones for durations."""
    from openpyxl.styles.stylesheet import Stylesheet
    from openpyxl.xml.constants import ARC_STYLE
    from openpyxl.xml.functions import fromstring

    if ARC_STYLE not in reader.valid_files:
        return set(), set()
    stylesheet = Stylesheet.from_tree(fromstring(reader.archive.read(ARC_STYLE)))
    return stylesheet.date_formats, stylesheet.timedelta_formats
