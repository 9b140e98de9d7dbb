"""The part of the likelihood that depends on the whole spectrum, as a function of sigma.

    log prod_i (1 - sigma)_{n_i - 1}  =  sum over r of  m_r log (1 - sigma)_{r - 1}

Here n_i is the frequency of species i, and m_r the number of species seen r times.
"""

from functools import cache
from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import chebyshev
from scipy.special import gammaln

from cgpy.numerics.small_matrices import product
from cgpy.numerics.special import log_rising
from cgpy.priors.formulas.eppf import log_block_factors
from cgpy.runtime.types import Scalar
from cgpy.runtime.xla.tracing import is_traced
from cgpy.spectrum import Spectrum

_DEGREE = 20


class FactorByRows(NamedTuple):
    """The sum as it is written, for any sigma."""

    frequency: Float[Any, "*samples rows"]
    species: Float[Any, "*samples rows"]

    @classmethod
    def of(cls, samples: Spectrum) -> "FactorByRows":
        padded = samples if is_traced(samples) else samples.padded()
        return cls(padded.frequency.astype(float), padded.species.astype(float))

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
    def of(cls, samples: Spectrum) -> "FactorBySeries":
        """For a batch on the host, or for one sample inside a kernel."""
        repeated_species = (samples.k - samples.m1).astype(float)
        if isinstance(samples.frequency, np.ndarray):
            return cls(repeated_species, _through(_values_on_host(samples), np))
        return cls(repeated_species, _through(_values_in_a_kernel(samples), jnp))

    def log_value(self, sigma: Scalar) -> Scalar:
        polynomial = self.coefficients[-1]
        for degree in reversed(range(_DEGREE)):
            polynomial = polynomial * (2 * sigma - 1) + self.coefficients[degree]
        return polynomial + self.repeated_species * jnp.log1p(-sigma)


def _values_in_a_kernel(sample: Spectrum) -> Float[Array, "21"]:
    """The sum of m_r log (2 - sigma)_{r - 2} over r > 2, at Chebyshev's points of sigma."""
    x, _, _ = _interpolation()
    sigma = (x[:, None] + 1) / 2
    return product(log_rising(2 - sigma, jnp.maximum(sample.frequency - 2, 0)), sample.species)


def _values_on_host(batch: Spectrum) -> Float[np.ndarray, "samples 21"]:
    """The same for a batch. Here a longer spectrum compiles nothing, and samples share terms."""
    x, _, _ = _interpolation()
    sigma = (x[:, None] + 1) / 2
    is_term = batch.frequency > 2
    samples, _ = np.nonzero(is_term)
    m_r = batch.species[is_term].astype(float)
    r, positions = np.unique(batch.frequency[is_term], return_inverse=True)
    terms = gammaln(r - sigma) - gammaln(2 - sigma)
    return np.stack([np.bincount(samples, m_r * row[positions], len(batch)) for row in terms], 1)


def _through(values: Any, xp: ModuleType) -> Float[Any, "*samples 21"]:
    """The coefficients of the polynomial through those values. `xp` is NumPy or `jax.numpy`."""
    _, to_chebyshev, to_powers = _interpolation()
    # The large constant is kept out of the solution, whose rounding it would otherwise set.
    constant = values[..., :1]
    series = values - constant
    # Unlike a matrix product, these sums round alike whatever else is in the batch.
    for matrix in (to_chebyshev, to_powers):
        series = xp.sum(
            np.broadcast_to(matrix, (*series.shape, len(matrix))) * series[..., None, :], -1
        )
    return xp.concatenate([series[..., :1] + constant, series[..., 1:]], axis=-1)


@cache
def _interpolation() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Chebyshev points x, and matrices from values at them to a Chebyshev, then a power series."""
    x = chebyshev.chebpts1(_DEGREE + 1)
    polynomials = [chebyshev.cheb2poly(unit) for unit in np.eye(len(x))]
    to_powers = np.transpose([np.pad(powers, (0, len(x) - len(powers))) for powers in polynomials])
    return x, np.linalg.inv(chebyshev.chebvander(x, _DEGREE)), np.ascontiguousarray(to_powers)
