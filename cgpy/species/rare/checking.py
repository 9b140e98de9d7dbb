"""The posterior predictive check of the rare-species model, for one sample.

At each point of the posterior, the number m_r of species seen r times has the model's mean_r, and
a variance of mean_r times

    dispersion_r = 1 + mean_r relative_misfit(r)^2

The deviance, 2 sum_r (m_r log(m_r / mean_r) - m_r + mean_r) / dispersion_r, is referred to
chi-square with a degree of freedom for each frequency.
"""

import numpy as np
from jaxtyping import Float
from scipy.special import chdtrc, kl_div

from cgpy.numerics.quantiles import rounded_quantile
from cgpy.species.questions import Outcomes
from cgpy.species.rare.future import PerPoint, normal_scores
from cgpy.species.rare.model import Parameters, expected_counts, relative_misfit
from cgpy.species.rare.settings import Settings
from cgpy.spectrum import Spectrum

CountsPerPoint = Float[np.ndarray, "points frequencies"]


def replicate_counts(
    sample: Spectrum, parameters: Parameters[np.ndarray], settings: Settings
) -> Outcomes:
    """The rare counts of a new sample of the same size: a row for each point."""
    n = float(sample.n)
    means, dispersions = _means_and_dispersions(n, parameters, settings)
    scores = normal_scores(settings.outcome_axis, settings)[:, None]
    return Outcomes(means, rounded_quantile(means, means * dispersions, n, scores))


def p_value(
    sample: Spectrum, parameters: Parameters[np.ndarray], weights: PerPoint, settings: Settings
) -> float:
    """The chance of a deviance as large as the sample's, averaged over the posterior."""
    # Every new fit is checked, so only some of the points are used.
    kept = slice(None, None, settings.check_thinning)
    kept_parameters = Parameters(*(values[kept] for values in parameters))
    means, dispersions = _means_and_dispersions(float(sample.n), kept_parameters, settings)
    observed = sample.count(np.arange(1, settings.largest_frequency + 1))
    deviance = 2 * (kl_div(observed, means) / dispersions).sum(1)
    p_values = chdtrc(settings.largest_frequency, np.maximum(deviance, 0))
    return weights[kept] @ p_values / weights[kept].sum()


def _means_and_dispersions(
    n: float, parameters: Parameters[np.ndarray], settings: Settings
) -> tuple[CountsPerPoint, CountsPerPoint]:
    # A mean that has underflowed to 0 would make the deviance infinite.
    means = np.stack(expected_counts(n, parameters, settings), axis=1) + 1e-300
    frequencies = range(1, settings.largest_frequency + 1)
    misfits = np.array([relative_misfit(r, settings) for r in frequencies])
    return means, 1 + means * misfits**2
