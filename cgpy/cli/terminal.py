"""What the command writes: results on standard output, errors and progress on standard error."""

import math
import os
import re
import sys
from collections.abc import Sequence
from typing import Any

import typer

Report = dict[str, Any]

_KEYWORD = re.compile(
    r"\b(kind|samples|columns?|count|group|ignore|ignore_case|label|pool|drop_missing|header|skip"
    r'|delimiter|decimal|encoding|sheet|method|kernel|preset)=("\w+"|\w+)'
)


def complain(message: str) -> None:
    # Typer passes on its validator's preamble to a wrong choice.
    message = message.replace(": Value error, ", ": ", 1)
    typer.echo(f"cgpy: error: {printable(' '.join(message.split()))}", err=True)


def as_flags(message: str) -> str:
    """A library's message, with the keyword arguments that it names spelt as options."""

    def flag(match: re.Match[str]) -> str:
        name, value = match[1].replace("_", "-"), match[2].strip('"')
        return {"True": f"--{name}", "False": f"--no-{name}"}.get(value, f"--{name} {value}")

    return _KEYWORD.sub(flag, message)


def printable(text: str) -> str:
    """Text with control characters escaped, so that a name in a file cannot steer the terminal."""
    shown = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
    encoding = sys.stdout.encoding or "ascii"
    return shown.encode(encoding, "backslashreplace").decode(encoding)


def erase_progress() -> None:
    """Clear the bar's line and show the cursor again, without waiting for any lock."""
    if os.isatty(2):
        os.write(2, b"\r\x1b[2K\x1b[?25h")


def sentence(text: str) -> str:
    """Text with a full stop; a capital is not added, since it may start with a symbol."""
    return text if text.endswith((".", "?")) else f"{text}."


def number(value: float, sd: float = 0) -> str:
    """Rounded to the second digit of its sd, or else to three digits; never before the point."""
    if not math.isfinite(value):
        return "-"
    if 1e-15 < sd < math.inf:
        return f"{value:,.{max(0, 1 - math.floor(math.log10(sd)))}f}"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    """Rows as aligned lines: the first column to the left, the others to the right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]

    def line(row: list[str]) -> str:
        gaps = [" " * (width - _width(cell)) for width, cell in zip(widths, row, strict=True)]
        return "  ".join([row[0] + gaps[0], *map(str.__add__, gaps[1:], row[1:])]).rstrip()

    return [line(row) for row in cells]


def _width(text: str) -> int:
    """The terminal's columns that a text takes; Rich is loaded only if it is needed."""
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)
