"""Tables with one value a row: observations, or species with their counts."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import chain

import numpy as np

from cgpy.counts import Counts
from cgpy.errors import InputError, warn
from cgpy.readers import limits
from cgpy.readers.counting import incidence
from cgpy.readers.counting.rows import first_labels, labels_of, rows_to_count, species_names
from cgpy.readers.counting.species import SpeciesNames, normalise_labels, warn_of_case_variants
from cgpy.readers.counting.tally import Tally, pooled
from cgpy.readers.layouts.layout import Layout
from cgpy.readers.layouts.table import Table
from cgpy.readers.layouts.values import as_numbers
from cgpy.readers.options import Choices
from cgpy.readers.text.names import is_total
from cgpy.readers.wording import listed, plural, quoted
from cgpy.spectrum import Spectrum

# The name of the only sample if there is no batch, and in a batch that of rows without a sample.
_UNNAMED = ""


def read_records(table: Table, layout: Layout, choices: Choices) -> Spectrum:
    """Each row adds its count, or else 1, to its species in its sample."""
    names = species_names(table, layout, choices)
    has_units_first = _starts_with_units(table, layout, choices, names)
    counter = _Counter(table, layout, choices, names, has_units_first)
    tallies = counter.tally_by_sample()
    is_batch = layout.group is not None and not counter.is_pooled
    if is_batch and _UNNAMED in tallies:
        lost = int(tallies.pop(_UNNAMED).finish().sum())
        warn(f"Left out {plural(lost, 'observation')} with no name of a sample.")

    counts_by_sample = {sample: tally.finish(is_batch) for sample, tally in tallies.items()}
    # In a lone column of labels, a blank line is an observation whose label is missing.
    if table.width == 1 and not layout.values:
        names.leave_out("", table.blank_rows)
    if not any(len(counts) for counts in counts_by_sample.values()):
        of_rank = f", or none is of the rank {layout.rank}; see rank=NAME" if layout.rank else ""
        raise InputError(
            "No row has an observation: the labels are blank or not of species (see keep=NAMES), "
            f"or all are absences{of_rank}."
        )
    names.warn_of_omissions()
    if layout.keys:
        warn_of_case_variants(
            dict.fromkeys(chain.from_iterable(tally.by_label for tally in tallies.values()))
        )
    warn_of_case_variants(tallies, "sample")

    if incidence.are_presences(counts_by_sample.values(), len(tallies), choices):
        frequencies = pooled(tallies.values(), by_presence=True)
        return incidence.with_units(_one_sample(frequencies), len(tallies))
    # A program may name the sample even in a file that has only one.
    is_batch &= len(tallies) > 1 or not layout.origin
    if is_batch and choices.pool:
        sample = _one_sample(pooled(tallies.values(), by_presence=False))
    elif is_batch:
        sample = Spectrum.from_counts(counts_by_sample)
    else:
        [counts] = counts_by_sample.values()
        sample = _one_sample(counts)
    if has_units_first:
        return incidence.with_units(sample, np.array([counter.units[name] for name in tallies]))
    return incidence.with_units(sample, choices.units) if isinstance(choices.units, int) else sample


def _one_sample(counts: Counts) -> Spectrum:
    # These counts are checked already, and `from_counts` would copy them several times to do so.
    frequency, species = np.unique(counts, return_counts=True)
    species[frequency == 0] = 0
    return Spectrum.from_frequencies(frequency, species)


def _starts_with_units(table: Table, layout: Layout, choices: Choices, names: SpeciesNames) -> bool:
    if not layout.values:
        if choices.units == "first":
            raise InputError("It has no counts, so none is the number of sampling units.")
        return False
    if names.are_words or not layout.keys:
        return choices.units == "first"
    cells = table.preview_column(layout.values[0])
    counts = as_numbers(dict.fromkeys(cells))
    is_largest = bool(counts) and counts[0] == max(counts) > 1
    return incidence.starts_with_units(first_labels(table, layout), is_largest, choices, names)


class _Counter:
    """One pass over the rows of a table.

    Attributes:
        is_pooled: Whether all rows go into one sample, although a column names several.
        units: Each sample's number of sampling units, if its first row gives that.
    """

    def __init__(
        self, table: Table, layout: Layout, choices: Choices, names: SpeciesNames, has_units: bool
    ):
        self._table = table
        self._layout = layout
        self._choices = choices
        self._has_units = has_units
        self._tallies: dict[str, Tally] = defaultdict(lambda: Tally(names, bool(layout.values)))
        self._sample_of_cell: dict[str, str | None] = {}
        self._first_spellings: dict[str, str] = {}
        if layout.group is not None and choices.units is not None:
            choices.refuse_pool("incidence frequencies, each out of its own sampling units")
        # Presences show only while the samples are apart, so those are pooled afterwards.
        first_counts = {cell for column in layout.values for cell in table.preview_column(column)}
        may_be_presences = choices.incidence or (first_counts and first_counts <= {"0", "1", ""})
        self.is_pooled = choices.pool and not may_be_presences
        self.units: dict[str, int] = {}

    def tally_by_sample(self) -> dict[str, Tally]:
        """Read all rows into a tally for each sample."""
        table, layout, tallies = self._table, self._layout, self._tallies
        reader = table.number_reader(layout.values, are_counts=True)
        reader.count_of_a_mark = int(bool(self._choices.incidence))
        for chunk in table.chunks(rows_to_count(table, layout)):
            labels = labels_of(chunk, layout.keys)
            if layout.group is None and not layout.values:
                # The largest files are of this kind, and `Counter.update` loops in C.
                tallies[_UNNAMED].by_label.update(labels)
                tallies[_UNNAMED].compact()
                continue
            counts = [1] * len(chunk)
            if layout.values:
                numbers = reader.read_counts(chunk, layout.values, table.names, gaps=True)
                counts = numbers[:, 0].tolist()
            if layout.group is None:
                self._add(_UNNAMED, zip(labels, counts, strict=True))
                continue
            samples = self._samples([cells[layout.group] for _, cells in chunk])
            records_by_sample = defaultdict(list)
            for sample, record in zip(samples, zip(labels, counts, strict=True), strict=True):
                records_by_sample[sample].append(record)
            for sample, records in records_by_sample.items():
                if sample is not None:
                    self._add(sample, iter(records))
            limits.check("samples", len(tallies))
        reader.warn_of_gaps("record")
        totals = [quoted(cell) for cell, sample in self._sample_of_cell.items() if sample is None]
        if totals:
            warn(f"Left out the rows of {listed(totals, 4)}, as totals of the other samples.")
        return tallies

    def _add(self, sample: str, records: Iterator[tuple[str, int]]) -> None:
        """Add labels with their counts to a sample."""
        if self._has_units and sample not in self.units:
            _, self.units[sample] = next(records)
        tally = self._tallies[sample]
        by_label = tally.by_label
        for label, count in records:
            # `+=` would call `Counter.__missing__`, which is written in Python.
            by_label[label] = by_label.get(label, 0) + count
        tally.compact(len(self._tallies))

    def _samples(self, cells: list[str]) -> list[str | None]:
        """The sample that each cell names, or None if it is a total."""
        new = [cell for cell in dict.fromkeys(cells) if cell not in self._sample_of_cell]
        for cell, name in zip(new, normalise_labels(new), strict=True):
            if self._choices.ignore_case:
                name = self._first_spellings.setdefault(name.casefold(), name)
            if is_total(name) and name.casefold() not in self._choices.kept:
                self._sample_of_cell[cell] = None
            else:
                self._sample_of_cell[cell] = _UNNAMED if self.is_pooled else name
        return list(map(self._sample_of_cell.__getitem__, cells))
