"""A path or standard input as lines of text."""

import gzip
import io
import os
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from cgpy.errors import InputError

Source = str | os.PathLike[str]

_GZIP = b"\x1f\x8b"
_NOT_TEXT = "It is not UTF-8 text: save it as CSV UTF-8."


def name_of(source: Source) -> str:
    return "standard input" if source == "-" else os.fspath(source)


@contextmanager
def open_lines(source: Source) -> Iterator[Iterator[str]]:
    """Stream the lines of a file, or of standard input for "-", unpacking gzip.

    Any failure inside the block comes out as an `InputError` that starts with the file's name.
    """
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A path is needed, not {type(source).__name__}.")
    try:
        with ExitStack() as stack:
            raw: Any = (
                sys.stdin.buffer if source == "-" else stack.enter_context(open(source, "rb"))
            )
            if raw.peek(2).startswith(_GZIP):
                raw = stack.enter_context(gzip.open(raw))
            if b"\0" in raw.peek(1024):
                raise InputError(_NOT_TEXT)
            text = io.TextIOWrapper(raw, encoding="utf-8-sig", newline="")
            # Otherwise the wrapper would close standard input when it is collected.
            stack.callback(text.detach)
            yield text
    except UnicodeDecodeError:
        reason = _NOT_TEXT
    except (EOFError, gzip.BadGzipFile, zlib.error):
        reason = "The gzip data are damaged or cut short."
    except OSError as error:
        reason = f"{error.strerror or error}."
    except InputError as error:
        reason = str(error)
    else:
        return
    raise InputError(f"{name_of(source)}: {reason}") from None
