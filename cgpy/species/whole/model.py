"""Two spectra that add up to the one observed: that of genuine species, and that of errors.

Both have the shape of a Gibbs-type block, (a)_{r-1} x^(r-1) / r! with a = 1 - sigma, but x differs
among species as Beta(u, v). That gives the generalised Waring law

    W(r | a, u, v)  proportional to  (a)_{r-1} (u)_{r-1} / (r! (u + v)_{r-1}),    r = 1, 2, ...

It falls from r = 1 if a is small, has a peak if a is large, and ends in the power r^(a - v - 2).
Of K species a share f is spurious, and the expected numbers seen r times are

    genuine     K (1 - f) ((1 - h) W(r | a, u, v) + h S(r))
    spurious    K f W(r | b, 2, b + e)

As b goes to 0 an error never recurs, which is the paper's contaminant. S(r), proportional to
exp(-r / 10) / r, lets a few genuine species be rare even where the others lie beyond a valley. The
species in each bin are negative binomial about the sum of the two. docs/errors.md says on which
data the priors were chosen.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from numpyro.distributions import Distribution
from scipy.special import gammaln

from cgpy.runtime.precision import as_constant
from cgpy.runtime.xla.vector_math import log
from cgpy.species.bins import BINS, EDGES, SINGLE_FREQUENCIES, Binned
from cgpy.species.rare.model import Logistic, PerPoint, log_logistic

PerBin = Float[Array, "bins points"]


class Coordinates(NamedTuple):
    """The parameters on the whole real line.

    Attributes:
        total: log K, in standard errors from its estimate given the others.
        logit_f, log_a, logit_h: As they say.
        log_knee: log(u - a). The power law of rare species gives way to the tail near r = u.
        log_tail: log(v - a). The genuine species' tail is r^(-2 - (v - a)).
        log_recurrence: log(b / (2 + e)), near the log of spurious doubletons over singletons.
        log_e: The errors' tail is r^(-2 - e).
    """

    total: Any
    logit_f: Any
    log_a: Any
    log_knee: Any
    log_tail: Any
    logit_h: Any
    log_recurrence: Any
    log_e: Any


class Normal(NamedTuple):
    """A normal distribution."""

    mean: float
    sd: float


class Community(NamedTuple):
    """A kind of community, with its priors. That of `log_tail` is shifted by `coupling` log a."""

    probability: float
    log_a: Normal
    log_knee: Normal
    log_tail: Normal
    coupling: float


LONG_TAILED = Community(0.6, Normal(-0.3, 0.45), Normal(1.5, 2.0), Normal(-1.5, 1.5), coupling=0)
PEAKED = Community(0.4, Normal(1.5, 1.2), Normal(2.5, 2.0), Normal(0.0, 1.3), coupling=1)
NORMAL_PRIORS = {
    "total": Normal(0.0, 4.0),
    "logit_h": Normal(-5.5, 2.0),
    "log_recurrence": Normal(-3.0, 0.85),
    "log_e": Normal(1.0, 1.1),
}
LOGIT_ERROR_RATE = Logistic(-2.7, 1.2)
# f has no prior of its own. The points start from this law, which `log_weight` divides out.
_STARTING_LOGIT_F = Logistic(-0.3, 1.2)
# Errors and genuine species miss their formulas separately, so the odds of a species being genuine
# are off by a factor that the sum cannot show. This is the sd of its log.
ODDS_MISFIT = 0.4
# No bin is ever ruled out.
LEAST_MEAN = 1e-3

# A wide bin's sum is the two-point Gauss rule in log r.
_LOG_ENDS = np.log(EDGES[SINGLE_FREQUENCIES:] - 0.5)
_HALF_WIDTHS = np.diff(_LOG_ENDS) / 2
_NODES = np.exp(_LOG_ENDS[:-1] + _HALF_WIDTHS * (1 + np.array([[-1], [1]]) / np.sqrt(3)))
_NODE_WEIGHTS = _NODES * _HALF_WIDTHS

CENTERS = np.concatenate([EDGES[:SINGLE_FREQUENCIES], np.sqrt(_NODES.prod(0))])
MISFIT = 0.07 + 0.5 * (CENTERS - 1) / (CENTERS + 25)
"""The coefficient of variation of each bin's real expected count about the model's.

