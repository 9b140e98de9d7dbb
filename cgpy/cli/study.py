"""`cgpy study`: run the study in a TOML file, keep its tables, and print the summary."""

import warnings
from collections.abc import Iterator
from pathlib import Path

from cgpy.cli.options import Keywords
from cgpy.cli.terminal import number, print_lines, table
from cgpy.errors import InputError
from cgpy.studies import Study, StudyResult
from cgpy.studies.folder.store import Store

_SHOWN_COLUMNS = ["replicates", "mean", "sd", "mc_error", "bias", "rmse", "coverage"]
_COUNTS_OF_TROUBLE = ["failed", "not_converged", "warned", "nan"]


def run_study(file: Path, folder: Path, replicates: int | None, running: Keywords) -> None:
    """Run or resume a study in `folder`. `running` has further arguments for `Study.run`."""
    with warnings.catch_warnings(record=True) as caught:
        study = Study.from_toml(file, replicates=replicates)
        # A study can take hours in a batch job, so a log gets progress too, as occasional lines.
        result = study.run(folder, progress=True, **running)
    if 0 < len(result.failures) == len(result.table):
        raise InputError(f"every replicate failed, first in {result.failures['error'].iloc[0]}")
    # A run that computes nothing adds no file, but this command promises the tables.
    store = Store(folder)
    if not result.unfinished and not store.has_tables:
        store.write_tables(result.table, result.summary())

    messages = dict.fromkeys(str(warning.message) for warning in caught)
    notes = [f"Note: {text}".replace("retry_failed=True", "--retry-failed") for text in messages]
    print_lines([*_describe(result, folder), *notes])


def _describe(result: StudyResult, folder: Path) -> Iterator[str]:
    if result.unfinished:
        total = len(result.table) + result.unfinished
        yield f"This shard is done: {folder} has {len(result.table):,} of {total:,} replicates."
        return
    summary = result.summary()
    troubles = [name for name in _COUNTS_OF_TROUBLE if summary[name].any()]
    summary = summary[_SHOWN_COLUMNS + troubles].dropna(axis=1, how="all")
    labels = summary.index.to_frame().itertuples(index=False)
    rows = [[*summary.index.names, *summary.columns]]
    for label, figures in zip(labels, summary.to_numpy(float), strict=True):
        rows.append([*map(str, label), *map(number, figures)])
    yield from table(rows)
    yield ""
    yield f"Seed {result.seed}. Every replicate is in {folder / 'table.csv'}, beside summary.csv."
