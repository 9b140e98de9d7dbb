"""Tables of samples and species, held sparse, into a batch of samples."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Int

from cgpy.counts import Counts, check_total
from cgpy.readers import limits
from cgpy.readers.counting import incidence
from cgpy.readers.counting.species import SpeciesNames, normalise_labels, warn_of_case_variants
from cgpy.readers.options import Choices
from cgpy.spectrum import Spectrum

_NO_SPECIES = 0
_FIRST_LABELS = 1000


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

    def without_rows(self, unwanted: Sequence[int]) -> Self:
        """The same table without some rows."""
        is_kept = np.ones(len(self.row_names), bool)
        is_kept[list(unwanted)] = False
        kept = is_kept[self.rows]
        rows = (np.cumsum(is_kept) - 1)[self.rows[kept]]
        names = list(compress(self.row_names, is_kept.tolist()))
        return type(self)(names, self.column_names, rows, self.columns[kept], self.counts[kept])

    def to_spectrum(self, choices: Choices, names: SpeciesNames | None = None) -> Spectrum:
        """A batch with a sample for each row; or one sample, if pooled or of incidence.

        The columns are species. Those with the same label are summed.
        """
        limits.check("samples", len(self.row_names))
        if names is None:
            names = SpeciesNames(self.column_names[:_FIRST_LABELS], choices, choices.rank)
        units = self._units_in_first_column(choices, names)
        matrix = self if units is None else self.transposed().without_rows([0]).transposed()
        samples = len(self.row_names)
        if units is None and incidence.are_presences([self.counts], samples, choices):
            _, species, counts = matrix._by_species(names, pool=False)
            frequencies = np.bincount(species[counts > 0], minlength=1)
            return incidence.with_units(Spectrum.from_counts(frequencies), samples)

        rows, _, counts = matrix._by_species(names, choices.pool)
        if choices.pool:
            sample = Spectrum.from_counts(counts)
        else:
            each_sample = np.split(counts, np.searchsorted(rows, np.arange(1, samples)))
            sample = Spectrum.from_counts(each_sample, names=normalise_labels(self.row_names))
        if units is None and isinstance(choices.units, int):
            units = np.full(samples, choices.units)
        if units is None:
            return sample
        return incidence.with_units(sample, units.sum() if choices.pool else units)

    def _units_in_first_column(self, choices: Choices, names: SpeciesNames) -> Counts | None:
        """Each sample's number of sampling units, if the first column holds those."""
        is_first = self.columns == 0
        first = np.zeros(len(self.row_names), np.int64)
        first[self.rows[is_first]] = self.counts[is_first]
        is_largest = first.min() > 1 and bool(np.all(self.counts <= first[self.rows]))
        labels = self.column_names[:_FIRST_LABELS]
        return first if incidence.starts_with_units(labels, is_largest, choices, names) else None

    def _by_species(self, names: SpeciesNames, pool: bool) -> tuple[Counts, Counts, Counts]:
        """The sample, the species and the count of each pair of them, sorted by sample."""
        codes = {"": _NO_SPECIES}
        species = names.of(list(self.column_names))
        column_codes = np.array([codes.setdefault(name, len(codes)) for name in species], np.int64)
        warn_of_case_variants(codes)
        samples = np.zeros_like(self.rows) if pool else self.rows
        check_total(np.bincount(samples, weights=self.counts))
        column_totals = np.bincount(self.columns, self.counts, minlength=len(species))
        for column in np.flatnonzero(column_codes == _NO_SPECIES).tolist():
            names.leave_out(self.column_names[column], int(column_totals[column]))
        names.warn_of_omissions()

        # Each pair of a sample and a species gets one number, and these sort by sample.
        entry_pairs = samples * len(codes) + column_codes[self.columns]
        pairs, pair_of_entry = np.unique(entry_pairs, return_inverse=True)
        totals = np.bincount(pair_of_entry, weights=self.counts).astype(np.int64)
        samples, species_codes = np.divmod(pairs, len(codes))
        totals[species_codes == _NO_SPECIES] = 0
        return samples, species_codes, totals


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
