"""`cgpy show`: the report of a saved result, or the summary of a study's folder."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cgpy.cli import mixture, species
from cgpy.cli.output import Answer
from cgpy.cli.terminal import Report, number, table
from cgpy.errors import DataWarning, InputError, warn
from cgpy.inference.status import warn_unless_ok
from cgpy.loading import load
from cgpy.mixture import MixtureFit
from cgpy.species import SpeciesFit


def answer(path: Path, sizes: list[int], plot: bool) -> Answer:
    path = path.expanduser()
    result, source = _study(path) if path.is_dir() else load(path), {"file": str(path)}
    if isinstance(result, SpeciesFit):
        return species.answer(result, source | {"read_as": "a saved fit"}, sizes)
    kind = type(result).__name__
    if sizes:
        raise InputError(f"--predict needs a saved SpeciesFit, and {path} holds a {kind}")
    if plot and not isinstance(result, MixtureFit):
        raise InputError(f"--plot needs a SpeciesFit or a MixtureFit, and {path} holds a {kind}")
    if isinstance(result, MixtureFit) and not result.batch_shape:
        return mixture.answer(result, source)
    if not hasattr(result, "summary"):
        raise InputError(f"{path} holds a {kind}, which has no summary: open it with cgpy.load")
    if isinstance(status := getattr(result, "status", None), str | np.ndarray):
        names = getattr(getattr(result, "sample", result), "names", None)
        warn_unless_ok(status, names, DataWarning)
    rows = result.summary().dropna(axis=1, how="all").reset_index().to_dict("records")
    return Answer({**source, "kind": kind, "summary": rows}, _describe, lambda: rows, result)


def _study(folder: Path) -> Any:
    import pandas as pd

    from cgpy.studies import StudyResult
    from cgpy.studies.store import Store

    if not (folder / "study.json").is_file():
        raise InputError(f"{folder} is a folder that holds no study")
    seed = Store(folder).read_specification()["seed"]
    if not (file := folder / "table.csv").is_file():
        raise InputError(f"{folder} has no table.csv yet: `cgpy study` writes it when it finishes")
    try:
        rows = pd.read_csv(
            file, keep_default_na=False, na_values=[""], float_precision="round_trip"
        )
        rows["error"] = rows["error"].fillna("")
        factors = tuple(rows.columns[: list(rows.columns).index("replicate")])
    except (ValueError, KeyError):
        raise InputError(f"{file} is damaged: `cgpy study` writes it again") from None
    rows = rows.fillna(dict.fromkeys(factors, ""))
    if doubtful := int((rows["status"] != "ok").sum()):
        warn(f"{doubtful:,} of {len(rows):,} replicates failed or need a look: see {file}")
    return StudyResult(rows, factors, seed)


def _describe(report: Report) -> Iterator[str]:
    rows = report["summary"]
    yield f"Read {report['file']} as a {report['kind']}."
    yield ""
    cells = [[number(x) if isinstance(x, float) else str(x) for x in row.values()] for row in rows]
    yield from table([list(rows[0]), *cells]) if rows else ["It has no estimates."]
