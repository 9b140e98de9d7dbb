"""What passes between a study and its workers: a chunk of rows to compute, and the finished rows.

A row is one replicate of one scenario.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Shaped

from cgpy.studies.design import Indices
from cgpy.studies.stage import Role

COLUMN_SUFFIXES = ("estimate", "lower", "upper", "true")
"""A quantity q has the columns q_estimate, q_lower, q_upper and q_true, or some of them."""


class Chunk(NamedTuple):
    """Rows to compute, by scenario and replicate. Rows that share a data set are neighbours."""

    scenarios: Indices
    replicates: Indices

    def part(self, chosen: Bool[np.ndarray, " rows"] | slice) -> "Chunk":
        """Some of its rows."""
        return Chunk(self.scenarios[chosen], self.replicates[chosen])


class Success(NamedTuple):
    """One row's results: the status that the analysis gave, and its numbers by column."""

    status: str
    numbers: dict[str, float]


class Failure(NamedTuple):
    """Why a row has no results."""

    reason: str


class Rows(NamedTuple):
    """Finished rows. `error` is empty unless the replicate failed, and `warning` unless it warned.

    `given` tells a NaN that the analysis returned from a column that the row does not have. The
    names of these fields are part of the format of a study's folder.
    """

    scenarios: Indices
    replicates: Indices
    status: Shaped[np.ndarray, " rows"]
    error: Shaped[np.ndarray, " rows"]
    columns: Shaped[np.ndarray, " columns"]
    values: Float[np.ndarray, "rows columns"]
    warning: Shaped[np.ndarray, " rows"]
    given: Bool[np.ndarray, "rows columns"]

    def part(self, chosen: Bool[np.ndarray, " rows"]) -> "Rows":
        """Some of the rows, with the columns that they have."""
        if chosen.all():
            return self
        by_row = {name: x[chosen] for name, x in self._asdict().items() if name != "columns"}
        is_used = by_row["given"].any(axis=0)
        by_row |= {name: by_row[name][:, is_used] for name in ("values", "given")}
        return Rows(columns=self.columns[is_used], **by_row)


class Outcome(NamedTuple):
    """A chunk's rows, and the measurements that set the size of later chunks.

    Attributes:
        rows: The finished rows.
        seconds: The time that the chunk took.
        data_bytes: The size of its largest data set, or 0 if it held one data set at a time.
        vectorized: Whether the worker computes a batch side by side, as an accelerator does.
    """

    rows: Rows
    seconds: float = 0
    data_bytes: int = 0
    vectorized: bool = False


class Interruption(NamedTuple):
    """What there is in place of an outcome when a worker process dies, or is out of time.

    Attributes:
        reason: What happened, in words.
        timed_out: Whether it was ended for taking too long.
        role: The function that was running, if one was.
        row: The position in the chunk of the call's row; None if the call was for several.
    """

    reason: str
    timed_out: bool = False
    role: Role | None = None
    row: int | None = None


def tabulate(
    chunk: Chunk, results: Sequence[Success | Failure], warnings: Sequence[str] = ()
) -> Rows:
    """A chunk's results as arrays, with NaN where a row has no number for a column."""
    status = [row.status if isinstance(row, Success) else "failed" for row in results]
    errors = [row.reason if isinstance(row, Failure) else "" for row in results]
    numbers = [row.numbers if isinstance(row, Success) else {} for row in results]
    columns = sorted({column for row in numbers for column in row})
    values = [[row.get(column, np.nan) for column in columns] for row in numbers]
    return Rows(
        scenarios=chunk.scenarios,
        replicates=chunk.replicates,
        status=np.array(status, object),
        error=np.array(errors, object),
        columns=np.array(columns, object),
        values=np.array(values, float),
        warning=np.array(warnings or [""] * len(results), object),
        given=np.array([[column in row for column in columns] for row in numbers], bool),
    )
