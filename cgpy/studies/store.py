"""A study's folder: its specification, a file for each chunk, and the tables of the last run.

study.json                 the number of the format, and the `Specification`
chunks/*.npz               the finished `Rows` of one chunk each
table.csv, summary.csv     the tables of the last run that finished
"""

import io
import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cgpy.errors import InputError, warn
from cgpy.studies.fingerprint import Specification, differences, incomparable
from cgpy.studies.result import StudyResult
from cgpy.studies.run.chunks import Rows

FORMAT = 1
# NumPy would pickle these arrays of Python strings, so a chunk holds them as the bytes of JSON.
_TEXT_FIELDS = ("status", "error", "columns")
_ERRORS_OF_A_DAMAGED_CHUNK = (
    ValueError,
    KeyError,
    TypeError,
    EOFError,
    zipfile.BadZipFile,
    zlib.error,
)


class Store:
    """Reads and writes one study's folder."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._folder = Path(folder).expanduser()
        self._specification_file = self._folder / "study.json"
        self._chunk_folder = self._folder / "chunks"
        self._table_file = self._folder / "table.csv"
        self._summary_file = self._folder / "summary.csv"
        self._chunks_written: set[Path] = set()

    def holds_study(self) -> bool:
        """Whether a study was begun here. A folder that holds something else is refused."""
        if self._specification_file.exists():
            return True
        if self._folder.exists() and not _is_empty_folder(self._folder):
            raise InputError(f"{self._folder} exists and holds no study: name a new folder")
        return False

    def read_specification(self) -> Specification:
        """The specification of the study that was begun here."""
        damaged = InputError(f"{self._specification_file} is damaged, or is not a study's")
        try:
            stored = json.loads(self._specification_file.read_bytes())
            version = stored["format"]
        except (ValueError, KeyError, TypeError):
            raise damaged from None
        if version != FORMAT:
            raise InputError(
                f"{self._folder} is stored in format {version}, and this cgpy reads format {FORMAT}"
            )
        if not stored.keys() >= Specification.__required_keys__:
            raise damaged
        return stored

    def open(self, specification: Specification) -> None:
        """Begin this study here, or check that it is the one that was begun."""
        if not self.holds_study():
            self._folder.mkdir(parents=True, exist_ok=True)
            text = json.dumps({"format": FORMAT, **specification})
            _write_atomically(self._specification_file, text.encode())
        stored = self.read_specification()
        changes = list(differences(stored, specification))
        if changes:
            raise InputError(
                f"{self._folder} holds another study: {'; '.join(changes)}. "
                "Nothing was changed: undo that, or name a new folder"
            )
        for part in incomparable(stored, specification):
            warn(
                f"the {part} holds a function or a fit of cgpy's, and the release that began this "
                "study recorded it in a way that cannot be compared: it is taken to be unchanged"
            )
        self._chunk_folder.mkdir(exist_ok=True)

    def read_chunks(self) -> Iterator[Rows]:
        """The rows of each stored chunk. A damaged chunk is left out, with a warning."""
        for path in sorted(self._chunk_folder.glob("*.npz")):
            try:
                rows = _decode_chunk(path.read_bytes())
            except _ERRORS_OF_A_DAMAGED_CHUNK:
                warn(f"{path} is damaged and can be deleted; its replicates are computed again")
            else:
                yield rows

    def write_chunk(self, rows: Rows) -> None:
        """Keep a chunk's rows in a new file."""
        path = self._chunk_folder / f"{uuid.uuid4().hex}.npz"
        _write_atomically(path, _encode_chunk(rows))
        self._chunks_written.add(path)

    @property
    def has_tables(self) -> bool:
        """Whether a run has written both tables."""
        return self._table_file.is_file() and self._summary_file.is_file()

    def write_tables(self, result: StudyResult) -> None:
        """Write the table and the summary as CSV."""
        texts = {
            self._table_file: result.table.to_csv(index=False),
            self._summary_file: result.summary().to_csv(),
        }
        for path, text in texts.items():
            content = text.encode(errors="replace")
            # An unchanged table is left alone, so that a finished study can be read from a folder
            # that the user may not write to.
            if not path.is_file() or path.read_bytes() != content:
                _write_atomically(path, content)

    def discard_if_first_run(self) -> None:
        """Leave the folder free for another study, unless it has chunks from another run."""
        if set(self._chunk_folder.iterdir()) == self._chunks_written:
            for path in self._chunks_written:
                path.unlink()
            self._chunk_folder.rmdir()
            self._specification_file.unlink()


def _is_empty_folder(path: Path) -> bool:
    """Hidden files do not count: a crash can leave a partly written one behind."""
    return path.is_dir() and all(entry.name.startswith(".") for entry in path.iterdir())


def _encode_chunk(rows: Rows) -> bytes:
    arrays = rows._asdict()
    texts = {name: arrays.pop(name).tolist() for name in _TEXT_FIELDS}
    text_bytes = np.frombuffer(json.dumps(texts).encode(), np.uint8)
    content = io.BytesIO()
    np.savez(content, texts=text_bytes, **arrays)
    return content.getvalue()


def _decode_chunk(content: bytes) -> Rows:
    with np.load(io.BytesIO(content), allow_pickle=False) as file:
        arrays = dict(file)
    texts = json.loads(arrays.pop("texts").tobytes())
    text_arrays = {name: np.array(texts[name], object) for name in _TEXT_FIELDS}
    return Rows(**arrays, **text_arrays)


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
