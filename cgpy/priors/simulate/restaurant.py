"""Observations one by one, from the start or after an observed sample.

Whether a draw opens a species depends on n and k alone, so only that runs as a loop. A seen species
has weight (r - 1) + (1 - sigma), so the other draws each copy an earlier one, all at once.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int
from numpyro.distributions import Distribution

from cgpy.errors import InputError
from cgpy.priors.formulas.singletons import Sizes, StructuralSingletons
from cgpy.priors.parameters import real_numbers
from cgpy.priors.simulate.spectra import LARGEST_SAMPLE, replicate_shape
from cgpy.runtime.batching import thread_map
from cgpy.runtime.checks import whole_number
from cgpy.runtime.precision import elementwise, is_traced
from cgpy.runtime.seeds import resolve_seed, substream
from cgpy.runtime.xla.guarded_fusion import fused_if_possible
from cgpy.spectrum import Spectrum

_BLOCK = 1024


class Seating(NamedTuple):
    """Each observation's table, numbered as they open; whether it is a contaminant; its value."""

    labels: Int[np.ndarray, "*replicates n"]
    contaminant: Bool[np.ndarray, "*replicates n"]
    values: Any = None


class Continuation(NamedTuple):
    """The enlarged sample, its new species alone, and all of its structural singletons."""

    combined: Spectrum
    new: Spectrum
    structural_singletons: Any


