"""`diversity` as a pure function of one sample."""

import jax.numpy as jnp

from cgpy.errors import InputError
from cgpy.runtime.checks import tail_probabilities
from cgpy.runtime.precision import standard_promotion
from cgpy.runtime.types import Numbers
from cgpy.runtime.xla.leaf_order import Ordered
from cgpy.species.bins import binned
from cgpy.species.diversity import hill
from cgpy.species.questions import estimate_at
from cgpy.species.rare import functional as rare
from cgpy.species.rare.model import counts_of
from cgpy.species.rare.options import checked_options
from cgpy.species.rare.settings import current_settings
from cgpy.species.samples import as_traced_sample
from cgpy.species.whole import posterior as whole
from cgpy.spectrum import Spectrum


@standard_promotion
def diversity(
    sample: Spectrum,
    q: Numbers = 0,
    size: Numbers | None = None,
    coverage: Numbers | None = None,
    errors: str = "none",
    *,
    level: float = 0.9,
) -> rare.Extrapolation:
    """Estimate the Hill numbers of the genuine species, as part of your own JAX program.

    The figures are those of `cgpy.diversity`, which describes them.

    Args:
        sample: One sample, which may be traced. For a batch, use `jax.vmap`.
        q: The order, 0, 1 or 2, or an array of them. It may be traced; any other order gives NaN.
        size: The number of observations or sampling units; by default the sample's own. It may be
            traced, and broadcasts against q.
        coverage: Instead of a size, the share of the genuine population to reach.
        errors: "none", "singletons" or "recurring". It cannot be traced.
        level: The probability of the central interval. It cannot be traced.

    Returns:
        A tuple with the fields `mean`, `lower` and `upper`, shaped like the arguments, and
        `status`, a `Code` as for `extrapolate`.

    Raises:
        InputError: If `sample` is not one `Spectrum`, or both `size` and `coverage` are given.

    Example:
        >>> import jax
        >>> import cgpy
        >>> from cgpy import functional as F
        >>> sample = cgpy.Spectrum.from_frequencies([1, 2, 3, 4, 9, 40], [30, 12, 7, 4, 2, 1])
        >>> found = jax.jit(F.diversity)(sample, 1, 100)
        >>> print(f"{found.mean:.1f} effective species, status {found.status}")
        24.5 effective species, status 0
    """
    options = checked_options(sample, errors)
    if size is not None and coverage is not None:
        raise InputError("give size or coverage, not both")
    tails = tail_probabilities(level)
    sample = as_traced_sample(sample, allow_incidence=True)
    settings = current_settings()
    if options.needs_whole_spectrum:
        shared = jnp.bool_(True), Ordered(None), whole.whole_settings(settings)
        checked = whole.checked_posterior(binned(sample, min_frequency=1), *shared)
    else:
        counts = counts_of(sample, settings)
        prior = options.contamination_probability(sample)
        checked = rare.checked_posterior(counts, prior, settings)

    survey = hill.Survey(sample.frequency, sample.species, checked.posterior, count_all=False)
    if coverage is not None:
        size = estimate_at(hill.size_for_coverage, survey, tails, coverage).mean
    figures = estimate_at(
        hill.hill_number, survey, tails, q, hill.OWN_SIZE if size is None else size
    )
    return rare.Extrapolation(*figures, status=rare.status_with_check(sample, checked))
