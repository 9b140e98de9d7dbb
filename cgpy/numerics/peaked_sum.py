"""The sum of a peaked sequence, and draws from it, at a cost that does not grow with its length.

    t(0) + ... + t(last),    given ratio(j) = t(j + 1) / t(j)

The terms must be a smooth function of a real index. Bisection on the ratio finds the mode, and the
window around it that holds the mass. Gauss's rule (`gauss_rule.py`) then adds the window up:
exactly for up to 32 terms, and to about 1e-12 beyond. The main use is the sum over the number j of
structural singletons in the paper's Theorem 1.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray, UInt32

from cgpy.numerics.gauss_rule import NODES, gauss_rule
from cgpy.runtime.types import Scalar
from cgpy.runtime.xla.fusion import computed_once
from cgpy.runtime.xla.vector_math import exp, log

# The window ends where the log of the terms is this far below that at the mode.
_LOG_DROP = 33.0
# The distance from the mode to an end of the window is found to within this factor.
_DISTANCE_TOLERANCE = 1.04
# A rule for the whole range cuts each half at this many points, spaced geometrically.
_CUTS_PER_HALF = 4

IndexFunction = Callable[[Array], Array]
"""A function of the index j, applied to each entry of an array."""


class Rule(NamedTuple):
    """A quadrature rule: the sum of the terms is that of `weights * t(nodes)`.

    Attributes:
        nodes: Indices in ascending order, which need not be whole.
        weights: The weight of each node.
        first: The lowest index that the rule covers.
        modes: The index of the largest term, or that of each half of the whole range.
        last: The highest index that the rule covers.
    """

    nodes: Float[Array, " nodes"]
    weights: Float[Array, " nodes"]
    first: Scalar
    modes: Float[Array, " modes"]
    last: Scalar


class _Bracket(NamedTuple):
    """The state of a bisection: the answer lies from `low` to `high`."""

    low: Array
    high: Array


class _Proposal(NamedTuple):
    """The state of rejection sampling."""

    attempts: UInt32[Array, ""]
    j: Scalar
    rejected: Bool[Array, ""]


def peaked_rule(ratio: IndexFunction, last: Scalar, whole_range: bool = False) -> Rule:
    """The rule that sums t(0), ..., t(last). No gradient flows through it.

    Args:
        ratio: The function j -> t(j + 1) / t(j).
        last: The index of the last term.
        whole_range: If false, the terms must have a single peak, and one panel covers it. If true,
            many panels cover every term. That allows for a second peak, and for a spike or a
            fractional power at either end.
    """
    last = lax.stop_gradient(jnp.asarray(last, dtype=float))
    if whole_range:
        return _whole_range_rule(ratio, last)
    window_first, mode, window_last = _find_peak(ratio, jnp.zeros_like(last), last)
    nodes, weights = gauss_rule(window_first, window_last - window_first + 1)
    return Rule(nodes, weights, window_first, mode[None], window_last)


def normalize(
    rule: Rule, log_terms: Float[Array, " nodes"]
) -> tuple[Scalar, Float[Array, " nodes"]]:
    """The log of the sum, and each node's share of the sum, from log t at the rule's nodes."""
    log_largest = lax.stop_gradient(jnp.max(log_terms))
    # If every term is zero, subtracting the largest logarithm would give NaN.
    log_scale = jnp.where(jnp.isfinite(log_largest), log_largest, 0)
    terms = computed_once(rule.weights * exp(log_terms - log_scale))
    total = jnp.sum(terms)
    return log_largest + jnp.log(total), terms / total


def draw_index(key: PRNGKeyArray, rule: Rule, log_term: IndexFunction) -> Scalar:
    """An exact draw of j with probability proportional to t(j), by rejection; NaN if a term is.

    The rounded nodes and the modes cut the indices into cells. Within a cell the terms are
    monotone, so the larger of its two ends bounds them. A proposal takes a cell with probability
    proportional to width * bound, then j uniformly in it, and is accepted with probability
    t(j) / bound.
    """
    edges = jnp.concatenate([rule.first[None], jnp.round(rule.nodes), rule.last[None] + 1])
    edges = computed_once(_insert_sorted(edges, rule.modes))
    log_at_edges = computed_once(log_term(jnp.minimum(edges, rule.last)))
    widths = jnp.diff(edges)
    log_at_left = log_at_edges[:-1]
    log_at_right = log_at_edges[1:]
    log_bounds = jnp.where(widths > 1, jnp.maximum(log_at_left, log_at_right), log_at_left)
    cumulative_mass = _cumulative_sum(widths * jnp.exp(log_bounds - jnp.max(log_at_edges)))

    def propose(previous: _Proposal) -> _Proposal:
        attempt_key = jax.random.fold_in(key, previous.attempts)
        u_cell, u_index, u_accept = jax.random.uniform(attempt_key, (3,), edges.dtype)
        cell = jnp.sum(cumulative_mass < (1 - u_cell) * cumulative_mass[-1])
        j = edges[cell] + jnp.floor(u_index * widths[cell])
        # A comparison with NaN is false, so a NaN term ends the loop.
        rejected = jnp.log(u_accept) > log_term(j) - log_bounds[cell]
        return _Proposal(previous.attempts + 1, j, rejected)

    start = _Proposal(attempts=jnp.uint32(0), j=rule.first, rejected=jnp.array(True))
    accepted = lax.while_loop(lambda proposal: proposal.rejected, propose, start)
    return jnp.where(jnp.isnan(cumulative_mass[-1]), jnp.nan, accepted.j)


def weighted_indices(
    u: Float[Array, " values"], rule: Rule, log_term: IndexFunction
) -> tuple[Float[Array, " values"], Float[Array, " values"]]:
    """Indices j with log weights w, such that w f(j) averages over u to the sum of t(j) f(j).

    The rule's weights are the widths of cells that cover the indices, each around its node. The
    probability u picks a cell by its share of the sum, and a place within it. So j has a density
    proportional to t(node), and its weight is the sum times t(j) / t(node).
    """
    log_terms = computed_once(log_term(rule.nodes))
    log_total, shares = normalize(rule, log_terms)
    cumulative_share = _cumulative_sum(shares)
    cumulative_width = _cumulative_sum(rule.weights)
    cell = jnp.sum(cumulative_share[None, :-1] < u[:, None] * cumulative_share[-1], axis=1)
    part_beyond = (cumulative_share[cell] - u) / shares[cell]
    place = rule.first + cumulative_width[cell] - part_beyond * rule.weights[cell]
    j = computed_once(jnp.clip(jnp.floor(place), rule.first, rule.last))
    return j, log_total + log_term(j) - log_terms[cell]


def _whole_range_rule(ratio: IndexFunction, last: Scalar) -> Rule:
    """Panels that shrink towards both ends, cut again at the window of each half's peak."""
    zero = jnp.zeros_like(last)
    half = jnp.floor((last + 1) / 2)
    starts = jnp.stack([zero, half])
    ends = jnp.stack([half, last])
    peaks = jax.vmap(partial(_find_peak, ratio))(starts, ends)
    window_firsts, modes, window_lasts = jnp.unstack(peaks, axis=1)

    powers = jnp.arange(_CUTS_PER_HALF, dtype=last.dtype) / _CUTS_PER_HALF
    geometric = NODES * jnp.maximum(half / NODES, 1) ** powers
    lower_cuts = jnp.minimum(jnp.floor(geometric), half)
    upper_cuts = last + 1 - lower_cuts[::-1]
    edges = jnp.hstack([zero, lower_cuts, half, upper_cuts, last + 1])
    edges = _insert_sorted(edges, jnp.concatenate([window_firsts, window_lasts + 1]))

    # A panel of no length has no weight, but its nodes must still be valid indices.
    panel_firsts = jnp.minimum(edges[:-1], last)
    nodes, weights = jax.vmap(gauss_rule)(panel_firsts, jnp.diff(edges))
    return Rule(nodes.ravel(), weights.ravel(), zero, modes, last)


