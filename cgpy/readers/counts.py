"""Files of species counts into a `Spectrum`."""

from collections import Counter, defaultdict
from collections.abc import Callable
from typing import NamedTuple, get_args

import numpy as np

from cgpy.counts import Counts, by_species, whole_numbers
from cgpy.errors import InputError, warn
from cgpy.readers.layouts import Axis, Kind, Layout, detect, sample_axis
from cgpy.readers.source import Source
from cgpy.readers.table import Table, listed, open_table, plural
from cgpy.spectrum import Spectrum


class CountsFile(NamedTuple):
    sample: Spectrum
    read_as: str


def read_counts(
    path: Source,
    *,
    kind: Kind | None = None,
    samples: Axis | None = None,
    column: str | int | None = None,
    header: bool | None = None,
) -> Spectrum:
    """Read species counts from a CSV or TSV file. A guess at its layout gives a `DataWarning`.

    Args:
        path: The file, which may be gzipped, or "-" for standard input.
        kind: "labels" (one observation a row), "counts" (a species and its count), "spectrum"
            (a frequency and the number of species seen that often) or "table" (samples by
            species, which gives a batch). Detected by default.
        samples: Whether the samples of a table are its "rows" or its "columns".
        column: The column of species, by name or by number from 1.
        header: Whether the first row names the columns. Detected by default.
    """
    return parse_counts(path, kind=kind, samples=samples, column=column, header=header).sample


def parse_counts(
    path: Source,
    *,
    kind: Kind | None = None,
    samples: Axis | None = None,
    column: str | int | None = None,
    header: bool | None = None,
) -> CountsFile:
    """As `read_counts`, with the words for how the file was read."""
    for name, value, choices in (("kind", kind, Kind), ("samples", samples, Axis)):
        if value not in (None, *get_args(choices)):
            raise InputError(f"{name} must be one of {listed(get_args(choices))}, not {value!r}.")
    if samples and kind not in (None, "table"):
        raise InputError(f'samples="{samples}" is for a table, not for kind="{kind}".')
    with open_table(path, header) as table:
        layout = detect(table, "table" if samples else kind, column, header)
        if layout.kind == "table":
            return _table(table, layout, samples)
        result = _ONE_VALUE_A_ROW[layout.kind](table, layout)
        if layout.guess:
            warn(layout.guess)
        _note_unused(table, [layout.key, layout.value, layout.sample])
        return result


def _labels(table: Table, layout: Layout) -> CountsFile:
    seen = Counter(cells[layout.key or 0] for _, cells in table.rows())
    if table.width == 1:
        seen[""] += table.blank_rows
    return CountsFile(Spectrum.from_counts(seen), "one observation a row")


def _counts(table: Table, layout: Layout) -> CountsFile:
    lines, rows = zip(*table.rows(), strict=True)
    counts = _numbers(table, lines, rows, [layout.value or 0])[:, 0]
    if layout.key is None:
        return CountsFile(Spectrum.from_counts(counts), "one count a row")
    species = np.array([cells[layout.key] for cells in rows], object)
    if layout.sample is None:
        return CountsFile(Spectrum.from_counts(by_species(species, counts)), "species and counts")
    members = defaultdict(list)
    for i, cells in enumerate(rows):
        members[cells[layout.sample]].append(i)
    batch = {name: by_species(species[i], counts[i]) for name, i in members.items()}
    return CountsFile(Spectrum.from_counts(batch), "samples, species and counts")


def _spectrum(table: Table, layout: Layout) -> CountsFile:
    lines, rows = zip(*table.rows(), strict=True)
    frequency, species = _numbers(table, lines, rows, [layout.key or 0, layout.value or 0]).T
    return CountsFile(Spectrum.from_frequencies(frequency, species), "a frequency spectrum")


_ONE_VALUE_A_ROW: dict[Kind, Callable[[Table, Layout], CountsFile]] = {
    "labels": _labels,
    "counts": _counts,
    "spectrum": _spectrum,
}


def _table(table: Table, layout: Layout, axis: Axis | None) -> CountsFile:
    lines, rows = zip(*table.rows(), strict=True)
    columns = [j for j in range(table.width) if table.numeric[j] and j != layout.key]
    if not columns:
        raise InputError("No column holds numbers.")
    counts = _numbers(table, lines, rows, columns)
    if axis is None:
        axis, guess = sample_axis(table, *counts.shape)
        if guess:
            warn(guess)
    _note_unused(table, [layout.key, *columns])
    down = [str(i + 1) if layout.key is None else row[layout.key] for i, row in enumerate(rows)]
    across = [table.names[j] for j in columns]
    names, species, counts = (down, across, counts) if axis == "rows" else (across, down, counts.T)
    batch = Spectrum.from_counts(by_species(species, counts).tolist(), names=names)
    return CountsFile(batch, f"a table with {plural(len(batch), 'sample')} in {axis}")


def _numbers(
    table: Table, lines: tuple[int, ...], rows: tuple[list[str], ...], columns: list[int]
) -> Counts:
    return whole_numbers(
        np.array(rows, object)[:, columns],
        lambda i, j: f"on line {lines[i]}, column {table.names[columns[j]]!r},",
    )


def _note_unused(table: Table, used: list[int | None]) -> None:
    if unused := sorted(set(range(table.width)).difference(used)):
        names = listed([table.names[j] for j in unused])
        warn(f"Left out {plural(len(unused), 'column')}: {names}.")
