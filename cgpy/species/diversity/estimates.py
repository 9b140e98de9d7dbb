"""`diversity`, and what it shares with the curve and the comparison: a batch, fitted in chunks."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from cgpy.errors import InputError, warn
from cgpy.results.estimate import Estimate
from cgpy.runtime.checks import tail_probabilities, whole_numbers
from cgpy.runtime.placement import Placement, place_job
from cgpy.runtime.progress import Progress, ProgressCallback, no_progress, progress_callback
from cgpy.runtime.types import Numbers
from cgpy.species.diversity import hill
from cgpy.species.questions import Question, ask, rows_of_arguments
from cgpy.species.rare.fit import fit_in_chunks_and_warn
from cgpy.species.rare.options import Options, checked_options
from cgpy.species.rare.result import RareSpeciesFit
from cgpy.species.samples import as_batch
from cgpy.spectrum import Spectrum

PerSample = Float[np.ndarray, "#samples ..."]

UNREACHABLE = "no sample size reaches some of these coverages, so their figures are NaN"


class Surveys(NamedTuple):
    """Some samples of a batch with their posteriors. Every argument has a row for each of them."""

    members: slice
    arrays: hill.Survey
    own_sizes: Float[np.ndarray, " samples"]

    def hill_numbers(self, q: PerSample, sizes: PerSample, level: float) -> Estimate:
        return self._ask(hill.hill_number, q, sizes, level=level)

    def coverages(self, sizes: PerSample) -> PerSample:
        return self._ask(hill.expected_coverage, sizes).mean

    def sizes_for(self, coverages: PerSample) -> PerSample:
        return self._ask(hill.size_for_coverage, coverages).mean

    def _ask(self, question: Question, *arguments: PerSample, level: float = 0.9) -> Estimate:
        batch_shape = self.own_sizes.shape
        return ask(question, self.arrays, batch_shape, *arguments, level=level, per_sample=True)


class Source(NamedTuple):
    """Samples that are to be fitted with some options, or that have a fit already.

    With `count_all`, the model's contaminants count as species.
    """

    sample: Spectrum
    options: Options
    fit: RareSpeciesFit | None = None
    count_all: bool = False

    @property
    def samples(self) -> int:
        return int(np.prod(self.sample.batch_shape))

    def surveys(self, progress: ProgressCallback = no_progress) -> Iterator[Surveys]:
        """The samples in chunks, and after the last of them any warning about the fit."""
        if self.fit is not None:
            yield self._surveys_of(self.fit, start=0)
            self.fit._warn_of_misfit()
            return
        start = 0
        for fit in fit_in_chunks_and_warn(self.sample, self.options, progress=progress):
            yield self._surveys_of(fit, start)
            start += len(fit)

    def _surveys_of(self, fit: RareSpeciesFit, start: int) -> Surveys:
        batch = as_batch(fit.sample, allow_incidence=True).padded()
        count_all = np.full(len(batch), self.count_all)
        arrays = hill.Survey(1.0 * batch.frequency, 1.0 * batch.species, fit._posteriors, count_all)
        own_sizes = batch.n if batch.units is None else batch.units
        # A fit with missing classes has restored their observations.
        own_sizes = np.ravel(fit.points.get("size", own_sizes)).astype(float)
        return Surveys(slice(start, start + len(batch)), arrays, own_sizes)


def source_of(sample: Spectrum | RareSpeciesFit, errors: str) -> Source:
    """Check the arguments of those names. A fit has its own errors."""
    if not isinstance(sample, RareSpeciesFit):
        return Source(sample, checked_options(sample, errors))
    if errors not in ("none", sample.errors):
        raise InputError(f"errors is {errors!r}, but the fit was made with {sample.errors!r}")
    left_out = getattr(sample, "min_frequency", 1), getattr(sample, "error_rate", None)
    return Source(sample.sample, Options(sample.errors, *left_out), fit=sample)


def checked_orders(q: Numbers) -> Float[np.ndarray, "..."]:
    """The option q as floats."""
    orders = np.asarray(q)
    if orders.dtype.kind not in "fiu" or not np.isin(orders, hill.ORDERS).all():
        raise InputError(f"q must be 0, 1 or 2; got {q!r}")
    return orders.astype(float)


def checked_coverages(coverage: Numbers) -> Float[np.ndarray, "..."]:
    """The option `coverage` as floats."""
    targets = np.asarray(coverage)
    if targets.dtype.kind not in "fiu" or not np.all((targets > 0) & (targets < 1)):
        raise InputError(f"coverage must lie strictly between 0 and 1; got {coverage!r}")
    return targets.astype(float)


def diversity(
    sample: Spectrum | RareSpeciesFit,
    q: Numbers = 0,
    size: Numbers | None = None,
    coverage: Numbers | None = None,
    errors: str = "none",
    *,
    level: float = 0.9,
    per_sample: bool = False,
    progress: Progress = False,
    device: Placement = None,
) -> Estimate:
    """Estimate the Hill numbers of the genuine species, in the sample or at another size.

    Where the species have the shares p_i of a sample, its Hill number of order q is

        (sum p_i^q)^(1 / (1 - q))

    That is the number of species for q = 0, the exponential of Shannon's entropy for q = 1, and the
    inverse of Simpson's index for q = 2. Below the sample's size they are the rarefied numbers of
    iNEXT, and beyond it they come from the rare-species model.

    Args:
        sample: One sample or a batch, of counts or incidences. Or a fit from `fit_rare_species`,
            whose own options then apply.
        q: The order, 0, 1 or 2; or an array of them, which broadcasts against `size` or `coverage`.
        size: The number of observations, the spurious ones too; for incidence data, that of
            sampling units. By default the sample's own.
        coverage: Instead of a size, the share of the genuine population that the species found
            should make up. Each sample is taken to the least size that reaches it.
        errors: "none", "singletons" or "recurring", as for `fit_rare_species`.
        level: The probability of the central interval. It takes the sample as given: it is for a
            random subsample, or for this sample once it has grown. So without errors it closes at
            the sample's own size. To compare surveys, use `compare`.
        per_sample: Whether each sample of a batch has its own arguments, along the first axis.
        progress: True to show the samples that are fitted, or a function of (done, total).
        device: As for `fit_rare_species`.

    Returns:
        The posterior mean and interval, with the batch's shape followed by that of the arguments.
        An empty sample of a batch, or a coverage that no size reaches, has NaN and a warning.

    Raises:
        InputError: If both `size` and `coverage` are given, or an argument is out of range.

    Example:
        >>> import cgpy
        >>> sample = cgpy.Spectrum.from_frequencies([1, 2, 3, 4, 9, 40], [30, 12, 7, 4, 2, 1])
        >>> print(cgpy.diversity(sample, [0, 1, 2]).mean.round(1))
        [56.  28.  11.3]
        >>> print(cgpy.diversity(sample, 0, size=[50, 300]).mean.round())
        [28. 79.]
    """
    source = source_of(sample, errors)
    tail_probabilities(level)
    if size is not None and coverage is not None:
        raise InputError("give size or coverage, not both")
    if coverage is not None:
        places = checked_coverages(coverage)
    else:
        places = np.array(hill.OWN_SIZE) if size is None else whole_numbers("size", size)
    batch_shape = source.sample.batch_shape
    orders, places = rows_of_arguments([checked_orders(q), places], batch_shape, per_sample)

    table = np.empty((len(Estimate._fields), *orders.shape))
    with place_job(device, source.samples), progress_callback(progress, "samples") as callback:
        for surveys in source.surveys(callback):
            own = surveys.members
            if coverage is not None:
                places[own] = surveys.sizes_for(places[own])
            table[:, own] = surveys.hill_numbers(orders[own], places[own], level)
    if np.isinf(places).any():
        warn(UNREACHABLE)
    return Estimate(*(table if batch_shape else table[:, 0]))
