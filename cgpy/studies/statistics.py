"""Bias, RMSE and coverage over the replicates of one scenario, with their Monte Carlo errors."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

_PerReplicate = Float[np.ndarray, " replicates"]


class _Moments(NamedTuple):
    mean: float
    sd: float
    standard_error: float


class Statistics(NamedTuple):
    """The columns of the summary that are not counts."""

    mean: float
    sd: float
    mc_error: float
    true: float
    bias: float
    bias_error: float
    rmse: float
    rmse_error: float
    coverage: float
    coverage_error: float


def statistics(
    estimate: _PerReplicate, lower: _PerReplicate, upper: _PerReplicate, true: _PerReplicate
) -> Statistics:
    """The figures of `StudyResult.summary` for one quantity in one scenario.

    Over R replicates, their Monte Carlo standard errors are

        of a mean:        sd / sqrt(R)
        of the rmse:      (that of the mean squared error) / (2 rmse), by the delta method
        of the coverage:  sqrt(coverage (1 - coverage) / R)
    """
    with np.errstate(all="ignore"):
        estimates = _moments(estimate)
        errors = _moments(estimate - true)
        squared_errors = _moments((estimate - true) ** 2)
        rmse = np.sqrt(squared_errors.mean)
        rmse_error = squared_errors.standard_error
        if rmse != 0:
            rmse_error /= 2 * rmse

        has_interval_and_truth = ~(np.isnan(lower) | np.isnan(upper) | np.isnan(true))
        covers = ((lower <= true) & (true <= upper))[has_interval_and_truth]
        coverage = _moments(covers.astype(float)).mean
        coverage_error = np.sqrt(coverage * (1 - coverage) / has_interval_and_truth.sum())
    return Statistics(
        mean=estimates.mean,
        sd=estimates.sd,
        mc_error=estimates.standard_error,
        true=_moments(true).mean,
        bias=errors.mean,
        bias_error=errors.standard_error,
        rmse=rmse,
        rmse_error=rmse_error,
        coverage=coverage,
        coverage_error=coverage_error,
    )


def _moments(values: Float[np.ndarray, " values"]) -> _Moments:
    """The mean, sd and standard error of the values that are not NaN."""
    values = values[~np.isnan(values)]
    mean = values.mean() if len(values) > 0 else np.nan
    sd = values.std(ddof=1) if len(values) > 1 else np.nan
    return _Moments(mean, sd, sd / np.sqrt(len(values)))
