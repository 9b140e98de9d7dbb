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
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, TYPE_CHECKING, Literal, NamedTuple, cast

from cgpy.errors import InputError
from cgpy.readers import limits
from cgpy.readers.text import archives

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

Source = str | os.PathLike[str]
FileFormat = Literal[
    "text", "xlsx", "hdf5", "darwin core", "Parquet", "NumPy", "FCS", "FITS", "VOTable"
]

_HEAD_BYTES = 2**16
_DEEPEST_NESTING = 3

# Formats are known by their first bytes. The keys of these tables are regular expressions.
_DECOMPRESSORS: dict[bytes, Callable] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
_READ_BY_SEEKING: dict[bytes, FileFormat] = {
    rb"\x89HDF": "hdf5",
    rb"PAR1\x15": "Parquet",
    rb"\x93NUMPY": "NumPy",
    rb"FCS\d\.\d {4}[ \d]{16}": "FCS",
    rb"SIMPLE  = +T": "FITS",
    # In UTF-16, a zero stands beside each letter.
    rb"(?s)[^!-~]*<(.*<)?\0?(\w+:)?V\0?O\0?T\0?A\0?B\0?L\0?E\b": "VOTable",
}
_UNSUPPORTED = {
    rb"\xd0\xcf\x11\xe0": "an .xls or password-protected workbook",
    rb"%PDF-": "a PDF document",
    rb"RD[XA]\d\n|X\n\0\0": "an R data file",
    rb"(?is)\s*<(!doctype|html|\?xml)": "a web page or XML",
    rb"(?s).{257}ustar[\0 ]": "a tar archive",
    rb"SQLite format 3\0": "an SQLite database",
    rb"\{\\rtf1": "a document in rich text",
}
_NOT_TABLES = {
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture",
    rb"@(HD\tVN|SQ\tSN):|BAM\1|CRAM[\2\3]": "a file of aligned reads (SAM, BAM or CRAM)",
    rb"##fileformat=VCF": "a file of variants (VCF)",
    rb"##gff-version": "a genome annotation (GFF)",
    rb"LOCUS {7}\S+ +\d+ (bp|aa)": "a GenBank record",
    rb"#NEXUS|\(\(+[^\n]{0,200}:\d": "a tree or an alignment (Newick or NEXUS)",
    rb"version https://git-lfs": "a Git LFS pointer to a file that has not been fetched",
    rb"\s*\[\s*\{\s*\"": "a list in JSON",
}
_ZIP_SIGNATURES = (b"PK\3\4", b"PK\5\6")


class Stream(NamedTuple):
    """An open file, after any unpacking.

    Attributes:
        format: What the bytes are. Whatever is none of the others counts as text.
        file: The bytes, from the start. It can seek unless it is text.
        head: A copy of the first bytes, to detect an encoding or a format by.
        holds_presences: Whether the archive around it says that its numbers are not counts.
    """

    format: FileFormat
    file: IO[bytes]
    head: bytes
    holds_presences: bool = False


def name_of(source: Source) -> str:
    """What to call a source in a message."""
    return "standard input" if source == "-" else os.fspath(source)


@contextmanager
def open_stream(source: Source) -> Iterator[Stream]:
    """Open a file, or standard input for "-".

    A failure to read it inside the `with` statement comes out as an `InputError` that starts with
    the file's name. That is why the readers' own messages call the file "It".
    """
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A path is needed, not {type(source).__name__}.")
    try:
        with ExitStack() as open_files:
            if source == "-":
                file = sys.stdin.buffer
            else:
                file = open_files.enter_context(open(os.path.expanduser(source), "rb"))
            yield _unpack(file, open_files)
    except (EOFError, gzip.BadGzipFile, lzma.LZMAError, zipfile.BadZipFile, zlib.error):
        reason = "The compressed data are damaged or cut short."
    except OSError as error:
        reason = f"{error.strerror or error}."
    except InputError as error:
        reason = str(error)
    else:
        return
    raise InputError(f"{name_of(source)}: {reason}") from None


