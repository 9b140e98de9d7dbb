"""Samples from a prior, at a cost for each draw that does not grow with the sample.

A seen species has weight r - sigma = (r - 1) + (1 - sigma). So a repeat copies either an earlier
repeat or a species' first observation, each chosen uniformly: no search over species is needed.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, UInt32

from cgpy.errors import InputError
from cgpy.runtime.batching import map_rows
from cgpy.runtime.checks import whole_number, whole_numbers
from cgpy.runtime.padding import padded_size
from cgpy.runtime.precision import is_traced
from cgpy.runtime.seeds import resolve_seed
from cgpy.runtime.xla.guarded_fusion import fused_if_possible
from cgpy.spectrum import Spectrum

LARGEST_SAMPLE = 2**28
_BLOCK = 1024
_DRAWS_AT_ONCE = 2**23


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Plan:
    capacity: int = field(metadata={"static": True})
    fixed_contaminants: bool = field(metadata={"static": True})


class _Urn(NamedTuple):
    """The discrete part: n draws of k species, and the species of each of its n - k repeats."""

    n: Int[Array, ""]
    k: Int[Array, ""]
    repeats: Int[Array, " capacity"]


def _draw(family: Any, urn: _Urn, u: Float[Array, ""], discrete: Array) -> _Urn:
    n, k = urn.n.astype(u.dtype), urn.k.astype(u.dtype)
    new, sigma = family.step_weights(n, k)[0], family.sigma
    is_new = u < new
    mass = jnp.where(is_new, 0, (u - new) / (1 - new) * (n - sigma * k))
    founder = jnp.minimum(((mass - (n - k)) / (1 - sigma)).astype(jnp.int32), urn.k - 1)
    species = jnp.where(mass < n - k, urn.repeats[mass.astype(jnp.int32)], founder)
    # The slot after the last repeat is free, so it is written whether or not this draw keeps it.
    repeats = urn.repeats.at[urn.n - urn.k].set(species)
    return _Urn(urn.n + discrete, urn.k + (discrete & is_new), repeats)


def draw_urn(row: tuple[Any, Array, UInt32[Array, "2"]], plan: _Plan) -> _Urn:
    """The discrete part of one sample of size n; the rest are contaminants."""
    prior, n, key = row
    beta = prior.beta
    if plan.fixed_contaminants:
        n, beta = n - jnp.round(n * (1 - beta)), 1.0

    def block(index: Array, urn: _Urn) -> _Urn:
        block_key = jax.random.fold_in(jax.random.wrap_key_data(key, impl="threefry2x32"), index)
        u = jax.random.uniform(block_key, (_BLOCK,), float) / beta
        steps = jnp.minimum(n - index * _BLOCK, _BLOCK).astype(jnp.int32)
        return lax.fori_loop(0, steps, lambda i, urn: _draw(prior.family, urn, u[i], u[i] < 1), urn)

    def run(n: Array) -> _Urn:
        empty = _Urn(jnp.int32(0), jnp.int32(0), jnp.zeros(plan.capacity, jnp.int32))
        return lax.fori_loop(0, jnp.ceil(n / _BLOCK).astype(jnp.int32), block, empty)

    return fused_if_possible(run)(n)


def _rows(urn: _Urn, n: Any, rows: int, xp: Any) -> tuple[Any, Any]:
    """The sample's spectrum in `rows` rows, by NumPy or, at static sizes, by JAX."""
    counts: Any
    species: Any
    frequency: Any
    if xp is np:
        counts = np.bincount(urn.repeats[: urn.n - urn.k], minlength=urn.k) + 1
        species = np.bincount(counts, minlength=2)
        species[1] += int(n) - urn.n
        frequency = np.flatnonzero(species)
        frequency = np.pad(frequency, (0, rows - len(frequency)))
    else:
        slot = jnp.arange(capacity := len(urn.repeats))
        counts = jnp.zeros_like(slot).at[urn.repeats].add(1 * (slot < urn.n - urn.k)) + 1
        species = jnp.zeros(capacity + 1, int).at[counts].add(1 * (slot < urn.k))
        species = species.at[1].add(n.astype(int) - urn.n)
        frequency = jnp.flatnonzero(species, size=rows, fill_value=0)
    return frequency, species[frequency]


def _keys(seed: Any, count: int) -> Any:
    if isinstance(seed, jax.Array) and (seed.ndim or not jnp.issubdtype(seed.dtype, jnp.integer)):
        return jax.vmap(lambda i: jax.random.bits(jax.random.fold_in(seed, i), (2,), jnp.uint32))(
            jnp.arange(count)
        )
    if is_traced(seed):
        return _keys(jax.random.key(seed), count)
    return resolve_seed(int(seed) if isinstance(seed, jax.Array) else seed, count)[1]


def replicate_shape(inputs: Any, replicates: int | None) -> tuple[int, ...]:
    """() for one sample, or the length of a batch: as asked, or that of the array-valued inputs."""
    shape = np.broadcast_shapes(*map(np.shape, jax.tree.leaves(inputs)))
    wanted = shape if replicates is None else (whole_number("replicates", replicates, 1),)
    if len(shape) > 1 or shape not in ((), (1,), wanted):
        raise InputError(f"a batch has one axis of replicates, which shape {shape} does not fit")
    return wanted


def simulate(prior: Any, n: Any, seed: Any, replicates: int | None, fixed: bool) -> Spectrum:
    """`Prior.simulate`."""
    if is_traced(n):
        raise InputError("n sets the shape of the result, so it cannot be traced")
    n = whole_numbers("n", n, 1)
    if n.max() > LARGEST_SAMPLE:
        raise InputError(f"n can be at most {LARGEST_SAMPLE:,} in a simulation; got {n.max():,.0f}")
    wanted = replicate_shape((prior, n), replicates)
    count, largest = math.prod(wanted), int(n.max())
    keys, plan = _keys(seed, count), _Plan(padded_size(largest, _BLOCK, 4), bool(fixed))
    xp: Any = jnp if is_traced(prior, keys) else np
    spread = jax.tree.map(lambda x: xp.broadcast_to(xp.asarray(x, float), (count,)), (prior, n))
    # Distinct frequencies sum to at most n, so there are at most sqrt(2 n) of them.
    inputs, rows = (*spread, keys), math.isqrt(2 * largest)
    if xp is jnp:
        batch = Spectrum(
            *jax.vmap(lambda row: _rows(draw_urn(row, plan), row[1], rows, jnp))(inputs)
        )
        return batch if wanted else jax.tree.map(lambda leaf: leaf[0], batch)

    table = np.zeros((2, count, rows), np.int64)
    at_once = max(2, _DRAWS_AT_ONCE // plan.capacity)
    with jax.core.eval_context():
        for start in range(0, count, at_once):
            part = jax.tree.map(lambda leaf, i=start: leaf[i : i + at_once], inputs)
            for i, urn in enumerate(zip(*map_rows(draw_urn, part, plan), strict=True)):
                table[:, start + i] = _rows(_Urn(*urn), part[1][i], rows, np)
    return Spectrum(*table)[slice(None) if wanted else 0]
