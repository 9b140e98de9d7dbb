"""The sum of a long sequence that is known only by the rounded logarithms of its terms.

    t(0) + ... + t(last),    given log t(j)

At large sizes, rounding swamps the ratio of neighbouring terms, on which `peaked_sum.py` relies.
So the sum is taken in two phases:

1. Zoom. Evaluate the terms roughly on a grid, and narrow the range to where they matter. Repeat
   until the grid resolves what is left.
2. Add. Cut that range into panels, and sum each by Gauss's rule (`gauss_rule.py`).

The grid and the panels are evenly spaced in the log odds of the index,

    u(j) = log((j + 8) / (last + 1 - j + 8)),

which resolves a power law or a spike at either end.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from cgpy.numerics.gauss_rule import NODES, gauss_rule
from cgpy.runtime.types import Scalar

# A term is negligible if its log is this far below that of the largest.
_LOG_DROP = 25.0
# The 8 in u(j), which keeps the log odds finite at both ends.
_OFFSET = 8.0
# The widest panel, in log odds.
_PANEL_WIDTH = 2.0
_MOST_PASSES = 64


class SumAndMoments(NamedTuple):
    """The log of the sum, and the mean and variance of the index under the normalised terms."""

    log_sum: Scalar
    mean: Scalar
    variance: Scalar


class _Progress(NamedTuple):
    """The state of the loop, each pass of which either zooms once or adds one panel.

    Attributes:
        first, end: The indices from `first` up to but not including `end` are still to be added.
        adding: Whether the zooming is over.
        passes: The number of passes made.
        total: The total of the panels added so far.
    """

    first: Scalar
    end: Scalar
    adding: Bool[Array, ""]
    passes: Scalar
    total: SumAndMoments


def zoomed_sum(log_term: Callable[[Array, Array], Array], last: Scalar) -> SumAndMoments:
    """The total of t(0), ..., t(last). It has forward derivatives only.

    It is exact for up to 32 terms. More must be smooth in the index, with no narrow peak far from
    the highest.

    Args:
        log_term: The function (j, exact) -> log t(j). It may be off by a few units when `exact` is
            false, as it is while zooming.
        last: The index of the last term.
    """
    last = lax.stop_gradient(jnp.asarray(last, dtype=float))

    # One loop does both phases, so that `log_term` is compiled once.
    def advance(state: _Progress) -> _Progress:
        u_first = _log_odds(state.first, last)
        u_width = _log_odds(state.end, last) - u_first
        grid = _index_at(u_first + u_width * jnp.linspace(0, 1, NODES), last)
        grid = grid.clip(state.first, state.end - 1)

        is_last_panel = (u_width <= _PANEL_WIDTH) | (state.end - state.first <= NODES)
        panels_left = jnp.ceil(u_width / _PANEL_WIDTH)
        panel_end = _index_at(u_first + u_width / panels_left, last)
        panel_end = jnp.where(is_last_panel, state.end, jnp.maximum(panel_end, state.first + NODES))
        nodes, weights = gauss_rule(state.first, panel_end - state.first)

        log_terms = log_term(jnp.where(state.adding, nodes, grid), state.adding)
        zoomed = _zoom(state, grid, log_terms)
        added = state._replace(
            first=panel_end,
            passes=state.passes + 1,
            total=_add_panel(state.total, nodes, weights, log_terms),
        )
        return jax.tree.map(lambda a, b: jnp.where(state.adding, a, b), added, zoomed)

    def is_unfinished(state: _Progress) -> Bool[Array, ""]:
        return (state.first < state.end) & (state.passes < _MOST_PASSES)

    zero = jnp.zeros_like(last)
    nothing = SumAndMoments(log_sum=zero - jnp.inf, mean=zero, variance=zero)
    start = _Progress(first=zero, end=last + 1, adding=last < NODES, passes=zero, total=nothing)
    return lax.while_loop(is_unfinished, advance, start).total


def _log_odds(j: Scalar, last: Scalar) -> Scalar:
    """u(j)."""
    return jnp.log((j + _OFFSET) / (last + 1 - j + _OFFSET))


def _index_at(u: Float[Array, "*shape"], last: Scalar) -> Float[Array, "*shape"]:
    """The whole number nearest to the j at which u(j) = u."""
    return jnp.round((last + 1 + 2 * _OFFSET) * jax.nn.sigmoid(u) - _OFFSET)


def _zoom(
    state: _Progress, grid: Float[Array, " nodes"], log_terms: Float[Array, " nodes"]
) -> _Progress:
    """Narrow the range to lie between the negligible grid points next to those that matter."""
    # A heavy tail may hold the variance though not the mass, so (1 + j)^3 t(j) is judged too.
    log_weighted = [log_terms + power * jnp.log1p(grid) for power in (0, 3)]
    matters = jnp.stack([values > jnp.max(values) - _LOG_DROP for values in log_weighted]).any(0)
    lowest = jnp.min(jnp.where(matters, grid, state.end))
    highest = jnp.max(jnp.where(matters, grid, state.first))
    first = jnp.max(jnp.where(grid < lowest, grid + 1, state.first))
    end = jnp.min(jnp.where(grid > highest, grid, state.end))
    is_resolved = (jnp.sum(matters) > NODES / 3) | (end - first <= NODES)
    return _Progress(first, jnp.maximum(end, first + 1), is_resolved, state.passes + 1, state.total)


def _add_panel(
    total: SumAndMoments,
    nodes: Float[Array, " nodes"],
    weights: Float[Array, " nodes"],
    log_terms: Float[Array, " nodes"],
) -> SumAndMoments:
    """Pool a panel with the total so far. Squares are taken about the new mean, so none cancel."""
    log_scale = lax.stop_gradient(jnp.maximum(jnp.max(log_terms), total.log_sum))
    old_mass = jnp.exp(total.log_sum - log_scale)
    terms = weights * jnp.exp(log_terms - log_scale)
    mass = old_mass + jnp.sum(terms)
    mean = (old_mass * total.mean + jnp.sum(terms * nodes)) / mass
    old_squares = old_mass * (total.variance + (total.mean - mean) ** 2)
    new_squares = jnp.sum(terms * (nodes - mean) ** 2)
    return SumAndMoments(log_scale + jnp.log(mass), mean, (old_squares + new_squares) / mass)
