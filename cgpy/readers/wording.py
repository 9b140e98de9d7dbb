"""Lists and numbers as they stand in a message."""

from collections.abc import Sequence


def listed(items: Sequence[object], most: int = 12) -> str:
    shown = ", ".join(str(item)[:40] or "(unnamed)" for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def plural(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
