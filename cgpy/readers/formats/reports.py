"""Programs' reports that are tables with no header, or with other matter around them."""

from collections.abc import Iterator
from itertools import chain, dropwhile, islice, takewhile

from cgpy.errors import InputError
from cgpy.readers import limits
from cgpy.readers.text import splitters
from cgpy.readers.text.cells import Cells, Rows
from cgpy.readers.text.lines import Text

_MOST_LISTS = 200
_END_OF_TRIPLETS = ["-1", "-1", "-1"]


def kraken_cells(text: Text) -> Cells:
    """Kraken's report, which has two more columns with --report-minimizer-data."""
    has_minimizers = text.head[0].count("\t") > 6
    minimizers = ["minimizers", "distinct minimizers"] if has_minimizers else []
    names = ["percent", "clade reads", "own reads", *minimizers, "rank", "taxid", "name"]
    return Cells(splitters.at_every("\t", text.lines), "\t", names=names)


def antconc_cells(text: Text) -> Cells:
    """A word list of AntConc 3. Any fourth column has the forms of a lemma."""
    rows = dropwhile(lambda row: row[1][0].startswith("#"), splitters.at_every("\t", text.lines))
    first_three = ((line, cells[:3]) for line, cells in rows)
    return Cells(first_three, "\t", names=["rank", "frequency", "word"])


def picard_cells(text: Text) -> Cells:
    """The histogram in a file of Picard's metrics."""
    rows = dropwhile(
        lambda row: "## HISTOGRAM" not in row[1][0], splitters.at_every("\t", text.lines)
    )
    headers = [[cell.strip() for cell in cells] for _, cells in islice(rows, 1, 2)]
    if not headers or "all_sets" not in headers[0]:
        raise InputError(
            "It holds Picard's metrics, but no histogram of duplicate sets (all_sets), "
            "which newer versions of MarkDuplicates write."
        )
    return Cells(takewhile(lambda row: "##" not in row[1][0], rows), "\t", names=headers[0])


def list_cells(text: Text) -> Cells:
    """Lists of unequal length, each on a line after its name, as the rows of a table."""
    rows = list(islice((row for row in splitters.at_spaces(text.lines) if row[1]), _MOST_LISTS))
    if len(rows) == _MOST_LISTS:
        raise InputError("Its lines differ in length, and are too many to be lists of samples.")
    width = max(len(cells) for _, cells in rows)
    limits.check("columns", width)
    padded = ((line, cells + ["0"] * (width - len(cells))) for line, cells in rows)
    return Cells(padded, " ", names=["sample", *_numbered(width - 1)])


def estimates_cells(text: Text) -> Cells:
    """EstimateS's input: a title, the numbers of species and of samples, and then the counts.

    After *SampleSet* the title gives a format code, and how many rows and columns of labels there
    are. Code 1 has species in rows and 2 has samples in rows; 3 and 4 have a count on each row.
    """
    rows = _filled_rows(text)
    (_, title), (_, sizes) = islice(chain(rows, [(0, [])] * 2), 2)
    if "*MultipleSampleSets*" in title:
        raise InputError("It holds several of EstimateS's sets of samples: give each its own file.")
    settings = title[title.index("*SampleSet*") + 1 :] if "*SampleSet*" in title else []
    numbers = [*(settings or ["1"]), "0", "0"][:3] + sizes[:2]
    if len(numbers) < 5 or not all(cell.isdecimal() and len(cell) < 10 for cell in numbers):
        raise InputError("Its first two lines are not EstimateS's title and sizes.")
    code, label_rows, label_columns, species, samples = map(int, numbers)

    rows = islice(rows, label_rows, None)
    if code in (3, 4):
        names = ["species", "sample"] if code == 3 else ["sample", "species"]
        triplets = ((line, cells[label_columns:]) for line, cells in rows)
        before_end = takewhile(lambda row: row[1] != _END_OF_TRIPLETS, triplets)
        return Cells(before_end, "\t", names=[*names, "count"])
    if code not in (1, 2):
        raise InputError(f"It is in EstimateS's format {code}; formats 1 to 4 can be read.")
    corner, height, width = (
        ("species", species, samples) if code == 1 else ("sample", samples, species)
    )
    limits.check("columns", width)
    table = _estimates_table(rows, label_columns, height, width)
    return Cells(table, "\t", names=[corner, *_numbered(width)])


def _estimates_table(rows: Rows, label_columns: int, height: int, width: int) -> Rows:
    """Numbered rows of counts, held to the sizes that the file states."""
    number = 0
    for number, (line, cells) in enumerate(rows, 1):
        if len(cells) != label_columns + width:
            raise InputError(
                f"Line {line} does not have the {width:,} counts that EstimateS's second line says."
            )
        yield line, [" ".join(cells[:label_columns]) or str(number), *cells[label_columns:]]
    if number != height:
        raise InputError(f"It has {number:,} rows, but EstimateS's second line says {height:,}.")


def _filled_rows(text: Text) -> Iterator[tuple[int, list[str]]]:
    for line, cells in splitters.at_every("\t", text.lines):
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield line, cells


def _numbered(columns: int) -> list[str]:
    return [str(column + 1) for column in range(columns)]
