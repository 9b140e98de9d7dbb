"""Bytes as lines of text, in whatever encoding and with whatever line ends."""

import codecs
import io
import re
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from cgpy.errors import InputError, warn
from cgpy.readers import limits
from cgpy.readers.text.source import Stream

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp1255", "cp1256", "cp874"]
_CODE_PAGES += ["cp932", "cp949", "cp950", "gb18030", "euc_jp", "koi8_r"]

# With errors="surrogateescape", a byte b that is not valid UTF-8 becomes the code point 0xDC00 + b.
_UNDECODED_BYTE = re.compile("[\udc80-\udcff]")
_UNDECODED_AS_CP1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
_TERMINAL_COLOUR = re.compile(r"\x1b\[[\d;]*m(\x1b\[K)?")
_CONTROL_BYTE = re.compile(rb"[\1-\10\16-\31]")
_DOS_END_OF_FILE = "\x1a"

_CHUNK_CHARACTERS = 2**20
_MOST_HEAD_LINES = 200
_FEWEST_HEAD_LINES = 5


class Text(NamedTuple):
    """A decoded file.

    Attributes:
        head: A copy of the first lines that are not skipped, to detect the format by.
        lines: All the lines, with their line ends. They can be read once.
    """

    head: list[str]
    lines: Iterator[str]


def decode(stream: Stream, encoding: str | None, skip: int | None = None) -> Text:
    """The lines of a stream. The first `skip` become blank, so the rest keep their numbers."""
    lines = chain.from_iterable(io.StringIO(chunk) for chunk in _decoded_chunks(stream, encoding))
    skipped = sum(1 for _ in zip(range(skip or 0), lines, strict=False))
    head: list[str] = []
    characters = 0
    comments = 0
    for line in lines:
        head.append(line)
        characters += len(line)
        comments += is_comment(line)
        if len(head) - comments >= _MOST_HEAD_LINES:
            break
        if characters > _CHUNK_CHARACTERS and len(head) >= _FEWEST_HEAD_LINES:
            break
    return Text(head, chain(["\n"] * skipped, head, lines))


def is_comment(line: str) -> bool:
    """Whether a line is a comment or a Markdown code fence. A hashtag is neither."""
    return line.startswith(("# ", "##", "```")) or line.strip() == "#"


def content_lines(lines: list[str]) -> list[str]:
    """The lines that are neither blank nor comments."""
    return [line for line in lines if line.strip() and not is_comment(line)]


def _decoded_chunks(stream: Stream, given_encoding: str | None) -> Iterator[str]:
    """The text in chunks of whole lines, which are quicker to clean than single lines."""
    encoding = _marked_encoding(stream.head) or given_encoding or _guess_encoding(stream.head)
    may_mix_in_cp1252 = encoding == "utf-8" and given_encoding is None
    errors = "surrogateescape" if may_mix_in_cp1252 else "strict"
    text = io.TextIOWrapper(stream.file, encoding, errors)
    longest_line = limits.LIMITS["characters on a line"]
    warned_of_cp1252 = False
    warned_of_zeros = False
    try:
        while chunk := text.read(_CHUNK_CHARACTERS):
            chunk += text.readline(longest_line + 1)
            last_line_start = chunk.rfind("\n", 0, -1) + 1
            limits.check("characters on a line", len(chunk) - last_line_start)
            if not chunk.isascii() and _UNDECODED_BYTE.search(chunk):
                if not warned_of_cp1252:
                    warn(
                        "Read the bytes that are not UTF-8 as Western European (cp1252); "
                        "if names look wrong, use encoding=NAME."
                    )
                    warned_of_cp1252 = True
                chunk = chunk.translate(_UNDECODED_AS_CP1252)
            if not warned_of_zeros and _has_inner_zeros(chunk):
                warn("Left out zero bytes in the midst of the text: the file may be damaged.")
                warned_of_zeros = True
            yield _without_control_codes(chunk)
    except UnicodeError:
        raise InputError(
            f"It is not all {encoding} text, or is cut short; see encoding=NAME."
        ) from None


def _has_inner_zeros(chunk: str) -> bool:
    """Zeros at the end are padding, but a crash can leave them in place of a part of a file."""
    return "\0" in chunk and "\0" in chunk.rstrip("\0\n" + _DOS_END_OF_FILE)


def _without_control_codes(chunk: str) -> str:
    """Without colours, padding, the byte order marks of joined files, and DOS's end of file."""
    if "\x1b" in chunk:
        chunk = _TERMINAL_COLOUR.sub("", chunk)
    return chunk.replace("\0", "").replace("\ufeff", "").replace(_DOS_END_OF_FILE, "")


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    return None


def _guess_encoding(head: bytes) -> str:
    """The encoding of a file that has no byte order mark."""
    # In UTF-16, every other byte of digits and Latin letters is zero.
    even_zeros = head[::2].count(0)
    odd_zeros = head[1::2].count(0)
    fewer_zeros, more_zeros = sorted([even_zeros, odd_zeros])
    if more_zeros > len(head) / 8 and fewer_zeros < more_zeros / 8:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    if len(_CONTROL_BYTE.findall(head)) > len(head) / 50:
        raise InputError("It is not text, nor another format that can be read: save it as CSV.")
    if _is_utf8_or_western(head):
        return "utf-8"

    from charset_normalizer import from_bytes

    whole_lines = head[: head.rfind(b"\n") + 1] or head
    best = from_bytes(whole_lines, cp_isolation=_CODE_PAGES).best()
    if best is None:
        return "utf-8"
    warn(f"Took the text's encoding to be {best.encoding}; if names look wrong, use encoding=NAME.")
    return best.encoding


def _is_utf8_or_western(head: bytes) -> bool:
    """Whether to read the text as UTF-8, and any bytes that do not fit it as cp1252."""
    text = codecs.getincrementaldecoder("utf-8")("surrogateescape").decode(head)
    undecoded = len(_UNDECODED_BYTE.findall(text))
    beyond_ascii = len(re.findall(r"[^\0-\x7f]", text))
    if 2 * undecoded <= beyond_ascii:
        return True
    # Western languages put an accent here and there, which is too little for a detector to go on.
    # Other scripts make runs of such bytes.
    runs = re.findall(rb"[\x80-\xff]+", head)
    return sum(map(len, runs)) < 1.5 * len(runs)
