"""Posterior integrals over a few parameters, by the trapezoid rule in whitened coordinates.

With z = whitening(u) and u = 4 sinh(t / 4), whose stretch reaches heavy tails,

    integral of f(z) dz  =  step^d  sum over a grid of t  of  f(z) |dz / du| |du / dt|.

Each pass refits the whitening to the last grid, and lays a finer and wider one. The rule converges
geometrically, so the change from one pass to the next overstates the error of the later.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from cgpy.inference.evaluation import ParameterPoints, SampleIndices, Target
from cgpy.inference.whitening import Whitening, refit

MOST_PARAMETERS = 3
TOLERANCE = 3e-3
_MOST_NODES = 200_000
_DRAWING_STEP = 0.2
# At a kink the rule converges slowly, and two coarse grids can agree by chance.
_FIRST_PASS_FOR_A_KINK = 4


class Grid(NamedTuple):
    """The nodes along each axis, and the half-width in t."""

    nodes: int
    reach: float

    @property
    def step(self) -> float:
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


class Integrals(NamedTuple):
    """What quadrature finds for each sample.

    Attributes:
        log_mass: The log of the integral of the density.
        mean, sd: Those of each quantity.
        error: The largest change in the last pass: of `log_mass`, or of a mean or sd in sds.
        last_pass: The number of that pass.
    """

    log_mass: Float[np.ndarray, " samples"]
    mean: Float[np.ndarray, "samples quantities"]
    sd: Float[np.ndarray, "samples quantities"]
    error: Float[np.ndarray, " samples"]
    last_pass: Int[np.ndarray, " samples"]


class _WeightedNodes(NamedTuple):
    """A grid's nodes, their normalised weights, the target's other values, and the log mass."""

    z: ParameterPoints
    weights: Float[np.ndarray, "samples points"]
    values: Float[np.ndarray, "samples points values"]
    log_mass: Float[np.ndarray, " samples"]


def integrate(
    target: Target, start: Whitening, samples: SampleIndices, smooth: bool
) -> tuple[Integrals, Whitening]:
    """Refine each sample's grid until two passes agree. It also returns the last whitening.

    After the log density, `target` gives each quantity's mean given z, then each one's variance.
    A density that may have a kink is not `smooth`.
    """
    free = start.center.shape[1]
    nodes = _evaluate(target, start, samples, _PASSES[0])
    mean, sd = _moments(nodes)
    unknown_error = np.full(len(samples), np.inf)
    result = Integrals(nodes.log_mass, mean, sd, unknown_error, np.zeros(len(samples), int))
    whitening = refit(start, nodes.z, nodes.weights)

    active = np.arange(len(samples))
    for number, grid in enumerate(_PASSES[1:], start=1):
        if not len(active) or grid.nodes**free > _MOST_NODES:
            break
        current = whitening.take(active)
        nodes = _evaluate(target, current, samples[active], grid)
        for whole, part in zip(whitening, refit(current, nodes.z, nodes.weights), strict=True):
            whole[active] = part

        mean, sd = _moments(nodes)
        change = np.maximum(np.abs(mean - result.mean[active]), np.abs(sd - result.sd[active]))
        change_in_sds = change / np.maximum(sd, 1e-12 * np.abs(mean) + 1e-12)
        change_in_mass = np.abs(nodes.log_mass - result.log_mass[active])
        error = np.maximum(change_in_sds.max(1, initial=0), change_in_mass)
        for whole, part in zip(result, (nodes.log_mass, mean, sd, error, number), strict=True):
            whole[active] = part
        if smooth or number >= _FIRST_PASS_FOR_A_KINK:
            # Written so that a NaN error does not count as convergence.
            active = active[~(error <= TOLERANCE)]
    return result, whitening


def refine_whitening(target: Target, whitening: Whitening, samples: SampleIndices) -> Whitening:
    """Improve a normal approximation by two coarse grids, where they are affordable."""
    if whitening.center.shape[1] <= MOST_PARAMETERS + 1:
        for _ in range(2):
            nodes = _evaluate(target, whitening, samples, _PASSES[0])
            whitening = refit(whitening, nodes.z, nodes.weights)
    return whitening


def inverse_cdf(
    target: Target,
    whitening: Whitening,
    sample: int,
    last_pass: int,
    uniforms: Float[np.ndarray, "size free+1"],
) -> Float[np.ndarray, "size free"]:
    """Points z of one sample's posterior, a row of uniforms for each.

    The first uniform chooses a cell of a fine grid, and the others a place within that cell.
    """
    free = uniforms.shape[1] - 1
    converged = _PASSES[max(last_pass, 2)]
    longest_step = _DRAWING_STEP if free <= 2 else 2 * _DRAWING_STEP
    grid = Grid(max(converged.nodes, int(2 * converged.reach / longest_step) + 1), converged.reach)
    t, inside = _nodes_in_ball(grid, free)
    masses = np.zeros(inside.shape)
    masses[inside] = _evaluate(target, whitening, np.array([sample]), grid).weights[0]
    # Spreading a node over its cell adds step^2 / 12 to the variance; this takes as much away.
    for axis in range(free):
        masses -= np.diff(masses, 2, axis, prepend=0, append=0) / 24
    cumulative = np.cumsum(np.maximum(masses[inside], 0))
    cells = np.searchsorted(cumulative, uniforms[:, 0] * cumulative[-1], side="right")
    z, _ = _from_grid(whitening, t[cells] + grid.step * (uniforms[:, 1:] - 0.5))
    return z[0]


@cache
def _nodes_in_ball(
    grid: Grid, free: int
) -> tuple[Float[np.ndarray, "points free"], Bool[np.ndarray, "..."]]:
    """The points t of the grid's cube that lie within its ball, and their mask in the cube."""
    cube = (grid.nodes,) * free
    t = np.indices(cube).reshape(free, grid.nodes**free).T * grid.step - grid.reach
    inside = np.linalg.norm(t, axis=1) <= grid.reach + grid.step / 2
    return t[inside], inside.reshape(cube)


