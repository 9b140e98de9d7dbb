"""The posterior by quadrature: moments at once, and draws when they are first asked for."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from cgpy.errors import InputError
from cgpy.inference import quadrature
from cgpy.inference.diagnostics import OK
from cgpy.inference.hyperprior import Hyperprior
from cgpy.inference.points import evaluator
from cgpy.inference.quadrature import MOST_PARAMETERS, TOLERANCE, Integrals
from cgpy.inference.transport import Transport, laplace
from cgpy.numerics.batching import Progress, thread_map
from cgpy.numerics.katz import even_uniforms
from cgpy.numerics.precision import double_precision
from cgpy.numerics.seeds import substream
from cgpy.species.blocks import Block, split
from cgpy.species.model import Free, Model
from cgpy.species.samples import check_room, failures
from cgpy.spectrum import Spectrum

LATTICE = 4096


class Deferred(Mapping[str, np.ndarray]):
    """Arrays by name, all made at the first use of any."""

    def __init__(self, names: tuple[str, ...], make: Callable[[], np.ndarray]) -> None:
        self._names, self._make = names, make

    @cached_property
    def _arrays(self) -> dict[str, np.ndarray]:
        return dict(zip(self._names, np.moveaxis(self._make(), -1, 0), strict=True))

    def __getitem__(self, name: str) -> np.ndarray:
        return self._arrays[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (self._arrays,)


class _Solved(NamedTuple):
    block: Block
    samples: np.ndarray
    integrals: Integrals
    transport: Transport


class ExactPosterior:
    """The integrals of every sample of a batch; an empty or impossible sample has NaN."""

    def __init__(self, batch: Spectrum, model: Model, progress: Progress = None) -> None:
        if model.free > MOST_PARAMETERS:
            raise InputError(
                f"quadrature integrates at most {MOST_PARAMETERS} parameters besides a beta with "
                f"a Beta or Uniform(0, 1) hyperprior, and this prior has {model.free}: "
                'use NUTS, with method="nuts"'
            )
        self._shape = (count := len(batch), quantities := len(model.names))
        self._solved = list(filter(None, thread_map(_solve, split(batch, model), progress)))
        shapes = (count,), (count, quantities), (count, quantities), (count,), (count,)
        self.integrals = Integrals(*(np.full(shape, np.nan) for shape in shapes))
        for block, samples, integrals, _ in self._solved:
            for whole, part in zip(self.integrals, integrals, strict=True):
                whole[block.indices[samples]] = part
        self.integrals.log_mass[:] -= _log_hyperprior_mass(model.hyperprior)
        self.status, error = failures(batch), self.integrals.error
        self.status[error <= TOLERANCE] = OK
        for i in np.flatnonzero(error > TOLERANCE):
            self.status[i] = f"quadrature may be off by {error[i]:.2g} posterior sds: use NUTS"

    def draws(self, keys: np.ndarray, size: int) -> Float[np.ndarray, "samples size quantities"]:
        """Independent draws."""

        def noise(index: int, columns: int) -> tuple[np.ndarray, np.random.Generator]:
            stream = substream(keys[index], 1)
            return stream.random((size, columns)), stream

        return self._points(noise, size)

    def lattice(self) -> Float[np.ndarray, "samples size quantities"]:
        """Equally likely points that cover the posterior evenly, and depend on no seed."""

        def noise(index: int, columns: int) -> tuple[np.ndarray, np.random.Generator]:
            strata = (np.arange(LATTICE) + 0.5) / LATTICE
            others = [even_uniforms(LATTICE, axis) for axis in range(1, columns)]
            return np.stack([strata, *others], 1), np.random.default_rng(0)

        return self._points(noise, LATTICE)

    def _points(self, noise: Callable[..., Any], size: int) -> np.ndarray:
        check_room(self._shape[0], size)
        values = np.full((self._shape[0], size, self._shape[1]), np.nan)

        def fill(job: tuple[_Solved, int]) -> None:
            (block, samples, integrals, transport), i = job
            index = block.indices[samples[i]]
            u, stream = noise(index, block.model.free + 1)
            z = quadrature.invert(
                block.target, transport.take([i]), samples[i], integrals.passes[i], u
            )
            values[index] = block.complete(z[None], samples[i : i + 1], [stream])[0]

        thread_map(fill, [(part, i) for part in self._solved for i in range(len(part.samples))])
        return values


def _solve(block: Block) -> _Solved | None:
    transport, possible = block.start()
    samples = np.flatnonzero(possible)
    if not len(samples):
        return None
    return _Solved(
        block, samples, *quadrature.integrate(block.target, transport.take(samples), samples)
    )


def _log_hyperprior(z: Free, _: None, hyperprior: Hyperprior) -> Float[Array, "1"]:
    return hyperprior.log_density(z)[None]


@double_precision
def _log_hyperprior_mass(hyperprior: Hyperprior) -> float:
    """The log of the mass that the hyperpriors have within the parameters' ranges."""
    if not hyperprior.is_restricted():
        return 0.0
    target = evaluator(_log_hyperprior, None, hyperprior)
    transport, _ = laplace(target, 1, len(hyperprior.free))
    return quadrature.integrate(target, transport, np.zeros(1, int))[0].log_mass[0]
