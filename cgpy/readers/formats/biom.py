"""BIOM tables: version 1 is JSON and version 2 is HDF5. Their rows are species."""

import json
import re
from typing import Any

import numpy as np

from cgpy.counts import as_counts
from cgpy.errors import InputError
from cgpy.readers import limits
from cgpy.readers.layouts.matrix import Matrix
from cgpy.readers.text.source import Stream
from cgpy.runtime.extras import require


def is_json(stream: Stream) -> bool:
    start = stream.head[:400].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    return bool(re.match(rb'\s*\{\s*"[^"]*"\s*:', start))


def read_biom1(stream: Stream) -> Matrix:
    what = "bytes of a workbook's sheet or of BIOM 1"
    content = bytearray()
    while block := stream.file.read(2**20):
        content += block
        limits.check(what, len(content))
    try:
        table = json.loads(content.decode(json.detect_encoding(content), "replace"))
        species, samples = ([str(item["id"]) for item in table[key]] for key in ("rows", "columns"))
        data = np.array(table["data"], float)
        if table["matrix_type"].lower() == "sparse":
            row, column, count = data.reshape(len(data), 3).T
        elif data.shape != (len(species), len(samples)):
            raise ValueError("the data do not fit the rows and columns")
        else:
            row, column = data.nonzero()
            count = data[row, column]
    except KeyError as error:
        raise InputError(f"It is JSON, but not a BIOM table: it has no {error}.") from None
    except (AttributeError, OverflowError, RecursionError, TypeError, ValueError) as error:
        raise InputError(f"It is not a valid BIOM table, or is cut short: {error}.") from None
    return _checked(species, samples, row, column, count)


def read_biom2(stream: Stream) -> Matrix:
    h5py = require("h5py", "biom")
    try:
        with h5py.File(stream.file, "r") as file:
            ids = [file[f"{axis}/ids"] for axis in ("observation", "sample")]
            sparse = [file[f"observation/matrix/{name}"] for name in ("indptr", "indices", "data")]
            limits.check("distinct species", max(ids[0].size, sparse[0].size - 1))
            limits.check("samples", ids[1].size)
            limits.check("counts above zero in a table", max(sparse[1].size, sparse[2].size))
            species, samples = ([_name(name) for name in axis[:]] for axis in ids)
            starts, column, count = (array[:] for array in sparse)
        if not (starts[0] == 0 and starts[-1] == starts.max() == len(column) == len(count)):
            raise ValueError("its index does not fit its data")
        row = np.repeat(np.arange(len(species)), np.diff(starts.astype(np.int64)))
    except InputError:
        raise
    except KeyError:
        raise InputError("It is an HDF5 file, but not a BIOM table.") from None
    except (AttributeError, IndexError, OSError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"It is not a valid BIOM table, or is cut short: {error}.") from None
    return _checked(species, samples, row, column, count)


def _name(name: Any) -> str:
    return name.decode(errors="backslashreplace") if isinstance(name, bytes) else str(name)


def _checked(species: list[str], samples: list[str], row: Any, column: Any, count: Any) -> Matrix:
    row, column = (as_counts(index, noun="index") for index in (row, column))
    if not samples or np.any(row >= len(species)) or np.any(column >= len(samples)):
        raise InputError("It is not a valid BIOM table: the data do not fit the rows and columns.")
    count = as_counts(count, lambda e: f"of {species[row[e]]!r} in {samples[column[e]]!r}")
    return Matrix(samples, species, column, row, count)
