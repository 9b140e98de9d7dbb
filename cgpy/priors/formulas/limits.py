"""How the numbers of species grow with the sample: the paper's Proposition 4.

With S the family's sigma-diversity, K_n and M_{n,r} behave for large n as follows.

    case         K_n                       M_{n,r}
    beta < 1     (1 - beta) n              (1 - beta) n for r = 1; otherwise as below
    sigma > 0    S n^sigma                 sigma (1 - sigma)_{r-1} / r! S (beta n)^sigma
    sigma = 0    theta log n               Poisson(theta / r)
    sigma < 0    the population's species  0

The moments of sigma S, or of theta at sigma = 0, are found from those of the family's M_{n,1}.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy.special import gammaln

from cgpy.errors import InputError
from cgpy.priors.protocols import FamilyLike, PriorLike
from cgpy.runtime.precision import elementwise
from cgpy.runtime.types import Numeric, Scalar
from cgpy.runtime.xla.tracing import is_traced

# A sample size at which every limit has been reached, to rounding.
_HUGE_N = 1e100


class Limit(NamedTuple):
    """How a number of species grows with n, from `Prior.species_limit`.

    The number over n^exponent, or over log n if `logarithmic`, tends to a random variable. Each
    field is a NumPy scalar, or an array if the parameters or the frequency are arrays.

    Attributes:
        exponent: The power of n: 1, sigma or 0.
        logarithmic: Whether the number grows as log n.
        mean, variance: Those of the limiting variable.

    Example:
        With contaminants, the number of species grows as (1 - beta) n:

        >>> import cgpy
        >>> prior = cgpy.Contaminated(cgpy.PitmanYor(sigma=0.5, theta=1), beta=0.9)
        >>> limit = prior.species_limit()
        >>> print(limit.exponent, limit.mean.round(3), limit.variance)
        1.0 0.1 0.0
    """

    exponent: np.ndarray
    logarithmic: np.ndarray
    mean: np.ndarray
    variance: np.ndarray


def species_limit(prior: PriorLike, r: Numeric | None) -> Limit:
    """The limit of K_n, or with a frequency r that of M_{n,r}."""
    if is_traced(prior, r):
        raise InputError("species_limit chooses its formula by sigma, so it cannot be traced")
    beta = np.asarray(prior.beta)
    sigma = np.asarray(prior.family.sigma)
    if r is None:
        discrete = _limit_of_all_species(prior.family, sigma, beta)
        is_linear = beta < 1
    else:
        discrete = _limit_with_frequency(prior.family, sigma, beta, np.asarray(r))
        is_linear = (beta < 1) & (np.asarray(r) == 1)

    # Where contaminants count, their (1 - beta) n swamps the discrete part.
    fields = np.broadcast_arrays(
        np.where(is_linear, 1.0, discrete.exponent),
        ~is_linear & discrete.logarithmic,
        np.where(is_linear, 1 - beta, discrete.mean),
        np.where(is_linear, 0.0, discrete.variance),
    )
    # Indexing by () turns an array without axes into a scalar.
    return Limit(*(np.array(field)[()] for field in fields))


def _limit_of_all_species(family: FamilyLike, sigma: np.ndarray, beta: np.ndarray) -> Limit:
    """The limit of the discrete part's K_n."""
    exponent = np.maximum(sigma, 0)
    factor = beta**exponent / np.where(sigma > 0, sigma, 1)
    mean, variance = _scaled_singleton_limit(family, sigma, factor)
    if np.any(sigma < 0):
        population_mean, population_variance = family._population()
        mean = np.where(sigma < 0, population_mean, mean)
        variance = np.where(sigma < 0, population_variance, variance)
    return Limit(exponent, logarithmic=sigma == 0, mean=mean, variance=variance)


def _limit_with_frequency(
    family: FamilyLike, sigma: np.ndarray, beta: np.ndarray, r: np.ndarray
) -> Limit:
    """The limit of the discrete part's M_{n,r}."""
    exponent = np.maximum(sigma, 0)
    # log((1 - sigma)_{r-1} / r!)
    log_proportion = gammaln(r - exponent) - gammaln(1 - exponent) - gammaln(r + 1)
    factor = beta**exponent * np.exp(log_proportion)
    mean, variance = _scaled_singleton_limit(family, sigma, factor)
    # At sigma = 0 the count itself converges, to a mixed Poisson law.
    variance = variance + np.where(sigma == 0, mean, 0)
    return Limit(exponent, logarithmic=np.array(False), mean=mean, variance=variance)


def _scaled_singleton_limit(
    family: FamilyLike, sigma: np.ndarray, factor: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of `factor` times sigma S, or times theta at sigma = 0; 0 below."""
    first_moment = np.zeros(sigma.shape)
    second_moment = np.zeros(sigma.shape)
    if np.any(sigma >= 0):
        first_moment = np.where(sigma < 0, 0, _singleton_moment(family, 1.0))
        second_moment = np.where(sigma < 0, 0, _singleton_moment(family, 2.0))
    return factor * first_moment, factor**2 * np.maximum(second_moment - first_moment**2, 0)


@elementwise
def _singleton_moment(family: FamilyLike, order: Scalar) -> Scalar:
    """The limit of a factorial moment of M_{n,1}, over n^(order sigma).

    The moment is about n^order times the chance that the first `order` observations are distinct,
    which is V(order, order), and that all the others miss them.
    """
    mass = order * (1 - family.sigma)
    log_missed = family._log_avoid(order, order, mass, jnp.full(1, _HUGE_N)).squeeze()
    return jnp.exp(family.log_v(order, order) + log_missed + mass * jnp.log(_HUGE_N))


@elementwise
def population(family: FamilyLike) -> tuple[Scalar, Scalar]:
    """The mean and variance of the number of species that an endless sample finds."""
    after_first = family._new_species(1.0, 1.0, jnp.full(1, _HUGE_N))
    return 1 + after_first.mean.squeeze(), after_first.variance.squeeze()
