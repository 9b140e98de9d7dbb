"""The file of a saved result: a zip archive of one JSON header and of arrays in NumPy's format.

The header, `result.json`, names the format and its version, and holds the result as `nodes.py`
describes. The arrays are `0.npy`, `1.npy` and so on, and the header refers to them by number.
"""

import json
import math
import os
import secrets
import shutil
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile

import numpy as np
from numpy.lib import format as npy

from cgpy import __version__
from cgpy.errors import InputError
from cgpy.results.storage.nodes import Json

FORMAT = "cgpy result"
VERSION = 1
"""It rises only when an older release would misread a file, not for a new field or class."""
HEADER = "result.json"
ARRAY_KINDS = "biufcSU"
"""NumPy's codes for the arrays that a file may hold: booleans, numbers, bytes and text."""

Location = str | os.PathLike[str]

# Once it is parsed, JSON takes about this many times its size in memory.
_PARSED_JSON_GROWTH = 16
_ZIP_SIGNATURE = b"PK"

# What zipfile, json and NumPy raise on broken bytes, and the decoder on a header of another shape.
_SIGNS_OF_DAMAGE = (
    BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    RuntimeError,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    OverflowError,
)


def write(path: Location, result: Json, arrays: Sequence[np.ndarray]) -> None:
    """Write an encoded result and its arrays. The file appears whole or not at all."""
    header = {"format": FORMAT, "version": VERSION, "written_by": __version__, "result": result}
    with (
        _replacing(_checked_path(path)) as file,
        ZipFile(file, "w", ZIP_DEFLATED, compresslevel=1) as zip_file,
    ):
        zip_file.writestr(HEADER, json.dumps(header, allow_nan=False))
        for number, array in enumerate(arrays):
            # zipfile must be told in advance if a member may outgrow the sizes of a plain zip.
            is_large = array.nbytes > 2**30
            with zip_file.open(f"{number}.npy", "w", force_zip64=is_large) as member:
                npy.write_array(member, array, version=(1, 0), allow_pickle=False)


@contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
    """A temporary file, which takes the place of `path` once it is written without an error."""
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
    """An open file of a version that this release reads.

    It never unpacks more than the sizes that the zip archive declares, which are checked first.

    Attributes:
        result: The encoded result.
    """

    def __init__(self, zip_file: ZipFile, name: str, max_gb: float) -> None:
        entries = zip_file.infolist()
        self._zip_file = zip_file
        self._unread = {entry.filename: entry for entry in entries}
        known_compression = all(x.compress_type in (ZIP_STORED, ZIP_DEFLATED) for x in entries)
        if HEADER not in self._unread or not known_compression:
            raise _not_a_result(name)

        header_entry = self._unread.pop(HEADER)
        array_bytes = sum(entry.file_size for entry in self._unread.values())
        size_gb = (_PARSED_JSON_GROWTH * header_entry.file_size + array_bytes) / 1e9
        if size_gb > max_gb:
            raise InputError(
                f"{name} would unpack to {size_gb:.3g} GB, over the limit of {max_gb:g} GB; "
                "if you have that much memory, pass a larger `max_gb` to `cgpy.load`"
            )

        with zip_file.open(header_entry) as member:
            header = json.loads(member.read(header_entry.file_size))
        if not isinstance(header, dict) or header.get("format") != FORMAT:
            raise _not_a_result(name)
        if header["version"] > VERSION:
            raise InputError(
                f"{name} was saved by a newer cgpy ({header.get('written_by')!r:.30}, format "
                f"{header['version']}); this one, {__version__}, reads up to format {VERSION}. "
                "Upgrade cgpy to open it"
            )
        self.result: Json = header["result"]

    def array(self, number: int) -> np.ndarray:
        """Read an array. Each can be read only once, or a header could get round the size limit."""
        entry = self._unread.pop(f"{number}.npy")
        with self._zip_file.open(entry) as member:
            # NumPy allocates whatever shape the array's own header states, so check that first.
            npy.read_magic(member)
            shape, _, dtype = npy.read_array_header_1_0(member)
            stated_size = member.tell() + math.prod(shape) * dtype.itemsize
            if dtype.kind not in ARRAY_KINDS or stated_size != entry.file_size:
                raise ValueError(f"{entry.filename} is not a plain array of its stated size")
            member.seek(0)
            return npy.read_array(member, allow_pickle=False)


@contextmanager
def opened(path: Location, max_gb: float) -> Iterator[Archive]:
    """Open a file. A failure to read it, here or in the `with` body, becomes an `InputError`."""
    path = _checked_path(path)
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    with file:
        try:
            first_bytes = file.read(len(_ZIP_SIGNATURE))
            if not first_bytes:
                raise InputError(f"{path} is empty")
            # A file that ends within the signature counts as truncated.
            if not _ZIP_SIGNATURE.startswith(first_bytes):
                raise _not_a_result(str(path))
            with ZipFile(file) as zip_file:
                yield Archive(zip_file, str(path), max_gb)
        except InputError:
            # It is a ValueError, but already says what is wrong.
            raise
        except MemoryError as error:
            raise InputError(f"{path} does not fit in memory") from error
        except _SIGNS_OF_DAMAGE as error:
            raise InputError(f"{path} is truncated or damaged: copy or save it again") from error


def _checked_path(path: Location) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's name; got {type(path).__name__}")
    return Path(path).expanduser()


def _not_a_result(name: str) -> InputError:
    return InputError(f"{name} is not a result that cgpy saved")
