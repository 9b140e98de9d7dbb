"""`fit_rare_species` and `extrapolate`: fitting a batch in chunks, and warning of trouble."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float
from numpyro.distributions import Distribution

from cgpy.errors import DataWarning, InputError
from cgpy.inference.status import OK, Code, warn_unless_ok
from cgpy.results.estimate import Estimate
from cgpy.runtime.checks import whole_numbers
from cgpy.runtime.placement import Placement, place_job
from cgpy.runtime.progress import Progress, ProgressCallback, no_progress, progress_callback
from cgpy.runtime.types import Numbers
from cgpy.runtime.xla.leaf_order import Ordered
from cgpy.species.bins import binned
from cgpy.species.filtering import FILTERED
from cgpy.species.questions import for_each_sample, rows_of_arguments
from cgpy.species.rare import future
from cgpy.species.rare.functional import FEWEST_EFFECTIVE_POINTS, checked_posterior
from cgpy.species.rare.model import counts_of
from cgpy.species.rare.options import DEFAULT, Options, checked_options
from cgpy.species.rare.result import RareSpeciesFit
from cgpy.species.rare.settings import current_settings
from cgpy.species.samples import EMPTY, as_batch, as_prior, per_sample, weak_data_notes
from cgpy.species.whole import posterior as whole
from cgpy.species.whole.result import WholeSpectrumFit
from cgpy.spectrum import Spectrum, require_spectrum

_CHUNK_SIZE = 128
_SENTENCES = {
    Code.OK: OK,
    Code.EMPTY: EMPTY,
    Code.IMPRECISE: f"the posterior has under {FEWEST_EFFECTIVE_POINTS} effective points, "
    "so its figures are rough",
}
_NOTHING_TRUSTED = "no species was seen min_frequency times or more"
_WHOLE_SENTENCES = {
    Code.OK: OK,
    Code.EMPTY: _NOTHING_TRUSTED,
    Code.IMPRECISE: "the posterior's points did not settle, so its figures are rough",
}

Chunk = tuple[RareSpeciesFit, Float[np.ndarray, " samples"]]
"""The fit of some samples, and the p-value of each one's check."""


def fit_rare_species(
    sample: Spectrum,
    *,
    errors: str = "singletons",
    min_frequency: int = 1,
    error_rate: tuple[float, float] | Distribution | None = None,
    progress: Progress = False,
    device: Placement = None,
) -> RareSpeciesFit:
    """Fit the rare-species model, whose predictions `extrapolate` gives.

    The model is this project's extension of the paper's: the same contaminated Gibbs shape, fitted
    to the species seen at most 10 times. Of the n p singletons expected, a share w is structural,
    and for r >= 2 the expected number of species seen r times is

        n p (1 - w) (1 - sigma)_{r-1} x^(r-1) / r!

    With errors that recur, or with `min_frequency`, that shape is stretched over the whole
    spectrum, and the errors have a spectrum of their own: see `WholeSpectrumFit`. There is nothing
    to tune and no seed. A warning says when the data tell little, or do not have the model's shape.

    Args:
        sample: One sample, or a batch in which each is fitted by itself. It may be incidence data,
            except with errors that recur or with `min_frequency`.
        errors: "singletons" averages over a clean sample (w = 0) and one with the paper's
            contaminants, which are only ever seen once. "none" takes every species for genuine.
            "recurring" is for sequencing, typing and the like, where errors are known to occur and
            the same one may be seen several times.
        min_frequency: Species seen fewer times than this, at most 10, were removed or are not to be
            trusted. They are left out, and the fit estimates the genuine ones.
        error_rate: With errors that recur, what you know of the share of the observations that
            belong to spurious species: a range (low, high) that holds it with probability 0.9, or a
            NumPyro distribution. By default the range is about 0.2% to 70%.
        progress: True to show the samples that are done, or a function of (done, total).
        device: "cpu", "gpu", or one or more of `jax.devices()`. By default that of
            `jax.default_device`; without one, the CPU for a small job and JAX's backend otherwise.

    Returns:
        The posterior. An empty sample of a batch has a `status` that says so, and NaN answers.

    Raises:
        InputError: If `sample` is not a `Spectrum`, or is one sample that is empty, or if an
            option is out of range.

    Example:
        >>> import cgpy
        >>> sample = cgpy.Spectrum.from_frequencies([1, 2, 3, 4, 9, 40], [30, 12, 7, 4, 2, 1])
        >>> fit = cgpy.fit_rare_species(sample)
        >>> print(fit.status, f"{fit.coverage().mean:.1f}")
        ok 0.8
    """
    options = checked_options(sample, errors, min_frequency, error_rate)
    samples = len(as_batch(sample, allow_incidence=True))
    with place_job(device, samples), progress_callback(progress, "samples") as callback:
        (fit,) = fit_in_chunks_and_warn(sample, options, chunk_size=None, progress=callback)
    return fit if sample.batch_shape else fit[0]


