"""Where an answer goes: words, JSON or CSV on standard output, and any files asked for."""

import csv
import io
import json
import math
import tempfile
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import typer

from cgpy.cli.terminal import Report, as_flags, printable, sentence
from cgpy.errors import ConvergenceWarning, DataWarning, InputError, PrecisionWarning
from cgpy.runtime.extras import require

PICTURES = (".png", ".pdf", ".svg")


class Answer(NamedTuple):
    """The report that JSON gives whole, the same in words and as rows, and the fit behind it."""

    report: Report
    describe: Callable[[Report], Iterable[str]]
    rows: Callable[[], list[Report]]
    fit: Any = None


@dataclass(frozen=True)
class Output:
    """It refuses at once whatever would otherwise fail only after the fit."""

    source: str
    json: bool = False
    csv: bool = False
    plot: Path | None = None
    save: Path | None = None

    def __post_init__(self) -> None:
        if self.json and self.csv:
            raise typer.BadParameter("give --json or --csv, not both.")
        if self.plot and self.plot.suffix.lower() not in PICTURES:
            raise typer.BadParameter(f"the name after --plot must end in {', '.join(PICTURES)}.")
        taken = [] if self.source == "-" else [Path(self.source).expanduser()]
        for path in filter(None, (self.save, self.plot)):
            _check_writable(path.expanduser(), taken)
            taken.append(path.expanduser())
        if self.plot:
            require("matplotlib", "plots")

    def publish(self, analyse: Callable[[], Answer]) -> None:
        """Run an analysis and give its answer, with the library's warnings as notes."""
        ours = (ConvergenceWarning, DataWarning, PrecisionWarning)
        with warnings.catch_warnings(record=True) as caught:
            for category in ours:
                warnings.simplefilter("always", category)
            answer = analyse()
            # Each fit's status already tells of its convergence.
            notes = (str(w.message) for w in caught if issubclass(w.category, ours[1:]))
            answer.report["notes"] = [sentence(as_flags(note)) for note in dict.fromkeys(notes)]
            # Neither a closed pipe nor a full disk may cost both the printed and the saved result.
            try:
                self._print(answer)
            finally:
                if self.save:
                    answer.fit.save(self.save)
                if self.plot:
                    _draw(answer.fit, self.plot.expanduser())

    def _print(self, answer: Answer) -> None:
        report = answer.report
        notes = [f"Note: {note}" for note in report["notes"]]
        if self.json:
            typer.echo(json.dumps(_plain(report), allow_nan=False))
        elif self.csv:
            typer.echo(as_csv(answer.rows()), nl=False)
            if report.get("status", "ok") != "ok":
                notes.append(f"Do not rely on this run: {sentence(report['status'])}")
            for note in notes:
                typer.echo(printable(note), err=True)
        else:
            typer.echo("\n".join(map(printable, [*answer.describe(report), *notes])))


def _check_writable(path: Path, taken: list[Path]) -> None:
    for other in taken:
        same = path.exists() and other.exists() and path.samefile(other)
        if same or path.resolve() == other.resolve():
            raise InputError(f"cannot write {path}: this command already reads or writes that file")
    if str(path) == "-" or (path.exists() and not path.is_file()):
        raise InputError(f"cannot write {path}: it is not an ordinary file")
    try:
        tempfile.TemporaryFile(dir=path.resolve().parent).close()
        if path.exists():
            path.open("ab").close()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _draw(fit: Any, path: Path) -> None:
    from cgpy.plots import overview

    figure, picture = require("matplotlib.figure", "plots").Figure(), io.BytesIO()
    overview(fit, figure=figure).savefig(picture, format=path.suffix[1:].lower(), dpi=130)
    path.write_bytes(picture.getvalue())


def _plain(value: Any) -> Any:
    """A report in JSON's own types, where a number that does not exist is null."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_csv(rows: list[Report]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows(map(_cell, row) for row in [*rows[:1], *(row.values() for row in rows)])
    return text.getvalue()


def _cell(value: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running a name as a formula."""
    value = _plain(value)
    if not isinstance(value, str):
        return int(value) if isinstance(value, bool) else value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(tuple("=+-@\uff1d\uff0b\uff0d\uff20")) else text
