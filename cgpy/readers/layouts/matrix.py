"""Tables of samples and species, held sparse, into a batch of samples."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np

from cgpy.counts import Counts, check_total
from cgpy.errors import warn
from cgpy.readers import limits
from cgpy.readers.layouts.detection import Layout
from cgpy.readers.layouts.records import counts_in
from cgpy.readers.layouts.table import Table
from cgpy.readers.layouts.tally import note_missing, note_variants, tidy
from cgpy.readers.options import Axis, Choices
from cgpy.readers.text.names import SAMPLE, SPECIES, TOTAL, named
from cgpy.readers.wording import plural
from cgpy.spectrum import Spectrum


class Matrix(NamedTuple):
    """Entry e says that `counts[e]` of `species[column[e]]` are in `samples[row[e]]`."""

    samples: Sequence[str]
    species: Sequence[str]
    row: Counts
    column: Counts
    counts: Counts

    def transposed(self) -> Self:
        return type(self)(self.species, self.samples, self.column, self.row, self.counts)

    def spectrum(self, choices: Choices) -> Spectrum:
        """A batch, or one pooled sample. A species that stands twice is summed."""
        limits.check("samples", len(self.samples))
        codes = {"": 0}
        labels = tidy(self.species, choices.ignore_case)
        code = np.array([codes.setdefault(label, len(codes)) for label in labels], np.int64)
        note_variants(codes)
        row = np.zeros_like(self.row) if choices.pool else self.row
        check_total(np.bincount(row, self.counts))
        cells, where = np.unique(row * len(codes) + code[self.column], return_inverse=True)
        totals = np.bincount(where, self.counts).astype(np.int64)
        nameless = cells % len(codes) == 0
        note_missing(int(totals[nameless].sum()))
        totals[nameless] = 0
        if choices.pool:
            return Spectrum.from_counts(totals)
        starts = np.searchsorted(cells, np.arange(1, len(self.samples)) * len(codes))
        return Spectrum.from_counts(np.split(totals, starts), names=tidy(self.samples))


def entries(parts: Iterable[Counts]) -> tuple[Counts, Counts, Counts]:
    """The row, column and value of each count above zero, from successive blocks of rows."""
    found = [np.zeros((3, 0), np.int64)]
    rows = size = 0
    for part in parts:
        i, j = part.nonzero()
        found.append(np.stack([rows + i, j, part[i, j]]))
        rows, size = rows + len(part), size + len(i)
        limits.check("counts above zero in a table", size)
    row, column, count = np.concatenate(found, axis=1)
    return row, column, count


def read_matrix(table: Table, layout: Layout, choices: Choices) -> tuple[Matrix, Axis]:
    """The table with its samples as rows, and which way they lay in the file."""
    numerals = table.numerals(layout.values, whole=True)
    down: list[str] = []
    blanks = 0

    def parts() -> Iterable[Counts]:
        nonlocal blanks
        for block in table.blocks():
            for _, cells in block:
                name = " ".join(cells[j] for j in layout.keys)
                down.append(name if layout.keys else str(len(down) + 1))
                if "" in cells:
                    blanks += sum(not cells[j] for j in layout.values)
                    cells[:] = [cell or "0" for cell in cells]
            yield counts_in(block, layout.values, table.names, numerals)

    matrix = Matrix(down, [table.names[j] for j in layout.values], *entries(parts()))
    names = [name for name in down if name]
    if repeats := len(names) - len(set(names)):
        warn(
            f"Found {plural(repeats, 'row')} with the name of an earlier one: species are summed "
            'and samples kept apart. If each row is one observation, use kind="labels".'
        )
    if blanks:
        warn(f"Took {plural(blanks, 'blank cell')} as zero.")
    matrix = _without_total(_without_total(matrix, "row").transposed(), "column").transposed()
    axis = choices.samples or _sample_axis([table.names[j] for j in layout.keys], matrix)
    return matrix if axis == "rows" else matrix.transposed(), axis


def _without_total(matrix: Matrix, noun: str) -> Matrix:
    """Leave out a row that is called a total, or nothing, if it is the sum of the others."""
    names, last = matrix.samples, len(matrix.samples) - 1
    totals = (
        i for i, n in enumerate(names) if TOTAL.fullmatch(n) or (i == last and n in ("", "All"))
    )
    if (i := next(totals, None)) is None or not last:
        return matrix
    own = matrix.row == i
    if np.bincount(matrix.column, np.where(own, -matrix.counts, matrix.counts)).any():
        if names[i] and not names[i].islower():
            warn(f"Kept the {noun} {names[i]!r}, since it is not the sum of the others.")
        return matrix
    warn(f"Left out the {noun} {names[i]!r}, which is the sum of the others.")
    row, column, count = (array[~own] for array in matrix[2:])
    return Matrix([*names[:i], *names[i + 1 :]], matrix.species, row - (row > i), column, count)


def _sample_axis(corner: list[str], matrix: Matrix) -> Axis:
    if named(corner, SAMPLE):
        return "rows"
    if named(corner, SPECIES):
        return "columns"
    down, across = _are_samples(matrix.samples), _are_samples(matrix.species)
    sizes = {"rows": len(matrix.samples), "columns": len(matrix.species)}
    in_rows = down > across if down != across else sizes["rows"] <= sizes["columns"]
    axis: Axis = "rows" if in_rows else "columns"
    other = "columns" if in_rows else "rows"
    warn(
        f"Took the {plural(sizes[axis], axis[:-1])} as samples and the "
        f"{plural(sizes[other], other[:-1])} as species; "
        f'if it is the reverse, use samples="{other}".'
    )
    return axis


def _are_samples(names: Sequence[str]) -> int:
    """1 for names such as Site3, -1 for such as OTU_3, and otherwise 0."""
    stems = [name.rstrip("0123456789") for name in names[:20]]
    return (len(named(stems, SAMPLE)) == len(stems)) - (len(named(stems, SPECIES)) == len(stems))
