"""Which columns of a table hold measurements, and which identifies its rows.

The first rows decide. A name alone is never enough to leave out numbers: a refractive index has
fractions, an age in years is not about 2000, and a reaction time does not rise from row to row.
"""

import re
from enum import Enum

import numpy as np
from jaxtyping import Float

from cgpy.errors import InputError, warn
from cgpy.readers.layouts.table import Table
from cgpy.readers.measurements.error_columns import ErrorColumns
from cgpy.readers.text.names import COUNT, plain, vocabulary, words_of
from cgpy.readers.text.numerals import NumberReader, is_missing, is_text
from cgpy.readers.wording import listed

# Most of these are looked for as the last word of a name.
_IDENTIFIER = vocabulary("id identifier index idx row rownames recno no nr number nummer key")
_INDIVIDUAL = vocabulary("""
    name designation specimen subject patient participant individual animal sample source star
    object obj event cell case record obs seq serial tag ring code barcode
""")
_LABEL = vocabulary("""
    label class cluster group category target species status type outlier anomaly member membership
""")
_CODE = vocabulary("""
    code coded flag flags flg cat sex gender race ethnicity region site plot station batch block
    treatment condition cohort arm replicate rep plate zip postcode district county country
    geschlecht gruppe sexe groupe sexo grupo sesso
""")
_YEAR = vocabulary("year yr epoch jahr année año ano anno jaar år rok vuosi год 年 年份")
_LARGEST_PART_OF_DATE = {"month": 12, "week": 53, "day": 31}
_CLOCK = vocabulary("time times clock elapsed frame mjd jd bjd hjd zeit temps tiempo")
_TIMESTAMP = vocabulary("timestamp datetime date")
_ERROR = vocabulary("err error uncertainty")
_AMOUNT = COUNT | vocabulary("number num per score age")
_DRESSED_NUMBER = re.compile(r"\([\d.,]+\)|[\d.,]+-|[<>$€£] ?[\d.,]+|-?[\d.,]+(\s[^\d\s]\S{0,5}|%)")
_SAVED_INDEX = re.compile(r"|#|Unnamed: .*|__index_level_\d+__")

FEWEST_ROWS_FOR_A_PATTERN = 5
"""In fewer rows, numbers may count up or add up by chance."""
_FEWEST_ROWS_WITHOUT_A_NAME = 20
_MOST_CATEGORIES = 6
_NEARLY_ALL = 0.9


class Role(Enum):
    """What a column holds. The values are the words for one that is left out."""

    MEASUREMENT = "a measurement"
    TEXT = "text"
    UNREADABLE = "numbers with units or signs that must first be removed"
    EMPTY = "empty"
    IDENTIFIER = "an identifier"
    LABEL = "a label"
    CODE = "a coded category"
    YEAR = "a year"
    DATE = "a date"
    CLOCK = "a clock"
    ERROR = "an error"
    CORRELATION = "a correlation"


def other_than_measurements(
    table: Table, columns: list[int], errors: ErrorColumns
) -> dict[int, Role]:
    """Those of `columns` that are not used by default, each with its role."""
    values = _first_values(table, columns)
    roles = {
        column: _role_of_numbers(table, column, values[column], errors)
        if column in values
        else _role_of_text(table.preview_column(column))
        for column in columns
    }
    measured = [column for column in columns if roles[column] is Role.MEASUREMENT]
    # Where no column has fractions, small whole numbers are rather counts or ratings.
    if not all(_are_whole(values[column]) for column in measured):
        coded = [x for x in measured if _look_like_codes(table.names[x], values[x])]
        if 2 * len(coded) <= len(measured):
            roles |= dict.fromkeys(coded, Role.CODE)
    return {column: role for column, role in roles.items() if role is not Role.MEASUREMENT}


def report(table: Table, used: list[int], left_out: dict[int, Role]) -> None:
    """Say which columns were used by default and which were not, or refuse if none was."""
    reasons = [f"{listed([table.names[x]])} ({role.value})" for x, role in left_out.items()]
    others = listed(reasons, width=None)
    if not used:
        raise InputError(f"No column holds measurements: {others}. See columns=NAMES.")
    if left_out:
        kept = listed([table.names[column] for column in used])
        warn(f"Used {kept}; left out {others}. Choose others with columns=NAMES.")
    unnamed = [column + 1 for column in used if not table.names[column]]
    if unnamed:
        warn(f"Used column {listed(unnamed)}, which has no name; see columns=NAMES.")


def identifier_column(table: Table, columns: list[int]) -> int | None:
    """The best of `columns` to know the rows by: one named as an id, or else names or numbers."""
    values = _first_values(table, columns)
    ranked = []
    for column in columns:
        cells = table.preview_column(column)
        distinct = {cell for cell in cells if not is_missing(cell)}
        if len(distinct) < _NEARLY_ALL * len(cells):
            continue
        name = table.names[column]
        is_numeric = table.is_numeric[column]
        if is_numeric and not _are_identifiers(table, name, values[column]):
            continue
        says_id = plain(name).endswith("id") or _last_word(name) in ("source", "identifier")
        says_name = _last_word(name) in _INDIVIDUAL
        if says_id or says_name or is_numeric or column == 0:
            ranked.append((not says_id, not says_name, column))
    return min(ranked)[-1] if ranked else None


