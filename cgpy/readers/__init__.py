"""Users' files into a `Spectrum` (`read_counts`) or an array of points (`read_points`).

A table takes this way, whichever of the two functions reads it:

    text/         a path as a stream of bytes, unpacked, and that as lines and cells
    containers/   the same cells from a workbook or a Darwin Core archive
    layouts/      the rows as a table with a header, without titles and comments

`points.py` then chooses the columns and reads their numbers, by way of measurements/. `counts.py`
hands each of its files to `one_file.py`, which goes on:

    formats/      if the file is some program's, the columns that `formats/known.py` names; or else
    layouts/      the role of each column, and the layout that those roles point to
    counting/     the rows as a `Spectrum`
    reading       the words for how it was read

BIOM, Matrix Market, mothur's files and running text need no columns chosen, so they go from
formats/ straight to counting/.

Imports run one way: formats/ uses counting/, then come layouts/, containers/ and text/. Below them
all are `options` (the caller's arguments, checked), `limits` (the largest file) and `wording`.
"""

from cgpy.readers.counts import read_counts
from cgpy.readers.points import PointsFile, read_points

__all__ = ["PointsFile", "read_counts", "read_points"]
