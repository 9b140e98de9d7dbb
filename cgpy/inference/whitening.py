"""A change of variables under which a posterior is close to a standard normal.

    z = center + linear u + bend (sqrt(4 + u^2) - 2)

Both matrices are lower triangular. The diagonal of `bend` takes up skewness, such as that of
logit sigma near sigma = 0, and the rest of it straightens curved ridges.
"""

from functools import cache
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from cgpy.inference.evaluation import Points, Target

_LARGEST_BEND = 0.8
_PROBE = 0.1
_WIDEST = 2.0
_STRIDES = np.array([3, 1, 0.3, 0.05])
_NEWTON_STEPS = 100


class Whitening(NamedTuple):
    """The map of one sample, or with a leading axis of each sample of a block."""

    center: Float[Any, "*samples free"]
    linear: Float[Any, "*samples free free"]
    bend: Float[Any, "*samples free free"]

    def forward(self, u: Any, xp: Any = np) -> tuple[Any, Any]:
        """z and the log Jacobian at points u of shape (*samples, points, free)."""
        root = xp.sqrt(4 + u**2)
        z, slope = self.center[..., None, :], 1.0
        for i in range(u.shape[-1]):
            linear, bend = self.linear[..., None, :, i], self.bend[..., None, :, i]
            z = z + linear * u[..., i, None] + bend * (root[..., i, None] - 2)
            slope = slope * (linear[..., i] + bend[..., i] * u[..., i] / root[..., i])
        return z + 0 * u, xp.log(slope + xp.zeros(u.shape[:-1]))

    def take(self, samples: Any) -> "Whitening":
        return Whitening(*(part[samples] for part in self))


def laplace(
    target: Target, count: int, free: int
) -> tuple[Whitening, Bool[np.ndarray, " samples"]]:
    """The normal approximation at each sample's mode, and whether its density is finite there.

    Newton's method, on finite differences that follow the posterior's own axes and widths: a large
    sample's ridge is too thin for fixed ones. Each sample stops by itself, whatever the others do.
    """
    everyone = np.arange(count)
    starts = 4 * np.concatenate([np.zeros((1, free)), np.eye(free), -np.eye(free)])
    z, height = _best(target, np.tile(starts, (count, 1, 1)), everyone)
    axes = np.tile(np.eye(free), (count, 1, 1))
    active = everyone[np.isfinite(height)] if free else everyone[:0]
    for _ in range(_NEWTON_STEPS):
        if not len(active):
            break
        axes[active], step, gain = _newton(target, z[active], height[active], axes[active], active)
        active, step = active[gain > 0.02], step[gain > 0.02]
        if len(active):
            moved, reached = _best(
                target, z[active, None] + _STRIDES[:, None] * step[:, None], active
            )
            better = reached > height[active]
            active = active[better]
            z[active], height[active] = moved[better], reached[better]
    # The triangular factor of axes axes', without squaring its condition number.
    lower = np.linalg.qr(axes.swapaxes(1, 2)).R.swapaxes(1, 2)
    lower = lower * np.sign(np.diagonal(lower, axis1=1, axis2=2))[:, None]
    return Whitening(z, lower, np.zeros_like(lower)), np.isfinite(height)


def _best(target: Target, points: Points, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    heights = target(points, samples)[..., 0]
    heights = np.where(np.isfinite(heights), heights, -np.inf)
    best = np.arange(len(points)), heights.argmax(1)
    return points[best], heights[best]


def _newton(
    target: Target, z: np.ndarray, height: np.ndarray, axes: np.ndarray, samples: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """New axes (columns, each one sd long), Newton's step, and the gain that it promises."""
    free = z.shape[1]
    unit, pairs = np.eye(free), list(combinations(range(free), 2))
    probes = (
        _PROBE * np.array([*unit, *(unit[i] + unit[j] for i, j in pairs)]) @ axes.swapaxes(1, 2)
    )
    rises = target(z[:, None] + np.concatenate([probes, -probes], 1), samples)[..., 0]
    ahead, behind = np.split(np.nan_to_num(rises - height[:, None], nan=-1, neginf=-1), 2, axis=1)
    slope, bends = (ahead - behind)[:, :free] / (2 * _PROBE), -(ahead + behind) / _PROBE**2
    curvature = bends[:, :free, None] * unit
    for p, (i, j) in enumerate(pairs):
        curvature[:, i, j] = curvature[:, j, i] = (
            bends[:, free + p] - bends[:, i] - bends[:, j]
        ) / 2

    values, vectors = np.linalg.eigh(curvature)
    scaling = vectors / np.sqrt(np.maximum(np.abs(values), 1e-4))[:, None]
    whitened = np.einsum("sij,si->sj", scaling, slope)
    step = np.einsum("sij,sj->si", axes @ scaling, whitened)
    step /= np.maximum(np.linalg.norm(step, axis=1, keepdims=True) / _WIDEST, 1)
    directions, widths, _ = np.linalg.svd(axes @ scaling)
    return directions * np.minimum(widths, _WIDEST)[:, None], step, (whitened**2).sum(1) / 2


@cache
def _bent_normal() -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Bends a, and the mean, sd and skewness of u + a (sqrt(4 + u^2) - 2) for a normal u."""
    u, weights = np.polynomial.hermite_e.hermegauss(40)
    bends = np.linspace(-_LARGEST_BEND, _LARGEST_BEND, 81)
    return bends, *_moments(u + bends[:, None] * (np.sqrt(4 + u**2) - 2), weights / weights.sum())


def _moments(x: np.ndarray, weights: np.ndarray, least_sd: Any = 0) -> tuple[Any, Any, Any]:
    mean = (weights * x).sum(-1)
    x = x - mean[:, None]
    sd = np.maximum(np.sqrt((weights * x * x).sum(-1)), least_sd)
    return mean, sd, (weights * x * x * x).sum(-1) / sd**3


def refit(old: Whitening, z: Points, weights: Float[np.ndarray, "samples points"]) -> Whitening:
    """The map that matches weighted points: each z_i's regression on earlier u, then its shape."""
    center, linear, bend = (np.zeros_like(part) for part in old)
    features = [np.ones(weights.shape)]
    bends, *table = _bent_normal()
    for i in range(z.shape[-1]):
        design = np.stack(features, 1)
        weighted = design * weights[:, None]
        gram = weighted @ design.swapaxes(1, 2) + 1e-9 * np.eye(len(features))
        offset = z[..., i] - old.center[:, i, None]
        fitted = np.linalg.solve(gram, weighted @ offset[..., None])
        linear[:, i, :i], bend[:, i, :i] = fitted[:, 1::2, 0], fitted[:, 2::2, 0]
        rest = offset - (design * fitted).sum(1)

        # When one point has all the weight the grid was too coarse: zoom in, but not to nothing.
        mean, sd, skewness = _moments(rest, weights, old.linear[:, i, i] / 5)
        a = np.interp(skewness, table[2], bends)
        scale = sd / np.interp(a, bends, table[1])
        median = mean - scale * np.interp(a, bends, table[0])
        center[:, i] = old.center[:, i] + fitted[:, 0, 0] + median
        linear[:, i, i], bend[:, i, i] = scale, a * scale

        y, a = (rest - median[:, None]) / scale[:, None] + 2 * a[:, None], a[:, None]
        u = (y - a * np.sqrt(y**2 + 4 * (1 - a**2))) / (1 - a**2)
        features += [u, np.sqrt(4 + u**2) - 2]
    return Whitening(center, linear, bend)
