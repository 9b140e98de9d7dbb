"""What a caller can say about a file, checked once."""

import codecs
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral, Real
from typing import Literal, get_args

from cgpy.errors import InputError
from cgpy.readers.wording import listed

Kind = Literal["labels", "counts", "spectrum", "table", "words"]
Axis = Literal["rows", "columns"]
Rank = Literal["domain", "kingdom", "phylum", "class", "order", "family", "genus", "species"]
Units = int | Literal["first"]
Column = str | int
"""A column's name, or its number counted from 1."""
Columns = Sequence[Column] | Column

_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "space": " ", "none": ""}
_DECIMAL_MARKS = {"point": ".", "comma": ","}


class _Options:
    """A group of options, each of which is None unless the caller gave it."""

    def any_given(self, *names: str) -> bool:
        """Whether the caller gave any of these options."""
        return any(getattr(self, name) is not None for name in names)

    def refuse(self, *names: str, reading: str) -> None:
        """Raise if any of these options was given, as it has no effect on what we are `reading`.

        To ignore it would let the caller believe that it had been applied.
        """
        for name in names:
            if self.any_given(name):
                raise InputError(f"The option {name!r} does not apply to {reading}.")


@dataclass
class Dialect(_Options):
    """How a table is written: see `read_counts`. None means that it is to be detected.

    `delimiter` and `decimal` are kept as characters, and `encoding` under Python's name for it.
    """

    header: bool | None = None
    skip: int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None

    def __post_init__(self) -> None:
        self.delimiter = _as_character("delimiter", self.delimiter, _DELIMITERS)
        self.decimal = _as_character("decimal", self.decimal, _DECIMAL_MARKS)
        if self.header is not None and not isinstance(self.header, bool):
            raise InputError(f"header must be True or False, not {self.header!r}; see skip=N.")
        if self.skip is not None and not (isinstance(self.skip, Integral) and self.skip >= 0):
            raise InputError(f"skip must be a number of lines, not {self.skip!r}.")
        if self.encoding is not None:
            self.encoding = _standard_encoding_name(self.encoding)


@dataclass
class Choices(_Options):
    """Which counts to take from a file: see `read_counts`. None means that it is to be detected."""

    kind: Kind | None = None
    samples: Axis | None = None
    column: Columns | None = None
    count: Column | None = None
    group: Column | None = None
    ignore: Columns | None = None
    label: str | float | None = None
    pool: bool = False
    ignore_case: bool = False
    keep: Sequence[str] | str | None = None
    rank: Rank | None = None
    incidence: bool | None = None
    units: Units | None = None

    def __post_init__(self) -> None:
        _check_one_of("kind", self.kind, get_args(Kind))
        _check_one_of("samples", self.samples, get_args(Axis))
        if self.samples and self.kind not in (None, "table"):
            raise InputError(f'samples="{self.samples}" is for a table, not kind="{self.kind}".')
        check_flag("pool", self.pool)
        check_flag("ignore_case", self.ignore_case)
        _check_one_of("rank", self.rank, get_args(Rank))
        if self.incidence is not None:
            check_flag("incidence", self.incidence)
        is_number = isinstance(self.units, Integral) and self.units is not True and self.units > 0
        if not (is_number or self.units in (None, "first")):
            raise InputError(f'units must be a number from 1, or "first", not {self.units!r}.')
        if isinstance(self.units, Integral):
            self.units = int(self.units)
        if self.units is not None and self.incidence is False:
            raise InputError("units is for incidence data, so it cannot go with incidence=False.")
        names = [self.keep] if isinstance(self.keep, str) else self.keep or []
        if not (isinstance(names, Sequence) and all(isinstance(name, str) for name in names)):
            raise InputError(f"keep must be a name or a list of names, not {self.keep!r}.")

    def refuse_pool(self, what: str) -> None:
        """Raise if the caller asked to pool samples that cannot be added up."""
        if self.pool:
            raise InputError(f"The samples cannot be pooled: they are {what}.")

    @cached_property
    def kept(self) -> set[str]:
        """The names in `keep`, in lower case. Text is one name, or a list with commas."""
        names = [self.keep, *self.keep.split(",")] if isinstance(self.keep, str) else self.keep
        return {name.strip().casefold() for name in names or ()} - {""}


@dataclass
class PointChoices:
    """Which points to take from a file: see `read_points`. `errors` is None if none are wanted."""

    columns: Columns | None
    ignore: Columns | None
    drop_missing: bool
    keep_missing: bool
    sentinels: bool | Sequence[float]
    errors: bool | Columns | None

    def __post_init__(self) -> None:
        check_flag("drop_missing", self.drop_missing)
        check_flag("keep_missing", self.keep_missing)
        if self.drop_missing and self.keep_missing:
            raise InputError("Use drop_missing=True or keep_missing=True, not both.")
        if self.errors is False:
            self.errors = None
        is_list = isinstance(self.sentinels, list | tuple)
        is_list = is_list and all(isinstance(x, Real) for x in self.given_sentinels or ())
        if not (is_list or isinstance(self.sentinels, bool)):
            raise InputError(
                f"sentinels must be True, False or a list of numbers, not {self.sentinels!r}."
            )

    @property
    def allows_gaps(self) -> bool:
        """Whether a missing cell is no error."""
        return self.drop_missing or self.keep_missing

    @property
    def given_sentinels(self) -> Sequence[float] | None:
        """The numbers that stand for a missing value, or None if they are to be detected."""
        if isinstance(self.sentinels, bool):
            return None if self.sentinels else ()
        return self.sentinels


def check_flag(option: str, value: object) -> None:
    """Accept only True and False, since text such as "no" would count as true."""
    if value not in (True, False):
        raise InputError(f"{option} must be True or False, not {value!r}.")


def _check_one_of(option: str, value: object, allowed: Sequence[str]) -> None:
    if value is not None and value not in allowed:
        raise InputError(f"{option} must be one of {listed(allowed)}, not {value!r}.")


def _as_character(option: str, value: str | None, by_name: dict[str, str]) -> str | None:
    """The character that the caller gave, either as itself or by its name."""
    if value is None or value in by_name.values():
        return value
    _check_one_of(option, value, list(by_name))
    return by_name[value]


def _standard_encoding_name(encoding: str) -> str:
    try:
        # `codecs.lookup` alone would accept codecs that are not for text, such as rot13.
        "a".encode(encoding)
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f'encoding must name a text encoding, such as "cp1252", not {encoding!r}.'
        ) from None
    return codecs.lookup(encoding).name
