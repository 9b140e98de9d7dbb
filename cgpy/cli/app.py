"""The commands. Each imports its work only when it runs, so that --help needs no JAX."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from cgpy import __version__
from cgpy.cli import options
from cgpy.cli.options import given
from cgpy.cli.output import Output
from cgpy.runtime import cache

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"cgpy {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Find spurious singletons, unseen species, clusters and outliers.

    \b
    Try it on simulated counts:
      cgpy simulate | cgpy species - --predict 10000
    """


@app.command()
def species(
    files: options.Files,
    predict: options.Predict = None,
    errors: options.Errors = None,
    min_frequency: options.MinFrequency = None,
    error_rate: options.ErrorRate = None,
    compare: options.Compare = None,
    by: options.By = None,
    coverage: options.Coverage = None,
    kind: options.Kind = None,
    samples: options.Samples = None,
    column: options.Column = None,
    count: options.Count = None,
    group: options.Group = None,
    ignore: options.Ignore = None,
    label: options.Label = None,
    pool: options.Pool = False,
    ignore_case: options.IgnoreCase = False,
    keep: options.Keep = None,
    rank: options.Rank = None,
    incidence: options.Incidence = None,
    units: options.Units = None,
    dry_run: options.DryRun = False,
    header: options.Header = None,
    skip: options.Skip = None,
    delimiter: options.Delimiter = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
    family: options.Family = "pitman-yor",
    plain: options.Plain = False,
    method: options.Method = "quadrature",
    chains: options.Chains = None,
    warmup: options.Warmup = None,
    draws: options.Draws = None,
    seed: options.Seed = None,
    json: options.Json = False,
    csv: options.Csv = False,
    plot: options.Plot = None,
    save: options.Save = None,
    no_cache: options.NoCache = False,
) -> None:
    """Estimate spurious species, unseen species and diversity from counts.

    \b
    Examples:
      cgpy species counts.csv --predict 1000 --predict 1e6
      cgpy species reads.csv --errors recurring
      cgpy species otus.csv --compare samples.csv --by site --plot sites.png
      cgpy species otus.csv --samples columns --csv > samples.csv
      cgpy species counts.csv --plot counts.png --save counts.cgpy
      cgpy species survey.xlsx --column taxon --count stems --group plot
      cgpy species census.csv --column age,sex,region
      cgpy species *.kreport --rank genus --dry-run
    """
    if dry_run and (plot or save):
        raise typer.BadParameter("--dry-run fits nothing, so there is nothing to plot or save.")
    if compare is None and (by is not None or coverage is not None):
        raise typer.BadParameter("--by and --coverage go with --compare.")
    if compare is not None and predict:
        raise typer.BadParameter("give --compare or --predict, not both.")
    rate = None if error_rate is None else options.parse_range(error_rate)
    output = Output(
        [*files, compare] if compare else files, json=json, csv=csv, plot=plot, save=save
    )
    reading = given(
        kind=kind,
        samples=samples,
        column=column,
        count=count,
        group=group,
        ignore=ignore,
        label=label,
        pool=pool,
        ignore_case=ignore_case,
        keep=keep,
        rank=rank,
        incidence=incidence,
        units=int(units) if units and units.isdecimal() else units,
        header=header,
        skip=skip,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )
    if dry_run:
        from cgpy.cli.words.reading import preview

        output.publish(lambda: preview(files, reading))
        return
    cache.configure(enabled=not no_cache)
    from cgpy.cli.species import analyse

    fitting = given(method=method, chains=chains, warmup=warmup, draws=draws, seed=seed)
    extension = given(errors=errors, min_frequency=min_frequency, error_rate=rate)
    comparing = given(file=compare, by=by, coverage=coverage)
    output.publish(
        lambda: analyse(files, reading, fitting, family, plain, predict or [], extension, comparing)
    )


