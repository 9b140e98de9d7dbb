"""Tables of numbers alone: a frequency spectrum, or else numbered species with their counts."""

from collections.abc import Sequence
from itertools import pairwise

from cgpy.errors import InputError
from cgpy.readers.layouts.layout import Layout
from cgpy.readers.layouts.roles import Role, Roles
from cgpy.readers.layouts.values import are_serial, as_numbers
from cgpy.readers.text.names import FREQUENCY, Meaning
from cgpy.readers.text.numerals import parse_number

# So many pairs of counts, in any order, would seldom pass for SpadeR's list, or almost never.
_FEWEST_PAIRS_TO_SUSPECT = 4
_FEWEST_PAIRS_TO_BE_SURE = 7
_FEWEST_SINGLETONS_OF_A_RANKED_LIST = 5
_WIDE_GAP = 10


def given_spectrum(roles: Roles) -> Layout:
    """A column of frequencies, and one of the numbers of species seen that often."""
    table = roles.table
    if len(roles.columns) == 1 or (len(table.preview) == 1 and len(roles.columns) > 3):
        return Layout("spectrum", values=tuple(roles.columns))
    numeric = [
        column
        for column in roles.columns
        if table.is_numeric[column] and table.names[column] and roles.of[column] is not Role.SHARE
    ]
    given = list(roles.given_keys)
    if roles.given_count is not None:
        given.append(roles.given_count)
    unassigned = [column for column in numeric if column not in given]
    if len(roles.given_keys) > 1 or (len(given) < 2 and len(given) + len(unassigned) != 2):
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


def two_numeric_columns(roles: Roles, left: int, right: int) -> Layout:
    """A spectrum, or numbered species with their counts. Here a given kind can only be "counts"."""
    table = roles.table
    told_counts = roles.given_kind is not None
    names = (table.names[left].casefold(), table.names[right].casefold())
    named_frequency = roles.named(FREQUENCY)
    named_count = roles.named({"count"})
    left_role = roles.of[left]
    right_role = roles.of[right]

    if not told_counts:
        if names in (("m", "vm"), ("vm", "m")):
            frequency, species = (left, right) if names[0] == "m" else (right, left)
            return Layout("spectrum", keys=(frequency,), values=(species,), origin="zipfR")
        if left in named_frequency and right_role is Role.IDENTIFIER:
            return Layout("counts", keys=(right,), values=(left,))
        if left in named_frequency or (named_frequency and left in named_count):
            return Layout("spectrum", *_frequency_first(left, right, named_frequency))

    left_rises = _rises_like_frequencies(_numbers(table.preview_column(left)))
    # The header "count,species" also fits a spectrum: so many species have that count.
    right_is_species = names[1] == "label" or (right_role is Role.SPECIES and not left_rises)
    if left_role is Role.COUNT and (told_counts or right_is_species):
        return Layout("counts", keys=(right,), values=(left,))
    left_describes = left_role in (Role.IDENTIFIER, Role.SAMPLE)
    left_describes |= left_role is Role.ANNOTATION and not left_rises
    if not told_counts and left_describes and right_role is Role.SPECIES:
        return Layout("labels", keys=(right,))

    # The header "species,frequency" fits a spectrum too, but "rank,frequency" does not.
    left_is_species = left_role is Role.SPECIES and right not in named_frequency
    right_may_count = right_role in (Role.COUNT, Role.TOTAL, Role.NUMBERS, Role.UNLIKE_COUNTS)
    if told_counts or (right_may_count and (left_is_species or left_role is Role.IDENTIFIER)):
        return Layout("counts", keys=(left,), values=(right,))
    is_list = _is_ranked_list(roles, left, right) or _is_crowded_between_gaps(roles, left, right)
    if left_rises and left_role is not Role.SPECIES and not is_list:
        guess = (
            "Took the two columns as a frequency and the number of species seen that often; "
            'if they are a species and its count, use kind="counts".'
        )
        return Layout("spectrum", keys=(left,), values=(right,), guess=guess)
    raise InputError(
        'Two columns of numbers could be frequencies and numbers of species (kind="spectrum"), '
        'species and counts (kind="counts") or two samples (kind="table"): say which.'
    )


def _frequency_first(left: int, right: int, named: Sequence[int]) -> tuple[tuple[int], tuple[int]]:
    return ((left,), (right,)) if left in named else ((right,), (left,))


