"""`fit_rare_species` and `extrapolate`: fitting a batch in chunks, and warning of trouble."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from cgpy.errors import DataWarning
from cgpy.inference.status import OK, Code, warn_unless_ok
from cgpy.results.estimate import Estimate
from cgpy.runtime.checks import whole_numbers
from cgpy.runtime.placement import Placement, place_job
from cgpy.runtime.progress import Progress, ProgressCallback, no_progress, progress_callback
from cgpy.runtime.types import Numbers
from cgpy.species.checking import rare_counts
from cgpy.species.questions import for_each_sample, rows_of_arguments
from cgpy.species.rare.functional import FEWEST_EFFECTIVE_POINTS, checked_posterior
from cgpy.species.rare.model import Counts
from cgpy.species.rare.result import RareSpeciesFit
from cgpy.species.rare.settings import current_settings
from cgpy.species.samples import EMPTY, as_batch, as_prior, per_sample, weak_data_notes
from cgpy.spectrum import Spectrum, require_spectrum

_CHUNK_SIZE = 128
_SENTENCES = {
    Code.OK: OK,
    Code.EMPTY: EMPTY,
    Code.IMPRECISE: f"the posterior has under {FEWEST_EFFECTIVE_POINTS} effective points, "
    "so its figures are rough",
}
_CHECK_FAILED = (
    "the rare frequencies do not have the rare-species model's shape, as happens when rare "
    "species were filtered out, so its predictions may be poor: see fit_rare_species(...).check()"
)


def fit_rare_species(
    sample: Spectrum, *, progress: Progress = False, device: Placement = None
) -> RareSpeciesFit:
    """Fit the rare-species model, whose predictions `extrapolate` gives.

    The model is this project's extension of the paper's: the same contaminated Gibbs shape, fitted
    to the species seen at most 10 times. Of the n p singletons expected, a share w is structural,
    and for r >= 2 the expected number of species seen r times is

        n p (1 - w) (1 - sigma)_{r-1} x^(r-1) / r!

    The posterior is averaged over a clean sample (w = 0) and a contaminated one. There is nothing
    to tune, and no random number is used. A warning says when the data tell little, or do not have
    the model's shape.

    Args:
        sample: One sample, or a batch in which each is fitted by itself.
        progress: True to show the samples that are done, or a function of (done, total).
        device: "cpu", "gpu", or one or more of `jax.devices()`. By default that of
            `jax.default_device`; without one, the CPU for a small job and JAX's backend otherwise.

    Returns:
        The posterior. An empty sample of a batch has a `status` that says so, and NaN answers.

    Raises:
        InputError: If `sample` is not a `Spectrum`, or is one sample that is empty.

    Example:
        >>> import cgpy
        >>> sample = cgpy.Spectrum.from_frequencies([1, 2, 3, 4, 9, 40], [30, 12, 7, 4, 2, 1])
        >>> fit = cgpy.fit_rare_species(sample)
        >>> print(fit.status, f"{fit.coverage().mean:.1f}")
        ok 0.8
    """
    samples = len(as_batch(sample))
    with place_job(device, samples), progress_callback(progress, "samples") as callback:
        (fit,) = fit_in_chunks_and_warn(sample, chunk_size=None, progress=callback)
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
        m: The number of further observations, or an array of them.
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
    require_spectrum(sample)
    rows = rows_of_arguments(arguments, sample.batch_shape, per_sample)

    estimates = []
    done = 0
    with place_job(device, len(rows[0])), progress_callback(progress, "samples") as callback:
        for fit in fit_in_chunks_and_warn(sample, progress=callback):
            own = [argument[done : done + len(fit)] for argument in rows]
            estimates.append(fit.predict(*own, level=level, per_sample=True))
            done += len(fit)
    # The first axis is (mean, lower, upper), and the second the samples.
    table = np.concatenate(estimates, axis=1)
    if not sample.batch_shape:
        table = table[:, 0]
    return Estimate(*table)


def fit_in_chunks(
    batch: Spectrum, chunk_size: int = _CHUNK_SIZE, progress: ProgressCallback = no_progress
) -> Iterator[tuple[RareSpeciesFit, Float[np.ndarray, " samples"]]]:
    """Each chunk's fit and the p-values of its check. Memory does not grow with the batch."""
    for start in range(0, max(len(batch), 1), chunk_size):

        def report(done: int, _: int, done_before: int = start) -> None:
            progress(done_before + done, len(batch))

        yield _fit_chunk(batch[start : start + chunk_size], report)


def fit_in_chunks_and_warn(
    sample: Spectrum, chunk_size: int | None = _CHUNK_SIZE, progress: ProgressCallback = no_progress
) -> Iterator[RareSpeciesFit]:
    """The fit of each chunk, and after the last chunk one warning for each kind of trouble.

    A `chunk_size` of None makes one chunk. One sample is fitted as a batch of one, but if it is
    empty that is an error.
    """
    batch = as_batch(sample)
    statuses: list[str] = []
    fails_check: list[bool] = []
    for fit, p_values in fit_in_chunks(batch, chunk_size or max(len(batch), 1), progress):
        statuses.extend(fit.status)
        # Bonferroni's bound, since in a large batch some samples would fail by chance.
        fails_check.extend(p_values * len(batch) < fit._settings.alarm)
        yield fit

    # Data that say little under the paper's default prior say little under this model too.
    notes = weak_data_notes(batch, as_prior(None))
    notes[np.array(fails_check, bool)] = _CHECK_FAILED
    warn_unless_ok(per_sample(sample, np.array(statuses, object)), sample.names)
    warn_unless_ok(per_sample(sample, notes), sample.names, DataWarning)


def _fit_chunk(
    batch: Spectrum, progress: ProgressCallback
) -> tuple[RareSpeciesFit, Float[np.ndarray, " samples"]]:
    """The fit, and the p-value of each sample's check."""
    settings = current_settings()
    counts = Counts(np.asarray(batch.n, float), rare_counts(batch, settings.largest_frequency))
    posterior, codes, p_values = for_each_sample(
        checked_posterior, counts, settings, progress=progress
    )
    fit = RareSpeciesFit(
        sample=batch,
        points=posterior.parameters._asdict(),
        weights=posterior.weights,
        status=np.array([_SENTENCES[code] for code in codes], object),
        settings=settings.to_record(),
    )
    return fit, p_values
