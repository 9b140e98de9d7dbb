"""Files of species counts into a `Spectrum`: the arguments, and a batch from several files."""

import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import fields
from pathlib import PurePath
from typing import Any

from cgpy.errors import InputError, collected, warn
from cgpy.readers.one_file import read_file
from cgpy.readers.options import Axis, Choices, Column, Columns, Dialect, Kind, Rank, Units
from cgpy.readers.reading import CountsFile
from cgpy.readers.text.source import Source, name_of
from cgpy.readers.wording import listed, plural
from cgpy.spectrum import Spectrum

_COMPRESSED = (".gz", ".bz2", ".xz", ".zip")


def read_counts(
    path: Source | Iterable[Source],
    *,
    kind: Kind | None = None,
    samples: Axis | None = None,
    column: Columns | None = None,
    count: Column | None = None,
    group: Column | None = None,
    ignore: Columns | None = None,
    label: str | float | None = None,
    pool: bool = False,
    ignore_case: bool = False,
    keep: Sequence[str] | str | None = None,
    rank: Rank | None = None,
    incidence: bool | None = None,
    units: Units | None = None,
    header: bool | None = None,
    skip: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Spectrum:
    """Read a sample of species, or a batch of samples, from a file or from several.

    The format is detected from the file's content, whatever its name, and so is every option that
    is not given. Each guess, and whatever is left out, gives a `DataWarning`. Columns go by name or
    by number from 1.

    Args:
        path: Delimited text, .xlsx, BIOM, running text, or the output of a program such as Kraken
            or MiXCR, perhaps compressed; or "-" for standard input. A list of paths gives a batch,
            whose samples are named after the files.
        kind: "labels" (one observation a row), "counts" (a species and its count), "spectrum"
            (a frequency and the number of species seen that often), "table" (samples by
            species, which gives a batch) or "words" (running text).
        samples: Whether the samples of a table are its "rows" or its "columns".
        column: The column of species. With several, each combination of values is a species.
            In a spectrum it is the column of frequencies, and in a table that of the rows' names.
        count: The column of counts; in a spectrum, of the numbers of species.
        group: A column of samples' names, to split the rows into a batch.
        ignore: Columns to leave out.
        label: Which cut-off of a mothur shared file to read, such as "0.03".
        pool: Whether to add all the samples of a file into one.
        ignore_case: Whether to join labels that differ only in letter case.
        keep: Labels, or columns of a table, to count although they look like something else, as
            "unclassified" and "Year" do.
        rank: The taxonomic rank at which to count, from "domain" to "species". It needs lineages,
            a column of that name or, for "genus" and "species", scientific names.
        incidence: Whether a file's samples are the sampling units of one set of incidence data, in
            which only presence counts. By default they are if no count is above 1.
        units: If the counts are numbers of sampling units, how many units there were; or "first"
            if each sample starts with that number, as for iNEXT and SpadeR.
        header: Whether the first row names the columns.
        skip: The number of lines above the table.
        delimiter: "comma", "semicolon", "tab", "pipe", "space", or "none" for one column.
        decimal: The decimal mark, "point" or "comma". The other may set off thousands.
        encoding: The text's encoding, such as "cp1251".
        sheet: The sheet of a workbook, by name or by number from 1.

    Returns:
        The frequency spectrum of the sample. A table of samples and species, or a column of
        samples' names, gives a batch with those names, unless `pool` is set. Incidence data
        have `units`.

    Raises:
        InputError: If the file cannot be read, if it can be read in two ways (the message names
            the option that decides), or if an option does not apply to its format.
        ImportError: If a workbook needs openpyxl, or BIOM 2 needs h5py, and it is not installed.

    Example:
        >>> from pathlib import Path
        >>> import cgpy
        >>> path = Path("plots.csv")
        >>> _ = path.write_text("site,oak,ash,elm\\nnorth,12,1,1\\nsouth,3,0,2\\n")
        >>> batch = cgpy.read_counts(path)
        >>> print(batch.names, batch.n)
        ('north', 'south') [14  5]
        >>> pooled = cgpy.read_counts(path, pool=True)
        >>> print(pooled.n, pooled.k, pooled.m1)
        19 3 1
    """
    about_columns = (kind, samples, column, count, group, ignore, label)
    choices = Choices(*about_columns, pool, ignore_case, keep, rank, incidence, units)
    dialect = Dialect(header, skip, delimiter, decimal, encoding, sheet)
    return _read(path, choices, dialect).sample


def parse_counts(path: Source | Iterable[Source], **options: Any) -> CountsFile:
    """As `read_counts`, but also with how the file was read; or of several, the first."""
    dialect = Dialect(**{field.name: options.pop(field.name, None) for field in fields(Dialect)})
    return _read(path, Choices(**options), dialect)


def _read(path: Source | Iterable[Source], choices: Choices, dialect: Dialect) -> CountsFile:
    if isinstance(path, str | os.PathLike):
        return read_file(path, choices, dialect)
    # An open file is iterable too, but its lines are no paths.
    paths = list(path) if isinstance(path, Iterable) and not hasattr(path, "read") else []
    if not paths or not all(isinstance(each, str | os.PathLike) for each in paths):
        raise InputError(f"A path or a list of paths is needed, not {str(path)[:60]}.")
    names = _sample_names(paths)

    files = []
    names_by_note = defaultdict(list)
    for each, name in zip(paths, names, strict=True):
        with collected() as notes:
            files.append(read_file(each, choices, dialect))
        for note in dict.fromkeys(notes):
            names_by_note[note].append(name)
    for note, noted in names_by_note.items():
        warn(f"{'Each file' if len(noted) == len(paths) > 1 else listed(noted, 4)}: {note}")
    return _as_batch(files, names, choices)


def _sample_names(paths: list[Source]) -> list[str]:
    """The files' names without their endings; or, if those are not distinct, the whole paths."""
    whole = [name_of(path) for path in paths]
    if len({os.path.realpath(name) for name in whole}) < len(whole):
        raise InputError("A file is given twice.")
    unpacked = [PurePath(PurePath(x).stem if x.endswith(_COMPRESSED) else x) for x in whole]
    stems = [path.stem for path in unpacked]
    return stems if len(set(stems)) == len(stems) else whole


def _as_batch(files: list[CountsFile], names: list[str], choices: Choices) -> CountsFile:
    """One batch, in which the samples of a file with several are named as "file/sample"."""
    sample_names = []
    names_by_reading = defaultdict(list)
    for file, name in zip(files, names, strict=True):
        own_names = file.sample.names or ()
        sample_names += [f"{name}/{own}" for own in own_names] if len(own_names) > 1 else [name]
        names_by_reading[file.read_as].append(name)
    readings = [f"{listed(read, 3)} as {read_as}" for read_as, read in names_by_reading.items()]
    if len({file.sample.units is None for file in files}) > 1:
        raise InputError(
            f"Incidence data and counts cannot share a batch: read {'; '.join(readings[:4])}. "
            "Use incidence=True or incidence=False."
        )
    read_as = f"{plural(len(files), 'file')}, each as {files[0].read_as}"
    if len(readings) > 1:
        read_as = plural(len(files), "file")
        warn(f"The files differ: read {'; '.join(readings[:4])}{'; ...' * (len(readings) > 4)}.")
    if choices.pool and len(files) > 1:
        warn("Pooled the samples within each file, and kept the files apart.")
    batch = Spectrum.stack([file.sample for file in files], names=sample_names)
    return CountsFile(batch, read_as, files[0].columns)
