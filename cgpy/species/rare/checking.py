"""The posterior predictive check of the rare-species model, for one sample.

At each point of the posterior, the number m_r of species seen r times has the model's mean_r, and
a variance of mean_r times

    dispersion_r = 1 + mean_r relative_misfit(r)^2

The deviance, 2 sum_r (m_r log(m_r / mean_r) - m_r + mean_r) / dispersion_r, is referred to
chi-square with a degree of freedom for each frequency.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cgpy.numerics.quantiles import rounded_quantile
from cgpy.numerics.special import chi_square_tail, poisson_deviance
from cgpy.runtime.types import Scalar
from cgpy.species.questions import Outcomes
from cgpy.species.rare.future import normal_scores
from cgpy.species.rare.importance_sampling import RarePosterior
from cgpy.species.rare.model import Parameters, expected_counts, relative_misfit
from cgpy.species.rare.settings import Settings

CountsPerPoint = Float[Array, "frequencies points"]


def replicate_counts(posterior: RarePosterior) -> Outcomes:
    """The rare counts of a new sample of the same size."""
    counts, parameters, _, settings = posterior
    means, dispersions = _means_and_dispersions(counts.n, parameters, settings)
    scores = normal_scores(settings.outcome_axis, settings)[None]
    return Outcomes(means, rounded_quantile(means, means * dispersions, counts.n, scores))


def p_value(posterior: RarePosterior) -> Scalar:
    """The chance of a deviance as large as the sample's, averaged over the posterior."""
    counts, parameters, weights, settings = posterior
    # Every new fit is checked, so only some of the points are used.
    kept = slice(None, None, settings.check_thinning)
    parameters = jax.tree.map(lambda values: values[kept], parameters)
    means, dispersions = _means_and_dispersions(counts.n, parameters, settings)
    deviance = (poisson_deviance(counts.species[:, None], means) / dispersions).sum(0)
    p_values = chi_square_tail(deviance, settings.largest_frequency)
    return jnp.sum(jnp.where(weights[kept] > 0, weights[kept] * p_values, 0)) / weights[kept].sum()


def _means_and_dispersions(
    n: Scalar, parameters: Parameters[Array], settings: Settings
) -> tuple[CountsPerPoint, CountsPerPoint]:
    means = jnp.stack(expected_counts(n, parameters, settings))
    frequencies = range(1, settings.largest_frequency + 1)
    misfits = np.array([relative_misfit(r, settings) for r in frequencies])
    return means, 1 + means * misfits[:, None] ** 2
