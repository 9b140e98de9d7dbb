"""The rare-species model: a contaminated Gibbs shape for the frequencies 1 to 10 alone.

Of the n p singletons that are expected, a share w is structural. The expected number of species
seen r times is

    n p                                            for r = 1
    n p (1 - w) (1 - sigma)_{r-1} x^(r-1) / r!     for r >= 2

In incidence data of T sampling units, a species' chance of being in a unit has a Beta law in place
of the Gamma law of its rate. The factor x that leads from frequency r to r + 1 is then

    x (T - r) / (x (T - r) + (1 - x) (T - 1))

The factor (1 - sigma)_{r-1} is that of a block in a Gibbs-type EPPF. The model is not in the paper:
docs/prediction.md derives it, and says on which data its priors were chosen.
"""

from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from cgpy.species.checking import rare_counts
from cgpy.species.questions import AnyArray
from cgpy.species.rare.settings import Settings
from cgpy.spectrum import Spectrum

COORDINATES = 4

Coordinates = Float[Array, "4 points"]
"""The parameters on the whole real line, z: see `constrain`."""

PerPoint = Float[Array, " points"]


class Logistic(NamedTuple):
    """A logistic distribution."""

    location: float
    scale: float


class Community(NamedTuple):
    """A kind of community: its prior probability, and its priors of log(1 - sigma) and logit x."""

    probability: float
    log_shape: Logistic
    logit_x: Logistic


# The prior: w is 0, or with this probability it has the Beta distribution with these shapes.
CONTAMINATION_PROBABILITY = 0.3
SHARE_SHAPES = (2.0, 4.0)
UNEVEN = Community(0.9, log_shape=Logistic(0.0, 0.35), logit_x=Logistic(2.0, 0.7))
EVEN = Community(0.1, log_shape=Logistic(3.0, 1.0), logit_x=Logistic(-3.0, 1.5))
# In incidence data, the probability that w is not 0.
INCIDENCE_CONTAMINATION_PROBABILITY = 0.1
# Incidence frequencies above 2 are fitted up to this share of the sampling units.
INCIDENCE_SHARE = 0.3


class Counts(NamedTuple, Generic[AnyArray]):
    """A sample's sizes, and along the last axis its species seen 1, ..., 10 times."""

    n: AnyArray
    k: AnyArray
    species: AnyArray
    units: AnyArray | None


def counts_of(sample: Spectrum, settings: Settings) -> Counts:
    """What the model uses of one sample or a batch, traced or not, in floats."""
    species = rare_counts(sample, settings.largest_frequency)
    units = None if sample.units is None else 1.0 * sample.units
    return Counts(1.0 * sample.n, 1.0 * sample.k, species, units)


class Parameters(NamedTuple, Generic[AnyArray]):
    """p, 1 - sigma, x and w at each point. The fields' names are keys in saved fits."""

    singletons: AnyArray
    shape: AnyArray
    x: AnyArray
    share: AnyArray


def constrain(z: Coordinates, contaminated: Bool[Array, ""]) -> Parameters[Array]:
    """The parameters at z = (logit p, log((1 - w) (1 - sigma) x), logit x, logit w).

    The second coordinate is the log of twice the expected doubletons over the singletons. A large
    sample pins it down, so with it the posterior's thinnest direction is straight. Without
    contamination w is 0, and the last coordinate has no effect.
    """
    logit_p, log_ratio, logit_x, logit_w = z
    p = jax.nn.sigmoid(logit_p)
    x = jax.nn.sigmoid(logit_x)
    w = jnp.where(contaminated, jax.nn.sigmoid(logit_w), 0)
    # 1 / (1 - w) is 1 plus the odds of w, which loses nothing when w is near 1.
    odds = jnp.where(contaminated, jnp.exp(logit_w), 0)
    shape = jnp.exp(log_ratio) * (1 + odds) / x
    return Parameters(singletons=p, shape=shape, x=x, share=w)


def expected_counts(
    counts: Counts[AnyArray], parameters: Parameters[AnyArray], settings: Settings
) -> list[AnyArray]:
    """The expected numbers of species seen 1, ..., 10 times: the formula of this module."""
    p, shape, x, w = parameters
    means = [counts.n * p]
    ordinary = counts.n * p * (1 - w)
    for r in range(1, settings.largest_frequency):
        ordinary = ordinary * (shape + r - 1) * _step(x, r, counts.units) / (r + 1)
        means.append(ordinary)
    return means


