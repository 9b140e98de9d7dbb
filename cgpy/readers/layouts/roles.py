"""The role that each column could have, by the caller's options, its name and its first values."""

import re
from collections.abc import Collection, Sequence
from enum import Enum
from functools import cached_property
from itertools import filterfalse

from cgpy.errors import InputError
from cgpy.readers.layouts.table import Table
from cgpy.readers.layouts.values import are_serial, are_too_even, are_whole, at_the_ends, in_series
from cgpy.readers.options import Choices, Kind
from cgpy.readers.text import taxa
from cgpy.readers.text.names import Meaning, meaning_of, positions_by_word
from cgpy.readers.text.numerals import ABSENT, PRESENT, is_missing, is_number

Indices = tuple[int, ...]
"""Some columns of a table, counted from 0."""

_TWO_WORDS = re.compile(r"\w[ _.]\w")


class Role(Enum):
    """What a column could be. The values are the words for one that is left out."""

    SPECIES = "other names of the species"
    SAMPLE = "names of samples"
    COUNT = "other counts"
    TOTAL = "totals"
    NUMBERS = "numbers"  # whose name says nothing, so that they could be counts
    UNLIKE_COUNTS = "numbers unlike counts"
    MARKS = "marks of presence"
    SHARE = "shares"
    IDENTIFIER = "identifiers"
    ANNOTATION = "an annotation"
    TEXT = "text"  # whose name says nothing, so that it could be species
    EMPTY = "empty"


_ROLE_BY_MEANING = {
    Meaning.SPECIES: Role.SPECIES,
    Meaning.SAMPLE: Role.SAMPLE,
    Meaning.COUNT: Role.COUNT,
    Meaning.TOTAL: Role.TOTAL,
    Meaning.SHARE: Role.SHARE,
    Meaning.IDENTIFIER: Role.IDENTIFIER,
    Meaning.ANNOTATION: Role.ANNOTATION,
}


class Roles:
    """The evidence on a table's columns, from which its layout is detected.

    Attributes:
        table, choices: The table, and the caller's options.
        given_kind: The kind of layout that the caller asked for, if any.
        given_keys: The columns that the caller gave as `column`, if any.
        given_count: The column that the caller gave as `count`, if any.
        given_group: The column that the caller gave as `group`, if any.
        columns: All columns but the group and the ignored ones. The methods choose among these.
        of: The role of each of those columns.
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
        self._values: dict[int, list[str]] = {}
        self.of = {column: self._role(column) for column in self.columns}
        if table.has_header:
            self.of |= dict.fromkeys(self._unlike_counts(), Role.UNLIKE_COUNTS)

    def having(self, *roles: Role) -> Indices:
        """The columns with one of these roles, other than those that the caller gave a use."""
        taken = (*self.given_keys, self.given_count)
        return tuple(
            column for column, role in self.of.items() if role in roles and column not in taken
        )

    def named(self, words: Collection[str]) -> Indices:
        """The columns whose whole names match one of the words."""
        found = {column for word in words for column in self._columns_by_word.get(word, ())}
        return tuple(sorted(found - self._excluded))

    def meaning(self, column: int) -> Meaning:
        """What a column's name says of it."""
        if not self.table.has_header:
            return Meaning.NONE
        names_things = column == 0 or not self.table.is_numeric[column]
        return meaning_of(self.table.names[column], of_text=names_things)

    def is_kept(self, column: int) -> bool:
        """Whether the caller said that a column holds counts, whatever it looks like."""
        kept = self.choices.kept
        return self.table.names[column].casefold() in kept or str(column + 1) in kept

    def values(self, column: int) -> list[str]:
        """The first cells of a column, without those that are missing."""
        if column not in self._values:
            cells = self.table.preview_column(column)
            self._values[column] = list(filterfalse(is_missing, cells))
        return self._values[column]

    def share_distinct(self, columns: Sequence[int]) -> float:
        """The number of different rows in these columns of the preview, over that of all rows."""
        rows = zip(*map(self.table.preview_column, columns), strict=True)
        filled = list(filter(any, rows))
        return len(set(filled)) / len(filled) if filled else 1

    def with_genus(self, keys: Indices) -> Indices:
        """Add the column of genera to a detected column of species that holds only the epithets."""
        genus = self.named({"genus", "gattung", "genre", "genero"})
        if self.given_keys or len(genus) != 1 or len(keys) != 1:
            return keys
        [key] = keys
        if key not in self.named({"species", "sp", "art", "espece", "especie", "specificepithet"}):
            return keys
        names = self.values(key)
        has_binomials = any(name[0].isupper() and _TWO_WORDS.search(name) for name in names)
        return keys if has_binomials else (*genus, key)

    @cached_property
    def _columns_by_word(self) -> dict[str, list[int]]:
        return positions_by_word(self.table.names)

    def _unlike_counts(self) -> list[int]:
        """The numbers with unknown names that are fractions, count up, or hardly vary.

        One of a series of names is never among them: its faults are errors in the counts. Nor are
        fractions that outnumber the other columns of a table, which then is not one of counts.
        """
        table = self.table
        unknown = self.having(Role.NUMBERS)
        is_in_series = dict(zip(unknown, in_series([table.names[x] for x in unknown]), strict=True))
        fractions = []
        orderly = []
        like_counts = 0
        for column in at_the_ends(unknown):
            cells = table.preview_column(column)
            is_named = is_in_series[column] or taxa.is_scientific(table.names[column])
            is_suspect = not is_named and not self.is_kept(column)
            if is_suspect and not are_whole(cells):
                fractions.append(column)
            elif is_suspect and (are_serial(cells) or are_too_even(cells)):
                orderly.append(column)
            elif set(cells) - {"", "0"}:
                like_counts += 1
        if len(fractions) <= max(like_counts, 1) or self.having(Role.COUNT) or self.given_keys:
            return orderly + fractions
        are_records = any(self.share_distinct([x]) < 1 for x in self.having(Role.SPECIES))
        return orderly + fractions if are_records else orderly

    def _role(self, column: int) -> Role:
        table = self.table
        role = _ROLE_BY_MEANING.get(self.meaning(column))
        if table.is_numeric[column]:
            if self.is_kept(column):
                return Role.NUMBERS
            # R and pandas put no name above the numbers of the rows.
            if column == 0 and not table.names[column]:
                return Role.IDENTIFIER
            return role or Role.NUMBERS

        if role in (Role.SPECIES, Role.SAMPLE) and any(table.preview_column(column)):
            return role
        cells = {cell.casefold() for cell in self.values(column)}
        if not cells:
            if role is Role.SPECIES:
                return role
            return Role.EMPTY if role is None or role is Role.COUNT else Role.ANNOTATION
        marks = cells & (PRESENT | ABSENT)
        # A column of names could be a lone "x" too, but it would come first.
        if marks and column and role in (None, Role.COUNT) and all(map(is_number, cells - marks)):
            return role or Role.MARKS
        return role if role is Role.ANNOTATION else Role.TEXT
