"""mothur's shared files: a table of samples by OTUs for each cut-off of similarity.

Each line has the cut-off (mothur's "label"), the sample (its "group"), the number of OTUs, and then
that many counts.
"""

from cgpy.errors import InputError, warn
from cgpy.readers import limits
from cgpy.readers.counting.matrix import Matrix, MatrixBuilder
from cgpy.readers.text.cells import Rows
from cgpy.readers.text.lines import is_comment
from cgpy.readers.text.numerals import NumberReader, parse_number
from cgpy.readers.wording import listed, plural

_CELLS_BEFORE_COUNTS = 3


def is_header(cells: list[str]) -> bool:
    """Whether a row starts with label, Group and numOtus."""
    names = [cell.strip().casefold() for cell in cells[:_CELLS_BEFORE_COUNTS]]
    return names[:2] == ["label", "group"] and names[-1].startswith("num")


def read_shared(rows: Rows, wanted_label: str | float | None) -> tuple[Matrix, str]:
    """The table of the wanted label, or of the only one; and that label as the file spells it."""
    reader = NumberReader([], decimal=".", delimiter="\t", are_counts=True)
    builder = MatrixBuilder()
    labels: dict[str, None] = {}  # a set that keeps the file's order
    chosen_label = None
    samples = []
    most_otus = 0
    for line, cells in _data_rows(rows):
        label, sample = cells[:2]
        labels[label] = None
        if chosen_label is None and _is_wanted(label, wanted_label):
            chosen_label = label
        if label != chosen_label:
            continue
        samples.append(sample)
        otus = len(cells) - _CELLS_BEFORE_COUNTS
        most_otus = max(most_otus, otus)
        names = [""] * _CELLS_BEFORE_COUNTS + [f"OTU {otu + 1}" for otu in range(otus)]
        count_columns = range(_CELLS_BEFORE_COUNTS, len(cells))
        builder.add_rows(reader.read_counts([(line, cells)], count_columns, names))

    if not labels:
        raise InputError("It has a header but no data.")
    if chosen_label is None or (wanted_label is None and len(labels) > 1):
        raise InputError(
            f"It has a table for each of the labels {listed(list(labels), 30)}: "
            "choose one with label=NAME."
        )
    if len(labels) > 1:
        warn(f"Left out the tables of {plural(len(labels) - 1, 'other label')}.")
    species = [str(otu) for otu in range(most_otus)]
    return builder.finish(samples, species), chosen_label


def _data_rows(rows: Rows) -> Rows:
    """The rows of counts, each checked against the number of OTUs that it states."""
    for line, raw_cells in rows:
        cells = [cell.strip() for cell in raw_cells]
        while cells and not cells[-1]:
            cells.pop()
        if not cells or is_header(cells) or is_comment(cells[0]):
            continue
        limits.check("columns", len(cells))
        otus = len(cells) - _CELLS_BEFORE_COUNTS
        if otus < 1 or parse_number(cells[_CELLS_BEFORE_COUNTS - 1]) != otus:
            raise InputError(
                f"Line {line} is not a label, a group, a number of OTUs and that many counts, "
                "as each line of a mothur shared file is."
            )
        yield line, cells


def _is_wanted(label: str, wanted: str | float | None) -> bool:
    """Labels match as text or as numbers, so 0.1 finds "0.10". None matches any label."""
    if wanted is None or label.casefold() == str(wanted).casefold():
        return True
    cut_off = parse_number(label)
    return cut_off is not None and cut_off == parse_number(str(wanted))
