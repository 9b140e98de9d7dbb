"""Which of the usual layouts of counts a table has, and which columns play which part."""

import re
from collections.abc import Collection
from itertools import pairwise
from typing import Literal, NamedTuple

from cgpy.errors import InputError
from cgpy.readers.table import Table, is_number, listed, words

Kind = Literal["labels", "counts", "spectrum", "table"]
Axis = Literal["rows", "columns"]

_SPECIES = {"species", "taxon", "taxa", "otu", "asv", "feature", "word", "token", "label"}
_SPECIES |= {"scientificname"}
_SAMPLE = {"sample", "site", "plot", "station", "quadrat", "transect"}
_COUNT = {"count", "counts", "abundance", "n", "reads", "individuals", "frequency", "freq"}
_FREQUENCY = {"frequency", "freq", "r", "times", "multiplicity"}


class Layout(NamedTuple):
    """`key` is the column of species, of frequencies or of row names; `value` that of counts."""

    kind: Kind
    key: int | None = None
    value: int | None = None
    sample: int | None = None
    guess: str | None = None


def detect(
    table: Table, kind: Kind | None, column: str | int | None, header: bool | None
) -> Layout:
    """The layout that the options and the table imply. A guess says so; a toss-up is an error."""
    if header is None and not table.has_header and _names_a_part(table, column):
        table.take_header()
    chosen = None if column is None else table.find(column)
    if table.width == 1:
        layout = _one_column(table, kind, header)
    elif kind == "spectrum" or (table.width == 2 and kind in (None, "counts")):
        layout = _two_columns(table, kind, chosen)
    else:
        layout = _many_columns(table, kind, chosen)
    if (
        layout.kind == "table"
        and header is None
        and not table.has_header
        and layout.key is not None
    ):
        raise InputError(
            "The first row could be data or numbers that name the columns: "
            "say which with header=True or header=False."
        )
    return layout


def sample_axis(table: Table, rows: int, columns: int) -> tuple[Axis, str | None]:
    """Which way the samples of a table lie, and the words for it if that is a guess."""
    if _named(table.names[:1], _SAMPLE):
        return "rows", None
    if _named(table.names[:1], _SPECIES):
        return "columns", None
    axis: Axis = "rows" if rows <= columns else "columns"
    other = "columns" if axis == "rows" else "rows"
    return axis, (
        f"Took the {min(rows, columns):,} {axis} as samples and the {max(rows, columns):,} {other} "
        f'as species; if it is the reverse, use samples="{other}".'
    )


def _named(names: list[str], vocabulary: Collection[str]) -> list[int]:
    bare = ("".join(words(name)) for name in names)
    return [
        j
        for j, name in enumerate(bare)
        if name in vocabulary or re.sub("(id|name|s)$", "", name) in vocabulary
    ]


def _names_a_part(table: Table, column: str | int | None) -> bool:
    """Whether the first row is a header by its words, where no numbers below can show it."""
    first = table.preview[0].cells
    asked = isinstance(column, str) and not column.isdecimal()
    if asked or _named(first, _SAMPLE | _SPECIES | {"name"}):
        # Beside a number, as in "word,12" of a word list, a known word is just a species.
        return asked or table.width > 2 or not any(map(is_number, first))
    return False


def _one_column(table: Table, kind: Kind | None, header: bool | None) -> Layout:
    if kind in ("spectrum", "table"):
        raise InputError(f"It has one column, and a {kind} needs at least two.")
    cells = [row.cells[0] for row in table.preview]
    if kind == "counts" or (
        kind is None and table.numeric[0] and not _named(table.names, _SPECIES)
    ):
        sure = kind or _named(table.names, _COUNT)
        guess = 'Took each number as the count of a species; if they are labels, use kind="labels".'
        return Layout("counts", value=0, guess=None if sure else guess)
    spaced = all(re.search(r"^\d+\s|\s\d+$", cell) for cell in cells[1:] or cells)
    if kind is None and spaced and len(set(cells)) == len(cells):
        raise InputError(
            "It looks like columns separated by spaces: save it with commas or tabs, "
            'or use kind="labels" if each line is one observation.'
        )
    return _labels(table, 0, header)


