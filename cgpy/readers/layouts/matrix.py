"""Tables of samples and species, held sparse, into a batch of samples."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Int

from cgpy.counts import Counts, check_total
from cgpy.errors import warn
from cgpy.readers import limits
from cgpy.readers.layouts.layout import Layout
from cgpy.readers.layouts.table import Table
from cgpy.readers.layouts.tally import (
    normalise_labels,
    warn_of_case_variants,
    warn_of_missing_labels,
)
from cgpy.readers.options import Axis, Choices
from cgpy.readers.text.names import SAMPLE, SPECIES, TOTAL, find_names
from cgpy.readers.wording import plural
from cgpy.spectrum import Spectrum

_BLANK_LABEL_CODE = 0


class Matrix(NamedTuple):
    """A sparse table of counts: entry e has `counts[e]` in row `rows[e]`, column `columns[e]`."""

    row_names: Sequence[str]
    column_names: Sequence[str]
    rows: Int[np.ndarray, " entries"]
    columns: Int[np.ndarray, " entries"]
    counts: Int[np.ndarray, " entries"]

    def transposed(self) -> Self:
        """The same table with its rows as columns."""
        return type(self)(self.column_names, self.row_names, self.columns, self.rows, self.counts)

    def to_spectrum(self, choices: Choices) -> Spectrum:
        """A batch with a sample for each row, or one pooled sample.

        The columns are species. Those with the same label are summed.
        """
        limits.check("samples", len(self.row_names))
        codes = {"": _BLANK_LABEL_CODE}
        labels = normalise_labels(self.column_names, choices.ignore_case)
        column_codes = np.array([codes.setdefault(label, len(codes)) for label in labels], np.int64)
        warn_of_case_variants(codes)
        samples = np.zeros_like(self.rows) if choices.pool else self.rows
        check_total(np.bincount(samples, weights=self.counts))

        # Each pair of a sample and a species gets one number, and these sort by sample.
        entry_pairs = samples * len(codes) + column_codes[self.columns]
        pairs, pair_of_entry = np.unique(entry_pairs, return_inverse=True)
        totals = np.bincount(pair_of_entry, weights=self.counts).astype(np.int64)
        is_unlabelled = pairs % len(codes) == _BLANK_LABEL_CODE
        warn_of_missing_labels(int(totals[is_unlabelled].sum()))
        totals[is_unlabelled] = 0
        if choices.pool:
            return Spectrum.from_counts(totals)
        sample_starts = np.searchsorted(pairs, np.arange(1, len(self.row_names)) * len(codes))
        names = normalise_labels(self.row_names)
        return Spectrum.from_counts(np.split(totals, sample_starts), names=names)


class MatrixBuilder:
    """Gathers the counts above zero from successive chunks of a table's rows."""

    def __init__(self) -> None:
        self._entries = [np.zeros((3, 0), np.int64)]
        self._row_count = 0
        self._entry_count = 0

    def add_rows(self, counts: Counts) -> None:
        """Append the rows of a dense array."""
        rows, columns = counts.nonzero()
        self._entries.append(np.stack([self._row_count + rows, columns, counts[rows, columns]]))
        self._row_count += len(counts)
        self._entry_count += len(rows)
        limits.check("counts above zero in a table", self._entry_count)

    def finish(self, row_names: Sequence[str], column_names: Sequence[str]) -> Matrix:
        """The matrix of all the rows. The builder lets go of them, to free their memory."""
        rows, columns, counts = np.concatenate(self._entries, axis=1)
        self._entries.clear()
        return Matrix(row_names, column_names, rows, columns, counts)


def read_matrix(table: Table, layout: Layout, choices: Choices) -> tuple[Matrix, Axis]:
    """The table with its samples as rows, and which way they lay in the file."""
    matrix = _read_as_it_lies(table, layout)
    matrix = _without_total_row(matrix, called="row")
    matrix = _without_total_row(matrix.transposed(), called="column").transposed()
    key_names = [table.names[column] for column in layout.keys]
    sample_axis = choices.samples or _detect_sample_axis(matrix, key_names)
    if sample_axis == "columns":
        matrix = matrix.transposed()
    return matrix, sample_axis


