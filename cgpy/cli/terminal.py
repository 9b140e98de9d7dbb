"""What the command writes: results on standard output, errors and progress on standard error."""

import json
import math
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import typer

from cgpy.errors import ConvergenceWarning, DataWarning, PrecisionWarning

Report = dict[str, Any]

_KEYWORD = re.compile(
    r"\b(kind|samples|columns?|count|group|ignore|ignore_case|label|pool|drop_missing|header|skip"
    r'|delimiter|decimal|encoding|sheet)=("\w+"|\w+)'
)


def publish(
    analyse: Callable[[], Report], describe: Callable[[Report], Iterable[str]], as_json: bool
) -> None:
    """Run an analysis and print it as words or as JSON, with the library's warnings as notes."""
    ours = (ConvergenceWarning, DataWarning, PrecisionWarning)
    with warnings.catch_warnings(record=True) as caught:
        for category in ours:
            warnings.simplefilter("always", category)
        report = analyse()
    # Each fit's status already tells of its convergence.
    notes = (str(w.message) for w in caught if issubclass(w.category, ours[1:]))
    report["notes"] = [sentence(as_flags(note)) for note in dict.fromkeys(notes)]
    if as_json:
        typer.echo(json.dumps(_plain(report), allow_nan=False))
    else:
        lines = [*describe(report), *(f"Note: {note}" for note in report["notes"])]
        typer.echo("\n".join(map(printable, lines)))


def complain(message: str) -> None:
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


def _plain(value: Any) -> Any:
    """A report in JSON's own types, where a number that does not exist is null."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextmanager
def progress(task: str) -> Iterator[Callable[[int, int], None] | None]:
    """A callback that draws a bar on a terminal and erases it at the end; None elsewhere."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, refresh_per_second=5) as bar:
        line = bar.add_task("Compiling", total=None)
        yield lambda done, total: bar.update(line, description=task, completed=done, total=total)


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
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in cells
    ]
