"""The commands and their options. Each loads its work when run, so that help needs no JAX."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer import Argument, Option

from cgpy import __version__
from cgpy.cli import options as reading
from cgpy.cli.output import Output
from cgpy.cli.study import study
from cgpy.runtime import cache

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _size(text: str) -> int:
    try:
        value = float(text)
    except ValueError:
        value = 0
    if not (1 <= value < 2**53 and value.is_integer()):
        raise typer.BadParameter(f"{text!r} is not a whole number from 1 to 9e15.")
    return int(value)


def _version(asked: bool) -> None:
    if asked:
        typer.echo(f"cgpy {__version__}")
        raise typer.Exit


def _given(**options: Any) -> dict[str, Any]:
    """The options that were set; the library holds the defaults of the rest."""
    return {name: value for name, value in options.items() if value is not None}


Predict = Annotated[
    list[int] | None,
    Option(parser=_size, metavar="M", help="Predict new species in M more observations."),
]
Family = Annotated[
    Literal["pitman-yor", "dirichlet", "stable", "generalized-gamma", "inverse-gaussian", "gnedin"],
    Option(
        metavar="NAME",
        help="The prior's family: pitman-yor, dirichlet, stable, generalized-gamma, "
        "inverse-gaussian or gnedin.",
    ),
]
Plain = Annotated[bool, Option("--plain", help="Fit the model without contamination.")]
Chains = Annotated[int | None, Option(min=1, metavar="N", help="Number of chains.")]
Warmup = Annotated[int | None, Option(min=0, metavar="N", help="Warm-up iterations a chain.")]
Draws = Annotated[int | None, Option(min=4, metavar="N", help="Draws kept from each chain.")]
Seed = Annotated[int | None, Option(min=0, metavar="N", help="Repeats a run; fresh by default.")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Csv = Annotated[bool, Option("--csv", help="Print CSV: a row for each sample or point.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Draw an overview: .png, .pdf or .svg.")]
Save = Annotated[Path | None, Option(metavar="FILE", help="Keep the fit, for `cgpy show`.")]
NoCache = Annotated[
    bool, Option("--no-cache", envvar="CGPY_NO_CACHE", help="Keep no compiled code between runs.")
]


@app.callback()
def _root(
    version: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Find spurious singletons, unseen species, clusters and outliers.

    \b
    Try it on simulated counts:
      cgpy simulate | cgpy species - --predict 10000
    """


@app.command()
def species(
    file: reading.File,
    predict: Predict = None,
    kind: reading.Kind = None,
    samples: reading.Samples = None,
    column: reading.Column = None,
    count: reading.Count = None,
    group: reading.Group = None,
    ignore: reading.Ignore = None,
    label: reading.Label = None,
    pool: reading.Pool = False,
    ignore_case: reading.IgnoreCase = False,
    header: reading.Header = None,
    skip: reading.Skip = None,
    delimiter: reading.Delimiter = None,
    decimal: reading.Decimal = None,
    encoding: reading.Encoding = None,
    sheet: reading.Sheet = None,
    family: Family = "pitman-yor",
    plain: Plain = False,
    method: Annotated[
        Literal["quadrature", "nuts", "gibbs"], Option(help="How to find the posterior.")
    ] = "quadrature",
    chains: Chains = None,
    warmup: Warmup = None,
    draws: Draws = None,
    seed: Seed = None,
    json: Json = False,
    csv: Csv = False,
    plot: Plot = None,
    save: Save = None,
    no_cache: NoCache = False,
) -> None:
    """Estimate structural singletons and unseen species from counts.

    \b
    Examples:
      cgpy species counts.csv --predict 1000 --predict 1e6
      cgpy species otus.csv --samples columns --csv > samples.csv
      cgpy species counts.csv --plot counts.png --save counts.cgpy
      cgpy species survey.xlsx --column taxon --count stems --group plot
      cgpy species census.csv --column age,sex,region
    """
    output = Output(file, json, csv, plot, save)
    cache.configure(enabled=not no_cache)
    from cgpy.cli.species import analyse

    options = _given(kind=kind, samples=samples, column=column, count=count, group=group)
    options |= _given(ignore=ignore, label=label, pool=pool, ignore_case=ignore_case)
    options |= _given(header=header, skip=skip, delimiter=delimiter, decimal=decimal)
    options |= _given(encoding=encoding, sheet=sheet)
    fitting = _given(method=method, chains=chains, warmup=warmup, draws=draws, seed=seed)
    output.publish(lambda: analyse(file, options, fitting, family, plain, predict or []))


