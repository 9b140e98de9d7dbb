"""`cgpy show`: the report of a saved result, or the summary of a study's folder."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from cgpy.cli import mixture
from cgpy.cli.answers import both_models, comparison, rare_model
from cgpy.cli.options import Keywords
from cgpy.cli.output import Answer, Row
from cgpy.cli.terminal import number, table
from cgpy.errors import DataWarning, InputError, warn
from cgpy.inference.status import warn_unless_ok
from cgpy.loading import load
from cgpy.mixture import MixtureFit
from cgpy.results.fit import Fit
from cgpy.species import GroupComparison, RareSpeciesFit, SpeciesFit

if TYPE_CHECKING:
    from cgpy.studies import StudyResult


def answer(path: Path, sizes: list[int], merging: Keywords, wants_plot: bool) -> Answer:
    """The report that `cgpy species` or `cgpy mixture` would give, or else the result's summary."""
    path = path.expanduser()
    result = _read_study(path) if path.is_dir() else load(path)
    if merging and not (isinstance(result, MixtureFit) and not result.batch_shape):
        raise InputError(f"--merge and --groups need the fit of one mixture, which {path} is not")
    if isinstance(result, SpeciesFit):
        return both_models.answer(result, str(path), "a saved fit", sizes)
    if isinstance(result, RareSpeciesFit) and rare_model.stands_alone(result):
        return rare_model.answer(result, str(path), "a saved fit", sizes)

    kind = type(result).__name__
    if sizes:
        raise InputError(f"--predict needs a saved SpeciesFit, and {path} holds a {kind}")
    if isinstance(result, GroupComparison):
        return comparison.answer(result, str(path), "a saved comparison")
    drawable = result if isinstance(result, MixtureFit | RareSpeciesFit) else None
    if wants_plot and drawable is None:
        raise InputError(f"--plot needs a fit or a comparison, and {path} holds a {kind}")
    if isinstance(result, MixtureFit) and not result.batch_shape:
        return mixture.answer(result, str(path), merging)

    # What is left is another fit, a cross-validation or a study. Each has a summary.
    if isinstance(result, Fit):
        warn_unless_ok(result.status, result.names, DataWarning)
    rows = result.summary().dropna(axis=1, how="all").reset_index().to_dict("records")
    return Answer(
        report={"file": str(path), "kind": kind, "summary": rows},
        words=lambda: _describe(path, kind, rows),
        rows=lambda: rows,
        fit=drawable,
    )


def _read_study(folder: Path) -> "StudyResult":
    """The results so far, with a note of what is unfinished and of each kind of trouble."""
    from cgpy.studies import StudyResult

    result = StudyResult.from_folder(folder)
    if result.unfinished:
        total = len(result.table) + result.unfinished
        warn(f"{len(result.table):,} of {total:,} replicates are finished so far")
    for note in result._notes().values():
        warn(note)
    return result


def _describe(path: Path, kind: str, rows: Sequence[Row]) -> Iterator[str]:
    yield f"Read {path} as a {kind}."
    yield ""
    if not rows:
        yield "It has no estimates."
        return
    headings = list(rows[0].keys())
    cells = [[_cell(value) for value in row.values()] for row in rows]
    yield from table([headings, *cells])


def _cell(value: object) -> str:
    return number(value) if isinstance(value, float) else str(value)
