"""Tables with one value a row: observations, species with their counts, or a spectrum."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from cgpy.counts import Counts, as_counts
from cgpy.errors import InputError, warn
from cgpy.readers import limits
from cgpy.readers.layouts.detection import Layout
from cgpy.readers.layouts.table import Block, Table
from cgpy.readers.layouts.tally import Tally, note_missing, note_variants, tidy
from cgpy.readers.options import Choices
from cgpy.readers.text.delimited import Rows
from cgpy.readers.text.names import TOTAL
from cgpy.readers.text.numerals import Numerals
from cgpy.readers.wording import plural
from cgpy.spectrum import Spectrum

# jellyfish counts every k-mer beyond its default limit of 10,000 in one last bin.
_OVERFLOW = 10_001


def counts_in(
    block: Block, columns: Sequence[int], names: Sequence[str], numerals: Numerals
) -> Counts:
    """The whole numbers in some columns of a block, or an error that places the first bad one."""
    numbers = np.reshape(numerals.each([c[j] for _, c in block for j in columns]), (len(block), -1))
    blamed = ""

    def place(i: int, j: int) -> str:
        nonlocal blamed
        blamed = block[i][1][columns[j]]
        return f"on line {block[i][0]}, column {names[columns[j]][:40]!r},"

    try:
        if np.isnan(numbers).any():
            where = place(*np.argwhere(np.isnan(numbers))[0])
            raise InputError(
                f"The count {where} is {repr(blamed[:40]) if blamed else 'blank'}, not a number "
                "(write 0 for an absence)."
            )
        return as_counts(numbers, place)
    except InputError as error:
        raise InputError(f"{error}{numerals.hint(blamed)}") from None


def read_spectrum(table: Table, layout: Layout) -> Spectrum:
    columns = [*layout.keys, *layout.values]
    numerals = table.numerals(columns, whole=True)
    parts = [counts_in(b, columns, table.names, numerals) for b in table.blocks()]
    frequency, species = np.concatenate(parts).T
    if len(parts[0]) > 1 and frequency[-1] == _OVERFLOW and species[-1] > species[-2]:
        warn(
            f"The last row, of frequency {_OVERFLOW:,}, looks like a bin for all higher ones; "
            "if so, the number of observations is too low."
        )
    return Spectrum.from_frequencies(frequency, species)


def read_records(table: Table, layout: Layout, choices: Choices) -> Spectrum:
    """Each row adds its count, or else 1, to its species in its sample."""
    numerals = table.numerals(layout.values, whole=True)
    rows = table.rows() if layout.status is None else _present(table.rows(), layout.status)
    if layout.values and len(layout.keys) == 1:
        rows = _without_total(rows, layout.keys[0], layout.values[0], numerals)
    group = None if choices.pool else layout.group
    tallies: dict[str, Tally] = defaultdict(lambda: Tally(choices.ignore_case))
    for block in table.blocks(rows):
        labels = _labels(block, layout.keys)
        if group is None and not layout.values:
            tallies[""].seen.update(labels)
            tallies[""].compact()
            continue
        counts = [1] * len(block)
        if layout.values:
            counts = counts_in(block, layout.values, table.names, numerals)[:, 0].tolist()
        samples = [""] * len(block) if group is None else tidy(c[group] for _, c in block)
        for sample, label, count in zip(samples, labels, counts, strict=True):
            tallies[sample].seen[label] += count
        for sample in set(samples):
            tallies[sample].compact(len(tallies))
        limits.check("samples", len(tallies))
    if group is not None and "" in tallies:
        lost = int(tallies.pop("").counts().sum())
        warn(f"Left out {plural(lost, 'observation')} with no name of a sample.")
    totals = {name: tally.counts() for name, tally in tallies.items()}
    if not any(len(counts) for counts in totals.values()):
        raise InputError("No row has an observation: the labels are blank, or all are absences.")
    note_variants(dict.fromkeys(label for tally in tallies.values() for label in tally.seen))
    blank_lines = table.blank_rows if table.width == 1 and not layout.values else 0
    note_missing(blank_lines + sum(tally.missing for tally in tallies.values()))
    if group is not None:
        return Spectrum.from_counts(totals)
    # These counts are checked already, and `from_counts` would copy them several times to do so.
    frequency, species = np.unique(totals[""], return_counts=True)
    return Spectrum.from_frequencies(frequency, species * (frequency > 0))


def _labels(block: Block, keys: tuple[int, ...]) -> list[str]:
    if len(keys) == 1:
        [key] = keys
        return [cells[key] for _, cells in block]
    if not keys:
        return [str(line) for line, _ in block]
    # No cell holds a NUL. A blank among several keys is a value, as "no answer" is in a survey.
    return ["\0".join([c[j] for j in keys]) if any(c[j] for j in keys) else "" for _, c in block]


def _present(rows: Rows, status: int) -> Rows:
    absences = 0
    for row in rows:
        if row[1][status].casefold() == "absent":
            absences += 1
        else:
            yield row
    if absences:
        warn(f"Left out {plural(absences, 'record')} of an absence.")


def _without_total(rows: Rows, key: int, value: int, numerals: Numerals) -> Rows:
    """Leave out a row called "total", wherever it stands, if it is the sum of the others."""
    held: Block = []
    others = 0.0
    for row in rows:
        label = row[1][key]
        if len(held) < 100 and (TOTAL.fullmatch(label) or label == "All"):
            held.append(row)
        else:
            cell = row[1][value]
            others += float(cell) if cell.isdecimal() else numerals(cell)
            yield row
    for line, cells in held:
        if numerals(cells[value]) == others > 1:
            warn(f"Left out line {line}, as a row of totals.")
            continue
        if not cells[key].islower() and cells[key] != "All":
            warn(f"Took {cells[key]!r} on line {line} as a species: it is not the sum of the rest.")
        yield line, cells
