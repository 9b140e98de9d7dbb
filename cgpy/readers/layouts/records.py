"""Tables with one value a row: observations, species with their counts, or a spectrum."""

from collections import defaultdict

import numpy as np

from cgpy.errors import InputError, warn
from cgpy.readers import limits
from cgpy.readers.layouts.layout import Layout
from cgpy.readers.layouts.roles import Indices
from cgpy.readers.layouts.table import Table
from cgpy.readers.layouts.tally import (
    Tally,
    normalise_labels,
    warn_of_case_variants,
    warn_of_missing_labels,
)
from cgpy.readers.options import Choices
from cgpy.readers.text.cells import Chunk, Rows
from cgpy.readers.text.names import TOTAL
from cgpy.readers.text.numerals import NumberReader
from cgpy.readers.wording import plural
from cgpy.spectrum import Spectrum

# jellyfish counts every k-mer beyond its default limit of 10,000 in one last bin.
_JELLYFISH_LAST_BIN = 10_001
# Rows with a label such as "total" are held in memory until the end, but no more than these.
_MOST_POSSIBLE_TOTALS = 100
# The name of the only sample if there is no batch, and in a batch that of rows without a sample.
_UNNAMED = ""


def read_spectrum(table: Table, layout: Layout) -> Spectrum:
    """Each row has a frequency, and the number of species that were seen that often."""
    columns = [*layout.keys, *layout.values]
    reader = table.number_reader(columns, are_counts=True)
    chunks = [reader.read_counts(chunk, columns, table.names) for chunk in table.chunks()]
    frequency, species = np.concatenate(chunks).T
    has_several_rows = len(chunks[0]) > 1
    if has_several_rows and frequency[-1] == _JELLYFISH_LAST_BIN and species[-1] > species[-2]:
        warn(
            f"The last row, of frequency {_JELLYFISH_LAST_BIN:,}, looks like a bin for all higher "
            "ones; if so, the number of observations is too low."
        )
    return Spectrum.from_frequencies(frequency, species)


def read_records(table: Table, layout: Layout, choices: Choices) -> Spectrum:
    """Each row adds its count, or else 1, to its species in its sample."""
    if choices.pool:
        layout = layout._replace(group=None)
    is_batch = layout.group is not None
    tallies = _tally_by_sample(table, layout, choices.ignore_case)
    if is_batch and _UNNAMED in tallies:
        lost = int(tallies.pop(_UNNAMED).finish().sum())
        warn(f"Left out {plural(lost, 'observation')} with no name of a sample.")

    counts_by_sample = {sample: tally.finish() for sample, tally in tallies.items()}
    if not any(len(counts) for counts in counts_by_sample.values()):
        raise InputError("No row has an observation: the labels are blank, or all are absences.")
    labels = dict.fromkeys(label for tally in tallies.values() for label in tally.by_label)
    warn_of_case_variants(labels)
    unlabelled = sum(tally.unlabelled for tally in tallies.values())
    # In a lone column of labels, a blank line is an observation whose label is missing.
    if table.width == 1 and not layout.values:
        unlabelled += table.blank_rows
    warn_of_missing_labels(unlabelled)

    if is_batch:
        return Spectrum.from_counts(counts_by_sample)
    # These counts are checked already, and `from_counts` would copy them several times to do so.
    frequency, species = np.unique(counts_by_sample[_UNNAMED], return_counts=True)
    species[frequency == 0] = 0
    return Spectrum.from_frequencies(frequency, species)


def _tally_by_sample(table: Table, layout: Layout, ignore_case: bool) -> dict[str, Tally]:
    """Read all rows into a tally for each sample."""
    reader = table.number_reader(layout.values, are_counts=True)
    rows = table.rows()
    if layout.status is not None:
        rows = _without_absences(rows, layout.status)
    if layout.values and len(layout.keys) == 1:
        rows = _without_total(rows, layout.keys[0], layout.values[0], reader)

    tallies: dict[str, Tally] = defaultdict(lambda: Tally(ignore_case))
    for chunk in table.chunks(rows):
        labels = _labels(chunk, layout.keys)
        if layout.group is None and not layout.values:
            # The largest files are of this kind, and `Counter.update` loops in C.
            tallies[_UNNAMED].by_label.update(labels)
            tallies[_UNNAMED].compact()
            continue
        if layout.values:
            counts = reader.read_counts(chunk, layout.values, table.names)[:, 0].tolist()
        else:
            counts = [1] * len(chunk)
        if layout.group is None:
            samples = [_UNNAMED] * len(chunk)
        else:
            samples = normalise_labels([cells[layout.group] for _, cells in chunk])
        for sample, label, count in zip(samples, labels, counts, strict=True):
            tallies[sample].by_label[label] += count
        for sample in set(samples):
            tallies[sample].compact(len(tallies))
        limits.check("samples", len(tallies))
    return tallies


def _labels(chunk: Chunk, keys: Indices) -> list[str]:
    """The label of each row's species, which is blank if it is missing."""
    if len(keys) == 1:
        [key] = keys
        return [cells[key] for _, cells in chunk]
    if not keys:  # Each row is a species of its own.
        return [str(line) for line, _ in chunk]
    labels = []
    for _, cells in chunk:
        key_cells = [cells[key] for key in keys]
        # A blank among several keys is a value, as "no answer" is in a survey. No cell holds a NUL,
        # so different combinations stay different when they are joined by one.
        labels.append("\0".join(key_cells) if any(key_cells) else "")
    return labels


def _without_absences(rows: Rows, status_column: int) -> Rows:
    absences = 0
    for row in rows:
        _, cells = row
        if cells[status_column].casefold() == "absent":
            absences += 1
        else:
            yield row
    if absences:
        warn(f"Left out {plural(absences, 'record')} of an absence.")


def _without_total(rows: Rows, label_column: int, count_column: int, reader: NumberReader) -> Rows:
    """Leave out a row called "total", wherever it stands, if it is the sum of the others."""
    possible_totals: Chunk = []
    sum_of_others = 0.0
    for row in rows:
        _, cells = row
        label = cells[label_column]
        is_called_total = TOTAL.fullmatch(label) or label == "All"
        if is_called_total and len(possible_totals) < _MOST_POSSIBLE_TOTALS:
            possible_totals.append(row)
        else:
            count = cells[count_column]
            # Plain digits are read here, to save a call for every row.
            sum_of_others += float(count) if count.isdecimal() else reader.read(count)
            yield row
    for line, cells in possible_totals:
        if reader.read(cells[count_column]) == sum_of_others and sum_of_others > 1:
            warn(f"Left out line {line}, as a row of totals.")
            continue
        label = cells[label_column]
        could_be_a_word = label.islower() or label == "All"
        if not could_be_a_word:
            warn(f"Took {label!r} on line {line} as a species: it is not the sum of the rest.")
        yield line, cells