With less at the first bins, a genuine tail of another shape, such as Zipf's, passes for errors.
"""

_STRAGGLERS = np.diff(EDGES) * np.exp(-CENTERS / 10) / CENTERS
_STRAGGLER_SHARES = (_STRAGGLERS / _STRAGGLERS.sum())[:, None]


class Expected(NamedTuple):
    """The expected species of each bin, and the share of the observations that are errors."""

    genuine: PerBin
    spurious: PerBin
    error_rate: PerPoint


def waring_shares(a: PerPoint, u: PerPoint | float, v: PerPoint) -> PerBin:
    """The share of each bin in W(r | a, u, v): by ratios up to 10, and then Stirling's series."""
    a, u, v = (parameter[None] for parameter in jnp.broadcast_arrays(a, u, v))
    r = np.arange(1.0, SINGLE_FREQUENCIES)[:, None]
    log_ratios = log((a + r - 1) * (u + r - 1) / ((u + v + r - 1) * (r + 1)))
    log_singles = np.tri(SINGLE_FREQUENCIES, SINGLE_FREQUENCIES - 1, -1) @ log_ratios

    def log_term(r: np.ndarray) -> Array:
        rising = _stirling(a + r - 1) + _stirling(u + r - 1) - _stirling(u + v + r - 1)
        return rising - gammaln(r + 1)

    at_nodes = log_term(_NODES.reshape(-1, 1)) + np.log(_NODE_WEIGHTS).reshape(-1, 1)
    log_nodes = at_nodes + log_singles[-1:] - log_term(np.full((1, 1), float(SINGLE_FREQUENCIES)))
    terms = jax.nn.softmax(jnp.concatenate([log_singles, log_nodes]), axis=0)
    singles, first_nodes, second_nodes = jnp.split(terms, [SINGLE_FREQUENCIES, BINS])
    return jnp.concatenate([singles, first_nodes + second_nodes])


def shares_of_each_kind(z: Coordinates) -> tuple[PerBin, PerBin]:
    """How the genuine species, and how the spurious ones, are shared among the bins."""
    a = jnp.exp(z.log_a)
    h = jax.nn.sigmoid(z.logit_h)[None]
    bulk = waring_shares(a, a + jnp.exp(z.log_knee), a + jnp.exp(z.log_tail))
    e = jnp.exp(z.log_e)
    b = jnp.exp(z.log_recurrence) * (2 + e)
    return (1 - h) * bulk + h * as_constant(_STRAGGLER_SHARES), waring_shares(b, 2.0, b + e)


def expected_species(z: Coordinates, data: Binned, has_errors: Array) -> Expected:
    """The formulas of this module. Without errors, f is 0."""
    genuine_shares, spurious_shares = shares_of_each_kind(z)
    genuine = genuine_shares * jnp.where(has_errors, jax.nn.sigmoid(-z.logit_f), 1)[None]
    spurious = spurious_shares * jnp.where(has_errors, jax.nn.sigmoid(z.logit_f), 0)[None]

    # K is measured from its quasi-likelihood estimate, which makes it independent of the rest.
    species, trusted = data.species[:BINS], data.trusted[:BINS]
    precisions = trusted / (1 + MISFIT**2 * species)
    information = precisions @ species + 0.5
    total = information / (precisions @ (genuine + spurious)) * jnp.exp(z.total / information**0.5)
    genuine *= total[None]
    spurious *= total[None]

    centers = as_constant(CENTERS)
    missing_observations = (centers * (1 - trusted)) @ (genuine + spurious)
    error_rate = centers @ spurious / (data.trusted @ data.observations + missing_observations)
    return Expected(genuine, spurious, error_rate)


