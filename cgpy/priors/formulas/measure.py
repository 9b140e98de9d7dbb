"""The first two moments of the random measure p = beta q + (1 - beta) P0: Proposition 1.

For sets A and B,

    E p(A) = beta Q0(A) + (1 - beta) P0(A),
    Cov(p(A), p(B)) = beta^2 (1 - sigma) V(2, 1) / V(1, 1) (Q0(A and B) - Q0(A) Q0(B)).
"""

from cgpy.priors.protocols import PriorLike
from cgpy.runtime.types import Scalar


def mean(prior: PriorLike, base: Scalar, contaminant: Scalar) -> Scalar:
    """E p(A), from `base` = Q0(A) and `contaminant` = P0(A)."""
    return prior.beta * base + (1 - prior.beta) * contaminant


def covariance(prior: PriorLike, a: Scalar, b: Scalar, both: Scalar) -> Scalar:
    """Cov(p(A), p(B)), from the chances that Q0 gives to A, to B and to their intersection."""
    family = prior.family
    _, old = family.step_weights(1.0, 1.0)
    chance_of_a_tie = prior.beta**2 * (1 - family.sigma) * old
    return chance_of_a_tie * (both - a * b)
