"""Which of the usual layouts of counts a table has, given the roles of its columns.

The caller's options decide first. A layout that is only likely carries a warning; where two are
plausible and would give different figures, an error names the options that choose between them.
"""

from cgpy.errors import InputError, warn
from cgpy.readers.layouts import spectra
from cgpy.readers.layouts.keys import NEARLY_ALL, likely_species, named_species, species_columns
from cgpy.readers.layouts.layout import Layout
from cgpy.readers.layouts.roles import Indices, Role, Roles
from cgpy.readers.layouts.table import Table
from cgpy.readers.layouts.values import are_whole, at_the_ends
from cgpy.readers.layouts.wide import row_name_columns, table_layout
from cgpy.readers.options import Choices
from cgpy.readers.text import taxa
from cgpy.readers.text.names import PLACE, SAMPLE, SPECIES, Meaning, find_names, meaning_of
from cgpy.readers.text.numerals import is_number, parse_number
from cgpy.readers.wording import listed, quoted

# "sp" and "spp" are left out, since they also serve as labels.
_SURE_HEADER_WORDS = (SAMPLE | SPECIES | {"name"}) - {"sp", "spp"}
_FEWEST_ROWS_TO_EXPECT_A_REPEAT = 20


def settle_header(table: Table, choices: Choices) -> None:
    """Take the first row as the header if, with no numbers below it, words or options show that."""
    if table.dialect.header is not None or table.has_header:
        return
    first_cells = table.preview[0].cells
    # Beside a number, as in the row "word,12" of a word list, such a word is just a species.
    could_be_data = table.width <= 2 and any(map(is_number, first_cells))
    is_worded = find_names(first_cells, _SURE_HEADER_WORDS) and not could_be_data
    columns = map(table.preview_column, at_the_ends(range(table.width)))
    if not is_worded and not could_be_data and any(map(_stands_out_as_a_header, columns)):
        warn(
            f"Took the first row, {quoted(first_cells[0])}, as a header; if not, use header=False."
        )
        is_worded = True
    if is_worded or _asks_for_column_by_name(choices):
        table.take_header()


def _stands_out_as_a_header(cells: list[str]) -> bool:
    """Whether the first label is such as "Fish species", or alone is no scientific name."""
    first, *others = cells or [""]
    if first in others or len(others) < _FEWEST_ROWS_TO_EXPECT_A_REPEAT // 2:
        return False
    if taxa.is_scientific(first) or any(map(str.isdecimal, first)):
        return False
    is_named = meaning_of(first, of_text=True) is Meaning.SPECIES
    return is_named or (first.islower() and all(map(taxa.has_form_of_binomial, others)))


def _asks_for_column_by_name(choices: Choices) -> bool:
    """Whether an option names a column, other than by numbers such as 2 or "1,2"."""
    for option in (choices.column, choices.count, choices.group, choices.ignore):
        columns = option if isinstance(option, list | tuple) else [option]
        for column in columns:
            if isinstance(column, str) and not column.replace(",", "").isdecimal():
                return True
    return False


def detect_layout(roles: Roles) -> Layout:
    """The kind of layout, with its keys, its values and any column of samples."""
    kind = roles.given_kind
    if kind == "spectrum":
        return spectra.given_spectrum(roles)
    if kind == "table":
        if len(roles.columns) < 2:
            raise InputError("It has one column, and a table needs at least two.")
        return table_layout(roles)
    if roles.given_count is not None:
        keys = roles.given_keys or named_species(roles)[:1] or likely_species(roles)
        return Layout("counts", keys, values=(roles.given_count,))
    if len(roles.columns) == 1:
        return _one_column(roles)
    if kind == "labels":
        return _labels(roles)
    layout = None if roles.given_keys else _numbers_alone(roles)
    return layout or _records_or_table(roles)


def _one_column(roles: Roles) -> Layout:
    """Labels, or one count a row."""
    [column] = roles.columns
    kind = roles.given_kind
    is_species = bool(roles.given_keys) or roles.of[column] is Role.SPECIES
    looks_like_labels = is_species or not roles.table.is_numeric[column]
    if kind == "labels" or (kind is None and looks_like_labels):
        return Layout("labels", (column,), guess=_doubt_about_header(roles.table, (column,)))
    if kind or roles.of[column] is Role.COUNT or roles.choices.units not in (None, "first"):
        return Layout("counts", values=(column,))
    guess = (
        'Took each number as the count of a species; if they are labels, use kind="labels", '
        'and if the first is a number of sampling units, units="first".'
    )
    layout = Layout("counts", values=(column,), guess=None if roles.choices.units else guess)
    return spectra.list_of_pairs(roles) or layout


