"""The commands' options: the type, the check and the help of each."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, BadParameter, Option

Keywords = dict[str, Any]
"""Options on their way to a function of the library, as its keyword arguments."""

_BYTES_IN_UNIT = {"k": 2**10, "m": 2**20, "g": 2**30}


def given(**options: object) -> Keywords:
    """The options that were set; the library holds the defaults of the rest."""
    return {name: value for name, value in options.items() if value is not None}


def parse_size(text: str) -> int:
    """A number of observations, which may be written as 1e6."""
    mistake = BadParameter(f"{text!r} is not a whole number from 1 to 9e15.")
    try:
        value = float(text)
    except ValueError:
        raise mistake from None
    if not (1 <= value < 2**53 and value.is_integer()):
        raise mistake
    return int(value)


def parse_range(text: str) -> tuple[float, float]:
    """Two numbers with a comma between them."""
    try:
        low, high = map(float, text.split(","))
    except ValueError:
        raise BadParameter(f"{text!r} is not a range such as 0.01,0.05.") from None
    return low, high


def parse_sentinels(text: str | None) -> bool | list[float] | None:
    """Numbers with commas between them, or "none"."""
    if text is None:
        return None
    try:
        return False if text == "none" else [float(number) for number in text.split(",")]
    except ValueError:
        raise BadParameter(f"{text!r} is not a list of numbers, nor none.") from None


def parse_transforms(choices: list[str] | None) -> str | dict[str, str] | None:
    """One kind for every column, or the kinds of some by name."""
    if not choices:
        return None
    by_name = {name: kind for name, _, kind in (choice.rpartition("=") for choice in choices)}
    if "" in by_name and len(choices) > 1:
        raise BadParameter("give --transform one KIND for all columns, or NAME=KIND for each.")
    return by_name.get("", by_name)


def parse_bytes(text: str) -> int:
    """The bytes in a size such as 500M, 1.5 GB or 2GiB."""
    match = re.fullmatch(r"(?P<amount>\d+\.?\d*) ?(?P<unit>[kmg])(i?b)?", text.lower())
    if match is None:
        raise BadParameter(f"{text!r} is not a size such as 500M or 2G.")
    return int(float(match["amount"]) * _BYTES_IN_UNIT[match["unit"]])


File = Annotated[
    str, Argument(metavar="FILE", help="CSV, TSV, .xlsx or another format; - for standard input.")
]
Files = Annotated[
    list[str],
    Argument(
        metavar="FILE...", help="Counts in any format, or a file for each sample; - for input."
    ),
]

# How to read counts. Each is the argument of `read_counts` with the same name.
Kind = Annotated[
    Literal["labels", "counts", "spectrum", "table", "words"] | None,
    Option(help="The file's layout; detected by default."),
]
Samples = Annotated[
    Literal["rows", "columns"] | None, Option(help="Which way a table's samples lie.")
]
Column = Annotated[
    str | None, Option(metavar="NAMES", help="The column of species, or several key columns.")
]
Count = Annotated[str | None, Option(metavar="NAME", help="The column of counts.")]
Group = Annotated[
    str | None, Option(metavar="NAME", help="A column that splits the rows into samples.")
]
Ignore = Annotated[str | None, Option(metavar="NAMES", help="Columns to leave out.")]
Label = Annotated[str | None, Option(metavar="NAME", help="The cut-off in a mothur shared file.")]
Pool = Annotated[bool, Option("--pool", help="Add all the samples into one.")]
IgnoreCase = Annotated[
    bool, Option("--ignore-case", help="Join labels that differ only in letter case.")
]
Keep = Annotated[
    str | None, Option(metavar="NAMES", help="Labels or columns to count that would be left out.")
]
Rank = Annotated[
    Literal["domain", "kingdom", "phylum", "class", "order", "family", "genus", "species"] | None,
    Option(metavar="NAME", help="The taxonomic rank at which to count, from domain to species."),
]
Incidence = Annotated[
    bool | None,
    Option(
        "--incidence/--no-incidence", help="Whether samples are units in which presence counts."
    ),
]
Units = Annotated[
    str | None,
    Option(metavar="N", help="Counts are of sampling units, out of N; or first, if N comes first."),
]
DryRun = Annotated[bool, Option("--dry-run", help="Show how the file is read, and do not fit it.")]

# How to read points, by `read_points`.
Columns = Annotated[
    str | None, Option(metavar="NAMES", help="Columns to use: names or numbers, with commas.")
]
DropMissing = Annotated[bool, Option("--drop-missing", help="Leave out rows with a missing value.")]
Missing = Annotated[
    Literal["integrate"] | None, Option(help="Keep such rows, and integrate their gaps out.")
]
Sentinels = Annotated[
    str | None, Option(metavar="NUMBERS", help="Values that mean missing, such as -999; or none.")
]
PointErrors = Annotated[
    str | None,
    Option(metavar="NAMES", help="The columns of measurement errors; auto finds them by name."),
]
Transform = Annotated[
    list[str] | None,
    Option(metavar="[NAME=]KIND", help="Model a column, or all, by log, arcsinh or angle."),
]

# How to read any table.
Header = Annotated[
    bool | None, Option("--header/--no-header", help="Whether the first row names the columns.")
]
Skip = Annotated[int | None, Option(min=0, metavar="N", help="Lines above the table.")]
Delimiter = Annotated[
    str | None, Option(metavar="NAME", help="comma, semicolon, tab, pipe, space or none.")
]
Decimal = Annotated[str | None, Option(metavar="NAME", help="The decimal mark: point or comma.")]
Encoding = Annotated[str | None, Option(metavar="NAME", help="The encoding, such as cp1251.")]
Sheet = Annotated[str | None, Option(metavar="NAME", help="A workbook's sheet: name or number.")]

# The model, and how to fit it.
Family = Annotated[
    Literal["pitman-yor", "dirichlet", "stable", "generalized-gamma", "inverse-gaussian", "gnedin"],
    Option(
        metavar="NAME",
        help="The prior's family: pitman-yor, dirichlet, stable, generalized-gamma, "
        "inverse-gaussian or gnedin.",
    ),
]
Method = Annotated[
    Literal["quadrature", "nuts", "gibbs"], Option(help="How to find the posterior.")
]
Errors = Annotated[
    Literal["singletons", "recurring", "none"] | None,
    Option(help="Errors are seen once (the default), can recur, or are known to be absent."),
]
MinFrequency = Annotated[
    int | None, Option(min=1, metavar="N", help="Species seen fewer times are missing or doubtful.")
]
ErrorRate = Annotated[
    str | None,
    Option(metavar="LOW,HIGH", help="The share of observations that are errors, if you know it."),
]
Kernel = Annotated[
    Literal["full", "diagonal", "poisson"] | None,
    Option(help="A cluster's law: Gaussian with a full or a diagonal covariance, or counts."),
]
Preset = Annotated[
    Literal["cpy1", "cpy2", "plain", "stars", "fixed"] | None,
    Option(help="The measures of one of the paper's analyses, or fixed ones."),
]
Plain = Annotated[bool, Option("--plain", help="Fit the model without contamination.")]
Chains = Annotated[int | None, Option(min=1, metavar="N", help="Number of chains.")]
Warmup = Annotated[int | None, Option(min=0, metavar="N", help="Warm-up iterations a chain.")]
Draws = Annotated[int | None, Option(min=4, metavar="N", help="Draws kept from each chain.")]
Thin = Annotated[int | None, Option(min=1, metavar="N", help="Sweeps for each draw.")]
Seed = Annotated[int | None, Option(min=0, metavar="N", help="Repeats a run; fresh by default.")]

# What to report, and where.
Predict = Annotated[
    list[int] | None,
    Option(parser=parse_size, metavar="M", help="Predict new species in M more observations."),
]
Merge = Annotated[
    Literal["modes", "connected", "none"] | None,
    Option(help="Which clusters form one group: one hill (the default), all that touch, or none."),
]
Groups = Annotated[int | None, Option(min=1, metavar="N", help="Instead, merge into N groups.")]
Compare = Annotated[
    str | None, Option(metavar="FILE", help="Compare the groups in this table of the samples.")
]
By = Annotated[str | None, Option(metavar="NAME", help="The column of that table to group by.")]
Coverage = Annotated[
    float | None, Option(metavar="SHARE", help="The coverage at which to compare, such as 0.95.")
]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Csv = Annotated[bool, Option("--csv", help="Print CSV: a row for each sample or point.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Draw an overview: .png, .pdf or .svg.")]
Save = Annotated[Path | None, Option(metavar="FILE", help="Keep the fit, for `cgpy show`.")]

# How to run a study.
Folder = Annotated[
    Path | None, Option(metavar="PATH", help="Where results go; by default FILE's name.study.")
]
Replicates = Annotated[
    int | None, Option(min=1, metavar="N", help="In place of the file's number.")
]
Workers = Annotated[
    int | None, Option(min=0, metavar="N", help="By default one for each core or GPU.")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's cluster.")
]
Memory = Annotated[
    int | None, Option(parser=parse_bytes, metavar="SIZE", help="For a worker's chunk, such as 2G.")
]
RetryFailed = Annotated[bool, Option("--retry-failed", help="Compute failed replicates again.")]
Timeout = Annotated[
    float | None, Option(metavar="SECONDS", help="Fail a replicate whose call takes longer.")
]
Shard = Annotated[
    str | None, Option(metavar="I/N", help="Compute one of N shares, as in a job array.")
]
Join = Annotated[
    list[Path] | None, Option(metavar="PATH", help="Take in a shard's folder, or a folder of them.")
]

# For every command.
NoCache = Annotated[
    bool, Option("--no-cache", envvar="CGPY_NO_CACHE", help="Keep no compiled code between runs.")
]