def extrapolate(
    sample: Spectrum,
    m: Numbers,
    frequency: Numbers | None = None,
    *,
    level: float = 0.9,
    per_sample: bool = False,
    progress: Progress = False,
    device: Placement = None,
) -> Estimate:
    """Predict the new species in m further observations. This is the recommended prediction.

    It equals `fit_rare_species(sample).predict(m, frequency)`, where the formulas are, but keeps no
    posterior, so a large batch takes little memory. The paper's own prediction is
    `fit_species(sample).predict(m, frequency)`.

    Args:
        sample: One sample, or a batch.
        m: The number of further observations, or an array of them. For incidence data, that of
            further sampling units.
        frequency: If given, count only the new species that are seen this many times. It
            broadcasts against m.
        level: The probability of the central interval, which includes the randomness of the
            future sample.
        per_sample: Whether each sample of a batch has its own m, along the first axis, as in
            `extrapolate(batch, batch.n, per_sample=True)`. Otherwise every sample is asked for
            every m.
        progress: True to show the samples that are fitted, or a function of (done, total).
        device: "cpu", "gpu", or one or more of `jax.devices()`. By default that of
            `jax.default_device`; without one, the CPU for a small job and JAX's backend otherwise.

    Returns:
        The posterior mean and interval, with the batch's shape followed by that of m and
        `frequency`. An empty sample of a batch has NaN.

    Raises:
        InputError: If m or `frequency` is not a whole number, or they do not broadcast.

    Example:
        >>> import cgpy
        >>> sample = cgpy.Spectrum.from_frequencies([1, 2, 3, 4, 9, 40], [30, 12, 7, 4, 2, 1])
        >>> print(cgpy.extrapolate(sample, [10, 50]).mean.round())
        [2. 9.]
    """
    arguments = [whole_numbers("m", m)]
    if frequency is not None:
        arguments.append(whole_numbers("frequency", frequency, 1))
    require_spectrum(sample, allow_incidence=True)
    question = future.new_species if frequency is None else future.new_with_frequency
    rows = rows_of_arguments(arguments, sample.batch_shape, per_sample)

    estimates = []
    done = 0
    with place_job(device, len(rows[0])), progress_callback(progress, "samples") as callback:
        for fit in fit_in_chunks_and_warn(sample, progress=callback):
            own = [argument[done : done + len(fit)] for argument in rows]
            estimates.append(fit._quietly_ask(question, *own, level=level, per_sample=True))
            done += len(fit)
    # The first axis is (mean, lower, upper), and the second the samples.
    table = np.concatenate(estimates, axis=1)
    if not sample.batch_shape:
        table = table[:, 0]
    return Estimate(*table)


def fit_in_chunks(
    batch: Spectrum,
    options: Options = DEFAULT,
    chunk_size: int = _CHUNK_SIZE,
    progress: ProgressCallback = no_progress,
) -> Iterator[Chunk]:
    """Fit a batch one chunk at a time, so that memory does not grow with it."""
    fit_chunk = _fit_whole_spectra if options.needs_whole_spectrum else _fit_rare_classes
    for start in range(0, max(len(batch), 1), chunk_size):

        def report(done: int, _: int, done_before: int = start) -> None:
            progress(done_before + done, len(batch))

        yield fit_chunk(batch[start : start + chunk_size], options, report)


def fit_in_chunks_and_warn(
    sample: Spectrum,
    options: Options = DEFAULT,
    chunk_size: int | None = _CHUNK_SIZE,
    progress: ProgressCallback = no_progress,
) -> Iterator[RareSpeciesFit]:
    """The fit of each chunk, and after the last chunk one warning for each kind of trouble.

    A `chunk_size` of None makes one chunk. One sample is fitted as a batch of one, but if it is
    empty that is an error.
    """
    batch = as_batch(sample, allow_incidence=True)
    statuses: list[str] = []
    doubts: list[str] = []
    for fit, p_values in fit_in_chunks(batch, options, chunk_size or max(len(batch), 1), progress):
        if not sample.batch_shape and fit.status[0] in (EMPTY, _NOTHING_TRUSTED):
            raise InputError(fit.status[0])
        statuses.extend(fit.status)
        doubts.extend(fit._doubts(p_values, len(batch)))
        yield fit

    # Data that say little under the paper's default prior say little under this model too.
    notes = weak_data_notes(batch, as_prior(None))
    notes = np.where(
        (np.array(doubts) != OK) | (notes == FILTERED), np.array(doubts, object), notes
    )
    warn_unless_ok(per_sample(sample, notes), sample.names, DataWarning)
    warn_unless_ok(per_sample(sample, np.array(statuses, object)), sample.names)


def _fit_rare_classes(batch: Spectrum, options: Options, progress: ProgressCallback) -> Chunk:
    settings = current_settings()
    shared = np.float64(options.contamination_probability(batch)), settings
    posterior, codes, p_values = for_each_sample(
        checked_posterior, counts_of(batch, settings), *shared, progress=progress
    )
    fit = RareSpeciesFit(
        sample=batch,
        points=posterior.parameters._asdict(),
        weights=posterior.weights,
        status=np.array([_SENTENCES[code] for code in codes], object),
        settings=settings.to_record(),
        errors=options.errors,
    )
    return fit, p_values


def _fit_whole_spectra(batch: Spectrum, options: Options, progress: ProgressCallback) -> Chunk:
    settings = whole.whole_settings(current_settings())
    shared = np.bool_(options.errors == "recurring"), Ordered(options.error_rate), settings
    posterior, codes, p_values = for_each_sample(
        whole.checked_posterior, binned(batch, options.min_frequency), *shared, progress=progress
    )
    status = np.array([_WHOLE_SENTENCES[code] for code in codes], object)
    status[batch.n == 0] = EMPTY
    fit = WholeSpectrumFit(
        sample=batch,
        points=posterior.points._asdict(),
        weights=posterior.weights,
        status=status,
        settings=settings.to_record(),
        errors=options.errors,
        min_frequency=options.min_frequency,
        error_rate=options.error_rate,
    )
    return fit, p_values
