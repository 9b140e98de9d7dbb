"""The rows of a table that count, and the label of each."""

from cgpy.errors import InputError, warn
from cgpy.readers.counting.species import KEY_SEPARATOR, SpeciesNames, warn_of_other_ranks
from cgpy.readers.layouts.layout import Layout
from cgpy.readers.layouts.roles import Indices
from cgpy.readers.layouts.table import Table
from cgpy.readers.options import Choices
from cgpy.readers.text import taxa
from cgpy.readers.text.cells import Chunk, Rows
from cgpy.readers.text.names import WORD, find_names
from cgpy.readers.text.numerals import is_missing
from cgpy.readers.wording import listed, plural


def labels_of(chunk: Chunk, keys: Indices) -> list[str]:
    """The label of each row, which is blank if it is missing."""
    if len(keys) == 1:
        [key] = keys
        return [cells[key] for _, cells in chunk]
    if not keys:  # Each row is a species of its own.
        return [str(line) for line, _ in chunk]
    labels = []
    for _, cells in chunk:
        key_cells = [cells[key] for key in keys]
        # A blank among several keys is a value, as "no answer" is in a survey.
        labels.append(KEY_SEPARATOR.join(key_cells) if any(key_cells) else "")
    return labels


def first_labels(table: Table, layout: Layout) -> list[str]:
    """The labels in a table's preview."""
    return labels_of(list(table.preview), layout.keys)


def species_names(table: Table, layout: Layout, choices: Choices) -> SpeciesNames:
    """What turns the labels in the layout's keys into species."""
    are_words = bool(find_names([table.names[key] for key in layout.keys], WORD))
    labels = first_labels(table, layout)
    return SpeciesNames(labels, choices, layout.rank, layout.keys_have_rank, are_words)


def rows_to_count(table: Table, layout: Layout) -> Rows:
    """The table's rows, without absences, other ranks and the further rows of an individual."""
    rows = table.rows()
    if layout.group is not None and _is_named_once_for_a_block(table, layout.group):
        rows = _filled_down(rows, layout.group, table.names[layout.group])
    if layout.status is not None:
        rows = _without_absences(rows, layout.status)
    if layout.rank_column is not None:
        rows = _of_rank(rows, layout.rank_column, str(layout.rank))
    if layout.individual is not None:
        rows = _one_for_each_individual(rows, layout.individual, layout)
    return rows


def _is_named_once_for_a_block(table: Table, column: int) -> bool:
    """Whether a sample's name stands only in its first row, as that of a merged cell does."""
    cells = table.preview_column(column)
    names = list(filter(None, cells))
    return bool(cells and cells[0]) and len(set(names)) == len(names) <= len(cells) / 2


def _filled_down(rows: Rows, column: int, name: str) -> Rows:
    warn(f"Took each blank in the column {name!r} as the name above it.")
    above = ""
    for line, cells in rows:
        above = cells[column] or above
        yield line, [*cells[:column], above, *cells[column + 1 :]]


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


def _of_rank(rows: Rows, rank_column: int, rank: str) -> Rows:
    ranks = {}
    for row in rows:
        _, cells = row
        row_rank = taxa.rank_called(cells[rank_column])
        ranks[row_rank] = True
        if row_rank == rank:
            yield row
    if rank not in ranks:
        others = listed([f'rank="{other}"' for other in ranks if other])
        raise InputError(f"No row is of the rank {rank}" + (f"; use {others}." if others else "."))
    if len(ranks) > 1:
        warn_of_other_ranks(rank)


def _one_for_each_individual(rows: Rows, column: int, layout: Layout) -> Rows:
    """The first row with a label for each individual, such as a cell with a row for each chain."""
    naming = [column] if layout.group is None else [column, layout.group]
    counted = set()
    unlabelled = set()
    for row in rows:
        _, cells = row
        individual = tuple(cells[part] for part in naming)
        if all(is_missing(cells[key]) for key in layout.keys) or not cells[column]:
            unlabelled.add(individual)
            continue
        observation = (individual, *(cells[key] for key in layout.keys))
        if observation not in counted:
            counted.add(observation)
            yield row
    unlabelled -= {individual for individual, *_ in counted}
    if unlabelled:
        warn(f"Left out {plural(len(unlabelled), 'cell')} with a missing label.")
