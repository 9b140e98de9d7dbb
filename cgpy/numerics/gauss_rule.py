"""Gauss's rule for a sum over consecutive whole numbers, at a cost that is the same for any length.

    t(first) + ... + t(first + length - 1)  ~  w_1 t(x_1) + ... + w_32 t(x_32)

The nodes x_i are the zeros of the Gram polynomial of degree 32, which is orthogonal on those whole
numbers as Legendre's is on an interval. They need not be whole, so t must be a smooth function of a
real index. The rule is exact if t is a polynomial of degree below 64. Up to a length of 32 it is
the plain sum. The whole numbers that one rule covers are called a panel.
"""

from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cgpy.runtime.types import Scalar
from cgpy.runtime.xla.fusion import computed_once

NODES = 32

# Finding a rule is an eigenproblem, too slow for a kernel. So the rules for the lengths below this
# one are tabulated, and the others are polynomials of this degree in 1 / length.
_FIRST_LONG_LENGTH = 2 * NODES
_DEGREE = 15

# Each octave of lengths (64 to 127, 128 to 255, and so on) has its own polynomials. A row holds
# the scale and shift with which x = scale / length - shift runs over [-1, 1] in that octave.
_OCTAVES = (
    (4 * _FIRST_LONG_LENGTH, 3),
    (8 * _FIRST_LONG_LENGTH, 3),
    (16 * _FIRST_LONG_LENGTH, 3),
    (32 * _FIRST_LONG_LENGTH, 3),
    (32 * _FIRST_LONG_LENGTH, 1),  # The last has every length from 1,024 up.
)

# The two rows of a rule in the tables.
_NODE_ROW = 0
_WEIGHT_ROW = 1


class _Tables(NamedTuple):
    """The rule of each short length, and the coefficients of each octave's polynomials."""

    short_rules: Float[np.ndarray, "lengths 2 nodes"]
    coefficients: Float[np.ndarray, "octaves powers 2 nodes"]


def gauss_rule(
    first: Scalar, length: Scalar
) -> tuple[Float[Array, " nodes"], Float[Array, " nodes"]]:
    """The nodes and weights for the panel of `length` whole numbers from `first` up."""
    tables = _tables()
    short_rules = jnp.asarray(tables.short_rules, dtype=first.dtype)
    coefficients = jnp.asarray(tables.coefficients, dtype=first.dtype)
    octaves = jnp.asarray(_OCTAVES, dtype=first.dtype)

    octave = sum(length >= _FIRST_LONG_LENGTH * 2**i for i in range(1, len(_OCTAVES)))
    scale = octaves[octave, 0]
    shift = octaves[octave, 1]
    x = scale / jnp.maximum(length, _FIRST_LONG_LENGTH) - shift
    short_length = jnp.minimum(length, _FIRST_LONG_LENGTH - 1).astype(int)

    def rule_row(row: int, offset: float) -> Float[Array, " nodes"]:
        on_unit_interval = coefficients[octave, _DEGREE, row]
        for power in reversed(range(_DEGREE)):
            on_unit_interval = on_unit_interval * x + coefficients[octave, power, row]
        if_long = on_unit_interval * length - offset
        is_short = length < _FIRST_LONG_LENGTH
        return computed_once(jnp.where(is_short, short_rules[short_length, row], if_long))

    # The midpoint of cell i is at (i + 1/2) / length on the unit interval.
    nodes = first + rule_row(_NODE_ROW, offset=0.5)
    weights = rule_row(_WEIGHT_ROW, offset=0)
    return nodes, weights


class TwoPoints(NamedTuple):
    nodes: Float[Array, "2"]
    weights: Float[Array, "2"]


def two_point_rule(mean: Scalar, variance: Scalar, third_moment: Scalar) -> TwoPoints:
    """Gauss's rule of two nodes for the law with these central moments. It is exact for a cubic."""
    shift = third_moment / (2 * jnp.maximum(variance, 1e-12))
    half_width = jnp.sqrt(jnp.maximum(variance, 0) + shift**2) + 1e-30
    signs = np.array([-1.0, 1.0])
    return TwoPoints(mean + shift + signs * half_width, (1 - signs * shift / half_width) / 2)


@cache
def _tables() -> _Tables:
    return _Tables(_short_rules(), _octave_coefficients())


def _short_rules() -> Float[np.ndarray, "lengths 2 nodes"]:
    """The rule for 0, ..., length - 1, for each length below `_FIRST_LONG_LENGTH`."""
    i = np.arange(NODES)[None]
    lengths = np.arange(_FIRST_LONG_LENGTH, dtype=float)[:, None]

    # Up to NODES terms, each is a node. The spare nodes repeat the last, with no weight.
    nodes = np.minimum(i, np.maximum(lengths - 1, 0))
    weights = i < lengths
    rules = np.stack([nodes, weights], axis=1)

    longer = slice(NODES + 1, None)
    rules[longer] = _unit_rules(lengths[longer, 0]) * lengths[longer, None]
    rules[longer, _NODE_ROW] -= 0.5
    return rules


def _octave_coefficients() -> Float[np.ndarray, "octaves powers 2 nodes"]:
    """The polynomials in x that agree with `_unit_rules` at Chebyshev's points of each octave."""
    x = np.polynomial.chebyshev.chebpts1(_DEGREE + 1)
    rules = [_unit_rules(scale / (x + shift)).reshape(len(x), -1) for scale, shift in _OCTAVES]
    coefficients = np.linalg.solve(np.vander(x, increasing=True), np.array(rules))
    return coefficients.reshape(len(_OCTAVES), -1, 2, NODES)


def _unit_rules(lengths: Float[np.ndarray, " rules"]) -> Float[np.ndarray, "rules 2 nodes"]:
    """The rule for the mean over the midpoints of `length` equal cells of (0, 1).

    By Golub and Welsch's method, the nodes on (-1, 1) are the eigenvalues of the symmetric
    tridiagonal matrix with a zero diagonal and, next to it,

        b_i = sqrt(i^2 (1 - (i / length)^2) / (4 i^2 - 1)).

    The weights are the squares of the first entries of its eigenvectors.
    """
    i = np.arange(1, NODES)[None]
    b = np.sqrt(i**2 * (1 - (i / lengths[:, None]) ** 2) / (4 * i**2 - 1))
    eigenvalues, eigenvectors = np.linalg.eigh([np.diag(row, -1) for row in b])
    nodes = (eigenvalues + 1) / 2
    weights = eigenvectors[:, 0] ** 2
    return np.stack([nodes, weights], axis=1)
