"""The part of the likelihood that depends on the whole spectrum, as a function of sigma.

    log prod_i (1 - sigma)_{n_i - 1}  =  sum over r of  m_r log (1 - sigma)_{r - 1}

Here n_i is the frequency of species i, and m_r the number of species seen r times.
"""

from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int
from numpy.polynomial import chebyshev
from scipy.special import gammaln

from cgpy.priors.formulas.eppf import log_block_factors
from cgpy.runtime.types import Scalar
from cgpy.spectrum import Spectrum

_DEGREE = 20


class FactorByRows(NamedTuple):
    """The sum as it is written, for any sigma."""

    frequency: Float[Any, "*samples rows"]
    species: Float[Any, "*samples rows"]

    @classmethod
    def from_batch(cls, batch: Spectrum) -> "FactorByRows":
        return cls(*jax.tree.leaves(batch.padded()))

    def log_value(self, sigma: Scalar) -> Scalar:
        return jnp.sum(log_block_factors(sigma, self.frequency, self.species))


class FactorBySeries(NamedTuple):
    """The sum for 0 <= sigma < 1, at a cost that does not depend on the spectrum's length.

    Each repeated species gives a term log(1 - sigma). What is left is analytic up to sigma = 2, so
    a polynomial of degree 20 in 2 sigma - 1 matches it to rounding.
    """

    repeated_species: Float[Any, "*samples"]
    coefficients: Float[Any, "*samples 21"]

    @classmethod
    def from_batch(cls, batch: Spectrum) -> "FactorBySeries":
        coefficients = list(map(_coefficients, batch.frequency, batch.species))
        return cls((batch.k - batch.m1).astype(float), np.array(coefficients))

    def log_value(self, sigma: Scalar) -> Scalar:
        polynomial = self.coefficients[-1]
        for degree in reversed(range(_DEGREE)):
            polynomial = polynomial * (2 * sigma - 1) + self.coefficients[degree]
        return polynomial + self.repeated_species * jnp.log1p(-sigma)


def _coefficients(
    frequency: Int[np.ndarray, " rows"], species: Int[np.ndarray, " rows"]
) -> Float[np.ndarray, "21"]:
    """The polynomial through the sum of m_r log (2 - sigma)_{r - 2} at Chebyshev points."""
    x, to_chebyshev, to_powers = _interpolation()
    sigma = (x[:, None] + 1) / 2
    r = frequency[frequency > 2]
    m_r = species[frequency > 2]
    values = ((gammaln(r - sigma) - gammaln(2 - sigma)) * m_r).sum(1)
    # The large constant is kept out of the solution, whose rounding it would otherwise set.
    coefficients = to_powers @ (to_chebyshev @ (values - values[0]))
    coefficients[0] += values[0]
    return coefficients


@cache
def _interpolation() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Chebyshev points x, and matrices from values at them to a Chebyshev, then a power series."""
    x = chebyshev.chebpts1(_DEGREE + 1)
    polynomials = [chebyshev.cheb2poly(unit) for unit in np.eye(len(x))]
    to_powers = np.transpose([np.pad(powers, (0, len(x) - len(powers))) for powers in polynomials])
    return x, np.linalg.inv(chebyshev.chebvander(x, _DEGREE)), to_powers
