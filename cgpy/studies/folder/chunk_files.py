"""A chunk's rows as the bytes of an .npz file, without pickle.

The file has the arrays of `Rows`. NumPy would pickle those of Python strings, so they are in
`texts`, as the bytes of JSON. So is `grid`, the scenarios to whose positions the rows refer: a
chunk means the same in any folder of its study. A chunk of format 1 lacks `grid`,
`warning` and `given`.
"""

import io
import json
import zipfile
import zlib
from typing import NamedTuple

import numpy as np

from cgpy.studies.folder.specification import Columns, as_columns, as_scenarios
from cgpy.studies.grid import Scenario
from cgpy.studies.run.chunks import Rows

_TEXT_FIELDS = ("status", "error", "columns", "warning")
ERRORS_OF_A_DAMAGED_CHUNK = (
    ValueError,
    KeyError,
    TypeError,
    EOFError,
    zipfile.BadZipFile,
    zlib.error,
)


class StoredRows(NamedTuple):
    """Rows, and the list of scenarios in which they have their positions."""

    rows: Rows
    scenarios: list[Scenario]


def encode(stored: StoredRows) -> bytes:
    """The file's content."""
    used, positions = np.unique(stored.rows.scenarios, return_inverse=True)
    arrays = stored.rows._replace(scenarios=positions)._asdict()
    texts = {name: arrays.pop(name).tolist() for name in _TEXT_FIELDS}
    texts["grid"] = as_columns([stored.scenarios[i] for i in used])
    text_bytes = np.frombuffer(json.dumps(texts).encode(), np.uint8)
    content = io.BytesIO()
    np.savez(content, texts=text_bytes, **arrays)
    return content.getvalue()


def decode(content: bytes, first_grid: Columns | None) -> StoredRows:
    """A file's rows. `first_grid` is that of a folder that was begun in format 1."""
    with np.load(io.BytesIO(content), allow_pickle=False) as file:
        arrays = dict(file)
    texts = json.loads(arrays.pop("texts").tobytes())
    texts.setdefault("warning", [""] * len(texts["status"]))
    is_nan = np.isnan(arrays["values"])
    arrays.setdefault("given", ~is_nan | is_nan.all(axis=0))
    grid = texts["grid"] if first_grid is None else texts.get("grid", first_grid)
    # Most rows have the same status, and one string then serves them all.
    distinct: dict[str, str] = {}
    for name in _TEXT_FIELDS:
        arrays[name] = np.array([distinct.setdefault(text, text) for text in texts[name]], object)
    return StoredRows(Rows(**arrays), as_scenarios(grid))