def _numbers_alone(roles: Roles) -> Layout | None:
    """The layout if no text names the species, and the numbers are not a table of samples."""
    table = roles.table
    numeric = [column for column in roles.columns if table.is_numeric[column]]
    if len(numeric) == len(roles.columns) == 2:
        return spectra.two_numeric_columns(roles, *numeric)
    if len(numeric) == len(roles.columns) and len(table.preview) == 1 and not table.has_header:
        if roles.given_kind:
            return table_layout(roles)._replace(samples="rows")
        return spectra.list_of_pairs(roles)

    counting = roles.having(Role.COUNT, Role.NUMBERS, Role.SPECIES)
    if roles.given_kind or roles.having(Role.SAMPLE) or not set(counting) <= set(numeric):
        return None
    # Beside text that differs in each row, the numbers are of the species that it names.
    if any(roles.share_distinct([text]) == 1 for text in roles.having(Role.TEXT)):
        return None
    side_by_side = spectra.spectra_side_by_side(roles)
    if side_by_side or len(counting) != 2 or not roles.having(Role.COUNT):
        return side_by_side
    is_pair = len(roles.having(Role.COUNT)) == 2 or not roles.having(Role.TEXT)
    are_counts = all(are_whole(roles.values(column)) for column in counting)
    return spectra.two_numeric_columns(roles, *counting) if is_pair and are_counts else None


def _records_or_table(roles: Roles) -> Layout:
    """Species with counts, a table of samples and species, or else one observation a row."""
    named_keys = roles.given_keys or named_species(roles)
    samples = roles.having(Role.SAMPLE)
    counts, numbers = _columns_of_counts(roles)
    is_long = bool(named_keys and samples) or bool(roles.given_keys) or roles.given_kind is not None

    if counts and (named_keys or len(counts + numbers) == 1):
        if len(counts) > 1:
            raise _which_counts(roles, counts)
        return _counts(roles, counts[0])
    # Columns given as the species are often those of a survey, where numbers are just answers.
    if roles.given_keys and roles.given_kind is None and len(roles.columns) > 2:
        return _labels(roles)
    if len(counts + numbers) > 1 and not is_long:
        return _table(roles, counts)
    if len(numbers) > 1:
        numbers = tuple(x for x in numbers if roles.meaning(x) is Meaning.NUMBER) or numbers
    if len(counts + numbers) > 1:
        if not counts and _are_measurements(roles, numbers):
            return _labels(roles)
        raise _which_counts(roles, counts + numbers)
    if numbers:
        return _counts_with_unknown_name(roles, numbers[0])
    if roles.given_kind:
        raise InputError("Say which are the species and the counts: column=NAME, count=NAME.")
    return _labels(roles)


def _columns_of_counts(roles: Roles) -> tuple[Indices, Indices]:
    """The columns that are named as counts, and the others that could hold some."""
    names = roles.table.names
    counts = roles.having(Role.COUNT)
    counts = tuple(column for column in counts if are_whole(roles.values(column))) or counts
    numbers = roles.having(Role.NUMBERS)
    marks = roles.having(Role.MARKS)
    if len(marks) > 1 and 2 * len(marks + numbers) > len(roles.columns):
        numbers += marks

    # Among other columns of counts, "Total" is their sum, and "N" or "F" is one more sample.
    has_samples = bool(roles.having(Role.SAMPLE))
    if len(counts + numbers) < 2 or (has_samples and named_species(roles)):
        return counts or roles.having(Role.TOTAL), numbers
    are_alike = len(numbers) > 1 or all(len(names[column]) <= 2 for column in numbers + counts)
    if has_samples or roles.given_kind or not are_alike:
        return counts, numbers
    letters = tuple(column for column in counts if len(names[column]) == 1)
    return tuple(column for column in counts if column not in letters), numbers + letters


def _counts(roles: Roles, count: int, guess: str | None = None) -> Layout:
    """Species with their counts, in samples if a column names some."""
    keys = species_columns(roles, may_lack=True)
    if not keys and not roles.given_kind:
        spectra.refuse_hidden_spectrum(roles, count)
    samples = [column for column in roles.having(Role.SAMPLE) if column not in keys]
    # The column that R and pandas call "variable" holds what were the names of a table's columns.
    samples += [column for column in roles.named({"variable"}) if column not in keys]
    group = samples[0] if samples and keys else None
    is_undivided = keys and group is None and roles.given_group is None and not roles.choices.pool
    if is_undivided and roles.share_distinct(roles.with_genus(keys)) < NEARLY_ALL and not guess:
        others = [column for column in roles.having(Role.TEXT) if column not in keys]
        dividing = [x for x in others if roles.share_distinct([*keys, x]) == 1]
        if dividing:
            argument = roles.table.as_argument(dividing[0])
            guess = f"Summed the rows of each species; to keep samples apart, use group={argument}."
    return Layout("counts", keys, values=(count,), group=group, guess=guess)


