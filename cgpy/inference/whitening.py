"""A change of variables from u to z, under which a posterior is close to a standard normal in u.

    z = center + linear u + bend (sqrt(4 + u^2) - 2)

Both matrices are lower triangular, so the Jacobian is the product of the diagonal's slopes. The
diagonal of `bend` takes up skewness, such as that of logit sigma near sigma = 0, and the rest of it
straightens curved ridges. With `bend` = 0 this is a normal approximation.
"""

from functools import cache
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from cgpy.inference.evaluation import ParameterPoints

_LARGEST_BEND = 0.8


class Whitening(NamedTuple):
    """The map of one sample or, with a leading axis, of each of several."""

    center: Float[Any, "*samples free"]
    linear: Float[Any, "*samples free free"]
    bend: Float[Any, "*samples free free"]

    def forward(
        self, u: Float[Array | np.ndarray, "*samples points free"], xp: ModuleType = np
    ) -> tuple[Float[Any, "*samples points free"], Float[Any, "*samples points"]]:
        """z and log |dz / du| at the points u. `xp` is NumPy, or `jax.numpy` inside a kernel."""
        root = xp.sqrt(4 + u**2)
        z = self.center[..., None, :]
        jacobian = 1.0
        for i in range(u.shape[-1]):
            linear = self.linear[..., None, :, i]
            bend = self.bend[..., None, :, i]
            z = z + linear * u[..., i, None] + bend * (root[..., i, None] - 2)
            jacobian = jacobian * (linear[..., i] + bend[..., i] * u[..., i] / root[..., i])
        # The zeros give both results their shapes when there is no free parameter.
        return z + 0 * u, xp.log(jacobian + xp.zeros(u.shape[:-1]))

    def take(self, samples: np.ndarray | list[int]) -> "Whitening":
        return Whitening(*(part[samples] for part in self))


def refit(
    old: Whitening, z: ParameterPoints, weights: Float[np.ndarray, "samples points"]
) -> Whitening:
    """The map that matches weighted points, found one coordinate at a time.

    Each z_i is regressed on the earlier u and their bends. The mean, sd and skewness of what is
    left then give the diagonal terms, and so u_i.
    """
    center, linear, bend = (np.zeros_like(part) for part in old)
    regressors = [np.ones(weights.shape)]
    bends, bent = _bent_normals()
    for i in range(z.shape[-1]):
        design = np.stack(regressors, 1)
        weighted = design * weights[:, None]
        gram = weighted @ design.swapaxes(1, 2) + 1e-9 * np.eye(len(regressors))
        offset = z[..., i] - old.center[:, i, None]
        coefficients = np.linalg.solve(gram, weighted @ offset[..., None])
        linear[:, i, :i] = coefficients[:, 1::2, 0]
        bend[:, i, :i] = coefficients[:, 2::2, 0]
        residual = offset - (design * coefficients).sum(1)

        # When one point has all the weight the grid was too coarse: zoom in, but not to nothing.
        moments = _moments(residual, weights, least_sd=old.linear[:, i, i] / 5)
        a = np.interp(moments.skewness, bent.skewness, bends)
        scale = moments.sd / np.interp(a, bends, bent.sd)
        median = moments.mean - scale * np.interp(a, bends, bent.mean)
        center[:, i] = old.center[:, i] + coefficients[:, 0, 0] + median
        linear[:, i, i] = scale
        bend[:, i, i] = a * scale

        u = _unbent((residual - median[:, None]) / scale[:, None], a[:, None])
        regressors += [u, np.sqrt(4 + u**2) - 2]
    return Whitening(center, linear, bend)


class _Moments(NamedTuple):
    mean: Float[np.ndarray, " rows"]
    sd: Float[np.ndarray, " rows"]
    skewness: Float[np.ndarray, " rows"]


def _moments(
    x: Float[np.ndarray, "rows points"], weights: np.ndarray, least_sd: np.ndarray | float = 0
) -> _Moments:
    mean = (weights * x).sum(-1)
    x = x - mean[:, None]
    sd = np.maximum(np.sqrt((weights * x * x).sum(-1)), least_sd)
    return _Moments(mean, sd, (weights * x * x * x).sum(-1) / sd**3)


@cache
def _bent_normals() -> tuple[Float[np.ndarray, " rows"], _Moments]:
    """A table of bends a, and the moments of u + a (sqrt(4 + u^2) - 2) for a standard normal u."""
    u, weights = np.polynomial.hermite_e.hermegauss(40)
    bends = np.linspace(-_LARGEST_BEND, _LARGEST_BEND, 81)
    return bends, _moments(u + bends[:, None] * (np.sqrt(4 + u**2) - 2), weights / weights.sum())


def _unbent(x: np.ndarray, a: np.ndarray) -> np.ndarray:
    """The u at which u + a (sqrt(4 + u^2) - 2) = x."""
    y = x + 2 * a
    return (y - a * np.sqrt(y**2 + 4 * (1 - a**2))) / (1 - a**2)
