"""Where an answer goes: words, JSON or CSV on standard output, and any files asked for."""

import csv
import io
import json
import math
import tempfile
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

import typer

from cgpy.cli.terminal import as_flags, print_lines, printable, sentence
from cgpy.errors import ConvergenceWarning, DataWarning, InputError, PrecisionWarning
from cgpy.runtime.extras import require

if TYPE_CHECKING:
    from cgpy.plots.overviews import Drawable

Row = Mapping[str, object]
"""One row of a table, by the names of the columns."""

_PICTURE_SUFFIXES = (".png", ".pdf", ".svg")
# A spreadsheet takes a cell that starts with one of these, or its full-width form, as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")


class Answer(NamedTuple):
    """A command's result, in each form in which it can be printed.

    Attributes:
        report: All the figures, for --json.
        words: Makes the lines of the report in plain words.
        rows: Makes the rows for --csv.
        fit: What --save and --plot use, if the result is a fit that they can take.
        status: A status that the rows have no column for. With --csv it becomes a note.
        drawing: Keywords of `overview`.
    """

    report: Mapping[str, object]
    words: Callable[[], Iterable[str]]
    rows: Callable[[], Sequence[Row]]
    fit: "Drawable | None" = None
    status: str = "ok"
    drawing: Mapping[str, Any] = MappingProxyType({})


@dataclass(frozen=True)
class Output:
    """The output options of a command that reads the file `source`, or several.

    They are checked at once, so that a mistake in them does not show only after a long fit.
    """

    source: str | Sequence[str]
    json: bool = False
    csv: bool = False
    plot: Path | None = None
    save: Path | None = None

    def __post_init__(self) -> None:
        if self.json and self.csv:
            raise typer.BadParameter("give --json or --csv, not both.")
        if self.plot and self.plot.suffix.lower() not in _PICTURE_SUFFIXES:
            suffixes = ", ".join(_PICTURE_SUFFIXES)
            raise typer.BadParameter(f"the name after --plot must end in {suffixes}.")
        sources = [self.source] if isinstance(self.source, str) else self.source
        in_use = [Path(source).expanduser() for source in sources if source != "-"]
        for path in (self.save, self.plot):
            if path is not None:
                _check_writable(path.expanduser(), in_use)
                in_use.append(path.expanduser())
        if self.plot:
            require("matplotlib", "plots")

    def publish(self, analyse: Callable[[], Answer]) -> None:
        """Run an analysis and give its answer, with the library's warnings as notes."""
        with warnings.catch_warnings(record=True) as caught:
            for category in (ConvergenceWarning, DataWarning, PrecisionWarning):
                warnings.simplefilter("always", category)
            answer = analyse()
            # Neither a closed pipe nor a full disk may cost both the printed and the saved result.
            try:
                self._print(answer, _as_notes(caught))
            finally:
                self._write_files(answer)

    def _print(self, answer: Answer, notes: list[str]) -> None:
        note_lines = [f"Note: {note}" for note in notes]
        if self.json:
            report = {**answer.report, "notes": notes}
            typer.echo(json.dumps(_in_json_types(report), allow_nan=False))
        elif self.csv:
            typer.echo(as_csv(answer.rows()), nl=False)
            if answer.status != "ok":
                note_lines.append(f"Do not rely on this run: {sentence(answer.status)}")
            for line in note_lines:
                typer.echo(printable(line), err=True)
        else:
            print_lines([*answer.words(), *note_lines])

    def _write_files(self, answer: Answer) -> None:
        if answer.fit is None:
            return
        if self.save:
            answer.fit.save(self.save)
        if self.plot:
            _write_overview(answer.fit, answer.drawing, self.plot.expanduser())


def _as_notes(caught: list[warnings.WarningMessage]) -> list[str]:
    """Each distinct warning about the data or the precision. The status tells of convergence."""
    messages = [
        str(warning.message)
        for warning in caught
        if issubclass(warning.category, DataWarning | PrecisionWarning)
    ]
    return [sentence(as_flags(message)) for message in dict.fromkeys(messages)]


def _check_writable(path: Path, in_use: list[Path]) -> None:
    for other in in_use:
        is_same_file = path.exists() and other.exists() and path.samefile(other)
        if is_same_file or path.resolve() == other.resolve():
            raise InputError(f"cannot write {path}: this command already reads or writes that file")
    if str(path) == "-" or (path.exists() and not path.is_file()):
        raise InputError(f"cannot write {path}: it is not an ordinary file")
    # Try the folder and the file, in ways that change neither.
    try:
        tempfile.TemporaryFile(dir=path.resolve().parent).close()
        if path.exists():
            path.open("ab").close()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _write_overview(fit: "Drawable", drawing: Mapping[str, Any], path: Path) -> None:
    from cgpy.plots import overview

    figure = overview(fit, figure=require("matplotlib.figure", "plots").Figure(), **drawing)
    # Drawn in memory first, so that a failure leaves an older picture as it was.
    picture = io.BytesIO()
    figure.savefig(picture, format=path.suffix.removeprefix(".").lower(), dpi=130)
    path.write_bytes(picture.getvalue())


def _in_json_types(value: object) -> object:
    """A report, or a part of one, in JSON's own types. A number that is not finite is None."""
    # This finds NumPy's arrays and scalars without importing it.
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _in_json_types(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_in_json_types(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def as_csv(rows: Sequence[Row]) -> str:
    """The rows as CSV, under a line with the names of the columns."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    if rows:
        writer.writerow(map(_csv_cell, rows[0].keys()))
    for row in rows:
        writer.writerow(map(_csv_cell, row.values()))
    return text.getvalue()


def _csv_cell(value: object) -> object:
    value = _in_json_types(value)
    if isinstance(value, bool):
        return int(value)
    if not isinstance(value, str):
        return value
    text = printable(value)
    # An apostrophe keeps a spreadsheet from running a name as a formula.
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
