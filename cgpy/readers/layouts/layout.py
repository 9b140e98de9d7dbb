"""A table's layout, and which columns to use once the kind of layout is known."""

from typing import NamedTuple

from cgpy.errors import InputError
from cgpy.readers.layouts.roles import Indices, Roles
from cgpy.readers.layouts.table import Table
from cgpy.readers.options import Kind
from cgpy.readers.text.names import FREQUENCY
from cgpy.readers.wording import quoted


class Layout(NamedTuple):
    """How to read counts from a table.

    Attributes:
        kind: What a row holds; see `read_counts`.
        keys: The columns that say what a row is about: the species; in a spectrum, the frequency;
            in a table of samples and species, the row's name.
        values: The columns of counts; in a spectrum, of the numbers of species.
        group: The column of samples' names, which splits the rows into a batch.
        status: The column that says whether a record is of a presence or an absence.
        guess: The warning to give, if the layout is only a guess.
        origin: The program or standard that the table seems to come from.
    """

    kind: Kind
    keys: Indices = ()
    values: Indices = ()
    group: int | None = None
    status: int | None = None
    guess: str | None = None
    origin: str = ""


def labels_layout(table: Table, keys: Indices) -> Layout:
    """One observation a row, whose species is in the columns `keys`."""
    return Layout("labels", keys, guess=_doubt_about_header(table, keys))


def _doubt_about_header(table: Table, keys: Indices) -> str | None:
    """A warning if the first row may have been mistaken: among labels, no numbers show a header."""
    if table.dialect.header is not None:
        return None
    labels = [[row.cells[column] for column in keys] for row in table.preview]
    if table.has_header:
        if table.width == 1 and table.names in labels:
            return f"Took the first {table.names[0]!r} as a header; if not, use header=False."
        return None
    first_label, *later_labels = labels
    if first_label in later_labels:
        return None
    shown = quoted(first_label[0])
    return f"Took the first row, {shown}, as an observation; if not, use header=True."


def occurrences_layout(roles: Roles, species: Indices) -> Layout:
    """Darwin Core records, such as GBIF's, which may name the species in several columns."""
    origin = "Darwin Core occurrences"
    if roles.given_keys:
        return Layout("labels", roles.given_keys, origin=origin)
    scientific_name = roles.named({"scientificname"})
    keys = scientific_name if len(species) > 1 and scientific_name else species[:1]
    guess = None
    if roles.table.names[keys[0]].casefold() == "species":
        guess = (
            "Counted each record once, by its species, which is blank if it was identified "
            'only to a higher rank; see column="scientificName" and count=NAME.'
        )
    return Layout("labels", keys, guess=guess, origin=origin)


def spectrum_layout(roles: Roles) -> Layout:
    """A column of frequencies, and one of the numbers of species seen that often."""
    table = roles.table
    numeric = [
        column for column in roles.columns if table.is_numeric[column] and table.names[column]
    ]
    given = list(roles.given_keys)
    if roles.given_count is not None:
        given.append(roles.given_count)
    unassigned = [column for column in numeric if column not in given]
    if len(roles.given_keys) > 1 or len(given) + len(unassigned) != 2:
        raise InputError(
            f"A spectrum has two columns of numbers, but this has {len(numeric)}: "
            "name the frequencies with column=NAME and the species with count=NAME."
        )

    # A name such as "frequency" sorts first and "count" last; otherwise the file's order stands.
    named_frequency = roles.named(FREQUENCY)
    named_count = roles.named({"count"})
    unassigned.sort(key=lambda column: (column not in named_frequency, column in named_count))
    frequency = roles.given_keys[0] if roles.given_keys else unassigned.pop(0)
    species = unassigned[0] if roles.given_count is None else roles.given_count
    return Layout("spectrum", keys=(frequency,), values=(species,))


def matrix_layout(roles: Roles) -> Layout:
    """Samples by species, either way round: every column that could hold counts does."""
    roles.choices.refuse("count", reading="a table")
    if roles.named({"numotus"}):
        raise InputError("A mothur shared file must start with label, Group and numOtus.")
    table = roles.table
    keys = roles.given_keys or roles.row_name_columns()
    if keys and table.dialect.header is None and not table.has_header:
        raise InputError(
            "The first row could be data or numbers that name the columns: "
            "say which with header=True or header=False."
        )
    values = tuple(column for column in roles.countable_columns() if column not in keys)
    if not values:
        raise InputError("No column holds numbers.")
    return Layout("table", keys, values)
