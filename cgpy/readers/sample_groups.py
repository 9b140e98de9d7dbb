"""A table that gives each sample its group, such as a study's sample sheet."""

from collections.abc import Sequence

from cgpy.errors import InputError
from cgpy.readers.containers.tabular import read_cells
from cgpy.readers.layouts.table import Table
from cgpy.readers.options import Column, Dialect
from cgpy.readers.text.source import Source, open_stream
from cgpy.readers.wording import listed, quoted

_NO_GROUP = ("", "NA")


def read_groups(path: Source, samples: Sequence[str], by: Column | None = None) -> list[str]:
    """The group of each of those samples. The table may list further samples.

    The column of samples is that which names most of them. The groups are in the column `by`, or
    in the only other one. The first row is a header unless it names a sample.
    """
    dialect = Dialect(header=False, skip=0)
    with open_stream(path) as stream:
        table = Table(read_cells(stream, dialect), dialect)
        wanted = set(samples)
        if not wanted & set(table.preview[0].cells):
            table.take_header()
        rows = [[cell.strip() for cell in cells] for _, cells in table.rows()]
        named = [len(wanted & set(column)) for column in zip(*rows, strict=True)]
        if not max(named):
            raise InputError(f"No column names the samples, which are {listed(samples, 5)}.")
        sample_column = named.index(max(named))
        group_column = _group_column(table, sample_column, by)

        groups: dict[str, str] = {}
        for row in rows:
            sample, group = row[sample_column], row[group_column]
            if sample in wanted and groups.setdefault(sample, group) != group:
                raise InputError(f"Sample {quoted(sample)} is in two groups.")
        lacking = [sample for sample in samples if groups.get(sample, "") in _NO_GROUP]
        if lacking:
            raise InputError(f"It gives no group for {listed(lacking, 5)}.")
    return [groups[sample] for sample in samples]


def _group_column(table: Table, sample_column: int, by: Column | None) -> int:
    if by is not None:
        return table.find_column(by)
    others = [column for column in range(table.width) if column != sample_column]
    if not others:
        raise InputError("It has only the samples' names: add a column with their groups.")
    if len(others) > 1:
        names = listed([table.names[column] for column in others])
        raise InputError(f"Say which column holds the groups with by=NAME; it has {names}.")
    return others[0]
