"""A table's layout: which columns to count, and how."""

from typing import NamedTuple

from cgpy.readers.layouts.roles import Indices
from cgpy.readers.options import Axis, Kind, Rank


class Layout(NamedTuple):
    """How to read counts from a table.

    Attributes:
        kind: What a row holds; see `read_counts`.
        keys: The columns that say what a row is about: the species; in a spectrum, the frequency;
            in a table of samples and species, the row's name. A spectrum without any is SpadeR's
            list, in which frequencies and numbers of species take turns.
        values: The columns of counts; in a spectrum, of the numbers of species.
        group: The column of samples' names, which splits the rows into a batch.
        status: The column that says whether a record is of a presence or an absence.
        individual: The column that names what was observed, such as a cell, if it has several rows.
        rank: The taxonomic rank at which to count.
        rank_column: The column with each row's rank, if only the rows of `rank` count.
        keys_have_rank: Whether the labels are of `rank` already, and need not be cut down to it.
        samples: Which way the samples of a table lie, if its columns show that.
        guess: The warning to give, if the layout is only a guess.
        origin: The program or standard that the table comes from.
    """

    kind: Kind
    keys: Indices = ()
    values: Indices = ()
    group: int | None = None
    status: int | None = None
    individual: int | None = None
    rank: Rank | None = None
    rank_column: int | None = None
    keys_have_rank: bool = False
    samples: Axis | None = None
    guess: str | None = None
    origin: str = ""

    def uses(self) -> dict[int, str]:
        """Words for the use of each column that has one."""
        key, value = {
            "table": ("names of the rows", "counts"),
            "spectrum": ("frequencies", "numbers of species" if self.keys else "a spectrum"),
        }.get(self.kind, ("species", "counts"))
        singles = [
            (self.group, "samples"),
            (self.status, "presence or absence"),
            (self.individual, "individuals"),
            (self.rank_column, "ranks"),
        ]
        uses = {column: use for column, use in singles if column is not None}
        return uses | dict.fromkeys(self.keys, key) | dict.fromkeys(self.values, value)
