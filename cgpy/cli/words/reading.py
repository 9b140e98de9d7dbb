"""What `cgpy species` says of the files that it reads: their name, and what --dry-run shows."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from cgpy.cli.options import Keywords
from cgpy.cli.output import Answer, Row
from cgpy.cli.terminal import table
from cgpy.readers.counts import parse_counts
from cgpy.readers.reading import ColumnUse, CountsFile
from cgpy.readers.text.source import name_of
from cgpy.readers.wording import listed
from cgpy.spectrum import Spectrum

_MOST_IN_A_RUN = 6
_WIDEST_CELL = 22


def read_files(files: list[str], reading: Keywords) -> tuple[str, CountsFile]:
    """What to call the files, and their counts. Only several files make a batch of themselves."""
    if len(files) == 1:
        return name_of(files[0]), parse_counts(files[0], **reading)
    return listed([name_of(file) for file in files], 3), parse_counts(files, **reading)


def preview(files: list[str], reading: Keywords) -> Answer:
    """How each column was taken, the first rows and the size of each sample."""
    name, (sample, read_as, columns) = read_files(files, reading)
    samples = _sizes(sample)
    report = {
        "file": name,
        "read_as": read_as,
        "columns": [column._asdict() for column in columns],
        "samples": samples,
    }

    def words() -> Iterator[str]:
        yield f"Read {name} as {read_as}."
        if columns:
            yield ""
            if len(files) > 1:
                yield f"In {name_of(files[0])}:"
            yield from _column_lines(columns)
        yield ""
        yield from _sample_lines(samples)
        yield ""

    return Answer(report, words, rows=lambda: samples)


def _sizes(sample: Spectrum) -> list[Row]:
    figures = {"n": sample.n, "k": sample.k, "m1": sample.m1}
    if sample.units is not None:
        figures["units"] = sample.units
    columns = {key: np.ravel(values).tolist() for key, values in figures.items()}
    return [
        {"name": name, **{key: values[position] for key, values in columns.items()}}
        for position, name in enumerate(sample.names or [None])
    ]


def _column_lines(columns: Sequence[ColumnUse]) -> list[str]:
    """A line for each column. Of a long run of counts, only those at its ends are shown."""
    rows = [["column", "taken as", "first rows"]]
    for use, run in groupby(columns, key=lambda column: column.use):
        lines = [
            [_short(column.name or "(unnamed)"), use, " | ".join(map(_short, column.first_cells))]
            for column in run
        ]
        rows += _abridged(lines, width=3) if use.startswith("counts") else lines
    return table(rows, left=3)


def _sample_lines(samples: list[Row]) -> list[str]:
    has_units = "units" in samples[0]
    header = ["sample", "presences" if has_units else "observations", "species"]
    header += ["in one unit", "sampling units"] if has_units else ["singletons"]
    lines = []
    for sample in samples:
        name, *figures = sample.values()
        lines.append([_short(str(name or "all")), *(f"{figure:,}" for figure in figures)])
    return table([header, *_abridged(lines, width=len(header))])


def _abridged(lines: list[list[str]], width: int) -> list[list[str]]:
    if len(lines) <= _MOST_IN_A_RUN + 1:
        return lines
    half = _MOST_IN_A_RUN // 2
    gap = [f"({len(lines) - _MOST_IN_A_RUN:,} more)"] + [""] * (width - 1)
    return [*lines[:half], gap, *lines[-half:]]


def _short(cell: str) -> str:
    return cell if len(cell) <= _WIDEST_CELL else f"{cell[: _WIDEST_CELL - 3]}..."
