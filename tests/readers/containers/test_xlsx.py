"""Workbooks give the values that `openpyxl.load_workbook` gives, without its warnings."""

import datetime
import io
import re
import zipfile

import openpyxl
import pytest
from openpyxl.chart import BarChart, Reference
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900

from cgpy import InputError, Spectrum, read_counts
from cgpy.readers.containers.xlsx import Workbook

pytestmark = pytest.mark.filterwarnings("error")

SHEET = "xl/worksheets/sheet1.xml"
END = "</worksheet>"


def saved(book):
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def book_of_counts():
    book = openpyxl.Workbook()
    for row in [["species", "count"], ["oak", 3], ["ash", 1], [datetime.date(2020, 1, 1), 1]]:
        book.active.append(row)
    return book


def edited(content, part, pattern, replacement):
    """The workbook with a substitution in the XML of one of its parts."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(buffer, "w") as new:
        for name in old.namelist():
            xml = old.read(name).decode()
            if name == part:
                xml, substitutions = re.subn(pattern, replacement, xml)
                assert substitutions
            new.writestr(name, xml)
    return buffer.getvalue()


def values_by_cgpy(content):
    workbook = Workbook(io.BytesIO(content))
    return [(sheet.title, sheet.is_visible, [*workbook.rows(sheet)]) for sheet in workbook.sheets]


def values_by_openpyxl(content):
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    sheets = []
    for sheet in book.worksheets:
        sheet.reset_dimensions()
        rows = [list(row) for row in sheet.iter_rows(values_only=True)]
        sheets.append((sheet.title, sheet.sheet_state == "visible", rows))
    return sheets


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
def test_every_kind_of_cell_and_sheet_is_read_as_openpyxl_reads_it(epoch):
    book = book_of_counts()
    book.epoch = epoch
    chart = BarChart()
    chart.add_data(Reference(book.active, min_col=2, min_row=2, max_row=4))
    book.create_chartsheet("Chart").add_chart(chart)
    book.create_sheet("Empty")
    sheet = book.create_sheet("Hidden")
    sheet.sheet_state = "hidden"
    sheet.append([])
    sheet.append([None, True, 1.5, "#N/A", "=1+1", None, "text"])
    sheet.append([datetime.time(9, 30), datetime.timedelta(hours=30), datetime.datetime.max.date()])
    sheet["C9"].number_format = "yyyy-mm-dd"
    sheet["B12"] = "not a date"
    sheet["B12"].number_format = "yyyy-mm-dd"
    content = saved(book)
    assert values_by_cgpy(content) == values_by_openpyxl(content)


NOISY_EDITS = {
    "no default style": ("xl/styles.xml", "<cellStyles.*</cellStyles>", ""),
    "no styles": ("xl/styles.xml", "<cellXfs.*</cellXfs>", ""),
    "extension": (SHEET, END, '<extLst><ext uri="{0}"/></extLst>' + END),
    "page header": (SHEET, END, "<headerFooter><oddHeader>Plots</oddHeader></headerFooter>" + END),
    "conditional format": (
        SHEET,
        END,
        '<conditionalFormatting sqref="A1"><cfRule priority="high"/></conditionalFormatting>' + END,
    ),
    "date out of range": (SHEET, "<v>43831</v>", "<v>99999999</v>"),
    "sheet without a part": (
        "xl/workbook.xml",
        "</sheets>",
        '<sheet name="Macros" sheetId="9"/></sheets>',
    ),
    "name on a deleted sheet": (
        "xl/workbook.xml",
        "<definedNames ?/>",
        '<definedNames><definedName name="a" localSheetId="7">1</definedName></definedNames>',
    ),
}


@pytest.mark.parametrize("edit", NOISY_EDITS.values(), ids=NOISY_EDITS)
def test_what_openpyxl_warns_of_is_read_in_silence(write, edit):
    content = edited(saved(book_of_counts()), *edit)
    with pytest.warns(UserWarning):  # noqa: PT030
        expected = values_by_openpyxl(content)
    assert values_by_cgpy(content) == expected
    # A date out of range is an error cell, which is no species unless it is kept.
    assert read_counts(write(content), keep="#VALUE!") == Spectrum.from_counts([3, 1, 1])


def test_a_sheet_that_understates_its_size_is_read_whole(write):
    content = edited(saved(book_of_counts()), SHEET, 'ref="A1:B4"', 'ref="A1:A2"')
    assert read_counts(write(content)) == Spectrum.from_counts([3, 1, 1])


def test_a_sheet_that_breaks_off_is_never_read_in_part(write):
    content = edited(saved(book_of_counts()), SHEET, '<row r="4".*', "")
    with pytest.raises(InputError, match="workbook is damaged"):
        read_counts(write(content))