@app.command()
def mixture(
    file: reading.File,
    columns: reading.Columns = None,
    drop_missing: reading.DropMissing = False,
    header: reading.Header = None,
    skip: reading.Skip = None,
    delimiter: reading.Delimiter = None,
    decimal: reading.Decimal = None,
    encoding: reading.Encoding = None,
    sheet: reading.Sheet = None,
    family: Family = "pitman-yor",
    plain: Plain = False,
    kernel: Annotated[
        Literal["full", "diagonal", "poisson"] | None,
        Option(help="A cluster's law: Gaussian with a full or a diagonal covariance, or counts."),
    ] = None,
    preset: Annotated[
        Literal["cpy1", "cpy2", "plain", "stars"] | None,
        Option(help="The measures of one of the paper's analyses."),
    ] = None,
    chains: Chains = None,
    warmup: Warmup = None,
    draws: Draws = None,
    thin: Annotated[int | None, Option(min=1, metavar="N", help="Sweeps for each draw.")] = None,
    seed: Seed = None,
    json: Json = False,
    csv: Csv = False,
    plot: Plot = None,
    save: Save = None,
    no_cache: NoCache = False,
) -> None:
    """Find clusters and outliers among points, one point a row.

    \b
    Examples:
      cgpy mixture stars.csv --plot stars.png --save stars.cgpy
      cgpy mixture stars.csv --columns x,y,velocity --drop-missing --csv > rows.csv
      cgpy mixture genes.tsv --kernel diagonal
    """
    output = Output(file, json, csv, plot, save)
    cache.configure(enabled=not no_cache)
    from cgpy.cli.mixture import analyse

    options = _given(columns=columns, drop_missing=drop_missing)
    options |= _given(header=header, skip=skip, delimiter=delimiter, decimal=decimal)
    options |= _given(encoding=encoding, sheet=sheet)
    fitting = _given(chains=chains, warmup=warmup, draws=draws, thin=thin, seed=seed)
    fitting |= _given(kernel=kernel, preset=preset)
    output.publish(lambda: analyse(file, options, fitting, family, plain))


@app.command()
def show(
    file: Annotated[Path, Argument(metavar="FILE", help="A saved result, or a study's folder.")],
    predict: Predict = None,
    json: Json = False,
    csv: Csv = False,
    plot: Plot = None,
    no_cache: NoCache = False,
) -> None:
    """Report on a saved result, without fitting it again.

    \b
    Examples:
      cgpy show counts.cgpy --predict 5000
      cgpy show stars.cgpy --plot stars.pdf
      cgpy show discrete.study --csv
    """
    output = Output(str(file), json, csv, plot)
    cache.configure(enabled=not no_cache)
    from cgpy.cli.show import answer

    output.publish(lambda: answer(file, predict or [], plot is not None))


@app.command()
def simulate(
    n: Annotated[
        int, Option("--n", "-n", parser=_size, metavar="N", help="Observations.")
    ] = 10_000,
    sigma: Annotated[float, Option(help="Discount: how heavy the tail of rare species is.")] = 0.2,
    theta: Annotated[float, Option(help="Strength: how diverse the population is.")] = 50,
    beta: Annotated[float, Option(help="Share of observations that are not contaminants.")] = 0.9,
    fixed_contaminants: Annotated[
        bool, Option("--fixed-contaminants", help="Draw n (1 - beta) contaminants exactly.")
    ] = False,
    seed: Seed = None,
    no_cache: NoCache = False,
) -> None:
    """Print simulated counts as CSV, to try the model on.

    \b
    Example:
      cgpy simulate -n 50000 --sigma 0.6 --theta 100 --seed 0 > simulated.csv
    """
    cache.configure(enabled=not no_cache)
    from cgpy.cli.simulate import write_sample

    write_sample(n, sigma, theta, beta, fixed_contaminants, seed)


app.command()(study)
