"""Laplace's approximation: a posterior's mode by Newton's method, and the normal law around it.

The derivatives are finite differences along the posterior's own axes, each a fraction of an sd
long: a large sample's ridge is too thin for fixed ones. They also cost less to compile than
automatic ones, and the search needs the density at one place in its loop.
"""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from cgpy.inference.evaluation import POINTS_AT_ONCE
from cgpy.inference.hyperprior import Unconstrained
from cgpy.inference.whitening import Whitening
from cgpy.numerics.small_matrices import Square, cholesky, eigh, product
from cgpy.runtime.padding import ceiling_division
from cgpy.runtime.types import Scalar

_FARTHEST_START = 4.0
# By the size of a float in bytes. The rounding of float32 would swamp a short difference.
_DIFFERENCE_IN_SDS = {8: 0.1, 4: 0.5}
# The longest step in z, and the largest sd that a flat direction is given.
_WIDEST = 2.0
# A step that does not go uphill is shortened by this factor, which lowers its gain as much.
_BACKTRACK = 0.25
_NEGLIGIBLE_GAIN = 0.02
_MOST_STEPS = 200
_MOST_FAILURES = 4


class Mode(NamedTuple):
    """Where a search ended, as a normal approximation, and the log density there."""

    whitening: Whitening
    log_density: Scalar


class _Search(NamedTuple):
    """The state of the search.

    Attributes:
        z, log_density: The highest point so far.
        axes: The Cholesky factor of the normal approximation there.
        step, gain: The step to try next, and the rise in log density that it promises.
        steps, failures: The steps that were tried, and how many in a row have failed.
    """

    z: Unconstrained
    log_density: Scalar
    axes: Square
    step: Unconstrained
    gain: Scalar
    steps: Int[Array, ""]
    failures: Int[Array, ""]


def spread_starts(free: int) -> Float[np.ndarray, "starts free"]:
    """The origin, and a point far out on either side along each axis."""
    return _FARTHEST_START * np.concatenate([np.zeros((1, free)), np.eye(free), -np.eye(free)])


def find_mode(
    log_density: Callable[[Unconstrained], Scalar], starts: Float[Array | np.ndarray, "starts free"]
) -> Mode:
    """Climb from the highest of the starts. Without density at any, the log density is -inf."""
    starts = jnp.asarray(starts)
    count, free = starts.shape
    if not free:
        return Mode(Whitening.normal(starts[0], jnp.eye(0)), _usable(log_density(starts[0])))
    h = _DIFFERENCE_IN_SDS[starts.dtype.itemsize]
    stencil = _Stencil.of(free, h)
    starts = starts[np.arange(len(stencil.offsets)) % count]

    def advance(search: _Search) -> _Search:
        # The first pass evaluates the starts in the stencil's place, so the density compiles once.
        is_first = search.steps == 0
        trial = search.z + search.step
        around_trial = trial[None] + product(jnp.asarray(stencil.offsets), search.axes.T)
        values = _usable(jax.vmap(log_density)(jnp.where(is_first, starts, around_trial)))

        # A neighbour without density counts as a little lower.
        rises = jnp.where(values > -jnp.inf, values - values[0], -1)
        axes, step, gain = _newton_step(*stencil.derivatives(rises), search.axes)
        steps = search.steps + 1
        if_first = search._replace(z=starts[jnp.argmax(values)], steps=steps)
        if_higher = _Search(trial, values[0], axes, step, gain, steps, 0 * search.failures)
        if_lower = search._replace(
            step=_BACKTRACK * search.step,
            gain=_BACKTRACK * search.gain,
            steps=steps,
            failures=search.failures + 1,
        )
        case = jnp.where(is_first, 0, jnp.where(values[0] > search.log_density, 1, 2))
        return jax.tree.map(lambda *x: lax.select_n(case, *x), if_first, if_higher, if_lower)

    def is_unfinished(search: _Search) -> Bool[Array, ""]:
        has_room = (search.steps < _MOST_STEPS) & (search.failures < _MOST_FAILURES)
        return has_room & (search.gain > _NEGLIGIBLE_GAIN)

    zeros = jnp.zeros(free)
    infinity = jnp.full((), jnp.inf, zeros.dtype)
    none = jnp.zeros((), jnp.int32)
    start = _Search(zeros, -infinity, jnp.eye(free), zeros, infinity, none, none)
    found = lax.while_loop(is_unfinished, advance, start)
    return Mode(Whitening.normal(found.z, found.axes), found.log_density)


def _usable(log_density: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    return jnp.where(jnp.isfinite(log_density), log_density, -jnp.inf)


class _Stencil(NamedTuple):
    """The centre and its neighbours, with the weights that turn their values into derivatives."""

    offsets: Float[np.ndarray, "points free"]
    for_gradient: Float[np.ndarray, "free points"]
    for_curvature: Float[np.ndarray, "free*free points"]

    @staticmethod
    def of(free: int, h: float) -> "_Stencil":
        """Central differences of length h, along each axis and along each sum of two axes."""
        unit = np.eye(free)
        pairs = list(combinations(range(free), 2))
        directions = np.array([*unit, *(unit[i] + unit[j] for i, j in pairs)])
        count = len(directions)
        # Further copies of the centre fill the last block of points.
        size = POINTS_AT_ONCE * ceiling_division(1 + 2 * count, POINTS_AT_ONCE)
        ahead = np.eye(count, size, 1)
        behind = np.eye(count, size, 1 + count)

        along = -(ahead + behind) / h**2
        curvature = unit[:, :, None] * along[:free]
        for pair, (i, j) in enumerate(pairs):
            curvature[i, j] = curvature[j, i] = (along[free + pair] - along[i] - along[j]) / 2
        return _Stencil(
            offsets=h * (ahead - behind).T @ directions,
            for_gradient=(ahead - behind)[:free] / (2 * h),
            for_curvature=curvature.reshape(free * free, size),
        )

    def derivatives(self, rises: Float[Array, " points"]) -> tuple[Unconstrained, Square]:
        """The gradient and minus the Hessian, from each point's rise above the centre."""
        gradient = product(jnp.asarray(self.for_gradient), rises)
        curvature = product(jnp.asarray(self.for_curvature), rises)
        return gradient, curvature.reshape(len(gradient), len(gradient))


def _newton_step(
    gradient: Unconstrained, curvature: Square, axes: Square
) -> tuple[Square, Unconstrained, Scalar]:
    """From derivatives along the old axes: the new axes, Newton's step, and its promised gain."""
    eigenvalues, eigenvectors = eigh(curvature)
    lengths_in_z = jnp.linalg.norm(product(axes, eigenvectors), axis=0)
    # Taking the curvature's absolute value makes the step go uphill from a saddle too.
    sds = jnp.minimum(lax.rsqrt(jnp.abs(eigenvalues)), _WIDEST / lengths_in_z)
    covariance = product(eigenvectors * sds[None] ** 2, eigenvectors.T)

    along_axes = product(covariance, gradient)
    step = product(axes, along_axes)
    step /= jnp.maximum(jnp.linalg.norm(step) / _WIDEST, 1)
    # Rounding must not make a long, thin normal law singular.
    covariance *= 1 + 16 * jnp.finfo(sds.dtype).eps * np.eye(len(sds))
    return product(axes, cholesky(covariance)), step, jnp.sum(gradient * along_axes) / 2
