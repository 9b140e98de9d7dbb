"""The options that say how to read a file. Each is the readers' argument of the same name."""

from typing import Annotated, Literal

from typer import Argument, Option

File = Annotated[
    str, Argument(metavar="FILE", help="CSV, TSV, .xlsx or another format; - for standard input.")
]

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

Columns = Annotated[
    str | None, Option(metavar="NAMES", help="Columns to use: names or numbers, with commas.")
]
DropMissing = Annotated[bool, Option("--drop-missing", help="Leave out rows with a missing value.")]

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
