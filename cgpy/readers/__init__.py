"""Users' files into a `Spectrum` or an array of points.

A file passes through three steps, and a new format joins at the one where it differs: `source`
turns bytes into lines, `table` turns lines into cells, and `counts` or `points` turns cells into
data, together with the words that say how they were read.
"""

from cgpy.readers.counts import read_counts
from cgpy.readers.points import read_points

__all__ = ["read_counts", "read_points"]
