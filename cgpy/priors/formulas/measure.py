"""The first two moments of the random measure p = beta q + (1 - beta) P0: Proposition 1."""

from typing import Any

import numpy as np

from cgpy.errors import InputError
from cgpy.priors.parameters import real_numbers
from cgpy.runtime.precision import elementwise, is_traced
from cgpy.runtime.types import Scalar

_ROUNDING = 1e-6


@elementwise
def mean(prior: Any, base: Scalar, contaminant: Scalar) -> Scalar:
    return prior.beta * base + (1 - prior.beta) * contaminant


@elementwise
def covariance(prior: Any, a: Scalar, b: Scalar, both: Scalar) -> Scalar:
    """The chance that two draws tie, times the covariance of the sets' indicators under Q0."""
    family = prior.family
    return prior.beta**2 * (1 - family.sigma) * family.step_weights(1.0, 1.0)[1] * (both - a * b)


def two_sets(a: Any, b: Any, both: Any) -> tuple[Any, Any, Any]:
    """The chances of two sets and of their intersection, checked."""
    a, b, both = (real_numbers(name, x, 0, 1) for name, x in {"a": a, "b": b, "both": both}.items())
    if not is_traced(a, b, both):
        excess = np.maximum(both - np.minimum(a, b), a + b - 1 - both)
        if np.any(excess > _ROUNDING):
            raise InputError("both must lie in [a + b - 1, min(a, b)], as an intersection does")
    return a, b, both
