"""Columns that are stored as arrays, as rows of cells; and the files of NumPy, Parquet and FCS."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from cgpy.errors import InputError, warn
from cgpy.readers import limits
from cgpy.readers.text.cells import SHEET, Cells, Rows, as_cell
from cgpy.runtime.extras import require

_CELLS_AT_ONCE = 20_000
_LONGEST_REASON = 200


def cells_of_columns(
    columns: Iterable[tuple[str, np.ndarray]], origin: str, units: dict[str, str] | None = None
) -> Cells:
    """Named columns, which may be masked. One with several values a row becomes several."""
    names: list[str] = []
    arrays: list[np.ma.MaskedArray] = []
    for name, column in columns:
        column = np.ma.asarray(column)
        if not len(column):
            raise InputError("It has a header but no data.")
        parts = column.reshape(len(column), -1).T
        limits.check("columns", len(names) + len(parts))
        name = name.strip() or str(len(names) + 1)
        names += [name] if len(parts) == 1 else [f"{name}[{i + 1}]" for i in range(len(parts))]
        arrays += map(np.ma.asarray, parts)
    if not arrays:
        raise InputError("It is empty.")
    return Cells(_rows_as_text(arrays), SHEET, origin, names, arrays, units)


def column_as_text(column: np.ma.MaskedArray) -> list[str]:
    """The cells of a column, blank where it is masked."""
    return list(map(as_cell, column.tolist()))


def _rows_as_text(arrays: list[np.ma.MaskedArray]) -> Rows:
    step = 1 + _CELLS_AT_ONCE // len(arrays)
    for start in range(0, len(arrays[0]), step):
        columns = [column_as_text(array[start : start + step]) for array in arrays]
        yield from enumerate(map(list, zip(*columns, strict=True)), start + 1)


@contextmanager
def faults_of(what: str) -> Iterator[None]:
    """Turn whatever another library raises on a damaged file into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[:_LONGEST_REASON] or type(error).__name__
        raise InputError(f"It starts as {what}, but is damaged or unusual: {reason!r}.") from None


def read_npy(file: IO[bytes]) -> Cells:
    """A structured array, a matrix or a vector. Nothing is unpickled."""
    with faults_of("a NumPy array"):
        array = np.load(file, allow_pickle=False)
        if array.ndim not in ((1,) if array.dtype.names else (1, 2)):
            raise InputError(f"It is a NumPy array of shape {array.shape}, not a table.")
        if array.dtype.names:
            return cells_of_columns(((x, array[x]) for x in array.dtype.names), "NumPy")
        columns = array.reshape(len(array), -1).T if array.size else []
        return cells_of_columns((("", column) for column in columns), "NumPy")


def read_parquet(file: IO[bytes]) -> Cells:
    """The columns of a Parquet file, with its nulls masked."""
    parquet = require("pyarrow.parquet", "parquet")
    with faults_of("a Parquet file"):
        opened = parquet.ParquetFile(file)
        size = opened.metadata.num_rows * opened.metadata.num_columns
        limits.check("cells of a Parquet file", size)
        table = opened.read()
        columns = zip(table.column_names, map(_from_arrow, table.columns), strict=True)
        return cells_of_columns(columns, "Parquet")


def _from_arrow(column: Any) -> np.ndarray:
    types = require("pyarrow.types", "parquet")
    if types.is_integer(column.type) or types.is_floating(column.type):
        # With a null among them, whole numbers would become floats and lose their last digits.
        values = column.fill_null(0) if column.null_count else column
        return np.ma.array(values.to_numpy(), mask=column.is_null().to_numpy())
    return np.fromiter(column.to_pylist(), object, len(column))


def read_fcs(file: IO[bytes]) -> Cells:
    """A cytometer's events, by the channels' short names, on a linear scale without their gains."""
    flowio = require("flowio", "fcs")
    with faults_of("an FCS file"):
        # Some cytometers state the end of the data one byte late. The events are counted below.
        data = flowio.FlowData(file, ignore_offset_error=True, nextdata_offset=0)
        with np.errstate(all="ignore"):
            events = data.as_array(preprocess=True)
        if len(events) != data.event_count:
            raise InputError(
                f"It has {len(events):,} events, and should have {data.event_count:,}."
            )
        if int(data.text.get("nextdata", 0)):
            warn("Read the first of several data sets in the FCS file.")
        if {"spill", "spillover", "comp"} & set(data.text):
            warn("Took the events as they are stored: the spillover matrix was not applied.")
        return cells_of_columns(zip(data.pnn_labels, events.T, strict=True), "FCS")