@app.command()
def mixture(
    file: options.File,
    columns: options.Columns = None,
    ignore: options.Ignore = None,
    errors: options.PointErrors = None,
    drop_missing: options.DropMissing = False,
    missing: options.Missing = None,
    sentinels: options.Sentinels = None,
    transform: options.Transform = None,
    merge: options.Merge = None,
    groups: options.Groups = None,
    header: options.Header = None,
    skip: options.Skip = None,
    delimiter: options.Delimiter = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
    family: options.Family = "pitman-yor",
    plain: options.Plain = False,
    kernel: options.Kernel = None,
    preset: options.Preset = None,
    chains: options.Chains = None,
    warmup: options.Warmup = None,
    draws: options.Draws = None,
    thin: options.Thin = None,
    seed: options.Seed = None,
    json: options.Json = False,
    csv: options.Csv = False,
    plot: options.Plot = None,
    save: options.Save = None,
    no_cache: options.NoCache = False,
) -> None:
    """Find groups and outliers among points, one point a row.

    \b
    Examples:
      cgpy mixture stars.csv --plot stars.png --save stars.cgpy
      cgpy mixture stars.csv --columns x,y,velocity --drop-missing --csv > rows.csv
      cgpy mixture gaia.fits --columns parallax,pmra,pmdec --errors auto --missing integrate
      cgpy mixture cells.fcs --transform arcsinh:150
      cgpy mixture genes.tsv --kernel diagonal
    """
    if drop_missing and missing:
        raise typer.BadParameter("give --drop-missing or --missing, not both.")
    merging = _merging(merge, groups)
    output = Output(file, json=json, csv=csv, plot=plot, save=save)
    cache.configure(enabled=not no_cache)
    from cgpy.cli.mixture import analyse

    reading = given(
        columns=columns,
        ignore=ignore,
        errors=True if errors == "auto" else errors,
        drop_missing=drop_missing,
        keep_missing=missing is not None,
        sentinels=options.parse_sentinels(sentinels),
        header=header,
        skip=skip,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )
    fitting = given(
        kernel=kernel,
        preset=preset,
        missing=missing,
        transform=options.parse_transforms(transform),
        chains=chains,
        warmup=warmup,
        draws=draws,
        thin=thin,
        seed=seed,
    )
    output.publish(lambda: analyse(file, reading, fitting, family, plain, merging))


def _merging(merge: str | None, groups: int | None) -> options.Keywords:
    if merge is not None and groups is not None:
        raise typer.BadParameter("give --merge or --groups, not both.")
    return given(merge=merge, count=groups)


@app.command()
def show(
    file: Annotated[Path, Argument(metavar="FILE", help="A saved result, or a study's folder.")],
    predict: options.Predict = None,
    merge: options.Merge = None,
    groups: options.Groups = None,
    json: options.Json = False,
    csv: options.Csv = False,
    plot: options.Plot = None,
    no_cache: options.NoCache = False,
) -> None:
    """Report on a saved result, without fitting it again.

    \b
    Examples:
      cgpy show counts.cgpy --predict 5000
      cgpy show stars.cgpy --plot stars.pdf
      cgpy show discrete.study --csv
    """
    output = Output(str(file), json=json, csv=csv, plot=plot)
    cache.configure(enabled=not no_cache)
    from cgpy.cli.show import answer

    merging = _merging(merge, groups)
    output.publish(lambda: answer(file, predict or [], merging, wants_plot=plot is not None))


@app.command()
def simulate(
    n: Annotated[
        int, Option("--n", "-n", parser=options.parse_size, metavar="N", help="Observations.")
    ] = 10_000,
    sigma: Annotated[float, Option(help="Discount: how heavy the tail of rare species is.")] = 0.2,
    theta: Annotated[float, Option(help="Strength: how diverse the population is.")] = 50,
    beta: Annotated[float, Option(help="Share of observations that are not contaminants.")] = 0.9,
    fixed_contaminants: Annotated[
        bool, Option("--fixed-contaminants", help="Draw n (1 - beta) contaminants exactly.")
    ] = False,
    seed: options.Seed = None,
    no_cache: options.NoCache = False,
) -> None:
    """Print simulated counts as CSV, to try the model on.

    \b
    Example:
      cgpy simulate -n 50000 --sigma 0.6 --theta 100 --seed 0 > simulated.csv
    """
    cache.configure(enabled=not no_cache)
    from cgpy.cli.simulate import write_sample

    write_sample(n, sigma, theta, beta, fixed_contaminants, seed)


@app.command()
def study(
    file: Annotated[Path, Argument(metavar="FILE", help="The study, in TOML.")],
    folder: options.Folder = None,
    replicates: options.Replicates = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    memory: options.Memory = None,
    retry_failed: options.RetryFailed = False,
    timeout: options.Timeout = None,
    shard: options.Shard = None,
    join: options.Join = None,
    no_cache: options.NoCache = False,
) -> None:
    """Run a simulation study, or go on with one that was stopped.

    \b
    Examples:
      cgpy study discrete.toml
      cgpy study discrete.toml --replicates 1000 --scheduler tcp://head:8786
      cgpy study discrete.toml --timeout 600 --shard 3/16
    """
    cache.configure(enabled=not no_cache)
    from cgpy.cli.study import run_study

    running = given(workers=workers, client=scheduler, memory=memory, retry_failed=retry_failed)
    running |= given(timeout=timeout, shard=shard, join=join or None)
    run_study(file, folder or file.with_suffix(".study"), replicates, running)