def _counts_with_unknown_name(roles: Roles, column: int) -> Layout:
    """Numbers beside species are their counts if no species has two rows in one sample."""
    table = roles.table
    if roles.given_kind or not table.has_header or roles.is_kept(column):
        return _counts(roles, column)
    guess = f'Took {table.names[column]!r} as counts; to count rows, use kind="labels".'
    layout = _counts(roles, column, guess)
    values = roles.values(column)
    has_samples = layout.group is not None or roles.given_group is not None
    if set(values) <= {"0", "1"} and len(values) > 4 and not has_samples:
        raise InputError(
            f"The column {table.names[column]!r} seems to mark presence in one sample, and counts "
            f"are needed. If it does hold them, use count={table.as_argument(column)}."
        )
    units = [
        *roles.with_genus(layout.keys),
        *roles.having(Role.SAMPLE),
        *roles.named(PLACE | {"variable"}),
    ]
    units += [] if roles.given_group is None else [roles.given_group]
    # No two individuals have the same number on their tags.
    is_called_number = roles.meaning(column) is Meaning.NUMBER and len(set(values)) < len(values)
    if is_called_number or roles.share_distinct(units) >= NEARLY_ALL:
        return layout
    if len(roles.columns) > 2 and _are_measurements(roles, (column,)):
        return _labels(roles)
    raise _which_counts(roles, (column,))


def _are_measurements(roles: Roles, columns: Indices) -> bool:
    """Whether, in many rows, these columns never fall to 1 or 2, as counts in records do."""
    values = [roles.values(column) for column in columns]
    is_long = all(len(cells) >= _FEWEST_ROWS_TO_EXPECT_A_REPEAT for cells in values)
    is_small = any(parse_number(cell) in (1, 2) for cells in values for cell in set(cells))
    return is_long and not is_small and roles.given_kind is None


def _which_counts(roles: Roles, columns: Indices) -> InputError:
    table = roles.table
    samples = roles.having(Role.SAMPLE) if roles.given_group is None else ()
    group = f", group={table.as_argument(samples[0])}" if samples else ""
    options = [f"count={table.as_argument(column)}{group}" for column in columns[:3]]
    names = listed([repr(table.names[column]) for column in columns], 6)
    as_table = ', or a table (kind="table")' if len(columns) > 1 and not samples else ""
    return InputError(
        f"The numbers in {names} may or may not be counts. Say whether each row has a count "
        f'({" or ".join(options)}), or it is one observation a row (kind="labels"){as_table}.'
    )


def _table(roles: Roles, counts: Indices) -> Layout:
    """A table of samples and species, if each row seems to be one species or sample."""
    keys = row_name_columns(roles)
    are_samples = bool(keys) and (roles.of[keys[0]] is Role.SAMPLE or keys[0] in roles.named(PLACE))
    if counts and not are_samples:
        raise _which_counts(roles, counts + roles.having(Role.NUMBERS))
    # A site has a row for each visit, unless some text tells its rows apart as individuals.
    are_visits = are_samples and not set(roles.having(Role.TEXT)) - set(keys)
    least_distinct = 0.5 if keys[:1] == (roles.columns[0],) else NEARLY_ALL
    if not are_visits and roles.share_distinct(roles.with_genus(keys)) < least_distinct:
        raise InputError(
            f"Names in column {roles.table.names[keys[0]]!r} repeat, so rows could be single "
            'observations (kind="labels"), have a count (count=NAME) or be rows of a table of '
            'counts (kind="table"): say which.'
        )
    return table_layout(roles)


def _labels(roles: Roles) -> Layout:
    """One observation a row, unless the rows are rather a list of the species."""
    table = roles.table
    keys = species_columns(roles)
    guess = _doubt_about_header(table, keys)
    if roles.given_kind or len(roles.given_keys) > 1:
        return Layout("labels", keys, guess=guess)

    samples = roles.having(Role.SAMPLE) if roles.given_group is None else (roles.given_group,)
    is_list = roles.share_distinct([*roles.with_genus(keys), *samples]) == 1
    amounts = [
        column
        for column in roles.columns
        if column not in keys and _could_be_an_amount(roles, column)
    ]
    if is_list and amounts:
        raise InputError(
            f"Each species has one row, but {listed([repr(table.names[x]) for x in amounts], 6)} "
            "cannot be told to hold raw counts, which are needed. If a column does, use "
            'count=NAME, or for several keep=NAMES; if each row is one observation, kind="labels".'
        )
    is_long = len(table.preview) >= _FEWEST_ROWS_TO_EXPECT_A_REPEAT
    if is_list and is_long and samples and roles.given_group is None and not guess:
        group = table.as_argument(samples[0])
        guess = (
            "No species has two rows in one sample. If rows are presences rather than "
            f"individuals, use incidence=True, group={group}."
        )
    return Layout("labels", keys, guess=guess)


def _could_be_an_amount(roles: Roles, column: int) -> bool:
    """Whether a column beside a list of species could be meant to say how much there is of each."""
    role = roles.of[column]
    if (
        role in (Role.SHARE, Role.NUMBERS, Role.UNLIKE_COUNTS)
        or roles.meaning(column) is Meaning.COUNT
    ):
        return True
    describes = role in (Role.ANNOTATION, Role.IDENTIFIER) and roles.table.is_numeric[column]
    return describes and len(roles.table.preview) >= _FEWEST_ROWS_TO_EXPECT_A_REPEAT // 2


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
