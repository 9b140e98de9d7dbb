"""The `Data` that the sampler reads under a built-in kernel."""

from collections.abc import Callable
from typing import Any, cast

import jax
import numpy as np
from jaxtyping import Array
from numpyro.distributions import Distribution

from cgpy.mixture.components.background import Background, BackgroundDensities
from cgpy.mixture.components.custom import LOG_ZERO
from cgpy.mixture.components.kernel import Count, host_array
from cgpy.mixture.components.learnt import Learnt
from cgpy.mixture.components.measure import Conjugate
from cgpy.mixture.components.observed import Measurements, Noise, Observed
from cgpy.mixture.sampler.allocation import Data, ScaledDensities
from cgpy.mixture.sampler.loops import Loops
from cgpy.runtime.padding import pad_rows


def conjugate_data(
    n: Count,
    points: Any,
    base: Conjugate,
    contaminant: Conjugate | Background | Distribution | None,
    log_predictive: Callable[[Any, Any], Any],
    loops: Loops,
) -> Data:
    """What the sampler reads under a built-in kernel, in NumPy or in JAX as the points are.

    `log_predictive(measure, points)` computes in the same. Without a `contaminant`, P0 is nowhere.
    """
    xp = points.__array_namespace__()
    log_base = log_predictive(base, points)
    background = None
    if isinstance(contaminant, Background):
        parts = ScaledDensities.of(*(log_predictive(x, points) for x in contaminant._parts))
        background = BackgroundDensities(*parts)
        log_contaminant = background.log_scale + xp.log((background.box + background.wide) / 2)
    elif contaminant is None:
        log_contaminant = xp.full_like(log_base, LOG_ZERO)
    else:
        log_contaminant = log_predictive(contaminant, points)
    return Data(
        n=n,
        points=cast(Array, base._points_for_kernel(points)),
        densities=ScaledDensities.of(log_base, log_contaminant),
        # A point outside P0's support is a contaminant only until the first sweep. Counting it as
        # 0 keeps LOG_ZERO from swamping the running sum of the contaminants' log densities. The
        # last term passes on the NaN of a point that is not a number.
        log_contaminant=xp.where(log_contaminant <= LOG_ZERO, 0, log_contaminant) + 0 * log_base,
        kernel=base._kernel(len(points)),
        units=host_array(base._units),
        loops=loops,
        base_hyperprior=base._hyperprior(len(points)) if isinstance(base, Learnt) else None,
        background=background,
    )


def with_noise(data: Data, observed: Observed, base: Conjugate) -> Data:
    """The data of points with errors or gaps, from those of a first guess at their true values."""
    n, rows = len(observed), len(data.points)
    blocks, p = base._student().location.shape
    covariances = observed.covariances(p)
    # In units of the errors' own sds, so that the units of the columns do not matter.
    sds = observed.sds.reshape(n, blocks, 1, p)
    units = np.where(sds > 0, sds, 1)
    variances, axes = np.linalg.eigh(covariances / units / units.mT)
    measurements = Measurements(
        values=host_array(np.nan_to_num(base._points_for_kernel(observed.values))),
        is_seen=host_array(observed.is_seen),
        error_covariance=host_array(covariances),
        error_root=host_array(np.sqrt(np.maximum(variances, 0))[..., None] * axes.mT * sds),
    )

    def in_padded_blocks(array: np.ndarray) -> np.ndarray:
        return pad_rows(array if array.ndim == 4 else array.reshape(n, blocks, p), rows)

    first_guess = np.asarray(data.points[:n])
    spread = first_guess.std(axis=0)
    noise = Noise(
        measurements=jax.tree.map(in_padded_blocks, measurements),
        is_uncertain=host_array(
            np.pad((~observed.is_seen | (observed.sds > 0)).any(1), (0, rows - n))
        ),
        log_contaminant=data.log_contaminant,
        centre=host_array(first_guess.mean(axis=0).reshape(blocks, p)),
        spread=host_array(np.where(spread > 0, spread, base._units).reshape(blocks, p)),
    )
    return data._replace(noise=noise)
