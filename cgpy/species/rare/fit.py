"""`fit_rare_species` and `extrapolate`: fitting a batch in chunks, and warning of trouble."""

from collections.abc import Iterator

import numpy as np

from cgpy.errors import DataWarning
from cgpy.inference.status import OK, warn_unless_ok
from cgpy.results.estimate import Estimate
from cgpy.runtime.batching import map_rows
from cgpy.runtime.placement import Placement, place_job
from cgpy.runtime.progress import Progress, ProgressCallback, no_progress, progress_callback
from cgpy.runtime.types import Numbers
from cgpy.species.checking import rare_counts
from cgpy.species.rare.importance_sampling import weighted_posterior
from cgpy.species.rare.model import Counts
from cgpy.species.rare.result import RareSpeciesFit
from cgpy.species.rare.settings import current_settings
from cgpy.species.samples import EMPTY, as_batch, as_prior, per_sample, weak_data_notes
from cgpy.spectrum import Spectrum

_CHUNK_SIZE = 128
_FEWEST_EFFECTIVE_POINTS = 200
_TOO_FEW_POINTS = (
    f"the posterior has under {_FEWEST_EFFECTIVE_POINTS} effective points, so its figures are rough"
)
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
    samples = len(as_batch(sample))
    with place_job(device, samples), progress_callback(progress, "samples") as callback:
        chunks = fit_in_chunks_and_warn(sample, progress=callback)
        estimates = [fit.predict(m, frequency, level=level) for fit in chunks]
    # The first axis is (mean, lower, upper), and the second the samples.
    table = np.concatenate(estimates, axis=1)
    if not sample.batch_shape:
        table = table[:, 0]
    return Estimate(*table)


def fit_in_chunks(
    batch: Spectrum, chunk_size: int = _CHUNK_SIZE, progress: ProgressCallback = no_progress
) -> Iterator[RareSpeciesFit]:
    """Fit a batch one chunk at a time, so that memory does not grow with it."""
    for start in range(0, len(batch), chunk_size):

        def report(done: int, _: int, done_before: int = start) -> None:
            progress(done_before + done, len(batch))

        yield _fit_chunk(batch[start : start + chunk_size], report)


def fit_in_chunks_and_warn(
    sample: Spectrum, chunk_size: int | None = _CHUNK_SIZE, progress: ProgressCallback = no_progress
) -> Iterator[RareSpeciesFit]:
    """As `fit_in_chunks`, and after the last chunk one warning for each kind of trouble.

    A `chunk_size` of None makes one chunk. One sample is fitted as a batch of one, but if it is
    empty that is an error.
    """
    batch = as_batch(sample)
    statuses: list[str] = []
    fails_check: list[bool] = []
    for fit in fit_in_chunks(batch, chunk_size or len(batch), progress):
        statuses.extend(fit.status)
        # Bonferroni's bound, since in a large batch some samples would fail by chance.
        alarm = fit._settings.alarm / len(batch)
        fails_check.extend(fit._p_value((i,)) < alarm for i in range(len(fit)))
        yield fit

    # Data that say little under the paper's default prior say little under this model too.
    notes = weak_data_notes(batch, as_prior(None))
    notes[fails_check] = _CHECK_FAILED
    warn_unless_ok(per_sample(sample, np.array(statuses, object)), sample.names)
    warn_unless_ok(per_sample(sample, notes), sample.names, DataWarning)


def _fit_chunk(batch: Spectrum, progress: ProgressCallback) -> RareSpeciesFit:
    settings = current_settings()
    counts = Counts(np.asarray(batch.n, float), rare_counts(batch, settings.largest_frequency))
    posterior = map_rows(weighted_posterior, counts, settings, progress=progress)

    is_empty = batch.n == 0
    has_enough_points = posterior.effective_points >= _FEWEST_EFFECTIVE_POINTS
    status = np.full(len(batch), _TOO_FEW_POINTS, dtype=object)
    status[has_enough_points] = OK
    status[is_empty] = EMPTY
    return RareSpeciesFit(
        sample=batch,
        points=posterior.parameters._asdict(),
        weights=np.where(is_empty[:, None], np.nan, posterior.weights),
        status=status,
        settings=settings.to_record(),
    )
