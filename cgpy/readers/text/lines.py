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
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp1255", "cp1256", "cp874"]
_CODE_PAGES += ["cp932", "cp949", "cp950", "gb18030", "euc_jp", "koi8_r"]
# Python decodes a stray byte b as the code point 0xDC00 + b.
_STRAY = re.compile("[\udc80-\udcff]")
_AS_CP1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 256)}
_COLOUR = re.compile(r"\x1b\[[\d;]*m(\x1b\[K)?")
_BLOCK = 2**20


class Text(NamedTuple):
    """`head` is a copy of the first of the `lines`, to detect the format by."""

    head: list[str]
    lines: Iterator[str]


def decode(stream: Stream, encoding: str | None, skip: int | None = None) -> Text:
    """The lines of a stream. The first `skip` become blank, so the rest keep their numbers."""
    lines = chain.from_iterable(io.StringIO(block) for block in blocks(stream, encoding))
    blank = sum(1 for _ in zip(range(skip or 0), lines, strict=False))
    head: list[str] = []
    size = 0
    for line in lines:
        head.append(line)
        size += len(line)
        if len(head) >= 200 or (size > _BLOCK and len(head) >= 5):
            break
    return Text(head, chain(["\n"] * blank, head, lines))


def blocks(stream: Stream, encoding: str | None) -> Iterator[str]:
    """The text in pieces of whole lines."""
    marked = next((name for mark, name in _MARKS.items() if stream.head.startswith(mark)), None)
    name = marked or encoding or _guess(stream.head)
    lenient = name == "utf-8" and encoding is None
    text = io.TextIOWrapper(stream.file, name, "surrogateescape" if lenient else "strict")
    longest, told, holed = limits.LIMITS["characters on a line"], False, False
    try:
        while block := text.read(_BLOCK):
            block += text.readline(longest + 1)
            limits.check("characters on a line", len(block) - block.rfind("\n", 0, -1) - 1)
            if not block.isascii() and _STRAY.search(block):
                if not told:
                    warn(
                        "Read the bytes that are not UTF-8 as Western European (cp1252); "
                        "if names look wrong, use encoding=NAME."
                    )
                block, told = block.translate(_AS_CP1252), True
            # A crash can leave zeros in place of a part of a file.
            if "\0" in block and "\0" in block.rstrip("\0\n\x1a") and not holed:
                warn("Left out zero bytes in the midst of the text: the file may be damaged.")
                holed = True
            if "\x1b" in block:
                block = _COLOUR.sub("", block)
            # Padding, the marks of files joined end to end, and DOS's end of file.
            yield block.replace("\0", "").replace("\ufeff", "").replace("\x1a", "")
    except UnicodeError:
        raise InputError(
            f"It is not all {name} text, or is cut short; see encoding=NAME."
        ) from None


def _guess(head: bytes) -> str:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    if len(re.findall(rb"[\1-\10\16-\31]", head)) > len(head) / 50:
        raise InputError("It is not text, nor another format that can be read: save it as CSV.")
    text = codecs.getincrementaldecoder("utf-8")("surrogateescape").decode(head)
    stray = len(_STRAY.findall(text))
    foreign = len(re.findall(r"[^\0-\x7f]", text))
    # Western languages put an accent here and there, which is too little for a detector to go on.
    # Other scripts make runs of such bytes.
    runs = re.findall(rb"[\x80-\xff]+", head)
    if 2 * stray <= foreign or sum(map(len, runs)) < 1.5 * len(runs):
        return "utf-8"
    from charset_normalizer import from_bytes

    best = from_bytes(head[: head.rfind(b"\n") + 1 or None], cp_isolation=_CODE_PAGES).best()
    if best is None:
        return "utf-8"
    warn(f"Took the text's encoding to be {best.encoding}; if names look wrong, use encoding=NAME.")
    return best.encoding