class _Rewound(io.RawIOBase):
    """A file with its first bytes put back, for a pipe cannot seek; held to the limit on size."""

    def __init__(self, head: bytes, rest: IO[bytes]):
        self._head = io.BytesIO(head)
        # Every binary file has `readinto`, but `typing.IO` does not declare it.
        self._rest = cast(io.BufferedIOBase, rest)
        self._bytes_read = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        size = self._head.readinto(buffer) or self._rest.readinto(buffer)
        self._bytes_read += size
        limits.check("bytes when unpacked", self._bytes_read)
        return size


def text_stream(file: IO[bytes]) -> Stream:
    """An open file as text, from its present position."""
    head = file.read(_HEAD_BYTES)
    return Stream("text", io.BufferedReader(_Rewound(head, file), _HEAD_BYTES), head)


def _unpack(file: IO[bytes], open_files: ExitStack, depth: int = 0) -> Stream:
    """Take off one layer of compression at a time. `depth` counts those taken off so far."""
    if depth > _DEEPEST_NESTING:
        raise InputError("It is an archive within archives: unpack it first.")
    is_on_disk = depth == 0 and file.seekable() and file.tell() == 0
    if is_on_disk:
        _check_unpacked_size(file)
    _, rewound, head, _ = text_stream(file)

    decompress = _decompressor(head)
    if decompress is not None:
        return _unpack(open_files.enter_context(decompress(rewound)), open_files, depth + 1)
    known = [name for signature, name in _READ_BY_SEEKING.items() if re.match(signature, head)]
    if not known and not head.startswith(_ZIP_SIGNATURES):
        _refuse_other_formats(head)
        return Stream("text", rewound, head)

    if not is_on_disk:
        file = open_files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(rewound, file)
    file.seek(0)
    if known:
        return Stream(known[0], file, head)
    try:
        archive = open_files.enter_context(zipfile.ZipFile(file))
        if "xl/workbook.xml" in archive.namelist():
            largest = max(member.file_size for member in archive.infolist())
            limits.check("bytes of a workbook's sheet, BIOM 1 or Matrix Market", largest)
            return Stream("xlsx", file, head)
        if archives.darwin_core_descriptor(archive):
            return Stream("darwin core", file, head)
        member = archives.data_member(archive).filename
        data_file = open_files.enter_context(archives.open_member(archive, member))
        holds_presences = archives.qiime_type(archive) == archives.PRESENCE_TABLE
    except (RuntimeError, UnicodeError):
        raise InputError(archives.UNUSUAL) from None
    return _unpack(data_file, open_files, depth + 1)._replace(holds_presences=holds_presences)


def _refuse_other_formats(head: bytes) -> None:
    for signature, description in _UNSUPPORTED.items():
        if re.match(signature, head):
            raise InputError(f"It is {description}: save the table as CSV or .xlsx.")
    for signature, description in _NOT_TABLES.items():
        if re.match(signature, head):
            raise InputError(f"It is {description}, not a table.")


def _decompressor(head: bytes) -> Callable[[IO[bytes]], IO[bytes]] | None:
    """The function that opens a file with these first bytes, if it is compressed."""
    for signature, decompress in _DECOMPRESSORS.items():
        if re.match(signature, head):
            return decompress
    return None


def _check_unpacked_size(file: IO[bytes]) -> None:
    """Refuse a file that is too large before parsing it, which takes far longer than unpacking."""
    decompress = _decompressor(file.read(10))
    limits.check("bytes when unpacked", file.seek(0, os.SEEK_END))
    file.seek(0)
    if decompress is not None:
        with decompress(file) as unpacked:
            while unpacked.read(2**20):
                limits.check("bytes when unpacked", unpacked.tell())
        file.seek(0)
