"""Numbers as people write them: with a decimal point or comma, and with thousands set apart."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache

from cgpy.errors import InputError, warn

_MISSING = {"", "-", "--", "\u2013", "\u2014", ".", "?", "n/a", "na", "nan", "none", "null", "<na>"}
_MISSING |= {"#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
_GROUPED = {
    mark: re.compile(
        rf"[-+]?[1-9](\d{{0,2}}([{other} '\u2019])\d{{3}}(\2\d{{3}})*|\d?(,\d\d)+,\d{{3}})"
        rf"([{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}


def value(cell: str, decimal: str = ".") -> float | None:
    """The number in a cell, given the decimal mark, or None."""
    if not cell.isascii():
        # Powers and fractions would pass for digits once normalised.
        if any(c.isnumeric() and not c.isdecimal() for c in cell):
            return None
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    # Python reads "1_2" as twelve, but in a table it is a name.
    if "_" in cell:
        return None
    if decimal == "." or "." not in cell:
        try:
            return float(cell.replace(decimal, "."))
        except ValueError:
            pass
    if _GROUPED[decimal].fullmatch(cell) and not (decimal == "," and cell.count(",") > 1):
        return float(re.sub(rf"[^-\d{decimal}]", "", cell).replace(decimal, "."))
    return None


@lru_cache(2**12)
def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return value(cell) is not None or value(cell, ",") is not None


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def is_text(cell: str) -> bool:
    return not is_missing(cell) and not is_number(cell)


@lru_cache(2**6)
def mostly_numbers(cells: tuple[str, ...]) -> bool:
    """A stray word leaves a column numeric, so that the word is reported rather than the column."""
    present = Counter(cell for cell in cells if cell.casefold() not in _MISSING)
    if plain(list(present)) is not None:
        return bool(present)
    return 2 * sum(n for cell, n in present.items() if is_number(cell)) >= present.total()


def plain(cells: list[str]) -> list[float] | None:
    """The numbers in cells if all are written as Python would: the usual and quick case."""
    try:
        return None if "_" in "".join(cells) else list(map(float, cells))
    except ValueError:
        return None


class Numerals:
    """Reads the numbers of one file, NaN for any other cell.

    Unless it is given, the decimal mark is settled by `sample`, or by the first later cell that
    has a mark. `whole` says that the numbers are counts.
    """

    def __init__(self, sample: Iterable[str], decimal: str | None, delimiter: str, whole: bool):
        self._decimal, self._delimiter, self._whole = decimal, delimiter, whole
        cells = list(dict.fromkeys(sample))
        self._bare = any(cell.isdecimal() and cell != "0" for cell in cells)
        self._decimal = decimal or self._settle(cells)

    def __call__(self, cell: str) -> float:
        if cell.isdecimal():
            return float(cell)
        self._decimal = self._decimal or self._settle([cell])
        number = value(cell, self._decimal or ".")
        return math.nan if number is None else number

    def each(self, cells: list[str]) -> list[float]:
        if (self._decimal == "." or "." not in "".join(cells)) and (numbers := plain(cells)):
            return numbers
        return list(map(self, cells))

    def hint(self, cell: str) -> str:
        """Words for a cell that the other decimal mark would read differently."""
        other = "point" if self._decimal == "," else "comma"
        number = value(cell, "." if other == "point" else ",")
        if number is None or not math.isfinite(number) or number == self(cell):
            return ""
        return f' (With decimal="{other}" it would be {number:.10g}.)'

    def _settle(self, cells: list[str]) -> str | None:
        if plain(cells) and any(re.search(r"\.(?!\d{3}$)", cell) for cell in cells):
            return "."
        marked = [(c, value(c), value(c, ",")) for c in cells if "." in c or "," in c]
        points = sum(point is not None and comma is None for _, point, comma in marked)
        commas = sum(point is None and comma is not None for _, point, comma in marked)
        if points or commas:
            return "." if points >= commas else ","
        cell = next((cell for cell, point, _ in marked if point is not None), None)
        return None if cell is None else self._either(cell)

    def _either(self, cell: str) -> str:
        """The decimal mark where all that shows it is like 1,200 or 1.200."""
        mark = "." if "." in cell else ","
        if self._whole and mark == self._delimiter:
            return "."
        if self._whole and self._bare and self._delimiter != ",":
            name = "point" if mark == "." else "comma"
            warn(f'Took the {name} in {cell} to mark thousands; if not, use decimal="{name}".')
            return "," if mark == "." else "."
        if mark == "." and not (self._delimiter == ";" and (self._bare or self._whole)):
            return "."
        raise InputError(
            f"The mark in {cell} could set off decimals or thousands: "
            'use decimal="point" or decimal="comma".'
        )
