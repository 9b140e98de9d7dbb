"""The posterior predictive check of the rare-species model, for one sample.

At each point of the posterior, the number m_r of species seen r times has the model's mean_r, and
a variance of mean_r times

    dispersion_r = 1 + mean_r misfit_r^2

The deviance, 2 sum_r (m_r log(m_r / mean_r) - m_r + mean_r) / dispersion_r, is referred to
chi-square with a degree of freedom for each frequency. A frequency that is not fitted adds its
expectation, 1.
"""

from functools import singledispatch
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from cgpy.numerics.quantiles import rounded_quantile
from cgpy.numerics.special import chi_square_tail, poisson_deviance
from cgpy.runtime.types import Numeric, Scalar
from cgpy.species.questions import Outcomes
from cgpy.species.rare.future import Posterior, normal_scores
from cgpy.species.rare.importance_sampling import RarePosterior
from cgpy.species.rare.model import expected_counts, is_fitted, relative_misfit

CountsPerPoint = Float[Array, "frequencies points"]


class RareClasses(NamedTuple):
    """m_r, whether it was fitted, mean_r and misfit_r; and the most that any count can be."""

    observed: Float[Array, " frequencies"]
    fitted: Bool[Array, " frequencies"]
    means: CountsPerPoint
    misfit: Float[Array, " frequencies"]
    most: Numeric

    @property
    def dispersions(self) -> CountsPerPoint:
        return 1 + self.means * self.misfit[:, None] ** 2


@singledispatch
def rare_classes(posterior: Posterior) -> RareClasses:
    """What a model expects of the rare frequencies. Each model registers its own."""
    raise NotImplementedError


@rare_classes.register
def _rare_classes(posterior: RarePosterior) -> RareClasses:
    counts, parameters, _, settings = posterior
    frequencies = np.arange(1, settings.largest_frequency + 1)
    return RareClasses(
        observed=counts.species,
        fitted=jnp.broadcast_to(is_fitted(frequencies, counts.units), frequencies.shape),
        means=jnp.stack(expected_counts(counts, parameters, settings)),
        misfit=jnp.asarray([relative_misfit(r, settings) for r in frequencies.tolist()]),
        most=counts.n,
    )


def replicate_counts(posterior: Posterior) -> Outcomes:
    """The rare counts of a new sample of the same size."""
    rare = rare_classes(posterior)
    scores = normal_scores(posterior.settings.outcome_axis, posterior.settings)[None]
    counts = rounded_quantile(rare.means, rare.means * rare.dispersions, rare.most, scores)
    return Outcomes(rare.means, counts)


def p_value(posterior: Posterior) -> Scalar:
    """The chance of a deviance as large as the sample's, averaged over the posterior."""
    rare = rare_classes(posterior)
    # Every new fit is checked, so only some of the points are used.
    kept = slice(None, None, posterior.settings.check_thinning)
    weights = posterior.weights[kept]
    terms = (
        poisson_deviance(rare.observed[:, None], rare.means[:, kept]) / rare.dispersions[:, kept]
    )
    deviance = jnp.where(rare.fitted[:, None], terms, 1).sum(0)
    p_values = chi_square_tail(deviance, len(rare.observed))
    return jnp.sum(jnp.where(weights > 0, weights * p_values, 0)) / weights.sum()
