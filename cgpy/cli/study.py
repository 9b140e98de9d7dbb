"""`cgpy study`: run the study in a TOML file, keep its tables, and print the summary."""

import warnings
from collections.abc import Iterator
from pathlib import Path

from cgpy.cli.options import Keywords
from cgpy.cli.terminal import number, print_lines, table
from cgpy.errors import InputError
from cgpy.studies import Study, StudyResult
from cgpy.studies.store import Store

_SHOWN_COLUMNS = ["replicates", "mean", "sd", "mc_error", "bias", "rmse", "coverage"]


def run_study(file: Path, folder: Path, replicates: int | None, running: Keywords) -> None:
    """Run or resume a study in `folder`. `running` has further arguments for `Study.run`."""
    with warnings.catch_warnings(record=True) as caught:
        study = Study.from_toml(file, replicates=replicates)
        # A study can take hours in a batch job, so a log gets progress too, as occasional lines.
        result = study.run(folder, progress=True, **running)
    if len(result.failures) == len(result.table):
        raise InputError(f"every replicate failed, first in {result.failures['error'].iloc[0]}")
    # A run that computes nothing adds no file, but this command promises the tables.
    store = Store(folder)
    if not store.has_tables:
        store.write_tables(result)

    messages = dict.fromkeys(str(warning.message) for warning in caught)
    notes = [f"Note: {text}".replace("retry_failed=True", "--retry-failed") for text in messages]
    print_lines([*_describe(result, folder), *notes])


def _describe(result: StudyResult, folder: Path) -> Iterator[str]:
    summary = result.summary()[_SHOWN_COLUMNS].dropna(axis=1, how="all")
    labels = summary.index.to_frame().itertuples(index=False)
    rows = [[*summary.index.names, *summary.columns]]
    for label, figures in zip(labels, summary.to_numpy(float), strict=True):
        rows.append([*map(str, label), *map(number, figures)])
    yield from table(rows)
    yield ""
    yield f"Seed {result.seed}. Every replicate is in {folder / 'table.csv'}, beside summary.csv."

    # The replicates that failed have a note of their own, from the run's warning.
    status = result.table["status"]
    doubtful = status[(status != "ok") & (result.table["error"] == "")]
    if len(doubtful):
        yield f"Note: {len(doubtful):,} replicates need a look; the first: {doubtful.iloc[0]}"
