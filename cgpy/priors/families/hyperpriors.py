"""The hyperpriors that a fit gives to the parameters that are left out.

Each is a function, because making a distribution makes arrays, which importing cgpy must not do.
"""

import numpyro.distributions as dist


def unit_uniform() -> dist.Distribution:
    """Uniform(0, 1): the paper's choice for sigma and for beta."""
    return dist.Uniform(0.0, 1.0, validate_args=False)


def vague_gamma() -> dist.Distribution:
    """Gamma(shape 2, rate 0.02), whose mean is 100: the paper's choice for theta."""
    return dist.Gamma(2.0, 0.02, validate_args=False)


def wide_log_normal() -> dist.Distribution:
    """LogNormal(0, 3), for the theta of the normalized inverse Gaussian process."""
    return dist.LogNormal(0.0, 3.0, validate_args=False)


def negative_half_normal() -> dist.Distribution:
    """Normal(0, 5) below 0, for a negative sigma."""
    return dist.TruncatedNormal(0.0, 5.0, high=0.0, validate_args=False)
