"""What a caller can say about a file, checked once."""

import codecs
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Literal, get_args

from cgpy.errors import InputError
from cgpy.readers.wording import listed

Kind = Literal["labels", "counts", "spectrum", "table", "words"]
Axis = Literal["rows", "columns"]
Column = str | int
Columns = Sequence[Column] | Column

DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "space": " ", "none": ""}
MARKS = {"point": ".", "comma": ","}


class _Options:
    def refuse(self, form: str, *names: str) -> None:
        """An option that would have no effect is an error, lest the caller believe that it had."""
        for name in names:
            if getattr(self, name) is not None:
                raise InputError(f"The option {name!r} does not apply to {form}.")


@dataclass
class Dialect(_Options):
    """How a table is written. None means that it is detected."""

    header: bool | None = None
    skip: int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None

    def __post_init__(self) -> None:
        self.delimiter = _character("delimiter", self.delimiter, DELIMITERS)
        self.decimal = _character("decimal", self.decimal, MARKS)
        if self.header is not None and not isinstance(self.header, bool):
            raise InputError(f"header must be True or False, not {self.header!r}; see skip=N.")
        if self.skip is not None and not (isinstance(self.skip, Integral) and self.skip >= 0):
            raise InputError(f"skip must be a number of lines, not {self.skip!r}.")
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, TypeError, ValueError):
                raise InputError(f"{self.encoding!r} is no encoding; one is cp1252.") from None
            self.encoding = codecs.lookup(self.encoding).name


@dataclass
class Choices(_Options):
    """Which counts to take from a file: the arguments of `read_counts`."""

    kind: Kind | None = None
    samples: Axis | None = None
    column: Columns | None = None
    count: Column | None = None
    group: Column | None = None
    ignore: Columns | None = None
    label: str | float | None = None
    pool: bool = False
    ignore_case: bool = False

    def __post_init__(self) -> None:
        for name, value, valid in (("kind", self.kind, Kind), ("samples", self.samples, Axis)):
            if value not in (None, *get_args(valid)):
                raise InputError(f"{name} must be one of {listed(get_args(valid))}, not {value!r}.")
        if self.samples and self.kind not in (None, "table"):
            raise InputError(f'samples="{self.samples}" is for a table, not kind="{self.kind}".')
        for name in ("pool", "ignore_case"):
            check_flag(name, getattr(self, name))


def check_flag(name: str, value: object) -> None:
    """Text such as "no" would count as true."""
    if value not in (True, False):
        raise InputError(f"{name} must be True or False, not {value!r}.")


def _character(option: str, value: str | None, named: dict[str, str]) -> str | None:
    if value is None or value in named.values():
        return value
    if not isinstance(value, str) or value not in named:
        raise InputError(f"{option} must be one of {listed(list(named))}, not {value!r}.")
    return named[value]
