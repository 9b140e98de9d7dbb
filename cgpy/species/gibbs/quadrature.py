"""The posterior of a batch by quadrature: its moments at once, and draws when first asked for."""

import math
from collections.abc import Callable
from contextvars import copy_context
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from cgpy.errors import InputError
from cgpy.inference.evaluation import SampleIndices, evaluator
from cgpy.inference.hyperprior import Hyperprior, Unconstrained
from cgpy.inference.laplace import laplace
from cgpy.inference.quadrature import (
    MOST_PARAMETERS,
    TOLERANCE,
    Integrals,
    integrate,
    inverse_cdf,
)
from cgpy.inference.status import OK
from cgpy.inference.whitening import Whitening
from cgpy.numerics.quantiles import quasi_uniforms
from cgpy.runtime.batching import thread_map
from cgpy.runtime.placement import chosen_devices, use_device
from cgpy.runtime.precision import double_precision
from cgpy.runtime.progress import ProgressCallback, no_progress
from cgpy.runtime.seeds import substream
from cgpy.species.gibbs.chunks import Chunk, split_into_chunks
from cgpy.species.gibbs.model import Model
from cgpy.species.samples import check_room, status_without_fit
from cgpy.spectrum import Spectrum

LATTICE_POINTS = 4096

Positions = Int[np.ndarray, " chosen"]
Values = Float[np.ndarray, "chosen chains draws quantities"]
Randomness = Callable[[int], tuple[np.ndarray, np.random.Generator]]
"""For a sample's position: the uniforms that choose each z, and a generator for j and beta."""


class _IntegratedChunk(NamedTuple):
    """The samples of a chunk that the prior allows, and a row of results for each."""

    chunk: Chunk
    samples: SampleIndices
    integrals: Integrals
    whitening: Whitening


class QuadraturePosterior:
    """The integrals and the status of each sample of a batch; without a fit they are NaN."""

    def __init__(
        self, batch: Spectrum, model: Model, progress: ProgressCallback = no_progress
    ) -> None:
        if model.dimension > MOST_PARAMETERS:
            raise InputError(
                f"quadrature integrates at most {MOST_PARAMETERS} parameters besides a beta with "
                f"a Beta or Uniform(0, 1) hyperprior, and this prior has {model.dimension}: "
                'use NUTS, with method="nuts"'
            )
        self._model = model
        # Draws are made later, by code that is compiled for the devices and the path of this fit.
        with use_device(chosen_devices()):
            self._context = copy_context()
        self._rows: dict[int, tuple[_IntegratedChunk, int]] = {}
        self.integrals = _missing_integrals(len(batch), len(model.names))
        # Where one parameter's bound follows another, a restricted density has a kink.
        integrate_chunk = partial(_integrate_chunk, smooth=not model.hyperprior.is_restricted())
        for part in thread_map(integrate_chunk, split_into_chunks(batch, model), progress):
            if part is not None:
                positions = part.chunk.positions[part.samples]
                self._rows |= {int(position): (part, row) for row, position in enumerate(positions)}
                for whole, found in zip(self.integrals, part.integrals, strict=True):
                    whole[positions] = found

        log_hyperprior_mass, its_error = _log_hyperprior_mass(model.hyperprior)
        self.integrals.log_mass[:] -= log_hyperprior_mass
        self.integrals.error[:] = np.maximum(self.integrals.error, its_error)
        self.status = status_without_fit(batch)
        for position in self._rows:
            self.status[position] = _status(self.integrals.error[position])

    def draws(
        self, keys: UInt32[np.ndarray, "samples 2"], shape: tuple[int, int], chosen: Positions
    ) -> Values:
        """Independent draws for the chosen samples, of the shape (chains, draws)."""

        def randomness(position: int) -> tuple[np.ndarray, np.random.Generator]:
            stream = substream(keys[position], 1)
            return stream.random((math.prod(shape), self._model.dimension + 1)), stream

        return self._points(randomness, shape, chosen)

    def lattice(self, chosen: Positions) -> Values:
        """Equally likely points that cover each posterior evenly, and depend on no seed."""
        cells = (np.arange(LATTICE_POINTS) + 0.5) / LATTICE_POINTS
        axes = range(1, self._model.dimension + 1)
        uniforms = np.stack([cells, *(quasi_uniforms(LATTICE_POINTS, axis) for axis in axes)], 1)
        shape = (1, LATTICE_POINTS)
        return self._points(lambda _: (uniforms, np.random.default_rng(0)), shape, chosen)

    def _points(self, randomness: Randomness, shape: tuple[int, int], chosen: Positions) -> Values:
        check_room(len(chosen), math.prod(shape))
        values = np.full((len(chosen), *shape, len(self._model.names)), np.nan)

        def fill_in(i: int) -> None:
            part, row = self._rows[chosen[i]]
            uniforms, stream = randomness(chosen[i])
            sample = part.samples[row]
            last_pass = part.integrals.last_pass[row]
            whitening = part.whitening.take([row])
            z = inverse_cdf(part.chunk.target, whitening, sample, last_pass, uniforms)
            drawn = part.chunk.complete_draws(z[None], np.array([sample]), [stream])
            values[i] = drawn.reshape(*shape, -1)

        fitted = [i for i, position in enumerate(chosen) if position in self._rows]
        self._context.copy().run(thread_map, fill_in, fitted)
        return values


def _integrate_chunk(chunk: Chunk, smooth: bool) -> _IntegratedChunk | None:
    start, possible = laplace(chunk.target, len(chunk), chunk.model.dimension)
    samples = np.flatnonzero(possible)
    if not len(samples):
        return None
    integrals, whitening = integrate(chunk.target, start.take(samples), samples, smooth)
    return _IntegratedChunk(chunk, samples, integrals, whitening)


def _missing_integrals(samples: int, quantities: int) -> Integrals:
    return Integrals(
        log_mass=np.full(samples, np.nan),
        mean=np.full((samples, quantities), np.nan),
        sd=np.full((samples, quantities), np.nan),
        error=np.full(samples, np.nan),
        last_pass=np.zeros(samples, int),
    )


def _status(error: float) -> str:
    if error <= TOLERANCE:
        return OK
    if np.isnan(error):
        return "quadrature gave NaN: check that the prior's weights and every density are finite"
    return f"quadrature may be off by {error:.2g} posterior sds: use NUTS"


def _log_hyperprior(z: Unconstrained, _: None, hyperprior: Hyperprior) -> Float[Array, "1"]:
    return hyperprior.log_density(z)[None]


@double_precision
def _log_hyperprior_mass(hyperprior: Hyperprior) -> tuple[float, float]:
    """The log of the mass that the hyperpriors have on the allowed values, and its error."""
    if not hyperprior.is_restricted() or not hyperprior.is_proper():
        return 0.0, 0.0
    target = evaluator(_log_hyperprior, None, hyperprior)
    start, _ = laplace(target, 1, len(hyperprior.free))
    integrals, _ = integrate(target, start, np.zeros(1, int), smooth=False)
    return integrals.log_mass[0], integrals.error[0]
