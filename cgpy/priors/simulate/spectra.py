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
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, UInt32

from cgpy.errors import InputError
from cgpy.priors.checks import require_values
from cgpy.priors.protocols import FamilyLike, PriorLike
from cgpy.priors.simulate.replicates import LARGEST_SAMPLE, replicate_shape, take_replicates
from cgpy.runtime.batching import map_rows, vectorized
from cgpy.runtime.checks import whole_numbers
from cgpy.runtime.padding import padded_size
from cgpy.runtime.placement import place_job
from cgpy.runtime.precision import standard_promotion
from cgpy.runtime.seeds import Seed, resolve_seed
from cgpy.runtime.types import Numbers, Scalar
from cgpy.runtime.xla.guarded_fusion import fused_if_possible
from cgpy.runtime.xla.tracing import is_traced, outside_any_trace
from cgpy.runtime.xla.uniforms import uniforms
from cgpy.spectrum import Spectrum

# Uniform numbers are made for this many observations at a time.
_CHUNK = 1024
# To bound memory, a batch runs in chunks of replicates that hold about this many observations.
_OBSERVATIONS_AT_ONCE = 2**23
# A CPU takes several small replicates in one call, and shares large ones among its threads.
_OBSERVATIONS_IN_A_CALL = 2**20


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Settings:
    """What the compiled loop is specialised to.

    Attributes:
        capacity: The largest n. For concrete inputs it is rounded up, to share compiled code.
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
def simulate(key: PRNGKeyArray, prior: PriorLike, n: int) -> Spectrum:
    """Simulate one sample of n observations, as part of your own JAX program.

    Observation by observation, it is a contaminant with probability 1 - beta. Otherwise it follows
    the family's predictive rule, as in the paper's Proposition 2. The time is proportional to n,
    also under `vmap`. The sample is that of `prior.simulate(n, seed=key)`, in the same precision.

    Args:
        key: A JAX key.
        prior: A prior with one value for each parameter. The values may be traced.
        n: The number of observations. It fixes the result's shape, so it cannot be traced.

    Returns:
        A `Spectrum` of JAX arrays with floor(sqrt(2 n)) rows, of which the unused ones are zero.

    Raises:
        InputError: If n is traced or too large, or a parameter has no value or several.

    Example:
        A thousand simulated samples in one compiled call. On average a tenth of the observations
        are contaminants, and so are singletons:

        >>> import jax
        >>> import cgpy
        >>> from cgpy import functional as F
        >>> prior = cgpy.Contaminated(cgpy.Dirichlet(theta=1), beta=0.9)
        >>> singletons = jax.jit(jax.vmap(lambda key: F.simulate(key, prior, 500).m1))
        >>> m1 = singletons(jax.random.split(jax.random.key(0), 1000))
        >>> print(m1.shape, f"{m1.mean() / 500:.2f}")
        (1000,) 0.10
    """
    (key_data,) = _keys_from_jax_key(key, 1)
    return simulate_from_key_data(key_data, prior, n, fixed_contaminants=False)


def simulate_from_key_data(
    key_data: UInt32[Array, "2"], prior: PriorLike, n: int, fixed_contaminants: bool
) -> Spectrum:
    """`simulate`, from one of the keys that `resolve_seed` gives."""
    require_values(prior)
    size = _checked_sizes(n)
    if replicate_shape((prior, size), None):
        raise InputError("simulate takes one n and one value of each parameter: use jax.vmap")
    prior = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), prior)
    replicate = _Replicate(prior, jnp.asarray(size, float), key_data)
    return Spectrum(*draw_spectrum(replicate, int(size), _Settings(int(size), fixed_contaminants)))


@standard_promotion
def simulate_spectra(
    prior: PriorLike, n: Numbers, seed: Seed, replicates: int | None, fixed_contaminants: bool
) -> Spectrum:
    """`Prior.simulate`."""
    n = _checked_sizes(n)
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
    capacity = largest_n if traced else padded_size(largest_n, _CHUNK, 4)
    settings = _Settings(capacity, bool(fixed_contaminants))
    if traced:
        frequency, species = jax.vmap(lambda one: draw_spectrum(one, largest_n, settings))(batch)
        spectra = Spectrum(frequency, species)
        return spectra if shape else take_replicates(spectra, 0)
    # Concrete inputs must be computed now, even inside a caller's `jit`.
    with outside_any_trace(), place_job(None, count):
        spectra = _simulate_concrete(batch, largest_n, settings)
    # Indexing also drops the rows that are only padding.
    return spectra[:] if shape else spectra[0]


def _checked_sizes(n: Numbers) -> Float[np.ndarray, "..."]:
    if is_traced(n):
        raise InputError("n sets the shape of the result, so it cannot be traced")
    n = whole_numbers("n", n, 1)
    if n.max() > LARGEST_SAMPLE:
        raise InputError(f"n can be at most {LARGEST_SAMPLE:,} in a simulation; got {n.max():,.0f}")
    return n


def _most_rows(n: int) -> int:
    """Distinct frequencies sum to at most n, so a spectrum has at most sqrt(2 n) rows."""
    return math.isqrt(2 * n)


def _replicate_keys(seed: Seed, count: int) -> UInt32[np.ndarray | Array, "count 2"]:
    """The data of a key for each replicate."""
    if isinstance(seed, jax.Array):
        # These may be traced, so they cannot be turned into a number as other calls' seeds are.
        is_typed = jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key)
        is_legacy_key = seed.dtype == np.uint32 and seed.shape == (2,)
        if is_legacy_key or (is_typed and seed.ndim == 0):
            return _keys_from_jax_key(seed, count)
        if is_traced(seed) and seed.ndim == 0:
            return _keys_from_jax_key(jax.random.key(seed), count)
    _, keys = resolve_seed(seed, count)
    return keys


def _keys_from_jax_key(key: PRNGKeyArray, count: int) -> UInt32[Array, "count 2"]:
    def key_data(index: Int[Array, ""]) -> UInt32[Array, "2"]:
        return jax.random.bits(jax.random.fold_in(key, index), (2,), jnp.uint32)

    return jax.vmap(key_data)(jnp.arange(count))


def _simulate_concrete(batch: _Replicate, largest_n: int, settings: _Settings) -> Spectrum:
    """The batch's spectra, with the replicates spread over the cores or devices."""
    count = len(batch.n)
    rows = _most_rows(largest_n)
    frequency = np.zeros((count, rows), np.int64)
    species = np.zeros((count, rows), np.int64)
    chunk_size = max(2, _OBSERVATIONS_AT_ONCE // settings.capacity)
    rows_per_call = int(np.clip(_OBSERVATIONS_IN_A_CALL // settings.capacity, 1, 16))
    for start in range(0, count, chunk_size):
        part = slice(start, start + chunk_size)
        chunk = take_replicates(batch, part)
        if vectorized():
            tables = map_rows(draw_spectrum, chunk, largest_n, settings)
        else:
            tables = map_rows(_draw_spectrum_alone, chunk, settings, rows_per_call=rows_per_call)
        frequency[part], species[part] = (table[:, :rows] for table in tables)
    return Spectrum(frequency, species)


def draw_spectrum(
    replicate: _Replicate, largest_n: Int[Array, ""] | int, settings: _Settings
) -> tuple[Int[Array, " rows"], Int[Array, " rows"]]:
    """The frequencies in one sample, and the number of species with each, padded by zeros."""
    rows = _most_rows(settings.capacity)
    return _tabulate_in_jax(draw_urn(replicate, largest_n, settings), replicate.n, rows)


def _draw_spectrum_alone(
    replicate: _Replicate, settings: _Settings
) -> tuple[Int[Array, " rows"], Int[Array, " rows"]]:
    """`draw_spectrum` outside `vmap`, where each loop can end as soon as its work does."""
    urn = draw_urn(replicate, None, settings)
    tabulate = partial(_tabulate_by_loops, rows=_most_rows(settings.capacity))
    return fused_if_possible(tabulate)(urn, replicate.n)


def draw_urn(
    replicate: _Replicate, steps: Int[Array, ""] | int | None, settings: _Settings
) -> _Urn:
    """The discrete part of one sample. The sample's other observations are contaminants.

    Under `vmap`, all replicates must take the same number of `steps`, of which those beyond a
    sample's own n do nothing. If each loop had its own length, JAX would copy every urn at every
    step. Without `vmap`, None lets the loop end at n.
    """
    prior, n, key_data = replicate
    beta = prior.beta
    if settings.fixed_contaminants:
        # Set the contaminants aside, and send every other observation to the discrete part.
        n = n - jnp.round(n * (1 - beta))
        beta = 1.0
    last = n if steps is None else jnp.asarray(steps, float)

    def add_chunk(chunk: Int[Array, ""], urn: _Urn) -> _Urn:
        # Each is below 1 with probability beta, and is then uniform on (0, 1).
        u = uniforms(key_data, chunk, _CHUNK) / beta
        length = jnp.minimum(last - chunk * _CHUNK, _CHUNK).astype(jnp.int32)

        def add_observation(i: Int[Array, ""], urn: _Urn) -> _Urn:
            is_discrete = (u[i] < 1) & (chunk * _CHUNK + i < n)
            return _observe(prior.family, urn, u[i], is_discrete)

        return lax.fori_loop(0, length, add_observation, urn)

    def run(last: Scalar) -> _Urn:
        empty = _Urn(jnp.int32(0), jnp.int32(0), jnp.zeros(settings.capacity, jnp.int32))
        chunks = jnp.ceil(last / _CHUNK).astype(jnp.int32)
        return lax.fori_loop(0, chunks, add_chunk, empty)

    return fused_if_possible(run)(last)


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


def _tabulate_by_loops(
    urn: _Urn, n: Scalar, rows: int
) -> tuple[Int[Array, " rows"], Int[Array, " rows"]]:
    """The frequencies in a sample of n, and the number of species with each, padded by zeros."""

    def tally(values: Array, used: Array) -> Array:
        """How often each number is among the first `used` values."""

        def add(i: Array, counts: Array) -> Array:
            return counts.at[values[i]].set(counts[values[i]] + 1)

        return lax.fori_loop(0, used, add, jnp.zeros_like(values))

    repeats_by_species = tally(urn.repeats, urn.n - urn.k)
    species_by_repeats = tally(repeats_by_species, urn.k)
    contaminants = n.astype(jnp.int32) - urn.n

    def add_row(state: tuple[Array, ...]) -> tuple[Array, ...]:
        """The species with r repeats, each of which has r + 1 of the observations `left`."""
        r, row, left, table = state
        species = species_by_repeats[r] + jnp.where(r == 0, contaminants, 0)
        # An empty row is overwritten by the next.
        table = table.at[row].set(jnp.stack([r + 1, species]))
        return r + 1, row + (species > 0), left - (r + 1) * species, table

    def is_unfinished(state: tuple[Array, ...]) -> Bool[Array, ""]:
        r, _, left, _ = state
        return (left > 0) & (r < len(species_by_repeats))

    zero = jnp.int32(0)
    start: tuple[Array, ...] = zero, zero, n.astype(jnp.int32), jnp.zeros((rows, 2), jnp.int32)
    *_, table = lax.while_loop(is_unfinished, add_row, start)
    return table[:, 0], table[:, 1]


def _tabulate_in_jax(
    urn: _Urn, n: Scalar, rows: int
) -> tuple[Int[Array, " rows"], Int[Array, " rows"]]:
    """`_tabulate_by_loops` in a few wide steps, where masks take the place of the loops' ends."""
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
