"""The grids of `quadrature.py`, in whitened coordinates u.

A grid is even in t, with u = 4 sinh(t / 4), whose stretch reaches heavy tails. Only its nodes
within a ball are used. They are stored in slabs of one length, so that one loop can take any grid.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from cgpy.inference.evaluation import POINTS_AT_ONCE
from cgpy.runtime.padding import ceiling_division

MOST_PARAMETERS = 3
_MOST_NODES = 200_000
_LARGEST_SLAB = 2048
_CLOUD_SD = 1.5


class Grid(NamedTuple):
    """The nodes along each axis, and the half-width in t."""

    nodes: Any
    reach: Any

    @property
    def step(self) -> Any:
        return 2 * self.reach / (self.nodes - 1)


_PASSES = (
    Grid(11, 4.5),
    Grid(15, 5.25),
    Grid(23, 6.0),
    Grid(35, 7.0),
    Grid(53, 8.0),
    Grid(81, 9.0),
    Grid(161, 10.0),
)


class Slabs(NamedTuple):
    """The nodes of every pass.

    Attributes:
        u: Each node's place. Within a pass they go outwards from the centre.
        log_volume: The log of the volume in u that it stands for; -inf for padding.
        used: The nodes of each slab that are no padding.
        first: The first slab of each pass, and at the end the number of slabs.
    """

    u: Float[Any, "slabs nodes free"]
    log_volume: Float[Any, "slabs nodes"]
    used: Int[Any, " slabs"]
    first: Int[Any, " passes+1"]


def stretch(t: Any, xp: Any = np) -> tuple[Any, Any]:
    """u, and log |du / dt| summed over the last axis. `xp` is NumPy or `jax.numpy`."""
    return 4 * xp.sinh(t / 4), xp.log(xp.cosh(t / 4)).sum(-1)


def passes(free: int) -> list[Grid]:
    """The grids that are affordable for so many parameters, from the coarsest."""
    return [grid for grid in _PASSES if grid.nodes**free <= _MOST_NODES]


@cache
def slabs(free: int) -> Slabs:
    """For more than MOST_PARAMETERS there are only clouds of points, which can whiten a chain."""
    if free > MOST_PARAMETERS:
        rules = [_cloud(free)] * 3
    else:
        rules = [_ball(grid, free) for grid in passes(free)]
    # The first passes fit in one slab each. Only those can refit the whitening.
    largest = max(len(u) for u, _ in rules[:3] if len(u) <= _LARGEST_SLAB)
    size = POINTS_AT_ONCE * ceiling_division(largest, POINTS_AT_ONCE)
    first = np.cumsum([0, *(ceiling_division(len(u), size) for u, _ in rules)])

    all_u = np.zeros((first[-1] * size, free))
    log_volumes = np.full(first[-1] * size, -np.inf)
    for start, (u, log_volume) in zip(first * size, rules, strict=False):
        all_u[start : start + len(u)] = u
        log_volumes[start : start + len(u)] = log_volume
    log_volumes = log_volumes.reshape(-1, size)
    used = np.isfinite(log_volumes).sum(1)
    return Slabs(all_u.reshape(len(used), size, free), log_volumes, used, first)


_Rule = tuple[Float[np.ndarray, "nodes free"], Float[np.ndarray, " nodes"]]


def _ball(grid: Grid, free: int) -> _Rule:
    cube = np.indices((grid.nodes,) * free).reshape(free, grid.nodes**free).T
    t = cube * grid.step - grid.reach
    radius = np.linalg.norm(t, axis=1)
    outwards = np.argsort(radius, kind="stable")
    u, log_stretch = stretch(t[outwards[radius[outwards] <= grid.reach + grid.step / 2]])
    return u, log_stretch + free * np.log(grid.step)


def _cloud(free: int) -> _Rule:
    """The centre and fixed normal points around it, each with the volume 1 / (count density)."""
    scores = np.random.default_rng(0).standard_normal((_LARGEST_SLAB, free))
    scores[0] = 0
    log_density = -(scores**2).sum(1) / 2 - free * np.log(_CLOUD_SD * np.sqrt(2 * np.pi))
    return _CLOUD_SD * scores, -log_density - np.log(_LARGEST_SLAB)
