"""What the caller's options and a table's header say about each of its columns."""

import re
from collections.abc import Collection

from cgpy.errors import InputError
from cgpy.readers.layouts.table import Table
from cgpy.readers.options import Choices
from cgpy.readers.text.names import (
    CIRCUMSTANCE,
    IDENTIFIER,
    SAMPLE,
    SPECIES,
    named,
    positions,
    words,
)
from cgpy.readers.text.numerals import is_number, is_text


def names_a_part(table: Table, choices: Choices) -> bool:
    """Whether the first row is a header by its words, where no numbers below can show it."""
    first = table.preview[0].cells
    options = (choices.column, choices.count, choices.group, choices.ignore)
    asked = (name for o in options for name in (o if isinstance(o, list | tuple) else [o]))
    if any(isinstance(name, str) and not name.replace(",", "").isdecimal() for name in asked):
        return True
    if named(first, (SAMPLE | SPECIES | {"name"}) - {"sp", "spp"}):
        # Beside a number, as in "word,12" of a word list, a known word is just a species.
        return table.width > 2 or not any(map(is_number, first))
    return False


class Parts:
    """`keys`, `count` and `group` are as the caller gave them; `columns` are those in play."""

    def __init__(self, table: Table, choices: Choices):
        self.table = table
        self.keys = () if choices.column is None else tuple(table.find_all(choices.column))
        self.count = None if choices.count is None else table.find(choices.count)
        self.group = None if choices.group is None else table.find(choices.group)
        ignored = [] if choices.ignore is None else table.find_all(choices.ignore)
        parts = [*self.keys, *ignored, *(j for j in (self.count, self.group) if j is not None)]
        if len(set(parts)) < len(parts):
            raise InputError("A column can play only one part.")
        self._positions, self._excluded = positions(table.names), {*ignored, self.group}
        self.columns = [j for j in range(table.width) if j not in self._excluded]
        if not self.columns:
            raise InputError("No column is left for the species.")

    def named(self, vocabulary: Collection[str]) -> tuple[int, ...]:
        found = {j for word in vocabulary for j in self._positions.get(word, ())}
        return tuple(sorted(found - self._excluded))

    def species(self) -> tuple[int, ...]:
        """The columns named as species. A column named just that is the one."""
        found = tuple(j for j in self.named(SPECIES) if j != self.count)
        return tuple(j for j in found if self.table.names[j].casefold() == "species") or found

    def distinct(self, j: int) -> float:
        cells = [cell for cell in self.table.column(j) if cell]
        return len(set(cells)) / len(cells) if cells else 1

    def text(self) -> tuple[int, ...]:
        table = self.table
        return tuple(j for j in self.columns if not table.numeric[j] and any(table.column(j)))

    def row_names(self) -> tuple[int, ...]:
        """The column that names a table's rows. After OTUs, species are only an annotation."""
        first = self.columns[0]
        if first in self.named(SPECIES | SAMPLE):
            return (first,)
        keys = (self.species() or self.named(SAMPLE) or self.named(IDENTIFIER))[:1]
        if not self.table.numeric[first] and first not in self.named({"genus", "family"}):
            return (first,) if self.distinct(first) == 1 or not keys else keys
        unnamed = not self.table.numeric[first] or not self.table.names[first]
        return keys or (first,) * unnamed

    def with_genus(self, keys: tuple[int, ...]) -> tuple[int, ...]:
        """Beside a column of genera, a column of single words holds only the epithets."""
        genus = self.named({"genus"})
        if self.keys or len(genus) != 1 or len(keys) != 1 or keys[0] not in self.named({"species"}):
            return keys
        binomial = any(re.search(r"\w[ _.]\w", cell) for cell in self.table.column(keys[0]))
        return keys if binomial else (*genus, *keys)

    def identifiers(self) -> set[int]:
        """The columns with names such as "index", "record_id", "gbifID" or "taxonid"."""
        names, species = self.table.names, self.named(SPECIES)
        ids = (j for j in self.columns if names[j].lower().endswith("id"))
        ids = (j for j in ids if j in species or words(names[j])[-1] == "id")
        return {*ids, *self.named(IDENTIFIER)}

    def descriptive(self) -> set[int]:
        """The columns that, by their names, identify or describe a row and count nothing."""
        return {*self.identifiers(), *self.named(SAMPLE | CIRCUMSTANCE)}

    def countable(self) -> list[int]:
        """The columns that could hold counts. In a sparse table some start out blank."""
        other = self.descriptive()
        names, numeric = self.table.names, self.table.numeric
        return [
            j
            for j in self.columns
            if j not in other
            and (names[j] or j > 0)
            and (numeric[j] or not any(map(is_text, self.table.column(j))))
        ]
