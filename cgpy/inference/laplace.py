"""Laplace's approximation: a posterior's mode by Newton's method, and the normal law around it.

The derivatives are finite differences along the posterior's own axes, each a tenth of an sd long:
a large sample's ridge is too thin for fixed ones. Each search stops by itself, so its result does
not depend on the others in its chunk.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from cgpy.inference.evaluation import ParameterPoints, SampleIndices, Target
from cgpy.inference.whitening import Whitening

_FARTHEST_START = 4.0
_DIFFERENCE_IN_SDS = 0.1
# The longest step in z, and the largest sd that a flat direction is given.
_WIDEST = 2.0
# The multiples of Newton's step that are tried.
_STEP_MULTIPLES = np.array([3, 1, 0.3, 0.05])
_NEGLIGIBLE_GAIN = 0.02
_MOST_STEPS = 100

PerSearch = Float[np.ndarray, " searches"]
SearchPoints = Float[np.ndarray, "searches free"]
Axes = Float[np.ndarray, "searches free free"]
"""Columns along the posterior's principal axes, each one sd long."""


class Modes(NamedTuple):
    """Where each search ended, as a normal approximation, and the log density there."""

    whitening: Whitening
    log_density: PerSearch


def laplace(
    target: Target, count: int, free: int
) -> tuple[Whitening, Bool[np.ndarray, " samples"]]:
    """The normal approximation for each of `count` samples, and whether its density is finite."""
    samples = np.arange(count)
    z, log_density = _highest(target, np.tile(spread_starts(free), (count, 1, 1)), samples)
    modes = find_modes(target, z, log_density, samples)
    return modes.whitening, np.isfinite(modes.log_density)


def spread_starts(free: int) -> Float[np.ndarray, "starts free"]:
    """The origin, and a point far out on either side along each axis."""
    return _FARTHEST_START * np.concatenate([np.zeros((1, free)), np.eye(free), -np.eye(free)])


def find_modes(
    target: Target, starts: SearchPoints, at_starts: PerSearch, samples: SampleIndices
) -> Modes:
    """Climb each sample's posterior from its start, where the log density is `at_starts`."""
    count, free = starts.shape
    z = starts.copy()
    log_density = at_starts.copy()
    axes = np.tile(np.eye(free), (count, 1, 1))
    active = np.flatnonzero(np.isfinite(log_density) & (free > 0))
    for _ in range(_MOST_STEPS):
        if not len(active):
            break
        axes[active], step, gain = _newton_step(
            target, z[active], log_density[active], axes[active], samples[active]
        )
        worthwhile = gain > _NEGLIGIBLE_GAIN
        active = active[worthwhile]
        if not len(active):
            break
        trials = z[active, None] + _STEP_MULTIPLES[:, None] * step[worthwhile, None]
        moved, reached = _highest(target, trials, samples[active])
        improved = reached > log_density[active]
        active = active[improved]
        z[active] = moved[improved]
        log_density[active] = reached[improved]
    linear = _triangular_factor(axes)
    return Modes(Whitening(z, linear, np.zeros_like(linear)), log_density)


def _highest(
    target: Target, points: ParameterPoints, samples: SampleIndices
) -> tuple[SearchPoints, PerSearch]:
    """Each row's point of highest density, and the log density there."""
    log_density = target(points, samples)[..., 0]
    log_density = np.where(np.isfinite(log_density), log_density, -np.inf)
    rows = np.arange(len(points))
    best = log_density.argmax(1)
    return points[rows, best], log_density[rows, best]


def _newton_step(
    target: Target, z: SearchPoints, log_density: PerSearch, axes: Axes, samples: SampleIndices
) -> tuple[Axes, SearchPoints, PerSearch]:
    """The new axes, Newton's step, and the gain in log density that it promises."""
    gradient, curvature = _differences(target, z, log_density, axes, samples)
    # Taking the curvature's absolute value makes the step go uphill from a saddle too.
    eigenvalues, eigenvectors = np.linalg.eigh(curvature)
    rescaling = eigenvectors / np.sqrt(np.maximum(np.abs(eigenvalues), 1e-4))[:, None]
    new_axes = axes @ rescaling
    whitened_gradient = np.einsum("sij,si->sj", rescaling, gradient)
    step = np.einsum("sij,sj->si", new_axes, whitened_gradient)
    step /= np.maximum(np.linalg.norm(step, axis=1, keepdims=True) / _WIDEST, 1)
    directions, sds, _ = np.linalg.svd(new_axes)
    gain = (whitened_gradient**2).sum(1) / 2
    return directions * np.minimum(sds, _WIDEST)[:, None], step, gain


def _differences(
    target: Target, z: SearchPoints, log_density: PerSearch, axes: Axes, samples: SampleIndices
) -> tuple[SearchPoints, Float[np.ndarray, "searches free free"]]:
    """The gradient and minus the Hessian of the log density, in the coordinates of `axes`."""
    free = z.shape[1]
    h = _DIFFERENCE_IN_SDS
    unit = np.eye(free)
    pairs = list(combinations(range(free), 2))
    directions = np.array([*unit, *(unit[i] + unit[j] for i, j in pairs)])
    offsets = h * directions @ axes.swapaxes(1, 2)
    nearby = target(z[:, None] + np.concatenate([offsets, -offsets], 1), samples)[..., 0]
    # A neighbour without density counts as a little lower.
    rises = np.nan_to_num(nearby - log_density[:, None], nan=-1, neginf=-1)
    ahead, behind = np.split(rises, 2, axis=1)

    gradient = (ahead - behind)[:, :free] / (2 * h)
    along = -(ahead + behind) / h**2
    curvature = along[:, :free, None] * unit
    for pair, (i, j) in enumerate(pairs):
        mixed = (along[:, free + pair] - along[:, i] - along[:, j]) / 2
        curvature[:, i, j] = mixed
        curvature[:, j, i] = mixed
    return gradient, curvature


def _triangular_factor(axes: Axes) -> Float[np.ndarray, "searches free free"]:
    """The Cholesky factor of the covariance axes axes', without squaring its condition number."""
    lower = np.linalg.qr(axes.swapaxes(1, 2)).R.swapaxes(1, 2)
    return lower * np.sign(np.diagonal(lower, axis1=1, axis2=2))[:, None]
