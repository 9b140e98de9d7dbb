"""Samples from a prior as spectra, at a cost for each observation that does not grow with n.

An observation is a contaminant with probability 1 - beta. Otherwise it is a new species with
probability V(n + 1, k + 1) / V(n, k), or else a repeat of a seen species, chosen with weight

    r - sigma = (r - 1) + (1 - sigma).

So a repeat copies either an earlier repeat or a species' first observation, each chosen uniformly:
no search over species is needed. One uniform number makes all of an observation's choices, and is
rescaled after each. The whole loop is in JAX, so that it also runs under `jit` and `vmap`.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, UInt32

from cgpy.errors import InputError
from cgpy.priors.protocols import FamilyLike, PriorLike
from cgpy.priors.simulate.replicates import LARGEST_SAMPLE, replicate_shape, take_replicates
from cgpy.runtime.batching import map_rows
from cgpy.runtime.checks import whole_numbers
from cgpy.runtime.padding import padded_size
from cgpy.runtime.precision import is_traced, standard_promotion
from cgpy.runtime.seeds import Seed, jax_key, resolve_seed
from cgpy.runtime.types import Numbers, Scalar
from cgpy.runtime.xla.guarded_fusion import fused_if_possible
from cgpy.spectrum import Spectrum

# Uniform numbers are made for this many observations at a time.
_CHUNK = 1024
# To bound memory, a batch runs in chunks of replicates that hold about this many observations.
_OBSERVATIONS_AT_ONCE = 2**23


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Settings:
    """What the compiled loop is specialised to.

    Attributes:
        capacity: The largest n, rounded up so that similar sizes share compiled code.
        fixed_contaminants: Whether the number of contaminants is fixed, not binomial.
    """

    capacity: int = field(metadata={"static": True})
    fixed_contaminants: bool = field(metadata={"static": True})


class _Replicate(NamedTuple):
    """The inputs of one sample; or, with a first axis on every leaf, of a batch."""

    prior: PriorLike
    n: Float[Array, "*replicates"]
    key_data: UInt32[np.ndarray | Array, "*replicates 2"]


class _Urn(NamedTuple):
    """The discrete part: n observations of k species, and the species of its n - k repeats."""

    n: Int[Array, ""]
    k: Int[Array, ""]
    repeats: Int[Array, " capacity"]


@standard_promotion
def simulate_spectra(
    prior: PriorLike,
    n: Numbers,
    seed: Seed | Array,
    replicates: int | None,
    fixed_contaminants: bool,
) -> Spectrum:
    """`Prior.simulate`."""
    if is_traced(n):
        raise InputError("n sets the shape of the result, so it cannot be traced")
    n = whole_numbers("n", n, 1)
    if n.max() > LARGEST_SAMPLE:
        raise InputError(f"n can be at most {LARGEST_SAMPLE:,} in a simulation; got {n.max():,.0f}")
    shape = replicate_shape((prior, n), replicates)
    count = math.prod(shape)
    keys = _replicate_keys(seed, count)

    traced = is_traced(prior, keys)
    xp = jnp if traced else np
    priors, sizes = jax.tree.map(
        lambda leaf: xp.broadcast_to(xp.asarray(leaf, float), (count,)), (prior, n)
    )
    batch = _Replicate(priors, sizes, keys)
    largest_n = int(n.max())
    settings = _Settings(padded_size(largest_n, _CHUNK, 4), bool(fixed_contaminants))
    # Distinct frequencies sum to at most n, so a spectrum has at most sqrt(2 n) rows.
    rows = math.isqrt(2 * largest_n)

    if traced:
        spectra = _simulate_traced(batch, settings, rows)
        return spectra if shape else take_replicates(spectra, 0)
    spectra = _simulate_concrete(batch, settings, rows)
    # Indexing also drops the rows that are only padding.
    return spectra[:] if shape else spectra[0]


def _replicate_keys(seed: Seed | Array, count: int) -> UInt32[np.ndarray | Array, "count 2"]:
    """The data of a key for each replicate."""
    if isinstance(seed, jax.Array):
        is_one_integer = seed.ndim == 0 and jnp.issubdtype(seed.dtype, jnp.integer)
        if not is_one_integer:
            return _keys_from_jax_key(seed, count)
        if is_traced(seed):
            return _keys_from_jax_key(jax.random.key(seed), count)
        seed = int(seed)
    _, keys = resolve_seed(seed, count)
    return keys


def _keys_from_jax_key(key: PRNGKeyArray, count: int) -> UInt32[Array, "count 2"]:
    def key_data(index: Int[Array, ""]) -> UInt32[Array, "2"]:
        return jax.random.bits(jax.random.fold_in(key, index), (2,), jnp.uint32)

    return jax.vmap(key_data)(jnp.arange(count))


def _simulate_traced(batch: _Replicate, settings: _Settings, rows: int) -> Spectrum:
    """The batch's spectra, as part of the caller's JAX program."""

    def simulate_one(replicate: _Replicate) -> tuple[Array, Array]:
        return _tabulate_in_jax(draw_urn(replicate, settings), replicate.n, rows)

    frequency, species = jax.vmap(simulate_one)(batch)
    return Spectrum(frequency, species)


def _simulate_concrete(batch: _Replicate, settings: _Settings, rows: int) -> Spectrum:
    """The batch's spectra, with the replicates spread over the cores or devices."""
    count = len(batch.n)
    frequency = np.zeros((count, rows), np.int64)
    species = np.zeros((count, rows), np.int64)
    chunk_size = max(2, _OBSERVATIONS_AT_ONCE // settings.capacity)
    # Concrete inputs must be computed now, even inside a caller's `jit`.
    with jax.core.eval_context():
        for start in range(0, count, chunk_size):
            chunk = take_replicates(batch, slice(start, start + chunk_size))
            urns = map_rows(draw_urn, chunk, settings)
            for index, n in enumerate(chunk.n):
                table = _tabulate_in_numpy(take_replicates(urns, index), int(n), rows)
                frequency[start + index], species[start + index] = table
    return Spectrum(frequency, species)


def draw_urn(replicate: _Replicate, settings: _Settings) -> _Urn:
    """The discrete part of one sample. The sample's other observations are contaminants."""
    prior, n, key_data = replicate
    beta = prior.beta
    if settings.fixed_contaminants:
        # Set the contaminants aside, and send every other observation to the discrete part.
        n = n - jnp.round(n * (1 - beta))
        beta = 1.0

    def add_chunk(chunk: Int[Array, ""], urn: _Urn) -> _Urn:
        chunk_key = jax.random.fold_in(jax_key(key_data), chunk)
        # Each is below 1 with probability beta, and is then uniform on (0, 1).
        u = jax.random.uniform(chunk_key, (_CHUNK,), float) / beta
        length = jnp.minimum(n - chunk * _CHUNK, _CHUNK).astype(jnp.int32)

        def add_observation(i: Int[Array, ""], urn: _Urn) -> _Urn:
            return _observe(prior.family, urn, u[i], is_discrete=u[i] < 1)

        return lax.fori_loop(0, length, add_observation, urn)

    def run(n: Scalar) -> _Urn:
        empty = _Urn(jnp.int32(0), jnp.int32(0), jnp.zeros(settings.capacity, jnp.int32))
        chunks = jnp.ceil(n / _CHUNK).astype(jnp.int32)
        return lax.fori_loop(0, chunks, add_chunk, empty)

    return fused_if_possible(run)(n)


def _observe(family: FamilyLike, urn: _Urn, u: Scalar, is_discrete: Bool[Array, ""]) -> _Urn:
    """The urn after the observation that the uniform `u` chooses. A contaminant adds nothing."""
    n = urn.n.astype(u.dtype)
    k = urn.k.astype(u.dtype)
    new, _ = family.step_weights(n, k)
    sigma = family.sigma
    is_new = u < new

    # A repeat picks a uniform position on a line of weights, of length n - sigma k: first 1 for
    # each of the n - k earlier repeats, then 1 - sigma for each of the k first observations.
    position = jnp.where(is_new, 0, (u - new) / (1 - new) * (n - sigma * k))
    by_first_observation = ((position - (n - k)) / (1 - sigma)).astype(jnp.int32)
    by_first_observation = jnp.minimum(by_first_observation, urn.k - 1)
    copies_a_repeat = position < n - k
    by_repeat = urn.repeats[position.astype(jnp.int32)]
    species = jnp.where(copies_a_repeat, by_repeat, by_first_observation)

    # The slot after the last repeat is unused, so it is written even if this is not a repeat.
    repeats = urn.repeats.at[urn.n - urn.k].set(species)
    return _Urn(urn.n + is_discrete, urn.k + (is_discrete & is_new), repeats)


def _tabulate_in_numpy(
    urn: _Urn, n: int, rows: int
) -> tuple[Int[np.ndarray, " rows"], Int[np.ndarray, " rows"]]:
    """The frequencies in a sample of n, and the number of species with each, padded by zeros."""
    counts = np.bincount(urn.repeats[: urn.n - urn.k], minlength=int(urn.k)) + 1
    species_by_frequency = np.bincount(counts, minlength=2)
    contaminants = n - urn.n
    species_by_frequency[1] += contaminants
    frequency = np.flatnonzero(species_by_frequency)
    frequency = np.pad(frequency, (0, rows - len(frequency)))
    return frequency, species_by_frequency[frequency]


def _tabulate_in_jax(
    urn: _Urn, n: Scalar, rows: int
) -> tuple[Int[Array, " rows"], Int[Array, " rows"]]:
    """`_tabulate_in_numpy` with static shapes, where masks take the place of slices."""
    capacity = len(urn.repeats)
    slot = jnp.arange(capacity)
    is_repeat = slot < urn.n - urn.k
    counts = jnp.zeros_like(slot).at[urn.repeats].add(is_repeat.astype(int)) + 1
    is_species = slot < urn.k
    species_by_frequency = jnp.zeros(capacity + 1, int).at[counts].add(is_species.astype(int))
    contaminants = n.astype(int) - urn.n
    species_by_frequency = species_by_frequency.at[1].add(contaminants)
    frequency = jnp.flatnonzero(species_by_frequency, size=rows, fill_value=0)
    return frequency, species_by_frequency[frequency]
