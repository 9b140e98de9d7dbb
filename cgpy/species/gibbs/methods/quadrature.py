"""The posterior of a batch by quadrature: its moments at once, and points when first asked for."""

import math
from collections.abc import Callable
from contextvars import copy_context

import jax
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from cgpy.inference.grid_draws import draw_from_grid
from cgpy.inference.nuts import ChainLength
from cgpy.inference.quadrature import TOLERANCE, Integrals
from cgpy.inference.status import OK
from cgpy.results.arrays import Arrays
from cgpy.runtime.batching import map_rows
from cgpy.runtime.placement import chosen_devices, use_device
from cgpy.runtime.progress import ProgressCallback, no_progress
from cgpy.runtime.seeds import jax_key
from cgpy.species.gibbs.methods import lattice
from cgpy.species.gibbs.methods.chains import complete_batch
from cgpy.species.gibbs.methods.integrals import (
    full_plan,
    hyperprior_integrals,
    integrate_batch,
    normalised,
)
from cgpy.species.gibbs.methods.mapping import map_samples, take
from cgpy.species.gibbs.model import Model, Statistics, log_posterior
from cgpy.species.gibbs.predictive.points import WEIGHT
from cgpy.species.samples import Sentences, check_room, status_without_fit
from cgpy.spectrum import Spectrum

EQUALLY_LIKELY_POINTS = 4096

Positions = Int[np.ndarray, " chosen"]


class QuadraturePosterior:
    """The integrals and the status of each sample of a batch; without a fit they are NaN."""

    def __init__(
        self,
        batch: Spectrum,
        model: Model,
        progress: ProgressCallback = no_progress,
        only_j_zero: bool = False,
    ) -> None:
        """With `only_j_zero`, the sum over j keeps its first term alone."""
        self._model = model
        # Draws are made later, by code that is compiled for the devices and the path of this fit.
        with use_device(chosen_devices()):
            self._context = copy_context()
        plan = full_plan(model)
        self._statistics = model.statistics(batch)
        if only_j_zero:
            sizes = self._statistics.sizes._replace(m1=np.zeros(len(batch)))
            self._statistics = self._statistics._replace(sizes=sizes)
        integrals = integrate_batch(self._statistics, plan, model, progress)
        if model.hyperprior.is_restricted() and model.hyperprior.is_proper():
            plans = jax.tree.map(lambda leaf: np.asarray(leaf)[None], plan)
            integrals = normalised(
                integrals, map_rows(hyperprior_integrals, plans, model.hyperprior)
            )
        self.integrals: Integrals = integrals

        self.status = statuses(batch.n, integrals.error, integrals.passes)

    def draws(
        self, keys: UInt32[np.ndarray, "samples 2"], shape: tuple[int, int], chosen: Positions
    ) -> Arrays:
        """Independent draws for the chosen samples, of the shape (chains, draws)."""
        check_room(len(chosen), math.prod(shape))
        values = np.full((len(chosen), *shape, len(self._model.names)), np.nan)
        has_fit = self.integrals.passes[chosen] > 0
        statistics, integrals, keys = take(
            (self._statistics, self.integrals, keys), chosen[has_fit]
        )

        def draw() -> np.ndarray:
            length = ChainLength(warmup=0, draws=math.prod(shape))
            z = map_samples(grid_draws, (statistics, integrals, keys), self._model, length)
            return complete_batch(statistics, z, keys, self._model)

        if has_fit.any():
            values[has_fit] = self._later(draw).reshape(-1, *values.shape[1:])
        return dict(zip(self._model.names, np.moveaxis(values, -1, 0), strict=True))

    def points(self, chosen: Positions) -> Arrays:
        """Weighted points that cover each posterior evenly, and depend on no seed."""
        check_room(len(chosen), lattice.POINTS)
        rows = take((self._statistics, self.integrals), chosen)
        table = self._later(
            lambda: map_samples(lattice.weighted_points, rows, self._model, rows_per_call=8)
        )
        return dict(zip((*self._model.names, WEIGHT), np.moveaxis(table, 1, 0), strict=True))

    def equally_likely_points(self, chosen: Positions) -> Arrays:
        """Those points, each repeated in proportion to its weight, as one chain."""
        points = dict(self.points(chosen))
        count = EQUALLY_LIKELY_POINTS
        cumulative = np.nan_to_num(np.cumsum(points.pop(WEIGHT), axis=1), nan=1)
        repeats = np.diff(np.round(count * cumulative).astype(int), prepend=0).ravel()
        return {name: np.repeat(x, repeats).reshape(-1, 1, count) for name, x in points.items()}

    def _later(self, compute: Callable[[], np.ndarray]) -> np.ndarray:
        return self._context.copy().run(compute)


def grid_draws(
    row: tuple[Statistics, Integrals, UInt32[Array, "2"]], model: Model, length: ChainLength
) -> Float[Array, "draws free"]:
    sample, integrals, key = row
    return draw_from_grid(
        jax_key(key), lambda z: log_posterior(z, sample, model), integrals, length.draws
    )


def statuses(n: np.ndarray, error: np.ndarray, passes: np.ndarray) -> Sentences:
    """The status of each sample, from its size and from those fields of its `Integrals`."""
    status = status_without_fit(n)
    status[error <= TOLERANCE] = OK
    for position in np.flatnonzero((passes > 0) & (status != OK)):
        status[position] = _trouble(error[position])
    return status


def _trouble(error: float) -> str:
    if np.isnan(error):
        return "quadrature gave NaN: check that the prior's weights and every density are finite"
    return f"quadrature may be off by {error:.2g} posterior sds: use NUTS"
