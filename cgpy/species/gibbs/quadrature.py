"""The posterior by quadrature: moments at once, and draws when they are first asked for."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float, Int

from cgpy.errors import InputError
from cgpy.inference import quadrature
from cgpy.inference.evaluation import evaluator
from cgpy.inference.hyperprior import Hyperprior
from cgpy.inference.quadrature import MOST_PARAMETERS, TOLERANCE, Integrals
from cgpy.inference.status import OK
from cgpy.inference.whitening import Whitening, laplace
from cgpy.numerics.quantiles import quasi_uniforms
from cgpy.runtime.batching import thread_map
from cgpy.runtime.precision import double_precision
from cgpy.runtime.progress import ProgressCallback, no_progress
from cgpy.runtime.seeds import substream
from cgpy.species.gibbs.chunks import Block, split
from cgpy.species.gibbs.model import Free, Model
from cgpy.species.samples import check_room, failures
from cgpy.spectrum import Spectrum

LATTICE = 4096

Chosen = Int[np.ndarray, " chosen"]
Points = Float[np.ndarray, "chosen chains draws quantities"]


class _Solved(NamedTuple):
    block: Block
    samples: np.ndarray
    integrals: Integrals
    whitening: Whitening


class ExactPosterior:
    """The integrals of every sample of a batch; an empty or impossible sample has NaN."""

    def __init__(
        self, batch: Spectrum, model: Model, progress: ProgressCallback = no_progress
    ) -> None:
        if model.free > MOST_PARAMETERS:
            raise InputError(
                f"quadrature integrates at most {MOST_PARAMETERS} parameters besides a beta with "
                f"a Beta or Uniform(0, 1) hyperprior, and this prior has {model.free}: "
                'use NUTS, with method="nuts"'
            )
        count, quantities = len(batch), len(model.names)
        solved = list(filter(None, thread_map(_solve, split(batch, model), progress)))
        self._places = {
            index: (part, i)
            for part in solved
            for i, index in enumerate(part.block.indices[part.samples].tolist())
        }
        shapes = (count,), (count, quantities), (count, quantities), (count,), (count,)
        self.integrals = Integrals(*(np.full(shape, np.nan) for shape in shapes))
        for block, samples, integrals, _ in solved:
            for whole, part in zip(self.integrals, integrals, strict=True):
                whole[block.indices[samples]] = part
        self.integrals.log_mass[:] -= _log_hyperprior_mass(model.hyperprior)
        self.status, error = failures(batch), self.integrals.error
        self.status[error <= TOLERANCE] = OK
        for i in np.flatnonzero(error > TOLERANCE):
            self.status[i] = f"quadrature may be off by {error[i]:.2g} posterior sds: use NUTS"

    def draws(self, keys: np.ndarray, shape: tuple[int, ...], chosen: Chosen) -> Points:
        """Independent draws."""

        def noise(index: int, columns: int) -> tuple[np.ndarray, np.random.Generator]:
            stream = substream(keys[index], 1)
            return stream.random((math.prod(shape), columns)), stream

        return self._points(noise, shape, chosen)

    def lattice(self, chosen: Chosen) -> Points:
        """Equally likely points that cover the posterior evenly, and depend on no seed."""

        def noise(index: int, columns: int) -> tuple[np.ndarray, np.random.Generator]:
            strata = (np.arange(LATTICE) + 0.5) / LATTICE
            others = [quasi_uniforms(LATTICE, axis) for axis in range(1, columns)]
            return np.stack([strata, *others], 1), np.random.default_rng(0)

        return self._points(noise, (1, LATTICE), chosen)

    def _points(self, noise: Callable[..., Any], shape: tuple[int, ...], chosen: Chosen) -> Points:
        check_room(len(chosen), math.prod(shape))
        values = np.full((len(chosen), *shape, self.integrals.mean.shape[1]), np.nan)

        def fill(row: int) -> None:
            (block, samples, integrals, whitening), i = self._places[chosen[row]]
            u, stream = noise(chosen[row], block.model.free + 1)
            z = quadrature.invert(
                block.target, whitening.take([i]), samples[i], integrals.passes[i], u
            )
            values[row] = block.complete(z[None], samples[i : i + 1], [stream]).reshape(*shape, -1)

        thread_map(fill, [row for row, index in enumerate(chosen) if index in self._places])
        return values


def _solve(block: Block) -> _Solved | None:
    whitening, possible = block.start()
    samples = np.flatnonzero(possible)
    if not len(samples):
        return None
    return _Solved(
        block, samples, *quadrature.integrate(block.target, whitening.take(samples), samples)
    )


def _log_hyperprior(z: Free, _: None, hyperprior: Hyperprior) -> Float[Array, "1"]:
    return hyperprior.log_density(z)[None]


@double_precision
def _log_hyperprior_mass(hyperprior: Hyperprior) -> float:
    """The log of the mass that the hyperpriors have within the parameters' ranges."""
    if not hyperprior.is_restricted():
        return 0.0
    target = evaluator(_log_hyperprior, None, hyperprior)
    whitening, _ = laplace(target, 1, len(hyperprior.free))
    return quadrature.integrate(target, whitening, np.zeros(1, int))[0].log_mass[0]
