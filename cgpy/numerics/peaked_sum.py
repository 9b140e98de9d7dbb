"""Sums of a peaked sequence t(0), ..., t(last) at a cost that does not grow with `last`.

The terms must be a smooth function of a real index. Bisection on the ratio of neighbours finds
the window that holds the mass, and a Gauss rule for sums (its nodes are the zeros of a Gram
polynomial) adds it up: exactly for up to 32 terms, and to about 1e-12 beyond.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from cgpy.runtime.types import Scalar
from cgpy.runtime.xla.fusion import computed_once
from cgpy.runtime.xla.vector_math import exp

NODES = 32
_TABULATED = 2 * NODES
_DEGREE = 15
# x = scale / length - shift runs over [-1, 1] in each octave of lengths; the last has no end.
_OCTAVES = (*((4 * _TABULATED << i, 3) for i in range(4)), (2 * _TABULATED << 4, 1))
# The window ends where the terms have fallen by this much, on the log scale.
_DROP = 33.0
_GRADES = 4

Term = Callable[[Array], Array]


class Rule(NamedTuple):
    """The sum of t is that of `weights * t(nodes)`; the nodes ascend from `first` to `last`."""

    nodes: Float[Array, " nodes"]
    weights: Float[Array, " nodes"]
    first: Scalar
    modes: Float[Array, " modes"]
    last: Scalar


def _gram(lengths: Float[np.ndarray, " rules"]) -> Float[np.ndarray, "rules 2 nodes"]:
    """Nodes in (0, 1) and weights that sum to 1, for the midpoints of `length` equal cells."""
    i = np.arange(1, NODES)[None]
    couplings = np.sqrt(i**2 * (1 - (i / lengths[:, None]) ** 2) / (4 * i**2 - 1))
    nodes, vectors = np.linalg.eigh([np.diag(row, -1) for row in couplings])
    return np.stack([(nodes + 1) / 2, vectors[:, 0] ** 2], axis=1)


@cache
def _tables() -> tuple[
    Float[np.ndarray, "short 2 nodes"], Float[np.ndarray, "octaves degree 2 nodes"]
]:
    """The short rules, and the long ones as a polynomial in 1 / length for each octave."""
    i, lengths = np.arange(NODES)[None], np.arange(_TABULATED, dtype=float)[:, None]
    short = np.stack([np.minimum(i, np.maximum(lengths - 1, 0)), i < lengths], axis=1)
    longer = lengths[NODES + 1 :]
    short[NODES + 1 :] = _gram(longer[:, 0]) * longer[:, None] - np.array([[[0.5], [0]]])
    x = np.polynomial.chebyshev.chebpts1(_DEGREE + 1)
    rules = [_gram(scale / (x + shift)).reshape(len(x), -1) for scale, shift in _OCTAVES]
    series = np.linalg.solve(np.vander(x, increasing=True), np.array(rules))
    return short, series.reshape(len(_OCTAVES), -1, 2, NODES)


def _panel(first: Scalar, length: Scalar) -> tuple[Float[Array, " nodes"], Float[Array, " nodes"]]:
    """Nodes and weights for the `length` whole numbers from `first` up."""
    short, series, octaves = (jnp.asarray(t, dtype=first.dtype) for t in (*_tables(), _OCTAVES))
    octave = sum(length >= _TABULATED << i for i in range(1, len(_OCTAVES)))
    x = octaves[octave, 0] / jnp.maximum(length, _TABULATED) - octaves[octave, 1]
    whole = jnp.minimum(length, _TABULATED - 1).astype(int)

    def column(which: int, offset: float) -> Float[Array, " nodes"]:
        long = series[octave, _DEGREE, which]
        for degree in reversed(range(_DEGREE)):
            long = long * x + series[octave, degree, which]
        long = long * length - offset
        return computed_once(jnp.where(length < _TABULATED, short[whole, which], long))

    return first + column(0, 0.5), column(1, 0)


def _mode(ratio: Term, last: Scalar) -> Scalar:
    def halve(bracket: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        low, high = bracket
        middle = jnp.floor((low + high) / 2)
        rises = ratio(middle) > 1
        return jnp.where(rises, middle + 1, low), jnp.where(rises, high, middle)

    def is_open(bracket: tuple[Scalar, Scalar]) -> Array:
        # Beyond the floats' whole numbers a bracket cannot close to a single one.
        return bracket[0] < bracket[1] * (1 - 4 * jnp.finfo(last.dtype).eps)

    return lax.while_loop(is_open, halve, (jnp.zeros_like(last), last))[0]


def _window(ratio: Term, mode: Scalar, last: Scalar) -> tuple[Scalar, Scalar]:
    """Where the terms have fallen by `_DROP`, judged by the slope half-way there."""
    side, room = jnp.array([-1.0, 1.0], last.dtype), jnp.stack([mode, last - mode])

    def halve(bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        near, far = bracket
        reach = jnp.sqrt(near * far)
        halfway = jnp.clip(mode + side * reach / 2 - 0.5, 0, jnp.maximum(last - 1, 0))
        beyond = side * reach * jnp.log(ratio(halfway)) < -_DROP
        return jnp.where(beyond, near, reach), jnp.where(beyond, reach, far)

    start = (jnp.minimum(room, NODES / 4), room)
    reach = jnp.ceil(lax.while_loop(lambda b: jnp.any(b[1] > 1.04 * b[0]), halve, start)[1])
    # Up to NODES terms cost the same, so a narrow window takes them all.
    first = jnp.clip(last - (NODES - 1), 0, mode - reach[0])
    return first, jnp.clip(first + (NODES - 1), mode + reach[1], last)


def _merge(ascending: Float[Array, " size"], values: Float[Array, " few"]) -> Array:
    """Sorted insertion without a sort, which a fused kernel cannot hold."""
    edge = jnp.full(1, jnp.inf, ascending.dtype)
    for value in values:
        ascending = jnp.clip(value, jnp.hstack([-edge, ascending]), jnp.hstack([ascending, edge]))
    return ascending


def _peak(ratio: Term, start: Scalar, last: Scalar) -> Float[Array, "3"]:
    """The start, mode and end of the peak among the terms from `start` to `last`."""

    def shifted(j: Array) -> Array:
        return ratio(start + j)

    mode = _mode(shifted, last - start)
    first, final = _window(shifted, mode, last - start)
    return lax.stop_gradient(start + jnp.stack([first, mode, final]))


def peaked_rule(ratio: Term, last: Scalar, whole_range: bool = False) -> Rule:
    """The rule for terms whose neighbours have `ratio(j)` = t(j + 1) / t(j); it has no gradient.

    One panel serves terms with a single peak. `whole_range` covers every term, with a window in
    each half and panels that shrink towards both ends: it allows for a second peak, and for a spike
    or a fractional power at either end.
    """
    last = lax.stop_gradient(jnp.asarray(last, dtype=float))
    zero = jnp.zeros_like(last)
    if not whole_range:
        first, mode, final = _peak(ratio, zero, last)
        return Rule(*_panel(first, final - first + 1), first, mode[None], final)
    half = jnp.floor((last + 1) / 2)
    peaks = jax.vmap(partial(_peak, ratio))(jnp.stack([zero, half]), jnp.stack([half, last]))
    powers = jnp.arange(_GRADES, dtype=last.dtype) / _GRADES
    rising = jnp.minimum(jnp.floor(NODES * jnp.maximum(half / NODES, 1) ** powers), half)
    edges = jnp.hstack([zero, rising, half, last + 1 - rising[::-1], last + 1])
    edges = _merge(edges, jnp.concatenate([peaks[:, 0], peaks[:, 2] + 1]))
    nodes, weights = jax.vmap(_panel)(jnp.minimum(edges[:-1], last), jnp.diff(edges))
    return Rule(nodes.ravel(), weights.ravel(), zero, peaks[:, 1], last)


def normalize(rule: Rule, log_terms: Float[Array, " nodes"]) -> tuple[Scalar, Array]:
    """The log of the sum, and each node's share of it."""
    top = lax.stop_gradient(jnp.max(log_terms))
    terms = computed_once(rule.weights * exp(log_terms - jnp.where(jnp.isfinite(top), top, 0)))
    total = jnp.sum(terms)
    return top + jnp.log(total), terms / total


