"""The options of the rare-species model, checked: the errors it allows for, and what it trusts."""

from typing import NamedTuple

import numpy as np
from numpyro.distributions import Distribution, LogNormal
from scipy.special import ndtri

from cgpy.errors import InputError
from cgpy.runtime.checks import whole_number
from cgpy.runtime.precision import in_float64
from cgpy.species.bins import SINGLE_FREQUENCIES
from cgpy.species.rare import model
from cgpy.spectrum import Spectrum, require_spectrum

ERRORS = ("none", "singletons", "recurring")


class Options(NamedTuple):
    """The arguments of those names of `fit_rare_species`."""

    errors: str = "singletons"
    min_frequency: int = 1
    error_rate: Distribution | None = None

    @property
    def needs_whole_spectrum(self) -> bool:
        """Whether the frequencies 1 to 10 are too few for the fit."""
        return self.errors == "recurring" or self.min_frequency > 1

    def contamination_probability(self, sample: Spectrum) -> float:
        """The prior probability that some of the singletons are the paper's contaminants."""
        if self.errors != "singletons":
            return 0.0
        if sample.units is None:
            return model.CONTAMINATION_PROBABILITY
        return model.INCIDENCE_CONTAMINATION_PROBABILITY


DEFAULT = Options()


def checked_options(
    sample: Spectrum, errors: str, min_frequency: int = 1, error_rate: object = None
) -> Options:
    """The options, or an `InputError` that says which of them does not suit the sample."""
    require_spectrum(sample, allow_incidence=True)
    if not isinstance(errors, str) or errors not in ERRORS:
        raise InputError(f"errors must be one of {', '.join(map(repr, ERRORS))}; got {errors!r}")
    min_frequency = whole_number("min_frequency", min_frequency, 1)
    if min_frequency > SINGLE_FREQUENCIES:
        raise InputError(
            f"min_frequency must be at most {SINGLE_FREQUENCIES}, as commoner species say too "
            f"little about the rare ones; got {min_frequency}"
        )
    if error_rate is not None and errors != "recurring":
        raise InputError('error_rate is a prior for errors that recur: pass errors="recurring" too')
    options = Options(errors, min_frequency, _error_rate_prior(error_rate))
    if options.needs_whole_spectrum and sample.units is not None:
        raise InputError(
            'errors="recurring" and min_frequency need counts of individuals, but the sample is '
            "incidence data"
        )
    return options


def _error_rate_prior(error_rate: object) -> Distribution | None:
    """A range becomes the log-normal law whose central 90% it is."""
    if error_rate is None:
        return None
    if isinstance(error_rate, Distribution):
        if error_rate.shape() or error_rate.support.is_discrete:
            raise InputError("error_rate must be a continuous distribution of one number")
        return error_rate
    ends = np.ravel(np.asarray(error_rate, object))
    are_numbers = all(isinstance(end, int | float | np.number) for end in ends)
    if len(ends) != 2 or not are_numbers or not 0 < ends[0] < ends[1] < 1:
        raise InputError(
            "error_rate must be a range (low, high) with 0 < low < high < 1, such as (0.01, 0.05), "
            f"or a NumPyro distribution; got {error_rate!r}"
        )
    low, high = np.log(ends.astype(float))
    with in_float64():
        return LogNormal((low + high) / 2, (high - low) / (2 * ndtri(0.95)))