def is_fitted(r: np.ndarray | int, units: Any) -> Any:
    """Whether frequency r is in the likelihood.

    In incidence data the common species pile up in nearly all the units, and are left out.
    """
    if units is None:
        return True
    return (r == 1) | ((r == 2) & (units > 2)) | (r <= INCIDENCE_SHARE * units)


def relative_misfit(r: int, settings: Settings) -> float:
    """The coefficient of variation of the real expected count at frequency r about the model's.

    No real community has exactly the model's shape, so millions of species must not pin it down.
    """
    return settings.misfit * (r - 1) * (r - 2)


def log_posterior(
    z: Coordinates, contaminated: Bool[Array, ""], counts: Counts[Array], settings: Settings
) -> PerPoint:
    """The log density of z, up to a constant that is the same with and without contamination.

    With m_r species seen r times, and mean_r expected, the counts are independent:

        m_1 ~ Binomial(n, p),    p ~ Beta(1/2, 1/2)
        m_2 ~ Poisson(mean_2)
        m_r ~ NegativeBinomial(mean_r, size = 1 / relative_misfit(r)^2),    r >= 3

    Without contamination logit w keeps its prior, so that both hypotheses have the same constant.
    """
    logit_p, _, logit_x, logit_w = z
    parameters = constrain(z, contaminated)
    frequencies = range(1, settings.largest_frequency + 1)
    m = dict(zip(frequencies, counts.species, strict=True))
    mean = dict(zip(frequencies, expected_counts(counts, parameters, settings), strict=True))

    # From log(1 - sigma) to the second coordinate is a shear, whose Jacobian is 1.
    log_shape = jnp.log(parameters.shape)
    log_uneven = _log_community_prior(UNEVEN, log_shape, logit_x)
    log_even = _log_community_prior(EVEN, log_shape, logit_x)

    total = _log_beta_of_logit(logit_p, m[1] + 0.5, counts.n - m[1] + 0.5)
    total += jnp.logaddexp(log_uneven, log_even)
    total += _log_beta_of_logit(logit_w, *SHARE_SHAPES)
    total += jnp.where(is_fitted(2, counts.units), m[2] * jnp.log(mean[2]) - mean[2], 0)
    for r in range(3, settings.largest_frequency + 1):
        size = relative_misfit(r, settings) ** -2
        term = m[r] * jnp.log(mean[r]) - (m[r] + size) * jnp.log1p(mean[r] / size)
        total += jnp.where(is_fitted(r, counts.units), term, 0)
    return total


def first_guess(counts: Counts[Array]) -> tuple[Float[Array, "4"], Float[Array, "4"]]:
    """A centre and sds for z that cover its posterior: two from the data, two from the prior."""
    singletons = counts.species[0] + 0.5
    doubletons = counts.species[1] + 0.5
    others = counts.n - singletons + 1
    logit_p = jnp.log(singletons / others)
    log_ratio = jnp.log(2 * doubletons / singletons)
    center = jnp.stack([logit_p, log_ratio, 0.0, -1.0])
    variance = jnp.stack([1 / singletons + 1 / others, 1 / singletons + 1 / doubletons, 9.0, 2.0])
    return center, jnp.sqrt(variance)


def _step(x: Any, r: int, units: Any) -> Any:
    """The factor x from frequency r to r + 1, as incidence data change it."""
    if units is None:
        return x
    left = x * jnp.maximum(units - r, 0)
    return left / (left + (1 - x) * jnp.maximum(units - 1, 1) + 1e-30)


def _log_community_prior(community: Community, log_shape: PerPoint, logit_x: PerPoint) -> PerPoint:
    return (
        np.log(community.probability)
        + log_logistic(log_shape, community.log_shape)
        + log_logistic(logit_x, community.logit_x)
    )


def log_logistic(value: PerPoint, law: Logistic) -> PerPoint:
    """The standard logistic is the law of the logit of a uniform variable."""
    return _log_beta_of_logit((value - law.location) / law.scale, 1, 1) - np.log(law.scale)


def _log_beta_of_logit(logit: PerPoint, a: Array | float, b: Array | float) -> PerPoint:
    """The log density of the logit of a Beta(a, b) variable, up to a constant."""
    return a * logit - (a + b) * jax.nn.softplus(logit)
