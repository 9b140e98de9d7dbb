"""Each way of splitting lines into cells. All give rows with their line numbers."""

import csv
import re
from collections.abc import Iterable

from cgpy.errors import InputError, warn
from cgpy.readers.text.cells import Rows

# re.ASCII keeps a no-break space inside its word, as in the number 1 200.
_QUOTED_OR_BARE_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)', re.ASCII)
_QUOTED_LINE = re.compile(r'\s*"((?:[^"]|"")*)"\s*')


def as_csv(lines: Iterable[str], delimiter: str) -> Rows:
    """Split at a delimiter. A cell in quotation marks may hold delimiters and line ends."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    first_line = 1
    warned = False
    try:
        for cells in reader:
            # Unpaired quotation marks, as in a list of a text's tokens, join the rows between them.
            if reader.line_num > first_line and not warned and _holds_rows(cells, delimiter):
                warn(f"Took lines {first_line} to {reader.line_num} as one row: quotes join them.")
                warned = True
            yield first_line, cells
            first_line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"Line {first_line} is not valid CSV ({error}): check its quotation marks."
        ) from None


def _holds_rows(cells: list[str], delimiter: str) -> bool:
    return any("\n" in cell and delimiter in cell for cell in cells)


def at_every_tab(lines: Iterable[str]) -> Rows:
    """Split at tabs, taking a quotation mark as an ordinary character."""
    return enumerate((line.split("\t") for line in lines), 1)


def at_spaces(lines: Iterable[str]) -> Rows:
    """Split at runs of white space, except inside quotation marks."""
    for number, line in enumerate(lines, 1):
        if line.isascii() and '"' not in line:
            cells = line.split()
        else:
            cells = [quoted or bare for quoted, bare in _QUOTED_OR_BARE_WORD.findall(line)]
        # The comment "# x y" may be a header of two columns, so its sign is not a cell.
        if len(cells) > 1 and cells[0] == "#":
            cells = [f"# {cells[1]}", *cells[2:]]
        yield number, cells


def by_pattern(lines: Iterable[str], pattern: re.Pattern[str]) -> Rows:
    """Take the groups of a pattern as the cells. A line that does not match is split at spaces."""
    for number, line in enumerate(lines, 1):
        match = pattern.fullmatch(line)
        cells = list(match.groups("")) if match else line.split()
        yield number, cells


def whole_lines(lines: Iterable[str]) -> Rows:
    """Take each line as one cell, without any quotation marks around it."""
    for number, line in enumerate(lines, 1):
        if '"' in line:
            quoted = _QUOTED_LINE.fullmatch(line)
            if quoted:
                line = quoted[1].replace('""', '"')
        yield number, [line]
