"""Where Markov chains start: farther apart than the posterior is wide.

R-hat compares chains, so it can expose only what their starts do not share. The chains of a sample
are therefore dealt out over all the modes that searches from several places find, and each starts
some three sds from its mode, in a direction of its own.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from cgpy.inference import grids
from cgpy.inference.laplace import spread_starts
from cgpy.inference.quadrature import Integrals, Plan
from cgpy.inference.whitening import Whitening
from cgpy.numerics.small_matrices import solve

START_SD = 3.0
# A mode with less than this share of the largest one's mass changes no figure, and would only trap
# a chain.
_LEAST_RELATIVE_MASS = 0.005
_SDS_BETWEEN_MODES = 3.0


class Start(NamedTuple):
    """A chain's whitened coordinates, and its start in those."""

    whitening: Whitening
    u: Float[Array, " free"]


def search_plans(free: int) -> Plan:
    """A row for each search, which climbs from one start and whitens by a few coarse grids."""
    starts = spread_starts(free)
    plan = Plan(starts, most_passes=_search_passes(free))
    plans = jax.tree.map(lambda leaf: np.stack([leaf] * len(starts)), plan)
    return plans._replace(starts=plans.starts.swapaxes(0, 1))


def dispersed_start(key: PRNGKeyArray, searches: Integrals, chain: Int[Array, ""]) -> Start:
    """The start of the chain of that number, from what the searches of `search_plans` found."""
    is_distinct, is_heavier = _distinct_modes(searches)
    ranks = jnp.sum(is_heavier & is_distinct[None], axis=1)
    is_chosen = is_distinct & (ranks == chain % jnp.maximum(jnp.sum(is_distinct), 1))
    search = jax.tree.map(lambda leaf: leaf[jnp.argmax(is_chosen)], searches)

    # A node of the search's grid, by a wide normal law. Where the density falls much faster than a
    # normal one, a chain would spend its warm-up on divergences.
    free = len(search.whitening.center)
    slabs = grids.slabs(free)
    most_passes = _search_passes(free)
    u = slabs.u[:most_passes]
    chances = np.exp(slabs.log_volume[:most_passes] - (u**2).sum(-1) / (2 * START_SD**2))
    slab = search.passes - 1
    cumulative = jnp.cumsum(jnp.asarray(chances)[slab] * search.is_tame)
    node = jnp.sum(cumulative < jax.random.uniform(key) * cumulative[-1])
    return Start(search.whitening, jnp.asarray(u)[slab, node])


def _search_passes(free: int) -> int:
    """At most three, and only those that fit in one slab: a start is chosen among its nodes."""
    first = grids.slabs(free).first
    return min(int(np.sum(first[1:] == np.arange(1, len(first)))), 3)


def _distinct_modes(
    searches: Integrals,
) -> tuple[Bool[Array, " searches"], Bool[Array, "searches searches"]]:
    """Which searches stand for a mode that has mass; and whether search j outweighs search i."""
    log_mass = jnp.nan_to_num(searches.log_mass, nan=-jnp.inf)
    is_earlier = np.tri(len(log_mass), k=-1, dtype=bool)
    is_equal = log_mass[None] == log_mass[:, None]
    is_heavier = (log_mass[None] > log_mass[:, None]) | (is_equal & is_earlier)

    centers, linears, _ = searches.whitening
    if not centers.size:
        return jnp.ones(1, bool), is_heavier
    offsets = centers[:, None] - centers[None]
    offsets_in_sds = jax.vmap(jax.vmap(solve), (None, 0))(linears, offsets)
    is_near = jnp.linalg.norm(offsets_in_sds, axis=-1) <= _SDS_BETWEEN_MODES
    has_mass = log_mass > jnp.max(log_mass) + np.log(_LEAST_RELATIVE_MASS)
    return has_mass & ~jnp.any(is_heavier & is_near, axis=1), is_heavier
