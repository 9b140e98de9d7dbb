"""Users' files into a `Spectrum` (`read_counts`) or an array of points (`read_points`).

A table takes this way, whichever of the two functions reads it:

    text/source       a path as a stream of bytes, unpacked
    formats/tabular   the stream as rows of cells: text through text/lines and text/delimited,
                      and a workbook through formats/workbook
    layouts/table     the rows as a table with a header, without titles, comments and totals

`points.py` then chooses the columns of measurements and reads their numbers. `counts.py` goes on:

    layouts/detection   which layout the table has, and which columns hold species and counts
    layouts/records     one observation, count or frequency a row, as a `Spectrum`; or
    layouts/matrix      samples by species, as a batch

Three formats of counts have a layout of their own, so `counts.py` takes them off that way early:
formats/biom from the bytes, formats/prose from the lines, and formats/mothur from the rows.

Imports run one way: `counts` and `points` use formats/, which uses layouts/, which uses text/.
Below them all are `options` (the caller's arguments, checked), `limits` (the largest file) and
`wording` (lists and plurals for messages).
"""

from cgpy.readers.counts import read_counts
from cgpy.readers.points import read_points

__all__ = ["read_counts", "read_points"]
