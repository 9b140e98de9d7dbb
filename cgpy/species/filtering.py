"""Recognising counts from which the singletons were removed, as denoisers and filters do.

A sample without singletons may also come from a community that was sampled to the end. So it is
taken for filtered only if it has rare species, and if the negative binomial law with the mean and
variance of its counts would give it several singletons.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool

from cgpy.runtime.xla.tracing import is_traced
from cgpy.species.bins import SINGLE_FREQUENCIES
from cgpy.spectrum import Spectrum

# A Poisson count with this mean is 0 once in 20 times.
_FEWEST_EXPECTED_SINGLETONS = 3

FILTERED = (
    "the singletons seem to have been filtered out, so these counts cannot tell whether there was "
    "contamination, nor how many species are unseen: use the unfiltered counts, or "
    "cgpy.fit_rare_species(sample, min_frequency=2) to estimate what was removed"
)


def looks_filtered(sample: Spectrum) -> Bool[Any, "*batch"]:
    """Whether each sample, traced or not, has no singletons although it should have some.

    With size s and odds d = mean / s, the share of singletons among the species seen is

        mean / ((1 + d) ((1 + d)^s - 1))
    """
    xp = jnp if is_traced(sample.frequency) else np
    frequency = sample.frequency.astype(float)
    k = xp.maximum(sample.k, 1)
    mean = xp.maximum(sample.n / k, 1)
    variance = (sample.species * frequency**2).sum(-1) / k - mean**2
    # Counts that vary less than Poisson's are taken for Poisson's, the limit of small odds.
    odds = xp.maximum(variance / mean - 1, 1e-3)
    minus_log_zero = xp.minimum(mean / odds * xp.log1p(odds), 80)
    expected_singletons = k * mean / ((1 + odds) * xp.expm1(minus_log_zero))

    has_rare_species = ((frequency <= SINGLE_FREQUENCIES) * sample.species).sum(-1) > 0
    lacks_singletons = (sample.m1 == 0) & (expected_singletons >= _FEWEST_EXPECTED_SINGLETONS)
    # Nobody filters incidence data, where a few sampling units often hold every species twice.
    return lacks_singletons & has_rare_species & (sample.units is None)
