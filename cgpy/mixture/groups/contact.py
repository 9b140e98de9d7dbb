"""Which groups touch, for `merge="connected"`.

Gaussians tile a ring or a chain with valleys where it bends, but its points go on without a gap. So
two groups touch if enough pairs of their points are each among the other's nearest neighbours.
"""

import numpy as np
from jaxtyping import Float, Int
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from cgpy.mixture.components.measure import Points
from cgpy.mixture.groups.hierarchy import OUTLIER, likeliest

NEIGHBOURS = 15
FEWEST_PAIRS = 5
MOST_POINTS = 10_000
MOST_DOUBT = 0.1
"""A point that is more probably an outlier than this is no bridge between two groups."""


def touching(
    points: Points, membership: Float[np.ndarray, "classes n"]
) -> Int[np.ndarray, " classes"]:
    """A number for each group, which those that touch share, and last `OUTLIER`."""
    labels = likeliest(membership)
    (rows,) = np.nonzero(membership[-1] < MOST_DOUBT)
    rows = rows[:: len(rows) // MOST_POINTS + 1]
    pairs = np.zeros((len(membership) - 1,) * 2)
    if len(rows) > NEIGHBOURS:
        sds = points[rows].std(axis=0)
        scaled = points[rows] / np.where(sds > 0, sds, 1)
        distances, neighbours = KDTree(scaled).query(scaled, range(2, NEIGHBOURS + 2))
        first, rank = np.nonzero(distances <= distances[neighbours, -1])
        np.add.at(pairs, (labels[rows[first]], labels[rows[neighbours[first, rank]]]), 1)
    _, numbers = connected_components(pairs >= FEWEST_PAIRS, directed=False)
    return np.append(numbers, OUTLIER)