def _find_peak(ratio: IndexFunction, start: Scalar, last: Scalar) -> Float[Array, "3"]:
    """The window's first index, the mode and the window's last index, from `start` to `last`."""

    def ratio_from_start(j: Array) -> Array:
        return ratio(start + j)

    mode = _find_mode(ratio_from_start, last - start)
    window_first, window_last = _find_window(ratio_from_start, mode, last - start)
    return lax.stop_gradient(start + jnp.stack([window_first, mode, window_last]))


def _find_mode(ratio: IndexFunction, last: Scalar) -> Scalar:
    """The index at which the terms stop rising."""

    def halve(bracket: _Bracket) -> _Bracket:
        middle = jnp.floor((bracket.low + bracket.high) / 2)
        rising = ratio(middle) > 1
        return _Bracket(
            low=jnp.where(rising, middle + 1, bracket.low),
            high=jnp.where(rising, bracket.high, middle),
        )

    def is_wide(bracket: _Bracket) -> Bool[Array, ""]:
        # Where floats no longer hold every whole number, `low` might never reach `high`.
        return bracket.low < bracket.high * (1 - 4 * jnp.finfo(last.dtype).eps)

    return lax.while_loop(is_wide, halve, _Bracket(jnp.zeros_like(last), last)).low


def _find_window(ratio: IndexFunction, mode: Scalar, last: Scalar) -> tuple[Scalar, Scalar]:
    """The indices below and above the mode at which log t has fallen by `_LOG_DROP`.

    The change over a distance d is estimated by the slope half-way, which is exact for a Gaussian:

        log t(mode + d) - log t(mode)  ~  d log ratio(mode + d / 2 - 1 / 2).

    Both sides are searched at once, by bisection on the log of the distance.
    """
    direction = jnp.array([-1.0, 1.0], last.dtype)
    distance_to_ends = jnp.stack([mode, last - mode])

    def halve(bracket: _Bracket) -> _Bracket:
        distance = jnp.sqrt(bracket.low * bracket.high)
        halfway = jnp.clip(mode + direction * distance / 2 - 0.5, 0, jnp.maximum(last - 1, 0))
        far_enough = direction * distance * log(ratio(halfway)) < -_LOG_DROP
        return _Bracket(
            low=jnp.where(far_enough, bracket.low, distance),
            high=jnp.where(far_enough, distance, bracket.high),
        )

    def is_wide(bracket: _Bracket) -> Bool[Array, ""]:
        return jnp.any(bracket.high > _DISTANCE_TOLERANCE * bracket.low)

    start = _Bracket(low=jnp.minimum(distance_to_ends, NODES / 4), high=distance_to_ends)
    below, above = jnp.ceil(lax.while_loop(is_wide, halve, start).high)
    # Up to NODES terms cost the same, so a narrower window is widened to that many.
    window_first = jnp.clip(last - (NODES - 1), 0, mode - below)
    window_last = jnp.clip(window_first + (NODES - 1), mode + above, last)
    return window_first, window_last


def _insert_sorted(
    ascending: Float[Array, " size"], values: Float[Array, " few"]
) -> Float[Array, " size+few"]:
    """`ascending` with `values` in their places. A fused kernel cannot hold a sort."""
    infinity = jnp.full(1, jnp.inf, ascending.dtype)
    for value in values:
        # Each place gets its old entry, the entry before it, or the value if that lies between.
        entry_before = jnp.hstack([-infinity, ascending])
        old_entry = jnp.hstack([ascending, infinity])
        ascending = jnp.clip(value, entry_before, old_entry)
    return ascending


def _cumulative_sum(values: Float[Array, " size"]) -> Float[Array, " size"]:
    """`jnp.cumsum` as a scan, which is far quicker on the CPU."""

    def add(total: Scalar, value: Scalar) -> tuple[Scalar, Scalar]:
        total = total + value
        return total, total

    _, sums = lax.scan(add, jnp.zeros((), values.dtype), values)
    return sums
