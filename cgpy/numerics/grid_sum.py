"""The sum of terms t(0), ..., t(last) that are known by their rounded logarithms alone.

At large sizes rounding swamps the ratio of neighbours, on which `peaked` relies. So a grid closes
in on the mass instead, and Gauss panels then cover what is left. Both are even in the log odds of
the index, which resolves a power law or a spike at either end.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from cgpy.numerics.peaked_sum import NODES, _panel
from cgpy.runtime.types import Scalar

_DROP = 25.0
_OFFSET = 8.0
_PANEL_WIDTH = 2.0
_MOST_PASSES = 64


class Total(NamedTuple):
    """The log of the sum, and the mean and variance of the index under the normalised terms."""

    log_sum: Scalar
    mean: Scalar
    variance: Scalar


class _Search(NamedTuple):
    """The indices from `first` up to but not including `end` are still to be added."""

    first: Scalar
    end: Scalar
    found: Bool[Array, ""]
    passes: Scalar
    total: Total


def _pooled(total: Total, nodes: Array, weights: Array, log_terms: Array) -> Total:
    top = lax.stop_gradient(jnp.maximum(jnp.max(log_terms), total.log_sum))
    before, terms = jnp.exp(total.log_sum - top), weights * jnp.exp(log_terms - top)
    mass = before + jnp.sum(terms)
    mean = (before * total.mean + jnp.sum(terms * nodes)) / mass
    spread = before * (total.variance + (total.mean - mean) ** 2)
    return Total(top + jnp.log(mass), mean, (spread + jnp.sum(terms * (nodes - mean) ** 2)) / mass)


def zoomed_sum(log_term: Callable[[Array, Array], Array], last: Scalar) -> Total:
    """Exact for up to 32 terms; more must be smooth, with no narrow peak far from the highest.

    `log_term(index, exact)` may be off by a few units when `exact` is false. The sum has forward
    derivatives only.
    """
    last = lax.stop_gradient(jnp.asarray(last, dtype=float))

    def log_odds(index: Array) -> Array:
        return jnp.log((index + _OFFSET) / (last + 1 - index + _OFFSET))

    def index_at(u: Array) -> Array:
        return jnp.round((last + 1 + 2 * _OFFSET) * jax.nn.sigmoid(u) - _OFFSET)

    # One loop does both jobs, so that the terms are compiled once.
    def advance(search: _Search) -> _Search:
        first, end, found, passes, total = search
        low, width = log_odds(first), log_odds(end) - log_odds(first)
        grid = index_at(low + width * jnp.linspace(0, 1, NODES)).clip(first, end - 1)
        whole = (width <= _PANEL_WIDTH) | (end - first <= NODES)
        edge = index_at(low + width / jnp.ceil(width / _PANEL_WIDTH))
        edge = jnp.where(whole, end, jnp.maximum(edge, first + NODES))
        nodes, weights = _panel(first, edge - first)
        log_terms = log_term(jnp.where(found, nodes, grid), found)

        # A heavy tail may hold the variance, though not the mass.
        heights = (log_terms + power * jnp.log1p(grid) for power in (0, 3))
        kept = jnp.stack([height > jnp.max(height) - _DROP for height in heights]).any(0)
        lowest, highest = jnp.min(jnp.where(kept, grid, end)), jnp.max(jnp.where(kept, grid, first))
        near = jnp.max(jnp.where(grid < lowest, grid + 1, first))
        far = jnp.min(jnp.where(grid > highest, grid, end))
        resolved = (jnp.sum(kept) > NODES / 3) | (far - near <= NODES)

        added = _Search(edge, end, found, passes + 1, _pooled(total, nodes, weights, log_terms))
        closer = _Search(near, jnp.maximum(far, near + 1), resolved, passes + 1, total)
        return jax.tree.map(lambda a, b: jnp.where(found, a, b), added, closer)

    zero = jnp.zeros_like(last)
    start = _Search(zero, last + 1, last < NODES, zero, Total(zero - jnp.inf, zero, zero))
    return lax.while_loop(
        lambda search: (search.first < search.end) & (search.passes < _MOST_PASSES), advance, start
    ).total
