"""`cgpy study`: run the study in a TOML file, keep its tables, and print the summary."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from cgpy.cli.terminal import number, printable, table
from cgpy.errors import InputError
from cgpy.runtime import cache

_UNITS = {"k": 2**10, "m": 2**20, "g": 2**30}
_SHOWN = ["replicates", "mean", "sd", "mc_error", "bias", "rmse", "coverage"]


def _bytes(text: str) -> int:
    if not (match := re.fullmatch(r"(\d+\.?\d*) ?([kmg])(i?b)?", text.lower())):
        raise typer.BadParameter(f"{text!r} is not a size such as 500M or 2G.")
    return int(float(match[1]) * _UNITS[match[2]])


def _count(help: str) -> Any:
    return Option(min=1, metavar="N", help=help)


def study(
    file: Annotated[Path, Argument(metavar="FILE", help="The study, in TOML.")],
    folder: Annotated[
        Path | None, Option(metavar="PATH", help="Where results go; by default FILE's name.study.")
    ] = None,
    replicates: Annotated[int | None, _count("In place of the file's number.")] = None,
    workers: Annotated[int | None, _count("By default one for each core or GPU.")] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's cluster.")
    ] = None,
    memory: Annotated[
        int | None, Option(parser=_bytes, metavar="SIZE", help="For a worker's chunk, such as 2G.")
    ] = None,
    retry_failed: Annotated[
        bool, Option("--retry-failed", help="Compute failed replicates again.")
    ] = False,
    no_cache: Annotated[
        bool,
        Option("--no-cache", envvar="CGPY_NO_CACHE", help="Keep no compiled code between runs."),
    ] = False,
) -> None:
    """Run a simulation study, or go on with one that was stopped.

    \b
    Examples:
      cgpy study discrete.toml
      cgpy study discrete.toml --replicates 1000 --scheduler tcp://head:8786
    """
    cache.configure(enabled=not no_cache)
    from cgpy.studies import Study
    from cgpy.studies.store import Store

    folder = folder or file.with_suffix(".study")
    options: Any = {"workers": workers, "client": scheduler, "retry_failed": retry_failed}
    options |= {} if memory is None else {"memory": memory}
    with warnings.catch_warnings(record=True) as caught:
        result = Study.from_toml(file, replicates=replicates).run(folder, **options)
    if len(result.failures) == len(result.table):
        raise InputError(f"every replicate failed, first in {result.failures['error'].iloc[0]}")
    if not (store := Store(folder)).has_tables:
        store.write_tables(result)

    texts = (str(x.message).replace("retry_failed=True", "--retry-failed") for x in caught)
    notes = dict.fromkeys(f"Note: {text}" for text in texts)
    typer.echo("\n".join(map(printable, [*_describe(result, folder), *notes])))


def _describe(result: Any, folder: Path) -> Iterator[str]:
    summary = result.summary()
    shown = summary[_SHOWN].dropna(axis=1, how="all")
    labels = summary.index.to_frame().itertuples(index=False)
    rows = [
        [*map(str, label), *map(number, row)]
        for label, row in zip(labels, shown.to_numpy(float), strict=True)
    ]
    yield from table([[*summary.index.names, *shown.columns], *rows])
    yield ""
    yield f"Seed {result.seed}. Every replicate is in {folder / 'table.csv'}, beside summary.csv."
    status = result.table["status"]
    if len(doubtful := status[(status != "ok") & (result.table["error"] == "")]):
        yield f"Note: {len(doubtful):,} replicates need a look; the first: {doubtful.iloc[0]}"
