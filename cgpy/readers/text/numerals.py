"""Numbers as people write them: with a decimal point or comma, and with thousands set apart."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np
from jaxtyping import Float

from cgpy.counts import Counts, as_counts
from cgpy.errors import InputError, warn
from cgpy.readers.text.cells import Chunk
from cgpy.readers.wording import plural, quoted

_MISSING = {"", "-", "--", "\u2013", "\u2014", ".", "?", "n/a", "na", "nan", "none", "null", "<na>"}
_MISSING |= {"#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
# What people write for a species that was there but was not counted, or was not there.
PRESENT = {"x", "+", "present", "true", "yes", "\u2713", "\xd7"}
ABSENT = {"absent", "false", "no"}

_OTHER_MARK = {".": ",", ",": "."}
_MARK_NAME = {".": "point", ",": "comma"}
_MINUS_SIGN = "\u2212"
# Only a point before exactly three digits, as in 1.200, could set off thousands.
_CERTAIN_DECIMAL_POINT = re.compile(r"\.(?!\d{3}$)")


def _grouped_number_pattern(decimal: str) -> re.Pattern[str]:
    """Numbers such as 1,234,567.8, or 1 234 567.8, or in the Indian way 12,34,567.8."""
    separator = rf"(?P<separator>[{_OTHER_MARK[decimal]} '\u2019])"
    in_threes = rf"\d{{0,2}}{separator}\d{{3}}((?P=separator)\d{{3}})*"
    indian = r"\d?(,\d\d)+,\d{3}"
    return re.compile(rf"[-+]?[1-9]({in_threes}|{indian})([{decimal}]\d*)?")


_GROUPED_NUMBER = {decimal: _grouped_number_pattern(decimal) for decimal in ".,"}


def parse_number(cell: str, decimal: str = ".") -> float | None:
    """The number in a cell, given the decimal mark, or None."""
    if not cell.isascii():
        # Powers and fractions would pass for digits once normalised.
        if any(character.isnumeric() and not character.isdecimal() for character in cell):
            return None
        cell = unicodedata.normalize("NFKC", cell).replace(_MINUS_SIGN, "-")
    # Python reads "1_2" as twelve, but in a table it is a name.
    if "_" in cell:
        return None
    if decimal == "." or "." not in cell:
        try:
            return float(cell.replace(decimal, "."))
        except ValueError:
            pass
    if not _GROUPED_NUMBER[decimal].fullmatch(cell):
        return None
    if decimal == "," and cell.count(",") > 1:
        return None
    ungrouped = re.sub(rf"[^-\d{decimal}]", "", cell)
    return float(ungrouped.replace(decimal, "."))


def parse_plain_numbers(cells: list[str]) -> list[float] | None:
    """The numbers in cells if all are written as Python would: the usual and quick case."""
    if "_" in "".join(cells):
        return None
    try:
        return list(map(float, cells))
    except ValueError:
        return None


@lru_cache(2**12)
def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def is_missing(cell: str) -> bool:
    """Whether a cell is blank, or a sign of a missing value such as NA."""
    return cell.casefold() in _MISSING


def is_text(cell: str) -> bool:
    """Whether a cell is neither a number nor a sign of a missing value, such as NA."""
    return cell.casefold() not in _MISSING and not is_number(cell)


def is_whole(cell: str) -> bool:
    """Whether a cell could be a count: with one decimal mark or the other, a whole number."""
    if cell.isdecimal():
        return True
    readings = (parse_number(cell, mark) for mark in ".,")
    return any(x is not None and 0 <= x < math.inf and abs(x - round(x)) < 1e-6 for x in readings)


def share_of_numbers(cells: list[str]) -> float:
    """The share of the cells that are numbers; 0 if there are none."""
    return sum(map(is_number, cells)) / max(1, len(cells))


@lru_cache(2**6)
def mostly_numbers(cells: tuple[str, ...]) -> bool:
    """Whether at least half of the cells that are not missing are numbers.

    A column with a mistyped cell stays numeric, so that an error can point to that cell.
    """
    if "".join(cells).isdecimal():
        return True
    present = Counter(cell for cell in cells if cell.casefold() not in _MISSING)
    if parse_plain_numbers(list(present)) is not None:
        return bool(present)
    numbers = sum(repeats for cell, repeats in present.items() if is_number(cell))
    return 2 * numbers >= present.total()


class NumberReader:
    """Reads the numbers of one file, all with the same decimal mark.

    Args:
        first_cells: Cells from the top of the file, to detect the decimal mark by. If none of them
            has a mark, the first later cell that has one decides.
        decimal: The decimal mark, if the caller gave it.
        delimiter: The character between the file's cells.
        are_counts: Whether the numbers should be whole.

    Attributes:
        uncounted: How many cells `read_counts` has taken as 0 for want of a number, by their text.
        count_of_a_mark: What a mark of presence counts for: 1 in incidence data, and otherwise 0.
    """

    def __init__(
        self, first_cells: Iterable[str], decimal: str | None, delimiter: str, are_counts: bool
    ):
        self._delimiter = delimiter
        self._are_counts = are_counts
        self.uncounted: Counter[str] = Counter()
        self.count_of_a_mark = 0
        distinct = list(dict.fromkeys(first_cells))
        self._has_unmarked_integers = any(cell.isdecimal() and cell != "0" for cell in distinct)
        self._decimal = decimal or self._detect_decimal(distinct)

    def read(self, cell: str) -> float:
        """The number in a cell, or NaN."""
        if cell.isdecimal():
            return float(cell)
        if not cell:
            return math.nan
        if self._decimal is None:
            self._decimal = self._detect_decimal([cell])
        number = parse_number(cell, self._decimal or ".")
        return math.nan if number is None else number

    def read_columns(
        self, chunk: Chunk, columns: Sequence[int]
    ) -> Float[np.ndarray, "rows columns"]:
        """The numbers in some columns of a chunk, with NaN for any other cell."""
        selected = [cells[column] for _, cells in chunk for column in columns]
        numbers = None
        # Python's own reading is right unless a point might set off thousands.
        if self._decimal == "." or "." not in "".join(selected):
            numbers = parse_plain_numbers(selected)
        if numbers is None:
            numbers = list(map(self.read, selected))
        return np.fromiter(numbers, float, len(numbers)).reshape(len(chunk), len(columns))

    def read_counts(
        self, chunk: Chunk, columns: Sequence[int], names: Sequence[str], gaps: bool = False
    ) -> Counts:
        """The counts in some columns of a chunk, or an error that points to the first bad one.

        With `gaps`, a blank, a sign of a missing value or a mark of presence is 0 and no error.
        """
        numbers = self.read_columns(chunk, columns)
        if gaps:
            for row, position in np.argwhere(np.isnan(numbers)).tolist():
                cell = chunk[row][1][columns[position]].casefold()
                if cell in PRESENT and self.count_of_a_mark:
                    numbers[row, position] = self.count_of_a_mark
                elif cell in _MISSING or cell in PRESENT or cell in ABSENT:
                    self.uncounted[cell] += 1
                    numbers[row, position] = 0
        bad_cell = ""

        def locate(row: int, position: int) -> str:
            """Words for the place of a bad number. Its cell is kept for the hint."""
            nonlocal bad_cell
            line, cells = chunk[row]
            column = columns[position]
            bad_cell = cells[column]
            return f"on line {line}, column {quoted(names[column])},"

        try:
            if np.isnan(numbers).any():
                place = locate(*np.argwhere(np.isnan(numbers))[0])
                content = quoted(bad_cell) if bad_cell else "blank"
                raise InputError(f"The count {place} is {content}, not a number.")
            return as_counts(numbers, locate)
        except InputError as error:
            raise InputError(f"{error}{self.decimal_hint(bad_cell)}") from None

    def warn_of_gaps(self, noun: str) -> None:
        """Say how many records or cells (the `noun`) had no count."""
        marks = sum(self.uncounted[cell] for cell in PRESENT)
        gaps = sum(self.uncounted[cell] for cell in _MISSING)
        if gaps:
            warn(f"Left out {plural(gaps, noun)} whose count is blank or missing.")
        if marks:
            warn(
                f"Left out {plural(marks, noun)} with a mark of presence in place of a count, "
                "so some species may be lacking; for presences alone, see incidence=True."
            )

    def decimal_hint(self, cell: str) -> str:
        """A sentence to end an error with, if the other decimal mark would change the cell."""
        other_mark = _OTHER_MARK[self._decimal or "."]
        number = parse_number(cell, other_mark)
        if number is None or not math.isfinite(number) or number == self.read(cell):
            return ""
        return f' (With decimal="{_MARK_NAME[other_mark]}" it would be {number:.10g}.)'

    def _detect_decimal(self, cells: list[str]) -> str | None:
        """The decimal mark under which most cells are numbers, or None if no number has a mark."""
        if parse_plain_numbers(cells) and any(map(_CERTAIN_DECIMAL_POINT.search, cells)):
            return "."
        need_point = 0
        need_comma = 0
        ambiguous = []
        for cell in cells:
            if "." not in cell and "," not in cell:
                continue
            fits_point = parse_number(cell, ".") is not None
            fits_comma = parse_number(cell, ",") is not None
            if fits_point and fits_comma:
                ambiguous.append(cell)
            elif fits_point:
                need_point += 1
            elif fits_comma:
                need_comma += 1
        if need_point or need_comma:
            return "." if need_point >= need_comma else ","
        return self._decimal_from_context(ambiguous[0]) if ambiguous else None

    def _decimal_from_context(self, cell: str) -> str:
        """The decimal mark where every number with a mark is like this cell: 1,200 or 1.200."""
        mark = "." if "." in cell else ","
        # Those who put commas between cells write decimals with a point.
        if self._are_counts and mark == self._delimiter:
            return "."
        # A program that wrote counts with three decimals would have written all of them so.
        if self._are_counts and self._has_unmarked_integers and self._delimiter != ",":
            name = _MARK_NAME[mark]
            warn(f'Took the {name} in {cell} to mark thousands; if not, use decimal="{name}".')
            return _OTHER_MARK[mark]
        # Semicolons between cells are usual where a point sets off thousands.
        expects_integers = self._has_unmarked_integers or self._are_counts
        if mark == "." and not (self._delimiter == ";" and expects_integers):
            return "."
        raise InputError(
            f"The mark in {cell} could set off decimals or thousands: "
            'use decimal="point" or decimal="comma".'
        )
