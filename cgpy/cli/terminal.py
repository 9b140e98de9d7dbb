"""Text for a terminal: error messages, numbers and tables, with control characters made safe."""

import math
import os
import re
import shlex
import sys
from collections.abc import Iterable, Sequence

import typer

# A keyword argument of the library that is also an option, as in kind="labels" or header=False.
_KEYWORD_ARGUMENT = re.compile(
    r"\b(?P<name>kind|samples|columns?|count|group|ignore|ignore_case|label|pool|drop_missing"
    r"|keep|rank|incidence|units|errors|min_frequency|by|missing|transform|merge|warmup|thin|sentinels"
    r'|header|skip|delimiter|decimal|encoding|sheet|method|kernel|preset)=(?P<value>"[^"]+"|\w+)'
    r"(,(?= group=))?"
)
_SPELT_OTHERWISE = {
    "errors=True": "--errors auto",
    "keep_missing=True": "--missing integrate",
    "sentinels=False": "--sentinels none",
}
_SENTINELS = re.compile(r"sentinels=\[([^\]]*)\]")
_TRANSFORMS = re.compile(r"transform=\{.*\}")
_SAFE_IN_A_SHELL = re.compile(r"[\w,.-]+")
_STANDARD_ERROR = 2
_CLEAR_LINE = b"\r\x1b[2K"
_SHOW_CURSOR = b"\x1b[?25h"


def print_lines(lines: Iterable[str]) -> None:
    """Write lines on standard output."""
    typer.echo("\n".join(map(printable, lines)))


def print_error(message: str) -> None:
    """Write a message as one line on standard error."""
    # Typer passes on the words that its validator puts before a wrong choice.
    message = message.replace(": Value error, ", ": ", 1)
    on_one_line = " ".join(message.split())
    typer.echo(f"cgpy: error: {printable(on_one_line)}", err=True)


def erase_progress() -> None:
    """Clear the bar's line and show the cursor again, without waiting for any lock."""
    if os.isatty(_STANDARD_ERROR):
        os.write(_STANDARD_ERROR, _CLEAR_LINE + _SHOW_CURSOR)


def as_flags(message: str) -> str:
    """A library's message, with the keyword arguments that it names spelt as options."""

    def flag(match: re.Match[str]) -> str:
        name = match["name"].replace("_", "-")
        value = match["value"].strip('"')
        if value == "True":
            return f"--{name}"
        if value == "False":
            return f"--no-{name}"
        return f"--{name} {value if _SAFE_IN_A_SHELL.fullmatch(value) else shlex.quote(value)}"

    for keyword, option in _SPELT_OTHERWISE.items():
        message = message.replace(keyword, option)
    message = _SENTINELS.sub(lambda x: f"--sentinels={x[1].replace(' ', '')}", message)
    message = _TRANSFORMS.sub(_transform_flags, message)
    return _KEYWORD_ARGUMENT.sub(flag, message)


def _transform_flags(match: re.Match[str]) -> str:
    pairs = re.findall(r"""(?:'([^']*)'|"([^"]*)"): '([^']*)'""", match[0])
    words = (f"{name or other}={kind}" for name, other, kind in pairs)
    return " ".join(f"--transform {shlex.quote(word)}" for word in words)


def printable(text: str) -> str:
    """Text with control characters escaped, so that a name in a file cannot steer the terminal.

    So is any character that the encoding of standard output lacks.
    """
    shown = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
    encoding = sys.stdout.encoding or "ascii"
    return shown.encode(encoding, "backslashreplace").decode(encoding)


def sentence(text: str) -> str:
    """Text with a full stop; a capital is not added, since it may start with a symbol."""
    return text if text.endswith((".", "?")) else f"{text}."


def number(value: float, sd: float = 0) -> str:
    """A number rounded to the second digit of its sd, or without one to three digits.

    Digits before the decimal point are never rounded away. A number that is not finite is "-".
    """
    if not math.isfinite(value):
        return "-"
    if 1e-15 < sd < math.inf:
        return fixed(value, decimals=max(0, 1 - math.floor(math.log10(sd))))
    return fixed(value, decimals=0) if abs(value) >= 100 else f"{value:.3g}"


def fixed(value: float, decimals: int) -> str:
    """A number with that many decimals, or "-" if it is not finite."""
    return f"{value:,.{decimals}f}" if math.isfinite(value) else "-"


def table(rows: Sequence[Sequence[str]], left: int = 1) -> list[str]:
    """Rows as aligned lines: the first `left` columns to the left, the others to the right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    lines = []
    for row in cells:
        padded = []
        for column, (cell, width) in enumerate(zip(row, widths, strict=True)):
            padding = " " * (width - _width(cell))
            padded.append(cell + padding if column < left else padding + cell)
        lines.append("  ".join(padded).rstrip())
    return lines


def _width(text: str) -> int:
    """The terminal's columns that a text takes; Rich is loaded only if it is needed."""
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)
