"""Which columns of a table of samples and species hold counts, and which names its rows.

Most columns that describe the rows have been found by their names or values. Here the columns
around them have their say: a name may fit the pattern of the others, or break it.
"""

from collections import Counter
from itertools import compress, permutations

from cgpy.errors import InputError, warn
from cgpy.readers.layouts.layout import Layout
from cgpy.readers.layouts.roles import Indices, Role, Roles
from cgpy.readers.layouts.values import are_serial, are_whole, as_numbers, at_the_ends, in_series
from cgpy.readers.text import taxa
from cgpy.readers.text.names import PLACE, Meaning
from cgpy.readers.wording import listed

# A column is in the midst of the counts if so many of them stand on each side.
_MARGIN = 4
_FEWEST_ALIKE = 5
_FEWEST_ROWS_TO_MISS_A_ZERO = 4
_FEWEST_ROWS_TO_SEE_NESTING = 15
_MOST_NESTED_COLUMNS = 4
_COUNTING = (Meaning.COUNT, Meaning.NUMBER, Meaning.NUMBER_OF_OTHER)


def table_layout(roles: Roles) -> Layout:
    """Samples by species, either way round."""
    roles.choices.refuse("count", reading="a table")
    if roles.named({"numotus"}):
        raise InputError("A mothur shared file must start with label, Group and numOtus.")
    table = roles.table
    keys = roles.given_keys or row_name_columns(roles)
    if not table.has_header and not roles.given_kind:
        _refuse_records_without_header(roles, keys)
    if keys and table.dialect.header is None and not table.has_header:
        raise InputError(
            "The first row could be data or numbers that name the columns: "
            "say which with header=True or header=False."
        )
    could_count = roles.having(Role.NUMBERS, Role.COUNT, Role.TOTAL, Role.MARKS, Role.EMPTY)
    values = [column for column in could_count if column not in keys]
    # Among counts, an "x" is a species that was not counted, but "yes" and "no" describe the row.
    if 2 * len(roles.having(Role.MARKS)) < len(values):
        answers = {x for x in roles.having(Role.MARKS) if any(map(_is_answer, roles.values(x)))}
        values = [column for column in values if column not in answers]
    if not values:
        raise InputError("No column holds numbers.")
    if table.has_header:
        values = sorted(values + _counts_despite_their_names(roles, keys, values))
        values = _without_other_counts(roles, values)
        _question_odd_names(roles, values)
        if not roles.given_kind:
            _refuse_nested_counts(roles, values)
    return Layout("table", keys, tuple(values))


def _refuse_records_without_header(roles: Roles, keys: Indices) -> None:
    """Refuse rows such as "17, north, 3", in which the first cell repeats and text follows it."""
    texts = [column for column in roles.having(Role.TEXT) if column not in keys]
    if texts and roles.share_distinct(roles.columns[:1]) < 1:
        raise InputError(
            f"It has no header, and text in column {texts[0] + 1}. Say by their numbers which "
            "columns hold the species (column=N), the counts (count=N) and any samples (group=N); "
            'or that it is a table of samples and species (kind="table").'
        )


def row_name_columns(roles: Roles) -> Indices:
    """The column that names the rows, if one does; or several, such as a site and a plot in it."""
    first = roles.columns[0]
    samples = roles.having(Role.SAMPLE)
    if roles.of[first] is Role.SAMPLE:
        return (first,) if roles.share_distinct([first]) == 1 else samples
    # After a first column of OTUs, a column of species is only an annotation.
    if roles.of[first] is Role.SPECIES:
        return (first,)
    first_is_text = roles.of[first] is Role.TEXT
    is_higher_rank = taxa.rank_called(roles.table.names[first]) is not None
    if first_is_text and not is_higher_rank and roles.share_distinct([first]) == 1:
        return (first,)
    species = roles.named({"species"}) or roles.having(Role.SPECIES)
    named = species or samples or roles.named({"id", "name", "rownames", "index"})
    if named:
        return named[:1]
    texts = [column for column in roles.having(Role.TEXT) if roles.share_distinct([column]) == 1]
    texts = [x for x in texts if len(roles.values(x)) == len(roles.table.preview_column(x))]
    if texts:
        return (texts[-1] if is_higher_rank else texts[0],)
    numbers_the_rows = roles.table.has_header and are_serial(roles.table.preview_column(first))
    names_rows = roles.of[first] is Role.IDENTIFIER or first in roles.named(PLACE)
    if numbers_the_rows or names_rows or not roles.table.is_numeric[first]:
        return (first,)
    return ()


def _counts_despite_their_names(roles: Roles, keys: Indices, counts: list[int]) -> list[int]:
    """Columns such as the code "Cl_ha", whose names only seem to say that they are not counts.

    They hold whole numbers with zeros among them, in the midst of the counts or with names of
    the same form.
    """
    names = roles.table.names
    named = roles.having(Role.ANNOTATION, Role.IDENTIFIER, Role.SHARE, Role.SAMPLE, Role.SPECIES)
    forms = Counter(_form(names[column]) for column in at_the_ends(counts))
    found = []
    for column in named:
        is_among = len(counts) > 2 * _MARGIN and counts[_MARGIN - 1] < column < counts[-_MARGIN]
        is_alike = forms[_form(names[column])] >= max(_FEWEST_ALIKE, 0.8 * forms.total())
        could_count = column not in keys and roles.table.is_numeric[column]
        if (is_among or is_alike) and could_count and are_whole(roles.values(column)):
            found += [] if _has_no_zero(roles, column) else [column]
    roles.of |= dict.fromkeys(found, Role.NUMBERS)
    return found