def _read_as_it_lies(table: Table, layout: Layout) -> Matrix:
    """The table with the file's rows as rows. A blank cell counts as zero."""
    reader = table.number_reader(layout.values, are_counts=True)
    builder = MatrixBuilder()
    row_names: list[str] = []
    blank_cells = 0
    for chunk in table.chunks():
        for _, cells in chunk:
            if layout.keys:
                row_names.append(" ".join([cells[column] for column in layout.keys]))
            else:
                row_names.append(str(len(row_names) + 1))
            if "" in cells:
                blank_cells += sum(not cells[column] for column in layout.values)
                cells[:] = [cell or "0" for cell in cells]
        builder.add_rows(reader.read_counts(chunk, layout.values, table.names))

    filled_names = [name for name in row_names if name]
    repeats = len(filled_names) - len(set(filled_names))
    if repeats:
        warn(
            f"Found {plural(repeats, 'row')} with the name of an earlier one: species are summed "
            'and samples kept apart. If each row is one observation, use kind="labels".'
        )
    if blank_cells:
        warn(f"Took {plural(blank_cells, 'blank cell')} as zero.")
    return builder.finish(row_names, [table.names[column] for column in layout.values])


def _without_total_row(matrix: Matrix, called: str) -> Matrix:
    """Leave out a row that is named like a total, if it is the sum of the others.

    `called` is "row" or "column": what the matrix's rows are in the file.
    """
    names = matrix.row_names
    total = _find_name_of_total(names)
    if total is None:
        return matrix
    name = names[total]
    in_total = matrix.rows == total
    signed_counts = np.where(in_total, -matrix.counts, matrix.counts)
    others_minus_total = np.bincount(matrix.columns, weights=signed_counts)
    if others_minus_total.any():
        if name and not name.islower():
            warn(f"Kept the {called} {name!r}, since it is not the sum of the others.")
        return matrix
    warn(f"Left out the {called} {name!r}, which is the sum of the others.")
    kept = ~in_total
    rows = matrix.rows[kept]
    rows[rows > total] -= 1
    other_names = [*names[:total], *names[total + 1 :]]
    return Matrix(other_names, matrix.column_names, rows, matrix.columns[kept], matrix.counts[kept])


def _find_name_of_total(names: Sequence[str]) -> int | None:
    """The position of the first name such as "Total", or of a last one that is "" or "All"."""
    if len(names) < 2:
        return None
    for position, name in enumerate(names):
        if TOTAL.fullmatch(name):
            return position
    return len(names) - 1 if names[-1] in ("", "All") else None


def _detect_sample_axis(matrix: Matrix, key_names: list[str]) -> Axis:
    """Which way the samples lie: by the header above the rows' names, or else by a guess."""
    if find_names(key_names, SAMPLE):
        return "rows"
    if find_names(key_names, SPECIES):
        return "columns"

    row_evidence = _evidence_of_samples(matrix.row_names)
    column_evidence = _evidence_of_samples(matrix.column_names)
    if row_evidence != column_evidence:
        rows_are_samples = row_evidence > column_evidence
    else:  # There are usually more species than samples.
        rows_are_samples = len(matrix.row_names) <= len(matrix.column_names)

    sizes = {
        "rows": plural(len(matrix.row_names), "row"),
        "columns": plural(len(matrix.column_names), "column"),
    }
    sample_axis: Axis = "rows" if rows_are_samples else "columns"
    species_axis = "columns" if rows_are_samples else "rows"
    warn(
        f"Took the {sizes[sample_axis]} as samples and the {sizes[species_axis]} as species; "
        f'if it is the reverse, use samples="{species_axis}".'
    )
    return sample_axis


def _evidence_of_samples(names: Sequence[str]) -> int:
    """1 for names such as Site3, -1 for such as OTU_3, and otherwise 0."""
    stems = [name.rstrip("0123456789") for name in names[:20]]
    all_samples = len(find_names(stems, SAMPLE)) == len(stems)
    all_species = len(find_names(stems, SPECIES)) == len(stems)
    return int(all_samples) - int(all_species)
