"""What the first values of a column, and the names beside it, say against its holding counts."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise

from cgpy.readers.text import taxa
from cgpy.readers.text.numerals import is_number, is_whole, parse_number

# Fewer numbers than these may count up by chance.
_SHORTEST_SERIAL = 5
# Annotations stand before the counts or after them, so they are sought among so many at each end.
_COLUMNS_AT_AN_END = 12
_STEM = re.compile(r"(\D*?)[ _.-]?\d.*|(.+?)[ _.-].+")


def at_the_ends(columns: Sequence[int]) -> list[int]:
    """The first and the last few of some columns."""
    if len(columns) <= 2 * _COLUMNS_AT_AN_END:
        return list(columns)
    return [*columns[:_COLUMNS_AT_AN_END], *columns[-_COLUMNS_AT_AN_END:]]


def as_numbers(cells: Iterable[str]) -> list[float]:
    """Cells read roughly, with 0 for whatever is not a number."""
    return [parse_number(cell) or parse_number(cell, ",") or 0 for cell in cells]


def are_whole(cells: Iterable[str]) -> bool:
    """Whether at least half of the distinct numbers, zeros aside, could be counts."""
    numbers = [cell for cell in set(cells) - {"0", "0.0"} if cell.isdecimal() or is_number(cell)]
    return 2 * sum(map(is_whole, numbers)) >= len(numbers)


def are_serial(cells: Sequence[str]) -> bool:
    """Whether cells number the rows: 1, 2, 3 and so on, from any start."""
    if len(cells) < _SHORTEST_SERIAL or not all(x.isdecimal() and len(x) < 20 for x in cells):
        return False
    return all(int(later) == int(earlier) + 1 for earlier, later in pairwise(cells))


def are_too_even(cells: Sequence[str]) -> bool:
    """Whether numbers vary far less than counts can, as years and the lengths of amplicons do.

    For Poisson counts, which vary least, sum (x - mean)^2 / mean is chi-squared with k = n - 1
    degrees of freedom, and is below x with probability at most (x / 2)^(k / 2) / Gamma(k / 2 + 1).
    """
    numbers = []
    for cell in filter(None, cells):
        numbers += as_numbers([cell])
        if not 5 <= numbers[-1] < 1e15:
            return False
    if len(numbers) < 2:
        return False
    mean = sum(numbers) / len(numbers)
    # The twelfth is the variance that rounding to whole numbers hides.
    statistic = sum((number - mean) ** 2 + 1 / 12 for number in numbers) / mean
    half_k = (len(numbers) - 1) / 2
    log_probability = half_k * math.log(statistic / 2) - math.lgamma(half_k + 1)
    are_years = min(numbers) >= 1900 and max(numbers) <= 2100
    return log_probability < math.log(0.05 if are_years else 1e-4)


def in_series(names: Sequence[str]) -> list[bool]:
    """For each name, whether two others are like it: OTU_1 and OTU_2, or scientific names."""
    shapes = list(map(_shape, names))
    sizes = Counter(shapes)
    return [sizes[shape] > 2 for shape in shapes]


def _shape(name: str) -> str:
    if taxa.is_scientific(name):
        return "a scientific name"
    stem = _STEM.fullmatch(name[:100])
    return f"{stem[1] or stem[2] or ''}..." if stem else name