def _is_ranked_list(roles: Roles, left: int, right: int) -> bool:
    """Whether counts fall rank by rank to a run of ones. The tail of a spectrum would have gaps."""
    counts = _numbers(roles.table.preview_column(right))
    is_serial = are_serial(roles.table.preview_column(left))
    ends_in_ones = counts.count(1) >= _FEWEST_SINGLETONS_OF_A_RANKED_LIST
    return is_serial and ends_in_ones and counts == sorted(counts, reverse=True)


def _is_crowded_between_gaps(roles: Roles, left: int, right: int) -> bool:
    """Whether most numbers that follow a wide gap have several species, as sorted taxids would.

    In a spectrum, a frequency that is far from any other is seldom that of more than one species.
    """
    numbers = as_numbers(roles.table.preview_column(left))
    counts = as_numbers(roles.table.preview_column(right))
    after_gaps = [
        count
        for (previous, number), count in zip(pairwise(numbers), counts[1:], strict=True)
        if number - previous > _WIDE_GAP and count
    ]
    crowded = sum(count > 1 for count in after_gaps)
    return crowded >= _FEWEST_PAIRS_TO_BE_SURE and 2 * crowded > len(after_gaps)


def spectra_side_by_side(roles: Roles) -> Layout | None:
    """A column of frequencies, and the numbers of species in one or more samples."""
    columns = roles.having(Role.COUNT, Role.NUMBERS, Role.SPECIES, Role.UNLIKE_COUNTS)
    frequency = next((x for x in roles.named(FREQUENCY | {"abundance"}) if x in columns), None)
    others = [x for x in columns if x != frequency and roles.of[x] is not Role.UNLIKE_COUNTS]
    if frequency is None or not others:
        return None
    numbers = _numbers(roles.table.preview_column(frequency))
    if not all(roles.table.is_numeric[column] for column in others):
        return None
    if len(numbers) < 2 or not _rises_like_frequencies(numbers):
        return None
    counting = (Meaning.COUNT, Meaning.SPECIES, Meaning.NUMBER)
    named = [column for column in others if roles.meaning(column) in counting]
    if len(named) == 1:
        return Layout("spectrum", keys=(frequency,), values=(named[0],))
    if frequency != columns[0]:
        return None
    guess = "Took the first column as frequencies, and each of the others as a sample's spectrum."
    return Layout("spectrum", keys=(frequency,), values=tuple(others), guess=guess)


def refuse_hidden_spectrum(roles: Roles, count: int) -> None:
    """Refuse counts that name no species, beside a column that could be their frequencies."""
    table = roles.table
    for column in roles.having(Role.NUMBERS, Role.UNLIKE_COUNTS, Role.ANNOTATION):
        numbers = _numbers(table.preview_column(column))
        if column != count and len(numbers) > 2 and _rises_like_frequencies(numbers):
            counts = f"count={table.as_argument(count)}"
            raise InputError(
                f'It could be a spectrum (kind="spectrum", column={table.as_argument(column)}, '
                f"{counts}) or have a species in each row ({counts}): say which."
            )


def list_of_pairs(roles: Roles) -> Layout | None:
    """SpadeR's spectrum, if the table's only row or column is one: 1, m1, 2, m2, and so on.

    For incidence data the number of sampling units comes first.
    """
    rows = roles.table.preview
    numbers = _numbers([row.cells[column] for row in rows for column in roles.columns])
    units, pairs = numbers[: len(numbers) % 2], numbers[len(numbers) % 2 :]
    frequencies = pairs[::2]
    if len(frequencies) < _FEWEST_PAIRS_TO_SUSPECT or not _rises_like_frequencies(frequencies):
        return None
    # Counts in ascending order rise at every other place too.
    if pairs[1] <= pairs[-1] or any(unit < frequencies[-1] for unit in units):
        return None
    if len(frequencies) < _FEWEST_PAIRS_TO_BE_SURE:
        raise InputError(
            "The numbers could be frequencies and numbers of species in turn, as for SpadeR "
            '(kind="spectrum"), or the count of each species (kind="counts"): say which.'
        )
    guess = (
        "Took the numbers as a spectrum, with frequencies and numbers of species in turn; "
        'if each is the count of a species, use kind="counts".'
    )
    return Layout("spectrum", values=tuple(roles.columns), guess=guess, origin="SpadeR")


def _numbers(cells: list[str]) -> list[float]:
    return [number for number in map(parse_number, cells) if number is not None]


def _rises_like_frequencies(numbers: list[float]) -> bool:
    """Whether the numbers start at 2 or below and rise strictly."""
    if not numbers or not numbers[0] <= 2:
        return False
    return all(earlier < later for earlier, later in pairwise(numbers))
