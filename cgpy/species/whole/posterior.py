"""One sample's posterior under the whole-spectrum model, in the form that the questions take.

The questions of `rare/` need three things of a posterior, and this module supplies each: the
species that were missed, the chance that one that was seen is spurious, and the rare counts that
are expected.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpyro.distributions import Distribution

from cgpy.inference.status import Code, first_code
from cgpy.runtime.precision import as_constant
from cgpy.runtime.xla.leaf_order import Ordered
from cgpy.species.bins import BINS, SINGLE_FREQUENCIES, Binned
from cgpy.species.questions import Outcomes
from cgpy.species.rare import census, checking, future
from cgpy.species.rare.functional import LARGEST_FLOAT32_SAMPLE, CheckedPosterior
from cgpy.species.rare.settings import Settings
from cgpy.species.whole import model
from cgpy.species.whole.tempering import temper

POINTS = 2048
# Keeps a denominator from being zero, in float32 too.
_TINY = 1e-30
SUMMARY_ROWS = ("genuine_species", "spurious_species", "missing_species", "error_rate", "coverage")


class WholePoints(NamedTuple):
    """What a fit keeps of the model. The fields' names are keys in saved fits.

    Attributes:
        genuine, spurious: The expected species of each bin.
        odds_factor: What multiplies the formula's odds that a species is genuine.
        error_rate: The share of the observations that belong to spurious species.
        misfit: The coefficient of variation of each bin's real expected count.
        size: The sample's observations, with those of any missing classes restored.
    """

    genuine: Float[Any, "*samples bins points"]
    spurious: Float[Any, "*samples bins points"]
    odds_factor: Float[Any, "*samples points"]
    error_rate: Float[Any, "*samples points"]
    misfit: Float[Any, "*samples bins"]
    size: Float[Any, "*samples"]


class WholePosterior(NamedTuple):
    """A sample, and equally weighted points. The weights are NaN if it has nothing to fit."""

    data: Binned
    points: WholePoints
    weights: Float[Any, "*samples points"]
    settings: Settings


def checked_posterior(
    data: Binned,
    has_errors: Array,
    error_rate_prior: Ordered[Distribution | None],
    settings: Settings,
) -> CheckedPosterior:
    """Fit one sample. The key is fixed, so the answer is a function of the counts alone."""
    start_key, odds_key, key = jax.random.split(jax.random.key(0, impl="threefry2x32"), 3)
    cloud, converged = temper(
        key,
        jnp.stack(model.draw_start(start_key, POINTS)),
        lambda z: model.log_start(model.Coordinates(*z)),
        lambda z: model.log_weight(model.Coordinates(*z), data, has_errors, error_rate_prior.tree),
    )
    genuine, spurious, error_rate = model.expected_species(
        model.Coordinates(*cloud), data, has_errors
    )
    log_odds_factor = model.ODDS_MISFIT * jax.random.normal(odds_key, (POINTS,))
    n = data.observations.sum()
    trusted_observations = data.trusted @ data.observations
    centers = as_constant(model.CENTERS)
    missing_observations = ((centers * (1 - data.trusted[:BINS])) @ genuine).mean()
    size = jnp.maximum(n, trusted_observations + jnp.round(missing_observations))
    points = WholePoints(
        genuine, spurious, jnp.exp(log_odds_factor), error_rate, as_constant(model.MISFIT), size
    )

    is_empty = trusted_observations == 0
    weights = jnp.where(is_empty, jnp.nan, jnp.full(POINTS, 1 / POINTS))
    posterior = WholePosterior(data, points, weights, settings)
    faults = {
        Code.EMPTY: is_empty,
        Code.NEEDS_FLOAT64: (cloud.dtype == jnp.float32) & (n > LARGEST_FLOAT32_SAMPLE),
        Code.IMPRECISE: ~converged,
    }
    return CheckedPosterior(posterior, first_code(faults), checking.p_value(posterior))


def whole_settings(settings: Settings) -> Settings:
    """The settings with a lattice whose two copies give a normal score to each point."""
    return replace(settings, lattice_points=POINTS // 2, check_thinning=1)


@census.classes.register
def _classes(posterior: WholePosterior) -> census.Classes:
    data = posterior.data
    genuine, spurious, odds_factor, *_ = posterior.points
    return census.Classes(
        k=data.trusted @ data.species,
        species=(data.trusted * data.species)[:BINS],
        spurious_chance=spurious / (spurious + odds_factor[None] * genuine + _TINY),
        missing=genuine * (1 - data.trusted[:BINS, None]),
        missing_dispersion=1 + genuine * posterior.points.misfit[:, None] ** 2,
    )


@future.unseen_species.register
def _unseen_species(posterior: WholePosterior) -> future.Unseen:
    """The genuine species that were missed.

    A genuine singleton's rate is given the Gamma law with its mean, 2 g_2 / g_1, and its second
    moment, 6 g_3 / g_1, where g_r genuine species are expected r times.
    """
    data, points, weights, settings = posterior
    g1, g2, g3 = points.genuine[:3]
    mean_rate = 2 * g2 / g1
    squared_variation = jnp.maximum(1.5 * (g3 / g2) * (g1 / g2) - 1, 1e-3)
    classes = _classes(posterior)
    singletons = g1 + points.spurious[0]
    singletons *= future.anchor(classes.species[0], singletons, weights)

    trusted = data.trusted * data.observations
    in_errors = trusted[:BINS] @ classes.spurious_chance
    return future.drifted(
        settings,
        n=points.size,
        m1=data.species[0],
        population=trusted.sum() - in_errors + as_constant(model.CENTERS) @ classes.missing,
        ordinary=singletons * (1 - classes.spurious_chance[0]),
        structural=jnp.zeros_like(g1),
        shape=1 / squared_variation,
        scale=mean_rate * squared_variation,
    )


@checking.rare_classes.register
def _rare_classes(posterior: WholePosterior) -> checking.RareClasses:
    data = posterior.data
    points = posterior.points
    rare = slice(SINGLE_FREQUENCIES)
    means = (points.genuine + points.spurious + model.LEAST_MEAN)[rare]
    return checking.RareClasses(
        data.species[rare], data.trusted[rare] > 0, means, points.misfit[rare], most=np.inf
    )


def summary_rows(posterior: WholePosterior) -> Outcomes:
    """The quantities of SUMMARY_ROWS."""
    error_rate = posterior.points.error_rate
    rows = [
        census.genuine_species(posterior),
        census.spurious_species(posterior),
        census.missing_species(posterior, 0),
        Outcomes(error_rate, error_rate),
        future.coverage(posterior, 0),
    ]
    return jax.tree.map(lambda *parts: jnp.stack(parts), *rows)