def _from_grid(
    whitening: Whitening, t: Float[np.ndarray, "points free"]
) -> tuple[ParameterPoints, Float[np.ndarray, "samples points"]]:
    """z and log |dz / dt| at the points t, for each sample."""
    u = np.broadcast_to(4 * np.sinh(t / 4), (len(whitening.center), *t.shape))
    z, log_jacobian = whitening.forward(u)
    return z, log_jacobian + np.log(np.cosh(t / 4)).sum(-1)


def _evaluate(
    target: Target, whitening: Whitening, samples: SampleIndices, grid: Grid
) -> _WeightedNodes:
    free = whitening.center.shape[1]
    t, _ = _nodes_in_ball(grid, free)
    z, log_jacobian = _from_grid(whitening, t)
    values = target(z, samples)
    # Far out, a parameter rounds to the end of its range, where a density of 0 comes out as NaN.
    usable = np.asarray(np.isfinite(values).all(-1))
    log_terms = np.where(usable, values[..., 0] + log_jacobian, -np.finfo(float).max)
    largest = log_terms.max(1)
    terms = np.exp(log_terms - largest[:, None])
    total = terms.sum(1)
    return _WeightedNodes(
        z=z,
        weights=terms / total[:, None],
        values=np.where(usable[..., None], values[..., 1:], 0),
        log_mass=np.where(usable.any(1), largest + np.log(total * grid.step**free), np.nan),
    )


def _moments(nodes: _WeightedNodes) -> tuple[np.ndarray, np.ndarray]:
    """Each quantity's mean and sd, by the laws of total expectation and total variance."""
    means, variances = np.split(nodes.values, 2, axis=-1)
    weights = nodes.weights[:, None]
    # Measured from the heaviest node, so that a constant has exactly its value and no spread.
    origin = means[np.arange(len(means)), nodes.weights.argmax(1)]
    mean = origin + (weights @ (means - origin[:, None]))[:, 0]
    variance = (weights @ (variances + (means - mean[:, None]) ** 2))[:, 0]
    return mean, np.sqrt(variance)