def _is_answer(cell: str) -> bool:
    return cell.casefold() in ("yes", "no", "true", "false")


def _form(name: str) -> str:
    """A name's pattern of capitals, small letters and signs: "Cl_ha" gives "Aa_aa"."""
    return "".join("A" if sign.isupper() else "a" if sign.islower() else sign for sign in name[:50])


def _without_other_counts(roles: Roles, columns: list[int]) -> list[int]:
    """Leave out "Abundance" or "Number of traps" at either end, unless most are so named."""
    names = roles.table.names
    suspects = at_the_ends(columns)[roles.choices.units == "first" :]
    others = [
        column
        for column in suspects
        # A lone letter, such as N, may be a sample; as a total, it shows by its sum.
        if roles.meaning(column) in _COUNTING and len(names[column]) > 1
        if not roles.is_kept(column)
        and (roles.of[column] is Role.COUNT or _has_no_zero(roles, column))
    ]
    if 2 * len(others) > len(columns) or len(columns) - len(others) < 2:
        return columns
    roles.of |= dict.fromkeys(others, Role.COUNT)
    return [column for column in columns if column not in others]


def _question_odd_names(roles: Roles, columns: list[int]) -> None:
    """Refuse, or warn of, columns at the ends that may be annotations with unknown names."""
    table = roles.table
    series = list(compress(columns, in_series([table.names[column] for column in columns])))
    has_series = 2 * len(series) > len(columns)
    if has_series:
        outside = [column for column in columns if not series[0] <= column <= series[-1]]
    else:
        outside = [columns[0], columns[-1]] if len(columns) >= _FEWEST_ALIKE else []
    odd = [
        column
        for column in dict.fromkeys(at_the_ends(outside))
        if roles.of[column] is Role.NUMBERS
        and not roles.is_kept(column)
        and not (roles.choices.units == "first" and column == columns[0])
        and not taxa.is_scientific(table.names[column])
        and not any(map(str.isdecimal, table.names[column]))
    ]
    odd = [column for column in odd if not _is_sum(roles, column, columns)]
    if not odd:
        return
    others = as_numbers(row.cells[x] for row in table.preview[:100] for x in at_the_ends(columns))
    zeros_are_usual = others.count(0) > 0.1 * len(others)
    has_enough_rows = len(table.preview) >= _FEWEST_ROWS_TO_MISS_A_ZERO
    never_zero = [
        column
        for column in odd
        if zeros_are_usual and has_enough_rows and _has_no_zero(roles, column)
    ]
    doubted = odd if has_series else never_zero
    if not doubted:
        return
    names = listed([repr(table.names[column]) for column in never_zero or doubted])
    argument = table.as_argument(*(never_zero or doubted))
    if has_series and never_zero:
        raise InputError(
            f"Unlike the other columns in name, and never 0, {names} could describe the rows "
            f"(ignore={argument}) or hold counts (keep={argument}): say which."
        )
    warn(f"Took {names} as counts too; if that describes the rows, use ignore={argument}.")


def _refuse_nested_counts(roles: Roles, columns: list[int]) -> None:
    """Refuse two columns that count the same things, such as a clade's reads and its own.

    One is then never above the other, and often equal to it, which two samples are not.
    """
    table = roles.table
    if len(columns) > _MOST_NESTED_COLUMNS:
        return
    numbers = {column: as_numbers(table.preview_column(column)) for column in columns}
    for whole, part in permutations(columns, 2):
        pairs = [pair for pair in zip(numbers[whole], numbers[part], strict=True) if any(pair)]
        equal = sum(a == b for a, b in pairs)
        is_nested = all(a >= b for a, b in pairs) and len(pairs) / 5 <= equal < len(pairs)
        if is_nested and len(pairs) >= _FEWEST_ROWS_TO_SEE_NESTING:
            if len(columns) > 2 and _is_sum(roles, whole, columns):
                continue
            raise InputError(
                f"{table.names[part]!r} is never above {table.names[whole]!r}, as if it were a "
                f"part of it. Say which to count (count={table.as_argument(whole)} or "
                f'count={table.as_argument(part)}), or that they are samples (kind="table").'
            )


def _is_sum(roles: Roles, total: int, columns: list[int]) -> bool:
    """Whether a column is the sum of the others in the first rows, and so will go as a total."""
    rows = [as_numbers(row.cells[x] for x in (total, *columns)) for row in roles.table.preview[:10]]
    return all(2 * numbers[0] == sum(numbers[1:]) for numbers in rows)


def _has_no_zero(roles: Roles, column: int) -> bool:
    return all(as_numbers(roles.table.preview_column(column)))
