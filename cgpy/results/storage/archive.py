"""The file of a saved result: a zip archive of one JSON header and of arrays in NumPy's format."""

import json
import math
import os
import secrets
import shutil
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile

import numpy as np
from numpy.lib import format as npy

from cgpy import __version__
from cgpy.errors import InputError

FORMAT = "cgpy result"
VERSION = 1
"""It rises only when an older release would misread a file; a new field or class is no cause."""
HEADER = "result.json"
HEADER_GROWTH = 16
"""JSON takes about so many times its size once it is parsed."""
ARRAY_KINDS = "biufcSU"

Location = str | os.PathLike[str]

# What zipfile, json and NumPy raise on broken bytes, and the decoder on a header of another shape.
_DAMAGE = (
    *(BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
    *(ValueError, LookupError, TypeError, AttributeError, OverflowError),
)


def write(path: Location, result: Any, arrays: Sequence[np.ndarray]) -> None:
    """Write the JSON value `result` and its arrays. The file appears whole or not at all."""
    header = {"format": FORMAT, "version": VERSION, "written_by": __version__, "result": result}
    with _replacing(_path(path)) as file, ZipFile(file, "w", ZIP_DEFLATED, compresslevel=1) as out:
        out.writestr(HEADER, json.dumps(header, allow_nan=False))
        for number, array in enumerate(arrays):
            with out.open(f"{number}.npy", "w", force_zip64=array.nbytes > 2**30) as member:
                npy.write_array(member, array, (1, 0), allow_pickle=False)


@contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
    target = Path(os.path.realpath(path))
    temporary = target.parent / f".cgpy-{secrets.token_hex(8)}.tmp"
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"cannot save to {path}: it is not an ordinary file")
        file = temporary.open("xb")
        try:
            with file:
                if target.exists():
                    shutil.copymode(target, temporary)
                yield file
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot save to {path}: {error.strerror or error}") from error


class Archive:
    """An open file of a known version. It unpacks no more than it declares."""

    def __init__(self, members: ZipFile, name: str, max_gb: float) -> None:
        self._members, entries = members, members.infolist()
        self._unread = {entry.filename: entry for entry in entries}
        packings = {entry.compress_type for entry in entries}
        if HEADER not in self._unread or packings - {ZIP_STORED, ZIP_DEFLATED}:
            raise _foreign(name)
        entry = self._unread.pop(HEADER)
        arrays = sum(other.file_size for other in self._unread.values())
        if (size := (HEADER_GROWTH * entry.file_size + arrays) / 1e9) > max_gb:
            raise InputError(
                f"{name} would unpack to {size:.3g} GB, over the limit of {max_gb:g} GB; "
                "if the memory is there, pass a larger `max_gb` to `cgpy.load`"
            )
        with members.open(entry) as member:
            header = json.loads(member.read(entry.file_size))
        if not isinstance(header, dict) or header.get("format") != FORMAT:
            raise _foreign(name)
        if header["version"] > VERSION:
            raise InputError(
                f"{name} was saved by a newer cgpy ({header.get('written_by')!r:.30}, format "
                f"{header['version']}); this one, {__version__}, reads up to format {VERSION}. "
                "Upgrade cgpy to open it"
            )
        self.result = header["result"]

    def array(self, number: int) -> np.ndarray:
        """Each array can be had once."""
        entry = self._unread.pop(f"{number}.npy")
        with self._members.open(entry) as member:
            npy.read_magic(member)
            shape, _, dtype = npy.read_array_header_1_0(member)
            size = math.prod(shape) * dtype.itemsize
            if dtype.kind not in ARRAY_KINDS or member.tell() + size != entry.file_size:
                raise ValueError(f"{entry.filename} is not a plain array of its stated size")
            member.seek(0)
            return npy.read_array(member, allow_pickle=False)


@contextmanager
def opened(path: Location, max_gb: float) -> Iterator[Archive]:
    """The archive. Whatever goes wrong in reading it, here or in the block, is an `InputError`."""
    path = _path(path)
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    with file:
        try:
            if not (start := file.read(2)):
                raise InputError(f"{path} is empty")
            if not b"PK".startswith(start):
                raise _foreign(str(path))
            with ZipFile(file) as members:
                yield Archive(members, str(path), max_gb)
        except InputError:
            raise
        except MemoryError as error:
            raise InputError(f"{path} does not fit in memory") from error
        except _DAMAGE as error:
            raise InputError(f"{path} is truncated or damaged: copy or save it again") from error


def _path(path: Location) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's name; got {type(path).__name__}")
    return Path(path).expanduser()


def _foreign(name: str) -> InputError:
    return InputError(f"{name} is not a result that cgpy saved")
