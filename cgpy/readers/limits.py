"""How large a file may be. A larger one is refused before it can exhaust the memory."""

from cgpy.errors import InputError

# Each key is also the wording of the error.
LIMITS = {
    "bytes when unpacked": 20 * 10**9,
    "bytes of a workbook's sheet, BIOM 1 or Matrix Market": 10**9,
    "bytes of a table that astropy reads": 2 * 10**9,
    "cells of a Parquet file": 10**9,
    "characters on a line": 128 * 10**6,
    "columns": 2 * 10**6,
    "samples": 10**6,
    "distinct species": 10**8,
    "counts above zero in a table": 10**8,
    "coordinates of points": 10**8,
}


def check(what: str, size: int) -> None:
    """Refuse the file if `size` is beyond the limit on `what`, which is a key of `LIMITS`."""
    if size > LIMITS[what]:
        raise InputError(f"It has more than {LIMITS[what]:,} {what}, which is the limit.")
