"""A study's folder: its specification, a file for each chunk, and the tables of the last run.

study.json                 the `Specification`
chunks/*.npz               the finished `Rows` of one chunk each
table.csv, summary.csv     the tables of the last run that finished

Several shards may use one folder at once. No lock is needed, since each file is written whole or
not at all, and a chunk's name is never used twice.
"""

import io
import json
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cgpy.errors import InputError, warn
from cgpy.studies.design import Design, Layout
from cgpy.studies.folder import chunk_files
from cgpy.studies.folder.chunk_files import StoredRows
from cgpy.studies.folder.comparison import Comparison, Stored, compare
from cgpy.studies.folder.specification import FORMAT, Specification, as_scenarios
from cgpy.studies.grid import Scenario, level_key
from cgpy.studies.run.chunks import Rows

if TYPE_CHECKING:
    import pandas as pd

_REQUIRED_KEYS = {
    1: {"seed", "python", "simulator", "analysis", "grid", "settings"},
    FORMAT: Specification.__required_keys__,
}


class Store:
    """Reads and writes one study's folder."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder).expanduser()
        self._specification_file = self.folder / "study.json"
        self._chunk_folder = self.folder / "chunks"
        self._table_file = self.folder / "table.csv"
        self._summary_file = self.folder / "summary.csv"
        self._chunks_written: set[Path] = set()
        self._chunks_read: set[Path] = set()

    def holds_study(self) -> bool:
        """Whether a study was begun here. A folder that holds something else is refused."""
        # In this order, since another shard may be beginning the study.
        is_occupied = self.folder.exists() and not _is_empty_folder(self.folder)
        if self._specification_file.exists():
            return True
        if is_occupied:
            raise InputError(f"{self.folder} exists and holds no study: name a new folder")
        return False

    def read_specification(self) -> Stored:
        """The specification of the study that was begun here."""
        if not self._specification_file.is_file():
            raise InputError(f"{self.folder} holds no study")
        damaged = InputError(f"{self._specification_file} is damaged, or is not a study's")
        try:
            stored = json.loads(self._specification_file.read_bytes())
            required = _REQUIRED_KEYS.get(stored["format"])
        except (ValueError, KeyError, TypeError):
            raise damaged from None
        if required is None:
            raise InputError(
                f"{self.folder} is stored in format {stored['format']}, and this cgpy reads "
                f"formats up to {FORMAT}"
            )
        if not stored.keys() >= required:
            raise damaged
        return stored

    def check(self, specification: Specification, design: Design) -> Comparison:
        """Refuse a folder that holds another study. What is returned has no `changes`."""
        comparison = compare(self.read_specification(), specification, design)
        if comparison.changes:
            raise InputError(
                f"{self.folder} holds another study: {'; '.join(comparison.changes)}. "
                "Nothing was changed: undo that, or name a new folder"
            )
        return comparison

    def record(self, specification: Specification, joined: list[Stored]) -> None:
        """Begin the study here, or note its present grid. Levels that it has left stay on record.

        `joined` are the specifications of folders whose rows are to be copied here.
        """
        old = self.read_specification() if self.holds_study() else None
        new: dict[str, Any] = {**specification}
        for other in [*joined, *filter(None, [old])]:
            new["parts"] = _merged_parts(other, new)
            new["libraries"] = new["libraries"] | other.get("libraries", {})
            new["levels"] = {
                factor: list(dict.fromkeys([*other.get("levels", other["grid"])[factor], *levels]))
                for factor, levels in new["levels"].items()
            }
        if old is not None and (old["format"] == 1 or "first_grid" in old):
            new["first_grid"] = old.get("first_grid", old["grid"])
        if json.dumps(new) != json.dumps(old):
            self.folder.mkdir(parents=True, exist_ok=True)
            _write_atomically(self._specification_file, json.dumps(new).encode())
        self._chunk_folder.mkdir(exist_ok=True)

    def read_layout(self) -> Layout:
        """That of the last run. Format 1 does not tell its replicates, which are then 0."""
        stored = self.read_specification()
        scenarios = as_scenarios(stored["grid"])
        replicates = stored.get("replicates", 0)
        return Layout(stored["seed"], scenarios, replicates, stored.get("simulator_factors"))

    def read_new_chunks(self, scenarios: list[Scenario]) -> Iterator[Rows]:
        """The stored rows of those scenarios, but for chunks that this object has met before."""
        place = {level_key(scenario): position for position, scenario in enumerate(scenarios)}
        for _, (rows, own_scenarios) in self._new_chunks():
            places = np.array([place.get(level_key(scenario), -1) for scenario in own_scenarios])
            rows = rows._replace(scenarios=places[rows.scenarios])
            if np.any(rows.scenarios >= 0):
                yield rows.part(rows.scenarios >= 0)

    def write_chunk(self, rows: Rows, scenarios: list[Scenario]) -> None:
        """Keep a chunk's rows in a new file."""
        path = self._chunk_folder / f"{uuid.uuid4().hex}.npz"
        _write_atomically(path, chunk_files.encode(StoredRows(rows, scenarios)))
        self._chunks_written.add(path)

    def copy_chunks(self, source: "Store") -> None:
        """Copy another folder's chunks. They keep their names, so none is copied twice."""
        for path, stored in source._new_chunks():
            copy = self._chunk_folder / path.name
            if not copy.exists():
                _write_atomically(copy, chunk_files.encode(stored))

    @property
    def has_tables(self) -> bool:
        """Whether a run has written both tables."""
        return self._table_file.is_file() and self._summary_file.is_file()

    def write_tables(self, table: "pd.DataFrame", summary: "pd.DataFrame") -> None:
        """Write the table and the summary as CSV."""
        for path, frame in {self._table_file: table, self._summary_file: summary}.items():
            content = io.BytesIO()
            frame.to_csv(content, index=frame is summary, errors="replace")
            # An unchanged table is left alone, so that a finished study can be read from a folder
            # that the user may not write to.
            if not path.is_file() or path.read_bytes() != content.getvalue():
                _write_atomically(path, content.getvalue())

    def discard_if_first_run(self) -> None:
        """Leave the folder free for another study, unless it has chunks from another run."""
        if set(self._chunk_folder.iterdir()) == self._chunks_written:
            for path in self._chunks_written:
                path.unlink()
            self._chunk_folder.rmdir()
            self._specification_file.unlink()

    def _new_chunks(self) -> Iterator[tuple[Path, StoredRows]]:
        """A damaged chunk is left out, with a warning."""
        stored = self.read_specification()
        first_grid = stored["grid"] if stored["format"] == 1 else stored.get("first_grid")
        paths = set(self._chunk_folder.glob("*.npz")) - self._chunks_read - self._chunks_written
        self._chunks_read |= paths
        for path in sorted(paths):
            try:
                chunk = chunk_files.decode(path.read_bytes(), first_grid)
            except chunk_files.ERRORS_OF_A_DAMAGED_CHUNK:
                warn(f"{path} is damaged and can be deleted; its replicates are computed again")
            else:
                yield path, chunk


def stores_in(folder: str | os.PathLike[str]) -> list[Store]:
    """The study's folder of that name, or else all those that are directly inside it."""
    store = Store(folder)
    if (store.folder / "study.json").is_file():
        return [store]
    inside = sorted(store.folder.glob("*/study.json"))
    if not inside:
        raise InputError(f"{store.folder} holds no study to join")
    return [Store(file.parent) for file in inside]


def _merged_parts(old: Stored, new: Stored) -> dict[str, object]:
    """What is on record stays, unless it is in another Python's bytecode."""
    recorded = old.get("parts", {})
    if old["python"] == new["python"]:
        return new["parts"] | recorded
    return recorded | new["parts"]


def _is_empty_folder(path: Path) -> bool:
    """Hidden files do not count: a crash can leave a partly written one behind."""
    return path.is_dir() and all(entry.name.startswith(".") for entry in path.iterdir())


def _write_atomically(path: Path, content: bytes) -> None:
    """Write a file so that, after any crash, it is either whole or as it was."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with temporary.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        advice = "finished chunks are kept, and the same command goes on from them"
        raise OSError(error.errno, f"cannot write {path} ({error.strerror}); {advice}") from None
    finally:
        temporary.unlink(missing_ok=True)
