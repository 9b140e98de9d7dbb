"""Lists, plurals and the contents of cells as they stand in a message."""

from collections.abc import Sequence

_LONGEST_EXCERPT = 40


def listed(
    items: Sequence[object], most: int = 12, width: int | None = _LONGEST_EXCERPT + 2
) -> str:
    """The first `most` items, cut to `width` and joined by commas, and the number of the others."""
    shown = ", ".join(str(item)[:width] or "(unnamed)" for item in items[:most])
    if len(items) <= most:
        return shown
    return f"{shown} and {len(items) - most:,} more"


def plural(number: int, noun: str) -> str:
    """A number with its noun, such as "1 row" or "1,200 rows"."""
    ending = "" if number == 1 else "s"
    return f"{number:,} {noun}{ending}"


def quoted(text: str) -> str:
    """The start of a cell or a line, in quotation marks."""
    return repr(text[:_LONGEST_EXCERPT])