def draw_index(key: PRNGKeyArray, rule: Rule, log_term: Term) -> Scalar:
    """An exact draw of j with probability proportional to t(j), by rejection.

    The terms are monotone between neighbouring nodes and modes, so the larger end of each such
    cell bounds it.
    """
    edges = jnp.concatenate([rule.first[None], jnp.round(rule.nodes), rule.last[None] + 1])
    edges = computed_once(_merge(edges, rule.modes))
    heights, widths = computed_once(log_term(jnp.minimum(edges, rule.last))), jnp.diff(edges)
    bounds = jnp.where(widths > 1, jnp.maximum(heights[:-1], heights[1:]), heights[:-1])
    masses = widths * jnp.exp(bounds - jnp.max(heights))
    below = lax.scan(lambda total, mass: (total + mass,) * 2, jnp.zeros_like(masses[0]), masses)[1]

    def propose(state: tuple[Array, Scalar, Array]) -> tuple[Array, Scalar, Array]:
        attempt = state[0]
        u = jax.random.uniform(jax.random.fold_in(key, attempt), (3,), edges.dtype)
        cell = jnp.sum(below < (1 - u[0]) * below[-1])
        j = edges[cell] + jnp.floor(u[1] * widths[cell])
        # Written so that NaN terms end the loop.
        return attempt + 1, j, jnp.log(u[2]) > log_term(j) - bounds[cell]

    start = (jnp.uint32(0), rule.first, jnp.array(True))
    j = lax.while_loop(lambda state: state[2], propose, start)[1]
    return jnp.where(jnp.isnan(below[-1]), jnp.nan, j)
