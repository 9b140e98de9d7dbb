"""`cgpy show`: the report of a saved result, or the summary of a study's folder."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from cgpy.cli import mixture
from cgpy.cli.answers import both_models, comparison, rare_model
from cgpy.cli.output import Answer, Row
from cgpy.cli.terminal import number, table
from cgpy.errors import DataWarning, InputError, warn
from cgpy.inference.status import OK, warn_unless_ok
from cgpy.loading import load
from cgpy.mixture import MixtureFit
from cgpy.results.fit import Fit
from cgpy.species import GroupComparison, RareSpeciesFit, SpeciesFit

if TYPE_CHECKING:
    from cgpy.studies import StudyResult


def answer(path: Path, sizes: list[int], wants_plot: bool) -> Answer:
    """The report that `cgpy species` or `cgpy mixture` would give, or else the result's summary."""
    path = path.expanduser()
    result = _read_study(path) if path.is_dir() else load(path)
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
        return mixture.answer(result, str(path))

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
    """The last finished run, from its table.csv: the study's own functions are not at hand."""
    import pandas as pd

    from cgpy.studies import StudyResult
    from cgpy.studies.store import Store

    if not (folder / "study.json").is_file():
        raise InputError(f"{folder} is a folder that holds no study")
    seed = Store(folder).read_specification()["seed"]
    file = folder / "table.csv"
    if not file.is_file():
        raise InputError(f"{folder} has no table.csv yet: `cgpy study` writes it when it finishes")
    try:
        # Only an empty cell is missing: "NA" can be a factor's value.
        rows = pd.read_csv(
            file, keep_default_na=False, na_values=[""], float_precision="round_trip"
        )
        rows["error"] = rows["error"].fillna("")
        columns = list(rows.columns)
        factors = tuple(columns[: columns.index("replicate")])
    except (ValueError, KeyError):
        raise InputError(f"{file} is damaged: `cgpy study` writes it again") from None
    rows = rows.fillna(dict.fromkeys(factors, ""))

    doubtful = int((rows["status"] != OK).sum())
    if doubtful:
        warn(f"{doubtful:,} of {len(rows):,} replicates failed or need a look: see {file}")
    return StudyResult(rows, factors, seed)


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
