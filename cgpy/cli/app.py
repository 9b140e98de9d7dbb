"""The commands and their options. Each loads its work when run, so that help needs no JAX."""

from typing import Annotated, Any, Literal

import typer
from typer import Option

from cgpy import __version__
from cgpy.cli import cache, reading
from cgpy.cli.study import study
from cgpy.cli.terminal import publish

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


Plain = Annotated[bool, Option("--plain", help="Fit the model without contamination.")]
Chains = Annotated[int | None, Option(min=1, metavar="N", help="Number of chains.")]
Warmup = Annotated[int | None, Option(min=0, metavar="N", help="Warm-up iterations a chain.")]
Draws = Annotated[int | None, Option(min=4, metavar="N", help="Draws kept from each chain.")]
Seed = Annotated[int | None, Option(min=0, metavar="N", help="Repeats a run; fresh by default.")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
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
    predict: Annotated[
        list[int] | None,
        Option(parser=_size, metavar="M", help="Predict new species in M more observations."),
    ] = None,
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
    plain: Plain = False,
    method: Annotated[
        Literal["nuts", "quadrature", "gibbs"] | None, Option(help="How to find the posterior.")
    ] = None,
    chains: Chains = None,
    warmup: Warmup = None,
    draws: Draws = None,
    seed: Seed = None,
    json: Json = False,
    no_cache: NoCache = False,
) -> None:
    """Estimate structural singletons and unseen species from counts.

    \b
    Examples:
      cgpy species counts.csv --predict 1000 --predict 1e6
      cgpy species otus.csv --samples columns --json
      cgpy species survey.xlsx --column taxon --count stems --group plot
      cgpy species census.csv --column age,sex,region
    """
    cache.configure(enabled=not no_cache)
    from cgpy.cli.species import analyse, describe

    options = _given(kind=kind, samples=samples, column=column, count=count, group=group)
    options |= _given(ignore=ignore, label=label, pool=pool, ignore_case=ignore_case)
    options |= _given(header=header, skip=skip, delimiter=delimiter, decimal=decimal)
    options |= _given(encoding=encoding, sheet=sheet)
    fitting = _given(method=method, chains=chains, warmup=warmup, draws=draws, seed=seed)
    publish(lambda: analyse(file, options, fitting, plain, predict or []), describe, json)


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
    plain: Plain = False,
    chains: Chains = None,
    warmup: Warmup = None,
    draws: Draws = None,
    thin: Annotated[int | None, Option(min=1, metavar="N", help="Sweeps for each draw.")] = None,
    seed: Seed = None,
    json: Json = False,
    no_cache: NoCache = False,
) -> None:
    """Find clusters and outliers among points, one point a row.

    \b
    Examples:
      cgpy mixture stars.csv
      cgpy mixture stars.csv --columns x,y,velocity --drop-missing --json
    """
    cache.configure(enabled=not no_cache)
    from cgpy.cli.mixture import analyse, describe

    options = _given(columns=columns, drop_missing=drop_missing)
    options |= _given(header=header, skip=skip, delimiter=delimiter, decimal=decimal)
    options |= _given(encoding=encoding, sheet=sheet)
    fitting = _given(chains=chains, warmup=warmup, draws=draws, thin=thin, seed=seed)
    publish(lambda: analyse(file, options, fitting, plain), describe, json)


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
