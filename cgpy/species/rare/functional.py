"""The rare-species model as pure functions of one sample, which `fit.py` maps over a batch."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from cgpy.inference.status import Code, first_code
from cgpy.runtime.checks import tail_probabilities
from cgpy.runtime.precision import standard_promotion
from cgpy.runtime.types import Numbers, Numeric, Scalar
from cgpy.species.filtering import looks_filtered
from cgpy.species.questions import estimate_at
from cgpy.species.rare import checking, future
from cgpy.species.rare.importance_sampling import weighted_posterior
from cgpy.species.rare.model import Counts, counts_of
from cgpy.species.rare.options import DEFAULT
from cgpy.species.rare.settings import Settings, current_settings
from cgpy.species.samples import as_traced_sample
from cgpy.spectrum import Spectrum

FEWEST_EFFECTIVE_POINTS = 200
# Beyond this, the rounding of the log posterior in float32 is over a hundredth.
LARGEST_FLOAT32_SAMPLE = 100_000


class CheckedPosterior(NamedTuple):
    """One sample's posterior, the code of its computation, and the p-value of its check."""

    posterior: Any
    status: Int[Array, "*samples"]
    p_value: Float[Array, "*samples"]


class Extrapolation(NamedTuple):
    """An `Estimate` in JAX arrays, with a `Code` that says whether to trust it.

    Attributes:
        mean: The posterior mean.
        lower, upper: The ends of the central interval.
        status: An integer, which is 0 if nothing went wrong.

    Example:
        >>> import jax
        >>> import cgpy
        >>> from cgpy import functional as F
        >>> sample = cgpy.Spectrum.from_frequencies([1, 2, 3, 4, 9, 40], [30, 12, 7, 4, 2, 1])
        >>> mean, lower, upper, status = jax.jit(F.extrapolate)(sample, 50)
        >>> print(lower < mean < upper, F.Code(int(status)).name)
        True OK
    """

    mean: Float[Array, "..."]
    lower: Float[Array, "..."]
    upper: Float[Array, "..."]
    status: Int[Array, ""]


def checked_posterior(
    counts: Counts[Array], contamination_probability: Numeric, settings: Settings
) -> CheckedPosterior:
    """Fit one sample, which is contaminated with that prior probability."""
    posterior = weighted_posterior(counts, contamination_probability, settings)
    effective_points: Scalar = 1 / jnp.sum(posterior.weights**2)
    in_float32 = posterior.weights.dtype == jnp.float32
    faults = {
        Code.EMPTY: counts.n == 0,
        Code.NEEDS_FLOAT64: in_float32 & (counts.n > LARGEST_FLOAT32_SAMPLE),
        Code.IMPRECISE: ~(effective_points >= FEWEST_EFFECTIVE_POINTS),
    }
    return CheckedPosterior(posterior, first_code(faults), checking.p_value(posterior))


@standard_promotion
def extrapolate(
    sample: Spectrum, m: Numbers, frequency: Numbers | None = None, *, level: float = 0.9
) -> Extrapolation:
    """Predict the new species in m further observations, as part of your own JAX program.

    The figures are those of `cgpy.extrapolate`, whose model `cgpy.fit_rare_species` describes.

    Args:
        sample: One sample, which may be traced. For a batch, use `jax.vmap`.
        m: The number of further observations, or an array of them. It may be traced.
        frequency: If given, count only the new species that are seen this many times. It
            broadcasts against m.
        level: The probability of the central interval. It cannot be traced.

    Returns:
        A tuple with the fields `mean`, `lower` and `upper`, shaped like m, and `status`, a `Code`.
        That is MISFIT for a sample that fails the model's check at the 5% level, or whose
        singletons seem to have been filtered out.

    Raises:
        InputError: If `sample` is not one `Spectrum`. Its counts never cause an error.

    Example:
        >>> import jax
        >>> import cgpy
        >>> from cgpy import functional as F
        >>> sample = cgpy.Spectrum.from_frequencies([1, 2, 3, 4, 9, 40], [30, 12, 7, 4, 2, 1])
        >>> found = jax.jit(F.extrapolate)(sample, 50)
        >>> print(f"{found.mean:.0f} new species, status {found.status}")
        9 new species, status 0
    """
    sample = as_traced_sample(sample, allow_incidence=True)
    settings = current_settings()
    prior = DEFAULT.contamination_probability(sample)
    checked = checked_posterior(counts_of(sample, settings), prior, settings)
    posterior = checked.posterior
    tails = tail_probabilities(level)
    if frequency is None:
        figures = estimate_at(future.new_species, posterior, tails, m)
    else:
        figures = estimate_at(future.new_with_frequency, posterior, tails, m, frequency)
    return Extrapolation(*figures, status=status_with_check(sample, checked))


def status_with_check(sample: Spectrum, checked: CheckedPosterior) -> Int[Array, ""]:
    """The code of the computation; or MISFIT if that went well, but the model does not apply."""
    misses = (checked.p_value < checked.posterior.settings.alarm) | looks_filtered(sample)
    return jnp.where(checked.status == Code.OK, first_code({Code.MISFIT: misses}), checked.status)