def _labels(table: Table, key: int, header: bool | None = False) -> Layout:
    first = table.preview[0].cells[key]
    recurs = any(row.cells[key] == first for row in table.preview[1:])
    if header is not None or table.has_header or recurs:
        return Layout("labels", key)
    guess = f"Took the first row, {first[:40]!r}, as an observation; if not, use header=True."
    return Layout("labels", key, guess=guess)


def _two_columns(table: Table, kind: Kind | None, chosen: int | None) -> Layout:
    if table.width != 2:
        raise InputError(f"A spectrum has two columns, but this has {table.width}.")
    if kind == "spectrum":
        key = chosen if chosen is not None else (_named(table.names, _FREQUENCY) or [0])[0]
        return Layout("spectrum", key, 1 - key)
    if not any(table.numeric) or (chosen is not None and not table.numeric[1 - chosen]):
        return _many_columns(table, kind, chosen)
    if chosen is not None:
        return Layout("counts", chosen, 1 - chosen)
    if not all(table.numeric):
        key = table.numeric.index(False)
        if kind is None and _named([table.names[1 - key]], _SAMPLE | _SPECIES):
            return _many_columns(table, kind, chosen)
        sure = kind or not table.has_header or _named(table.names, _COUNT)
        guess = f'Took {table.names[1 - key]!r} as counts; to count rows, use kind="labels".'
        return Layout("counts", key, 1 - key, guess=None if sure else guess)
    if kind is None and 0 in _named(table.names, _FREQUENCY):
        return Layout("spectrum", 0, 1)
    identified = not table.names[0] or 0 in _named(table.names, _SPECIES | {"id"})
    if kind or (identified and 1 not in _named(table.names, _FREQUENCY)):
        return Layout("counts", 0, 1)
    first = [float(row.cells[0]) for row in table.preview if is_number(row.cells[0])]
    if not identified and first[0] <= 2 and all(a < b for a, b in pairwise(first)):
        guess = (
            "Took the two columns as a frequency and the number of species seen that often; "
            'if they are a species and its count, use kind="counts".'
        )
        return Layout("spectrum", 0, 1, guess=guess)
    raise InputError(
        'Two columns of numbers could be frequencies and numbers of species (kind="spectrum"), '
        'species and counts (kind="counts") or two samples (kind="table"): say which.'
    )


def _many_columns(table: Table, kind: Kind | None, chosen: int | None) -> Layout:
    species = [chosen] if chosen is not None else _named(table.names, _SPECIES)
    counts = [j for j in _named(table.names, _COUNT) if j not in species]
    samples = [j for j in _named(table.names, _SAMPLE) if j not in species]
    if kind in (None, "counts") and len(species) == len(counts) == 1:
        return Layout("counts", species[0], counts[0], samples[0] if samples else None)
    if kind == "counts":
        raise InputError('Counts need a column of species (column=NAME) and one named "count".')
    if kind == "table" or (kind is None and chosen is None and _is_matrix(table, species, samples)):
        named = not table.numeric[0] or not table.names[0]
        named |= bool(_named(table.names[:1], _SPECIES | _SAMPLE | {"id", "name"}))
        return Layout("table", chosen if chosen is not None else 0 if named else None)
    if kind == "labels" and not species and table.numeric.count(False) == 1:
        species = [table.numeric.index(False)]
    if len(species) != 1:
        raise InputError(
            f"Which column holds the species? Use column=NAME with one of {listed(table.names)}."
        )
    return _labels(table, species[0])


def _is_matrix(table: Table, species: list[int], samples: list[int]) -> bool:
    """Whether rows are samples or species, rather than records of one observation each."""
    if sum(table.numeric) < 2 or any(species) or (species and samples):
        return False
    names = [row.cells[0] for row in table.preview]
    if (species or samples or not table.numeric[0]) and 2 * len(set(names)) < len(names):
        raise InputError(
            "Most names in the first column repeat, so rows could be single observations "
            '(kind="labels") or rows of a table of counts (kind="table"): say which.'
        )
    return True
