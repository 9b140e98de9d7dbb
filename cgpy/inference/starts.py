"""Where Markov chains start: farther apart than the posterior is wide.

R-hat compares chains, so it can expose only what their starts do not share. The chains of a sample
are therefore dealt out over all the modes that searches from several places find, and each starts
some three sds from its mode, in a direction of its own.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from cgpy.inference.evaluation import SampleIndices, Target
from cgpy.inference.laplace import Modes, find_modes, spread_starts
from cgpy.inference.quadrature import refine_whitening
from cgpy.inference.whitening import Whitening

START_SD = 3.0
# A mode with less than this share of the largest one's mass changes no figure, and would only trap
# a chain.
_LEAST_RELATIVE_MASS = 0.005
_SDS_BETWEEN_MODES = 3.0
_SHRINKAGES = np.array([1, 0.7, 0.5, 0.3, 0])


class Starts(NamedTuple):
    """A row for each chain: its sample, its whitened coordinates, and its start in those."""

    samples: Int[np.ndarray, " chains"]
    whitening: Whitening
    u: Float[np.ndarray, "chains free"]


def dispersed_starts(
    target: Target, free: int, chains: int, streams: Sequence[np.random.Generator]
) -> Starts | None:
    """The starts of `chains` chains for each sample, which has its own stream of random numbers.

    A sample whose density is nowhere finite gets no chain. If that is all of them, this is None.
    """
    points = np.tile(spread_starts(free), (len(streams), 1, 1))
    log_density = target(points, np.arange(len(streams)))[..., 0]
    log_density = np.where(np.isfinite(log_density), log_density, -np.inf)
    owners = np.repeat(np.arange(len(streams)), points.shape[1])
    modes = find_modes(target, points.reshape(len(owners), free), log_density.ravel(), owners)

    # Each chain is given one of the searches, whose mode it starts from.
    searches: list[int] = []
    for sample in np.unique(owners[np.isfinite(modes.log_density)]):
        distinct = _distinct_modes(modes, np.flatnonzero(owners == sample))
        searches.extend(np.resize(distinct, chains))
    if not searches:
        return None
    used, of_chain = np.unique(searches, return_inverse=True)
    whitening = refine_whitening(target, modes.whitening.take(used), owners[used]).take(of_chain)
    samples = owners[searches]
    u = START_SD * np.array([streams[sample].standard_normal(free) for sample in samples])
    return Starts(samples, whitening, _pulled_from_walls(target, whitening, u, samples))


def _distinct_modes(modes: Modes, searches: Int[np.ndarray, " searches"]) -> list[int]:
    """Of one sample's searches, one for each mode that has mass, the highest mode first."""
    center, linear, _ = modes.whitening
    log_mass = modes.log_density + np.log(np.diagonal(linear, axis1=1, axis2=2)).sum(1)
    highest, *others = searches[np.argsort(-modes.log_density[searches], kind="stable")]
    distinct = [highest]
    for search in others:
        if log_mass[search] - log_mass[highest] > np.log(_LEAST_RELATIVE_MASS):
            offsets = [np.linalg.solve(linear[i], center[search] - center[i]) for i in distinct]
            if np.linalg.norm(offsets, axis=1).min() > _SDS_BETWEEN_MODES:
                distinct.append(search)
    return distinct


def _pulled_from_walls(
    target: Target,
    whitening: Whitening,
    u: Float[np.ndarray, "samples free"],
    samples: SampleIndices,
) -> Float[np.ndarray, "samples free"]:
    """Each start, moved inwards until the density has fallen at most twice as far as a normal one.

    Where it falls much faster than that, a chain would spend its warm-up on divergences.
    """
    candidates = _SHRINKAGES[None, :, None] * u[:, None, :]
    z, log_jacobian = whitening.forward(candidates)
    log_density = target(z, samples)[..., 0] + log_jacobian
    with np.errstate(invalid="ignore"):
        fall = log_density[:, -1:] - log_density
    acceptable = fall <= 1 + (candidates**2).sum(-1)
    return candidates[np.arange(len(u)), acceptable.argmax(1)]
