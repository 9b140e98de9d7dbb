"""mothur's shared files: a table of groups by OTUs for each label, that is, each cut-off."""

from collections.abc import Iterator

from cgpy.counts import Counts
from cgpy.errors import InputError, warn
from cgpy.readers import limits
from cgpy.readers.layouts.matrix import Matrix, entries
from cgpy.readers.layouts.records import counts_in
from cgpy.readers.text.delimited import Rows
from cgpy.readers.text.names import is_remark
from cgpy.readers.text.numerals import Numerals, value
from cgpy.readers.wording import listed, plural


def is_shared(cells: list[str]) -> bool:
    names = [cell.strip().casefold() for cell in cells[:3]]
    return names[:2] == ["label", "group"] and names[-1].startswith("num")


def read_shared(rows: Rows, label: str | float | None) -> tuple[Matrix, str]:
    """The table of one label, from the rows below the header; and that label."""
    labels: dict[str, None] = {}
    groups: list[str] = []
    sizes: set[int] = set()
    numerals = Numerals([], ".", "\t", whole=True)
    chosen: list[str] = []

    def parts() -> Iterator[Counts]:
        for line, raw in rows:
            cells = [cell.strip() for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if not cells or is_shared(cells) or is_remark(cells[0]):
                continue
            limits.check("columns", len(cells))
            size = len(cells) - 3
            if size < 1 or value(cells[2]) != size:
                raise InputError(
                    f"Line {line} is not a label, a group, a number of OTUs and that many counts, "
                    "as each line of a mothur shared file is."
                )
            labels[cells[0]] = None
            if not chosen and (label is None or _same(cells[0], str(label))):
                chosen.append(cells[0])
            if cells[0] in chosen:
                groups.append(cells[1])
                sizes.add(size)
                names = ["", "", "", *(f"OTU {j + 1}" for j in range(size))]
                yield counts_in([(line, cells)], range(3, len(cells)), names, numerals)

    found = entries(parts())
    if not labels:
        raise InputError("It has a header but no data.")
    if not chosen or (label is None and len(labels) > 1):
        raise InputError(
            f"It has a table for each of the labels {listed(list(labels), 30)}: "
            "choose one with label=NAME."
        )
    if len(labels) > 1:
        warn(f"Left out the tables of {plural(len(labels) - 1, 'other label')}.")
    return Matrix(groups, [str(j) for j in range(max(sizes))], *found), chosen[0]


def _same(label: str, wanted: str) -> bool:
    return label.casefold() == wanted.casefold() or value(label) == value(wanted) is not None
