"""Posterior integrals over a few parameters, by the trapezoid rule in whitened coordinates.

Each pass refits the `Whitening` to the last grid and lays a finer, wider one. The rule converges
geometrically, so the change from one pass to the next overstates the error of the later.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from cgpy.inference.evaluation import Points, Target
from cgpy.inference.whitening import Whitening, refit

MOST_PARAMETERS = 3
TOLERANCE = 3e-3
# Nodes along an axis, and the half-width in t, where u = 4 sinh(t / 4) is in posterior sds.
_PASSES = ((11, 4.5), (15, 5.25), (23, 6.0), (35, 7.0), (53, 8.0), (81, 9.0), (161, 10.0))
_MOST_NODES = 200_000
_DRAWING_STEP = 0.2


class Integrals(NamedTuple):
    """For each sample: the log of the total mass, moments of each quantity, and their error.

    The error is the largest last change: of a mean or sd in posterior sds, or of the log mass.
    """

    log_mass: Float[np.ndarray, " samples"]
    mean: Float[np.ndarray, "samples quantities"]
    sd: Float[np.ndarray, "samples quantities"]
    error: Float[np.ndarray, " samples"]
    passes: Int[np.ndarray, " samples"]


@cache
def _grid(free: int, nodes: int, reach: float) -> tuple[np.ndarray, np.ndarray, float]:
    """The points t of a cube that lie within its ball, their mask in the cube, and the step."""
    step = 2 * reach / (nodes - 1)
    t = np.indices((nodes,) * free).reshape(free, nodes**free).T * step - reach
    inside = np.linalg.norm(t, axis=1) <= reach + step / 2
    return t[inside], inside.reshape((nodes,) * free), step


def _place(whitening: Whitening, t: np.ndarray) -> tuple[Points, np.ndarray]:
    u = np.broadcast_to(4 * np.sinh(t / 4), (len(whitening.center), *t.shape))
    z, log_slope = whitening.forward(u)
    return z, log_slope + np.log(np.cosh(t / 4)).sum(-1)


def _weigh(
    target: Target, whitening: Whitening, samples: np.ndarray, nodes: int, reach: float
) -> tuple[Points, np.ndarray, np.ndarray, np.ndarray]:
    """One grid: its points, their normalised weights and values, and the log of the mass."""
    free = whitening.center.shape[1]
    t, _, step = _grid(free, nodes, reach)
    z, log_slope = _place(whitening, t)
    values = target(z, samples)
    # Far out, a parameter rounds to the end of its range, where the density is NaN for 0.
    usable = np.asarray(np.isfinite(values).all(-1))
    heights = np.where(usable, values[..., 0] + log_slope, -np.finfo(float).max)
    top = heights.max(1)
    weights = np.exp(heights - top[:, None])
    total = weights.sum(1)
    log_mass = np.where(usable.any(1), top + np.log(total * step**free), np.nan)
    return z, weights / total[:, None], np.where(usable[..., None], values[..., 1:], 0), log_mass


def whiten(target: Target, whitening: Whitening, samples: np.ndarray) -> Whitening:
    """Improve a normal approximation by two coarse grids, where they are affordable."""
    if whitening.center.shape[1] <= MOST_PARAMETERS + 1:
        for _ in range(2):
            whitening = refit(whitening, *_weigh(target, whitening, samples, *_PASSES[0])[:2])
    return whitening


def integrate(target: Target, start: Whitening, samples: np.ndarray) -> tuple[Integrals, Whitening]:
    """The moments of quantities whose conditional means, then variances, `target` gives."""
    whitening, active = Whitening(*(part.copy() for part in start)), np.arange(len(samples))
    result: Integrals | None = None
    for index, (nodes, reach) in enumerate(_PASSES):
        if not len(active) or (index and nodes ** start.center.shape[1] > _MOST_NODES):
            break
        own = whitening.take(active)
        z, weights, values, log_mass = _weigh(target, own, samples[active], nodes, reach)
        means, variances = np.split(values, 2, axis=-1)
        # About the heaviest node, so that a constant has exactly its value and no spread.
        origin = means[np.arange(len(means)), weights.argmax(1)]
        mean = origin + (weights[:, None] @ (means - origin[:, None]))[:, 0]
        sd = np.sqrt((weights[:, None] @ (variances + (means - mean[:, None]) ** 2))[:, 0])
        for part, new in zip(whitening, refit(own, z, weights), strict=True):
            part[active] = new
        if result is None:
            result = Integrals(log_mass, mean, sd, np.full(len(sd), np.inf), np.zeros(len(sd), int))
            continue
        moved = np.maximum(np.abs(mean - result.mean[active]), np.abs(sd - result.sd[active]))
        moved /= np.maximum(sd, 1e-12 * np.abs(mean) + 1e-12)
        error = np.maximum(moved.max(1, initial=0), np.abs(log_mass - result.log_mass[active]))
        for whole, part in zip(result, (log_mass, mean, sd, error, index), strict=True):
            whole[active] = part
        active = active[~(error <= TOLERANCE)]
    assert result is not None
    return result, whitening


def invert(
    target: Target,
    whitening: Whitening,
    sample: int,
    passes: int,
    u: Float[np.ndarray, "size free+1"],
) -> Float[np.ndarray, "size free"]:
    """Points z of one sample's posterior, from uniforms: a fine grid's cell, and a place in it."""
    free, (nodes, reach) = u.shape[1] - 1, _PASSES[max(passes, 2)]
    nodes = max(nodes, int(2 * reach / _DRAWING_STEP / (2 if free > 2 else 1)) + 1)
    t, inside, step = _grid(free, nodes, reach)
    cube = np.zeros(inside.shape)
    cube[inside] = _weigh(target, whitening, np.array([sample]), nodes, reach)[1][0]
    # Spreading a node over its cell adds step^2 / 12 to the variance; this takes as much away.
    for axis in range(free):
        cube -= np.diff(cube, 2, axis, prepend=0, append=0) / 24
    below = np.cumsum(np.maximum(cube[inside], 0))
    cells = np.searchsorted(below, u[:, 0] * below[-1], side="right")
    return _place(whitening, t[cells] + step * (u[:, 1:] - 0.5))[0][0]