def log_weight(
    z: Coordinates, data: Binned, has_errors: Array, error_rate_prior: Distribution | None
) -> PerPoint:
    """The log of the posterior density over that of `draw_start`, up to a constant."""
    genuine, spurious, error_rate = expected_species(z, data, has_errors)
    mean = genuine + spurious + LEAST_MEAN
    size = MISFIT[:, None] ** -2
    by_bin = -data.species[:BINS, None] * log(1 + size / mean) - size * log(1 + mean / size)

    # Given K the error rate is proportional to f, so its slope in logit f is (1 - f) times itself.
    log_jacobian = jnp.log(error_rate) - jax.nn.softplus(z.logit_f)
    log_prior_of_f = _log_error_rate_prior(error_rate, error_rate_prior) + log_jacobian
    correction = log_prior_of_f - log_logistic(z.logit_f, _STARTING_LOGIT_F)
    return data.trusted[:BINS] @ by_bin + jnp.where(has_errors, correction, 0)


def log_start(z: Coordinates) -> PerPoint:
    """The log density of `draw_start`, up to a constant."""

    def log_community(kind: Community) -> PerPoint:
        return (
            _log_normal(z.log_a, kind.log_a)
            + np.log(kind.probability)
            + _log_normal(z.log_knee, kind.log_knee)
            + _log_normal(z.log_tail - kind.coupling * z.log_a, kind.log_tail)
        )

    total = jnp.logaddexp(log_community(LONG_TAILED), log_community(PEAKED))
    total += log_logistic(z.logit_f, _STARTING_LOGIT_F)
    return total + sum(_log_normal(getattr(z, name), law) for name, law in NORMAL_PRIORS.items())


def draw_start(key: PRNGKeyArray, points: int) -> Coordinates:
    """Draws of every coordinate from its prior, except that f has a stand-in."""
    scores = Coordinates(*jax.random.normal(key, (len(Coordinates._fields), points)))
    is_long_tailed = np.arange(points) < LONG_TAILED.probability * points

    def of_own_community(name: str) -> PerPoint:
        laws = getattr(LONG_TAILED, name), getattr(PEAKED, name)
        if_long_tailed, if_peaked = (law.mean + law.sd * getattr(scores, name) for law in laws)
        return jnp.where(is_long_tailed, if_long_tailed, if_peaked)

    log_a = of_own_community("log_a")
    coupling = np.where(is_long_tailed, LONG_TAILED.coupling, PEAKED.coupling)
    logistic = jax.scipy.special.logit(jax.scipy.special.ndtr(scores.logit_f))
    return Coordinates(
        logit_f=_STARTING_LOGIT_F.location + _STARTING_LOGIT_F.scale * logistic,
        log_a=log_a,
        log_knee=of_own_community("log_knee"),
        log_tail=of_own_community("log_tail") + coupling * log_a,
        **{name: law.mean + law.sd * getattr(scores, name) for name, law in NORMAL_PRIORS.items()},
    )


def _log_error_rate_prior(rate: PerPoint, prior: Distribution | None) -> PerPoint:
    if prior is None:
        log_rate, log_rest = jnp.log(rate), jnp.log1p(-rate)
        density = log_logistic(log_rate - log_rest, LOGIT_ERROR_RATE) - log_rate - log_rest
    else:
        density = jnp.where(prior.support(rate), prior.log_prob(rate), -jnp.inf)
    return jnp.where(rate < 1, density, -jnp.inf)


def _log_normal(value: PerPoint, law: Normal) -> PerPoint:
    return -0.5 * ((value - law.mean) / law.sd) ** 2 - np.log(law.sd)


def _stirling(x: Array) -> Array:
    """log Gamma(x) less a constant, to 4e-6 for x >= 9."""
    return (x - 0.5) * log(x) - x + 1 / (12 * x)
