"""A path or standard input as a stream of bytes, unpacked. Content decides, never the name."""

import bz2
import gzip
import io
import lzma
import os
import re
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import PurePosixPath
from typing import Any, Literal, NamedTuple

from cgpy.errors import InputError, warn
from cgpy.readers import limits
from cgpy.readers.wording import listed, plural

Source = str | os.PathLike[str]

_HEAD = 2**16
_PACKERS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
_FOREIGN = {
    rb"\xd0\xcf\x11\xe0": "an .xls or password-protected workbook",
    rb"PAR1\x15": "a Parquet file",
    rb"%PDF-": "a PDF document",
    rb"RD[XA]\d\n|X\n\0\0": "an R data file",
    rb"(?is)\s*<(!doctype|html|\?xml)": "a web page or XML",
    rb"(?s).{257}ustar[\0 ]": "a tar archive",
}


class Stream(NamedTuple):
    """`head` is a copy of the first bytes of `file`, which can seek unless it is text."""

    form: Literal["text", "xlsx", "hdf5"]
    file: Any
    head: bytes


def name_of(source: Source) -> str:
    return "standard input" if source == "-" else os.fspath(source)


@contextmanager
def open_stream(source: Source) -> Iterator[Stream]:
    """Open a file, or standard input for "-".

    Any failure inside the block comes out as an `InputError` that starts with the file's name.
    """
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A path is needed, not {type(source).__name__}.")
    try:
        with ExitStack() as stack:
            if source == "-":
                yield _unpacked(sys.stdin.buffer, stack)
            else:
                yield _unpacked(stack.enter_context(open(os.path.expanduser(source), "rb")), stack)
    except (EOFError, gzip.BadGzipFile, lzma.LZMAError, zipfile.BadZipFile, zlib.error):
        reason = "The compressed data are damaged or cut short."
    except OSError as error:
        reason = f"{error.strerror or error}."
    except InputError as error:
        reason = str(error)
    else:
        return
    raise InputError(f"{name_of(source)}: {reason}") from None


class _Replay(io.RawIOBase):
    """A stream with its first bytes put back, and held to the limit on size."""

    def __init__(self, head: bytes, rest: Any):
        self._head, self._rest, self._size = io.BytesIO(head), rest, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        size = self._head.readinto(buffer) or self._rest.readinto(buffer)
        self._size += size
        limits.check("bytes when unpacked", self._size)
        return size


def _unpacked(raw: Any, stack: ExitStack, depth: int = 0) -> Stream:
    if depth > 3:
        raise InputError("It is an archive within archives: unpack it first.")
    at_hand = not depth and raw.seekable() and not raw.tell()
    if at_hand:
        _check_size(raw)
    head = raw.read(_HEAD)
    file: Any = io.BufferedReader(_Replay(head, raw), _HEAD)
    for magic, unpack in _PACKERS.items():
        if re.match(magic, head):
            return _unpacked(stack.enter_context(unpack(file)), stack, depth + 1)
    for magic, what in _FOREIGN.items():
        if re.match(magic, head):
            raise InputError(f"It is {what}: save the table as CSV or .xlsx.")
    if not head.startswith((b"PK\3\4", b"PK\5\6", b"\x89HDF")):
        return Stream("text", file, head)
    if not at_hand:
        raw = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(file, raw)
    raw.seek(0)
    if head.startswith(b"\x89HDF"):
        return Stream("hdf5", raw, head)
    try:
        archive = stack.enter_context(zipfile.ZipFile(raw))
        if "xl/workbook.xml" in archive.namelist():
            largest = max(member.file_size for member in archive.infolist())
            limits.check("bytes of a workbook's sheet or of BIOM 1", largest)
            return Stream("xlsx", raw, head)
        member = stack.enter_context(archive.open(_member(archive)))
    except (RuntimeError, UnicodeError):
        raise InputError("The zip file is encrypted or unusual: unpack it first.") from None
    return _unpacked(member, stack, depth + 1)


def _check_size(raw: Any) -> None:
    """Measure a file before it is parsed: unpacking takes a small part of parsing's time."""
    head = raw.read(10)
    limits.check("bytes when unpacked", raw.seek(0, os.SEEK_END))
    raw.seek(0)
    for magic, unpack in _PACKERS.items():
        if re.match(magic, head):
            with unpack(raw) as file:
                while file.read(2**20):
                    limits.check("bytes when unpacked", file.tell())
            raw.seek(0)


def _member(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    """The one file of data: the only file, or the occurrences of a Darwin Core archive."""
    files = [
        (PurePosixPath(member.filename).name.lower(), member)
        for member in archive.infolist()
        if not member.is_dir() and not re.search(r"(^|/)(\.[^/]|__MACOSX)", member.filename)
    ]
    names = {name for name, _ in files}
    if "content.xml" in names or "workbook.bin" in names:
        raise InputError("It is an .ods or .xlsb workbook: save the table as CSV or .xlsx.")
    if "result.json" in names and any(name.endswith(".npy") for name in names):
        raise InputError("It is a saved result: open it with `cgpy show`, or with `cgpy.load`.")
    known = {"occurrence.txt", "occurrence.csv"} if "meta.xml" in names else {"feature-table.biom"}
    data = [member for name, member in files if name in known or len(files) == 1]
    data = data or [m for name, m in files if not name.startswith(("readme", "licen"))]
    if len(data) != 1:
        raise InputError(
            f"The zip file holds {plural(len(files), 'file')} "
            f"({listed([member.filename for _, member in files])}): unpack the one to read."
        )
    limits.check("bytes when unpacked", data[0].file_size)
    if len(files) > 1:
        warn(f"Read {data[0].filename} of the {len(files):,} files in the archive.")
    return data[0]