def _role_of_numbers(
    table: Table, column: int, values: Float[np.ndarray, " values"], errors: ErrorColumns
) -> Role:
    if not len(values):
        return Role.MEASUREMENT
    name = table.names[column] if table.has_header else "column"
    last_word = _last_word(name)
    are_whole = _are_whole(values)
    if table.width > 1 and (column in errors.measured or plain(name) in _ERROR):
        return Role.ERROR
    if column in errors.correlated:
        return Role.CORRELATION
    if table.width > 1 and _are_years(name, values):
        return Role.YEAR
    is_time_channel = table.origin == "FCS" and plain(name) in ("time", "hdrt")
    if is_time_channel or (table.width > 1 and _is_clock(name, values)):
        return Role.CLOCK
    if _are_identifiers(table, name, values):
        return Role.IDENTIFIER
    if last_word in _LABEL and (are_whole or np.all((values >= 0) & (values <= 1))):
        return Role.LABEL
    if are_whole and table.width > 1 and _AMOUNT.isdisjoint(words_of(name)):
        if last_word in _CODE | _INDIVIDUAL:
            return Role.CODE
        if values.min() >= 1 and values.max() <= _LARGEST_PART_OF_DATE.get(last_word, 0):
            return Role.DATE
    return Role.MEASUREMENT


def _are_identifiers(table: Table, name: str, values: Float[np.ndarray, " values"]) -> bool:
    if not len(values) or not _are_whole(values):
        return False
    if _last_word(name) in _IDENTIFIER or _SAVED_INDEX.fullmatch(name):
        return True
    if table.width == 1 or len(values) < FEWEST_ROWS_FOR_A_PATTERN:
        return False
    counts_up = np.all(values[1:] == values[:-1] + 1)
    if counts_up and (values[0] in (0, 1) or len(values) >= 2 * FEWEST_ROWS_FOR_A_PATTERN):
        return True
    # "objid" has no words to tell apart, but "lipid" ends so too: its values would be far smaller.
    is_joined_id = plain(name).endswith("id") and values.min() >= 1e4
    names_individuals = _last_word(name) in _INDIVIDUAL and _AMOUNT.isdisjoint(words_of(name))
    # A double has 15 digits, and a measurement with more is written with an exponent.
    is_too_long = values.min() >= 1e15 and values.max() < 2**64
    are_distinct = len(np.unique(values)) >= _NEARLY_ALL * len(values)
    return are_distinct and bool(is_joined_id or names_individuals or is_too_long)


def _are_years(name: str, values: Float[np.ndarray, " values"]) -> bool:
    if not _YEAR.isdisjoint(words_of(name)) and "per" not in words_of(name):
        return bool(1000 <= np.median(values) <= 2200)
    if len(values) < _FEWEST_ROWS_WITHOUT_A_NAME or not _are_whole(values):
        return False
    return bool(values.min() >= 1900 and values.max() <= 2050)


def _is_clock(name: str, values: Float[np.ndarray, " values"]) -> bool:
    words = words_of(name)
    if plain(name) in _TIMESTAMP or _last_word(name) in _TIMESTAMP:
        return True
    if _CLOCK.isdisjoint(words) or len(values) < FEWEST_ROWS_FOR_A_PATTERN:
        return False
    # A clock may start again, as when several runs are joined.
    return bool(np.mean(values[1:] >= values[:-1]) >= _NEARLY_ALL)


def _look_like_codes(name: str, values: Float[np.ndarray, " values"]) -> bool:
    """Whether, in many rows, there are only a few whole numbers that run on from 0 or 1."""
    if len(values) < _FEWEST_ROWS_WITHOUT_A_NAME or not _AMOUNT.isdisjoint(words_of(name)):
        return False
    levels = np.unique(values)
    is_run = levels[0] in (0, 1) and np.all(levels[1:] == levels[:-1] + 1)
    return bool(is_run and 2 <= len(levels) <= _MOST_CATEGORIES)


def _last_word(name: str) -> str:
    return ["", *words_of(name)][-1]


def _are_whole(values: Float[np.ndarray, " values"]) -> bool:
    return bool(np.all(values == np.rint(values)))


def _first_values(table: Table, columns: list[int]) -> dict[int, Float[np.ndarray, " values"]]:
    """The first finite numbers of each of the columns that hold numbers."""
    numeric = [column for column in columns if table.is_numeric[column]]
    try:
        reader = table.number_reader(numeric, are_counts=False)
    except InputError:
        # The decimal mark is unclear, which matters only if such a column comes to be used.
        reader = NumberReader((), ".", "", are_counts=False)
    rows = table.preview[: len(table.preview_column(0))]
    values = reader.read_columns(list(rows), numeric).T
    return {x: column[np.isfinite(column)] for x, column in zip(numeric, values, strict=True)}


def _role_of_text(cells: list[str]) -> Role:
    texts = list(filter(is_text, cells))
    if not texts:
        return Role.EMPTY
    return Role.UNREADABLE if all(map(_DRESSED_NUMBER.fullmatch, texts)) else Role.TEXT
