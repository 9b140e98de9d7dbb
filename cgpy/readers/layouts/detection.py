"""Which of the usual layouts of counts a table has.

The caller's options decide first, then the names of the columns, then their content. A layout that
is only likely carries a warning; where two are equally likely, an error asks the caller to choose.
"""

from itertools import pairwise

from cgpy.errors import InputError
from cgpy.readers.layouts.layout import (
    Layout,
    labels_layout,
    matrix_layout,
    occurrences_layout,
    spectrum_layout,
)
from cgpy.readers.layouts.roles import Indices, Roles
from cgpy.readers.layouts.table import Table
from cgpy.readers.options import Choices
from cgpy.readers.text.names import COUNT, FREQUENCY, SAMPLE, SPECIES, TOTAL, find_names
from cgpy.readers.text.numerals import is_number, parse_number
from cgpy.readers.wording import listed

# "sp" and "spp" are left out, since they also serve as labels.
_SURE_HEADER_WORDS = (SAMPLE | SPECIES | {"name"}) - {"sp", "spp"}


def detect_layout(table: Table, choices: Choices) -> Layout:
    """The layout that the options and the table imply. It may take the table's header first."""
    header_is_undecided = table.dialect.header is None and not table.has_header
    if header_is_undecided and (_asks_for_column_by_name(choices) or _has_worded_header(table)):
        table.take_header()

    roles = Roles(table, choices)
    layout = _basic_layout(roles)
    layout = layout._replace(keys=roles.with_genus(layout.keys))
    if layout.kind in ("spectrum", "table"):
        choices.refuse("group", reading=f"a {layout.kind}")
        return layout
    if roles.given_group is not None:
        layout = layout._replace(group=roles.given_group)
    status_columns = roles.named({"occurrencestatus"})
    if status_columns:
        layout = layout._replace(status=status_columns[0])
    return layout


def _asks_for_column_by_name(choices: Choices) -> bool:
    """Whether an option names a column, other than by numbers such as 2 or "1,2"."""
    for option in (choices.column, choices.count, choices.group, choices.ignore):
        columns = option if isinstance(option, list | tuple) else [option]
        for column in columns:
            if isinstance(column, str) and not column.replace(",", "").isdecimal():
                return True
    return False


def _has_worded_header(table: Table) -> bool:
    """Whether the first row is a header by its words, where no numbers below can show it."""
    first_cells = table.preview[0].cells
    if not find_names(first_cells, _SURE_HEADER_WORDS):
        return False
    # Beside a number, as in the row "word,12" of a word list, such a word is just a species.
    return table.width > 2 or not any(map(is_number, first_cells))


def _basic_layout(roles: Roles) -> Layout:
    """The kind of layout, with its keys and values."""
    kind = roles.given_kind
    if kind in ("spectrum", "table") and len(roles.columns) < 2:
        raise InputError(f"It has one column, and a {kind} needs at least two.")
    if kind == "spectrum":
        return spectrum_layout(roles)
    if kind == "table":
        return matrix_layout(roles)
    if kind == "labels":
        roles.choices.refuse("count", reading="labels")
    if roles.given_count is not None:
        keys = roles.given_keys or roles.species_columns()[:1]
        return Layout("counts", keys, values=(roles.given_count,))
    if len(roles.columns) == 1:
        return _one_column(roles)
    if len(roles.columns) == 2 and kind != "labels" and len(roles.given_keys) < 2:
        return _two_columns(roles)
    return _many_columns(roles)


def _one_column(roles: Roles) -> Layout:
    """Labels, or one count a row."""
    [column] = roles.columns
    kind = roles.given_kind
    is_species = bool(roles.given_keys or roles.species_columns())
    looks_like_labels = is_species or not roles.table.is_numeric[column]
    if kind == "labels" or (kind is None and looks_like_labels):
        return labels_layout(roles.table, (column,))
    if kind or roles.named(COUNT):
        return Layout("counts", values=(column,))
    guess = 'Took each number as the count of a species; if they are labels, use kind="labels".'
    return Layout("counts", values=(column,), guess=guess)


def _two_columns(roles: Roles) -> Layout:
    """Species and their counts, unless both columns are numbers or neither counts anything."""
    table = roles.table
    left, right = roles.columns
    if roles.given_keys:
        [key] = roles.given_keys
    elif table.is_numeric[left] and table.is_numeric[right]:
        return _two_numeric_columns(roles, left, right)
    else:
        key = right if table.is_numeric[left] else left
    other = right if key == left else left

    not_counts = {*roles.descriptive_columns(), *roles.named(SPECIES)}
    name_suggests_no_counts = other in not_counts or not table.names[other]
    if not table.is_numeric[other] or (name_suggests_no_counts and not roles.given_kind):
        return _many_columns(roles)
    if roles.given_kind or not table.has_header or other in roles.named(COUNT):
        return Layout("counts", keys=(key,), values=(other,))
    guess = f'Took {table.names[other]!r} as counts; to count rows, use kind="labels".'
    return Layout("counts", keys=(key,), values=(other,), guess=guess)