@jax.jit
def _opens(family: Any, n: Any, k: Any, u: Float[Array, " block"], steps: Any) -> Array:
    def draw(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        k, flags = state
        is_new = u[i] < family.step_weights(n + i, k)[0]
        return k + is_new, flags.at[i].set(is_new)

    def run(k: Array) -> Array:
        return lax.fori_loop(0, steps, draw, (k, jnp.zeros(len(u), bool)))[1]

    return fused_if_possible(run)(k)


def _seat(
    family: Any, counts: Int[np.ndarray, " seen"], steps: int, stream: np.random.Generator
) -> Int[np.ndarray, " steps"]:
    """The species of further draws from the discrete part; new ones follow those of `counts`."""
    sigma, seen, opens = float(family.sigma), len(counts), np.zeros(steps, bool)
    n, k = float(counts.sum()), float(seen)
    for start in range(0, steps, _BLOCK):
        block = opens[start : start + _BLOCK]
        flags = _opens(family, n + start, k, stream.random(_BLOCK), len(block))
        block[:] = np.asarray(flags)[: len(block)]
        k += float(block.sum())

    # A repeat falls on an earlier repeat, on a new species' first draw, or on a seen species.
    opened, old = np.cumsum(opens), np.cumsum(np.r_[0, counts - sigma])
    founders, repeats = opened[~opens], np.arange(steps - opens.sum())
    mass = stream.random(len(repeats)) * (repeats + founders * (1 - sigma) + old[-1])
    source = np.minimum(mass.astype(np.int64), repeats)
    founder = np.minimum(((mass - repeats - old[-1]) / (1 - sigma)).astype(np.int64), founders - 1)
    species = np.searchsorted(old[1:], mass - repeats, side="right")
    species = np.where(species < seen, species, seen + founder)
    while not np.array_equal(source, further := source[source]):
        source = further
    labels = seen + opened - 1
    labels[~opens] = species[source]
    return labels


def _replicates(prior: Any, others: Any, seed: Any, replicates: Any) -> tuple[Any, Any, Any]:
    """The batch's shape, the prior and `others` with one axis of replicates, and their keys."""
    if is_traced(prior, others, seed):
        raise InputError("this simulation runs in NumPy, so it cannot be traced: see simulate")
    shape = replicate_shape((prior, others), replicates)
    count = shape[0] if shape else 1
    spread = jax.tree.map(lambda x: np.broadcast_to(np.asarray(x, float), count), (prior, others))
    return shape, spread, resolve_seed(seed, count)[1]


def _size(name: str, value: Any) -> int:
    size = whole_number(name, value)
    if size > LARGEST_SAMPLE:
        raise InputError(f"{name} can be at most {LARGEST_SAMPLE:,} in a simulation; got {size:,}")
    return size


def _check_measures(base: Any, contaminant: Any) -> None:
    for name, law in {"base": base, "contaminant": contaminant}.items():
        if not isinstance(law, Distribution) or law.support.is_discrete:
            raise InputError(f"{name} must be a continuous NumPyro distribution; got {law!r}")
    if base.shape() != contaminant.shape():
        raise InputError(
            f"base draws values of shape {base.shape()}, but contaminant of {contaminant.shape()}"
        )


def ball_weights(solid: Any, strip: Any) -> tuple[np.ndarray, np.ndarray]:
    """The urn's initial weights, checked."""
    if solid is None:
        raise InputError("this family has no theta, so give the weight of the solid balls")
    solid, strip = real_numbers("solid", solid, 0), real_numbers("strip", strip, 0)
    if np.any(solid + strip == 0):
        raise InputError("the urn is empty: solid and strip cannot both be 0")
    return solid, strip


def seat(
    prior: Any, n: Any, measures: Any, seed: Any, replicates: Any, balls: Any = None
) -> Seating:
    """`Prior.restaurant`; with the solid and strip weights `balls`, the urn."""
    n, (base, contaminant) = _size("n", n), measures
    if base is not None or contaminant is not None:
        contaminant = base if contaminant is None else contaminant
        _check_measures(base, contaminant)
    shape, spread, keys = _replicates(prior, balls, seed, replicates)

    def one(i: int) -> Seating:
        own, weights = jax.tree.map(lambda leaf: leaf[i], spread)
        stream, beta = substream(keys[i]), own.beta
        if weights is not None:
            # A Polya urn's draws are independent given their limiting share, which is Beta.
            beta = stream.beta(*weights) if min(weights) > 0 else float(weights[0] > 0)
        alone, labels = stream.random(n) >= beta, np.arange(n)
        species = _seat(own.family, np.zeros(0, np.int64), int(n - alone.sum()), stream)
        labels[~alone] = labels[~alone][np.unique(species, return_index=True)[1]][species]
        labels = np.unique(labels, return_inverse=True)[1]
        if base is None:
            return Seating(labels, alone)
        dishes = jax.random.split(jax.random.wrap_key_data(keys[i], impl="threefry2x32"))
        # NumPyro's samplers rely on rank promotion, whatever the caller's setting.
        with jax.numpy_rank_promotion("allow"):
            values = np.array(base.sample(dishes[0], (n,)))[labels]
            values[alone] = np.asarray(contaminant.sample(dishes[1], (n,)))[alone]
        return Seating(labels, alone, values)

    rows = thread_map(one, range(len(keys)))
    return jax.tree.map(lambda *parts: np.stack(parts), *rows) if shape else rows[0]


@elementwise
def _draw_structural(prior: Any, sizes: Sizes, key: tuple[Array, Array]) -> Array:
    data = jnp.stack(key).astype(jnp.uint32)
    return StructuralSingletons.of(prior, sizes).draw(
        jax.random.wrap_key_data(data, impl="threefry2x32")
    )


def _batch(samples: list[np.ndarray], shape: tuple[int, ...]) -> Spectrum:
    batch = Spectrum._batch([np.unique(counts, return_counts=True) for counts in samples], None)
    return batch if shape else batch[0]


def continue_sample(
    prior: Any, sample: Spectrum, sizes: Sizes, m: Any, seed: Any, replicates: Any
) -> Continuation:
    """`Prior.simulate_continuation`."""
    m = _size("m", m)
    _size("the number of species", np.max(sizes.k))
    shape, (prior, sizes), keys = _replicates(prior, sizes, seed, replicates)
    structural = _draw_structural(prior, sizes, tuple(keys.T))
    samples = list(sample) if sample.batch_shape else [sample]

    def one(i: int) -> tuple[np.ndarray, np.ndarray, int]:
        own, stream = jax.tree.map(lambda leaf: leaf[i], prior), substream(keys[i])
        # Frequencies ascend, so the first species are singletons.
        j = int(structural[i])
        counts = np.repeat(*samples[i % len(samples)]._rows())[j:]
        steps = int(stream.binomial(m, own.beta))
        added = np.bincount(_seat(own.family, counts, steps, stream), minlength=len(counts))
        new = np.concatenate([added[len(counts) :], np.ones(m - steps, np.int64)])
        grown = np.concatenate([np.ones(j, np.int64), counts + added[: len(counts)], new])
        return grown, new, j + m - steps

    combined, new, contaminants = map(list, zip(*thread_map(one, range(len(keys))), strict=True))
    return Continuation(
        _batch(combined, shape), _batch(new, shape), np.reshape(contaminants, shape)[()]
    )
