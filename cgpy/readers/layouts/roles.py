"""What the caller's options and a table's header say about the role of each column."""

import re
from collections.abc import Collection

from cgpy.errors import InputError
from cgpy.readers.layouts.table import Table
from cgpy.readers.options import Choices, Kind
from cgpy.readers.text.names import (
    IDENTIFIER,
    METADATA,
    SAMPLE,
    SPECIES,
    positions_by_word,
    words_of,
)
from cgpy.readers.text.numerals import is_text

Indices = tuple[int, ...]
"""Some columns of a table, counted from 0."""

_TWO_WORDS = re.compile(r"\w[ _.]\w")


class Roles:
    """The evidence on a table's columns, from which its layout is detected.

    Attributes:
        table, choices: The table, and the caller's options.
        given_kind: The kind of layout that the caller asked for, if any.
        given_keys: The columns that the caller gave as `column`, if any.
        given_count: The column that the caller gave as `count`, if any.
        given_group: The column that the caller gave as `group`, if any.
        columns: All columns but the group and the ignored ones. The methods choose among these.
    """

    def __init__(self, table: Table, choices: Choices):
        self.table = table
        self.choices = choices
        self.given_kind: Kind | None = "table" if choices.samples else choices.kind
        keys = [] if choices.column is None else table.find_columns(choices.column)
        self.given_keys = tuple(keys)
        self.given_count = None if choices.count is None else table.find_column(choices.count)
        self.given_group = None if choices.group is None else table.find_column(choices.group)
        ignored = [] if choices.ignore is None else table.find_columns(choices.ignore)

        given = [*keys, *ignored]
        given += [column for column in (self.given_count, self.given_group) if column is not None]
        if len(set(given)) < len(given):
            raise InputError(
                "A column can be given to only one of column, count, group and ignore."
            )
        self._excluded = {*ignored, self.given_group}
        self.columns = [column for column in range(table.width) if column not in self._excluded]
        if not self.columns:
            raise InputError("No column is left for the species.")
        self._columns_by_word = positions_by_word(table.names)

    def named(self, vocabulary: Collection[str]) -> Indices:
        """The columns whose names match a word of the vocabulary."""
        found = {column for word in vocabulary for column in self._columns_by_word.get(word, ())}
        return tuple(sorted(found - self._excluded))

    def species_columns(self) -> Indices:
        """The columns named "species", or else those with a name such as "taxon" or "OTU"."""
        found = tuple(column for column in self.named(SPECIES) if column != self.given_count)
        names = self.table.names
        exact = tuple(column for column in found if names[column].casefold() == "species")
        return exact or found

    def text_columns(self) -> Indices:
        """The columns that are neither numeric nor empty."""
        return tuple(
            column
            for column in self.columns
            if not self.table.is_numeric[column] and any(self.table.preview_column(column))
        )

    def identifier_columns(self) -> set[int]:
        """The columns with names such as "index", "record_id", "gbifID" or "taxonid"."""
        identifiers = set(self.named(IDENTIFIER))
        species = self.named(SPECIES)
        for column in self.columns:
            name = self.table.names[column]
            # The ending alone would also match "aphid".
            if name.lower().endswith("id") and (column in species or words_of(name)[-1] == "id"):
                identifiers.add(column)
        return identifiers

    def descriptive_columns(self) -> set[int]:
        """The columns that, by their names, identify or describe a row and count nothing."""
        return {*self.identifier_columns(), *self.named(SAMPLE | METADATA)}

    def countable_columns(self) -> list[int]:
        """The columns that could hold counts."""
        table = self.table
        descriptive = self.descriptive_columns()
        countable = []
        for column in self.columns:
            holds_row_names = column == 0 and not table.names[column]
            if column in descriptive or holds_row_names:
                continue
            # In a sparse table, a column of counts may be blank throughout the preview.
            if table.is_numeric[column] or not any(map(is_text, table.preview_column(column))):
                countable.append(column)
        return countable

    def row_name_columns(self) -> Indices:
        """The column that names the rows of a table of samples and species, if one does."""
        first = self.columns[0]
        # After a first column of OTUs, a column of species is only an annotation.
        if first in self.named(SPECIES | SAMPLE):
            return (first,)
        by_name = (self.species_columns() or self.named(SAMPLE) or self.named(IDENTIFIER))[:1]
        first_is_text = not self.table.is_numeric[first]
        first_is_higher_rank = first in self.named({"genus", "family"})
        if first_is_text and not first_is_higher_rank and self.share_distinct(first) == 1:
            return (first,)
        if by_name:
            return by_name
        if first_is_text or not self.table.names[first]:
            return (first,)
        return ()

    def share_distinct(self, column: int) -> float:
        """The number of different cells in a column's preview, over that of its filled cells."""
        cells = [cell for cell in self.table.preview_column(column) if cell]
        return len(set(cells)) / len(cells) if cells else 1

    def with_genus(self, keys: Indices) -> Indices:
        """Add the column of genera to a detected column "species" that holds only the epithets."""
        genus = self.named({"genus"})
        if self.given_keys or len(genus) != 1 or len(keys) != 1:
            return keys
        [key] = keys
        if key not in self.named({"species"}):
            return keys
        has_binomials = any(map(_TWO_WORDS.search, self.table.preview_column(key)))
        return keys if has_binomials else (*genus, key)
