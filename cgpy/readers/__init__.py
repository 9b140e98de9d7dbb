"""Users' files into a `Spectrum` or an array of points.

A file passes through these steps, and a new format joins at the one where it differs:

    source                  a path, unpacked, as bytes
    text                    bytes as lines
    delimited, workbook     lines, or a sheet, as rows of cells
    preamble, table         rows as a table, without titles and totals
    parts, layouts          which column plays which part
    records, matrix         a table as counts; `biom`, `mothur` and `prose` skip the table

`counts` and `points` choose among the steps, and say how the file was read.
"""

from cgpy.readers.counts import read_counts
from cgpy.readers.points import read_points

__all__ = ["read_counts", "read_points"]
