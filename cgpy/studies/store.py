"""A study's folder: its specification, a file for each chunk, and the tables of the last run."""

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
from cgpy.studies.fingerprint import Specification, differences
from cgpy.studies.result import StudyResult
from cgpy.studies.run.compute import Rows

FORMAT = 1
_TEXTS = ("status", "error", "columns")
_KEYS = {"seed", "python", "simulator", "analysis", "grid", "settings"}


def write_atomically(path: Path, content: bytes) -> None:
    """After any crash, `path` is whole or is as it was."""
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        advice = "finished chunks are kept, and the same command goes on from them"
        raise OSError(error.errno, f"cannot write {path} ({error.strerror}); {advice}") from None
    finally:
        partial.unlink(missing_ok=True)


class Store:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._folder = Path(folder).expanduser()
        self._index, self._chunks = self._folder / "study.json", self._folder / "chunks"
        self._added: set[Path] = set()

    def stored(self) -> Specification | None:
        """The specification of the study in the folder, if there is one."""
        if not self._index.exists():
            if self._folder.exists() and (
                not self._folder.is_dir()
                or any(not path.name.startswith(".") for path in self._folder.iterdir())
            ):
                raise InputError(f"{self._folder} exists and holds no study: name a new folder")
            return None
        try:
            found = json.loads(self._index.read_bytes())
            version = found["format"]
        except (ValueError, KeyError, TypeError):
            found, version = {}, FORMAT
        if version != FORMAT:
            raise InputError(
                f"{self._folder} is stored in format {version}, and this cgpy reads format {FORMAT}"
            )
        if not found.keys() >= _KEYS:
            raise InputError(f"{self._index} is damaged, or is not a study's")
        return found

    def open(self, specification: Specification) -> None:
        """Begin this study here, or check that it is the one that was begun."""
        if self.stored() is None:
            self._folder.mkdir(parents=True, exist_ok=True)
            write_atomically(self._index, json.dumps({"format": FORMAT} | specification).encode())
        if changes := list(differences(self.stored() or {}, specification)):
            raise InputError(
                f"{self._folder} holds another study: {'; '.join(changes)}. "
                "Nothing was changed: undo that, or name a new folder"
            )
        self._chunks.mkdir(exist_ok=True)

    def add(self, rows: Rows) -> None:
        arrays = rows._asdict()
        texts = json.dumps({name: arrays.pop(name).tolist() for name in _TEXTS}).encode()
        content = io.BytesIO()
        np.savez(content, texts=np.frombuffer(texts, np.uint8), **arrays)
        write_atomically(path := self._chunks / f"{uuid.uuid4().hex}.npz", content.getvalue())
        self._added.add(path)

    @property
    def has_tables(self) -> bool:
        return all((self._folder / f"{name}.csv").is_file() for name in ("table", "summary"))

    def write_tables(self, result: StudyResult) -> None:
        texts = {"table": result.table.to_csv(index=False), "summary": result.summary().to_csv()}
        for name, text in texts.items():
            path, content = self._folder / f"{name}.csv", text.encode(errors="replace")
            # So that a finished study can be read from a folder that is not ours to write.
            if not path.is_file() or path.read_bytes() != content:
                write_atomically(path, content)

    def withdraw(self) -> None:
        """Leave the folder free for another study, if it holds only the chunks that `add` wrote."""
        if set(self._chunks.iterdir()) == self._added:
            for path in self._added:
                path.unlink()
            self._chunks.rmdir()
            self._index.unlink()

    def __iter__(self) -> Iterator[Rows]:
        for path in sorted(self._chunks.glob("*.npz")):
            try:
                with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as file:
                    arrays = dict(file)
                texts = json.loads(arrays.pop("texts").tobytes())
                rows = Rows(**arrays, **{name: np.array(texts[name], object) for name in _TEXTS})
            except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
                warn(f"{path} is damaged and can be deleted; its replicates are computed again")
            else:
                yield rows