def _two_numeric_columns(roles: Roles, left: int, right: int) -> Layout:
    """A spectrum, or numbered species with their counts. Here a given kind can only be "counts"."""
    table = roles.table
    told_counts = roles.given_kind is not None
    left_name = table.names[left].casefold()
    right_name = table.names[right].casefold()
    named_frequency = roles.named(FREQUENCY)
    named_count = roles.named({"count"})
    named_species = roles.named(SPECIES)

    if not told_counts:
        if left in named_frequency or (named_frequency and left in named_count):
            return spectrum_layout(roles)
        if (left_name, right_name) == ("m", "vm"):
            return Layout("spectrum", keys=(left,), values=(right,), origin="zipfR")
        if (left_name, right_name) == ("vm", "m"):
            return Layout("spectrum", keys=(right,), values=(left,), origin="zipfR")

    left_rises = _rises_like_frequencies(table.preview_column(left))
    # The header "count,species" also fits a spectrum: so many species have that count.
    right_is_species = right_name == "label" or (bool(named_species) and not left_rises)
    if left in named_count and (told_counts or right_is_species):
        return Layout("counts", keys=(right,), values=(left,))
    if not told_counts and not left_name and right in named_species:
        return labels_layout(table, (right,))

    left_identifies = not left_name or left in named_species or left in roles.identifier_columns()
    if told_counts or (left_identifies and right not in named_frequency):
        return Layout("counts", keys=(left,), values=(right,))
    if left_rises and not left_identifies:
        guess = (
            "Took the two columns as a frequency and the number of species seen that often; "
            'if they are a species and its count, use kind="counts".'
        )
        return Layout("spectrum", keys=(left,), values=(right,), guess=guess)
    raise InputError(
        'Two columns of numbers could be frequencies and numbers of species (kind="spectrum"), '
        'species and counts (kind="counts") or two samples (kind="table"): say which.'
    )


def _rises_like_frequencies(cells: list[str]) -> bool:
    """Whether the numbers start at 2 or below and rise strictly."""
    numbers = [number for number in map(parse_number, cells) if number is not None]
    if not numbers or not numbers[0] <= 2:
        return False
    return all(earlier < later for earlier, later in pairwise(numbers))


def _many_columns(roles: Roles) -> Layout:
    """Any layout, among columns of which some may be of no use."""
    kind = roles.given_kind
    keys = roles.given_keys or roles.species_columns()
    is_darwin_core = bool(roles.named({"gbifid", "occurrenceid"}))
    if is_darwin_core and keys and kind != "counts":
        return occurrences_layout(roles, keys)
    is_airr = bool(roles.named({"junction", "junctionaa"}) and roles.named({"vcall"}))
    if is_airr and not roles.given_keys:
        raise InputError(
            'An AIRR table leaves open what a clonotype is: use column="junction_aa" or other '
            'columns, count="duplicate_count" to count reads rather than rows, or both.'
        )

    numeric = tuple(
        column
        for column in roles.countable_columns()
        if column not in keys and roles.table.is_numeric[column]
    )
    if kind != "labels":
        layout = _counts_by_header(roles, keys, numeric)
        if layout is not None:
            return layout
    if kind == "counts":
        raise InputError("Say which are the species and the counts: column=NAME, count=NAME.")
    if kind is None and not roles.given_keys:
        layout = _counts_by_content(roles, keys, numeric)
        if layout is not None:
            return layout

    # No column holds counts, so each row is one observation.
    if not keys and (kind or not numeric):
        keys = roles.text_columns()
    if not roles.given_keys and len(keys) != 1:
        raise InputError(
            f"Which column holds the species? Use column=NAME with one or more of "
            f'{listed(roles.table.names)}; or kind="words" for running text.'
        )
    return labels_layout(roles.table, keys)


def _counts_by_header(roles: Roles, keys: Indices, numeric: Indices) -> Layout | None:
    """Counts or a spectrum among other columns, if the header points to them."""
    names = roles.table.names
    counts = tuple(column for column in roles.named(COUNT) if column in numeric)
    samples = [column for column in roles.named(SAMPLE) if column not in keys]
    could_be_matrix = not samples and not roles.given_kind
    # Among many columns of counts, "Total" is their sum, and "N" or "F" is one more sample.
    if len(numeric) > 2:
        counts = tuple(column for column in counts if not TOTAL.fullmatch(names[column]))
    if len(numeric) > 1 and could_be_matrix:
        counts = tuple(column for column in counts if len(names[column]) > 1)

    if (roles.given_keys or len(keys) == 1) and len(counts) == 1:
        return Layout("counts", keys, values=counts, group=samples[0] if samples else None)
    if len(numeric) != 2 or keys or samples or roles.given_kind:
        return None
    if len(counts) == 2 or (counts and not roles.text_columns()):
        return _two_numeric_columns(roles, *numeric)
    return None


def _counts_by_content(roles: Roles, keys: Indices, numeric: Indices) -> Layout | None:
    """A table of samples and species, or counts, if each row seems to be one species or sample."""
    names = roles.table.names
    if keys and roles.named(SAMPLE):
        return None
    if len(numeric) > 1:
        for column in roles.row_name_columns():
            least_distinct = 0.5 if column == roles.columns[0] else 0.9
            if roles.share_distinct(column) < least_distinct:
                raise InputError(
                    f"Names in column {names[column]!r} repeat, so rows could be single "
                    'observations (kind="labels") or rows of a table of counts '
                    '(kind="table"): say which.'
                )
        return matrix_layout(roles)
    keys = keys or roles.text_columns()
    if len(numeric) == 1 and len(keys) == 1 and roles.share_distinct(keys[0]) == 1:
        guess = f'Took {names[numeric[0]]!r} as counts; or use kind="labels".'
        return Layout("counts", keys, values=numeric, guess=guess)
    return None
