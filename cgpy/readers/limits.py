"""How large a file may be. Beyond these it is refused, before it can exhaust memory or patience."""

from cgpy.errors import InputError

LIMITS = {
    "bytes when unpacked": 20 * 10**9,
    "bytes of a workbook's sheet or of BIOM 1": 10**9,
    "characters on a line": 128 * 10**6,
    "columns": 2 * 10**6,
    "samples": 10**6,
    "distinct species": 10**8,
    "counts above zero in a table": 10**8,
    "coordinates of points": 10**8,
}


def check(what: str, size: int) -> None:
    if size > LIMITS[what]:
        raise InputError(f"It has more than {LIMITS[what]:,} {what}, which is the limit.")
