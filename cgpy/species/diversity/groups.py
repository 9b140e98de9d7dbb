"""`compare`: every sample taken to one coverage, and the noise of each."""

from collections.abc import Iterable, Mapping

import numpy as np
from jaxtyping import Float
from scipy.special import ndtri

from cgpy.counts import is_missing
from cgpy.errors import ConvergenceWarning, DataWarning, InputError, silenced, warn
from cgpy.runtime.checks import tail_probabilities
from cgpy.runtime.progress import Progress, progress_callback
from cgpy.runtime.types import Numbers
from cgpy.species.diversity.comparison import HALVINGS, GroupComparison
from cgpy.species.diversity.estimates import (
    PerSample,
    Source,
    Surveys,
    checked_coverages,
    checked_orders,
    source_of,
)
from cgpy.species.rare.result import RareSpeciesFit
from cgpy.species.validation.splitting import Splitter
from cgpy.spectrum import Spectrum

# Where every sample seems complete, a coverage of 1 would be reached by chance or never.
_LARGEST_DEFAULT_COVERAGE = 0.9999
_NO_REPLICATES = (
    "each group has one sample, so the spread between samples is unknown: the intervals compare "
    "these very samples, and say nothing of the groups that they stand for"
)


def compare(
    batch: Spectrum | RareSpeciesFit,
    groups: Iterable[object] | Mapping[str, object],
    q: Numbers = 0,
    *,
    coverage: float | None = None,
    errors: str = "none",
    level: float = 0.9,
    progress: Progress = False,
) -> GroupComparison:
    """Compare the diversity of two or more groups of samples, at equal coverage.

    Each sample is rarefied or extrapolated to the same coverage, so that a deeper sample does not
    pass for a richer one. The interval for the difference of two groups' means is the wider of
    Student's and Welch's. It rests on the spread between the samples of a group, which is taken to
    be at least the uncertainty within them. The intervals of all the pairs hold together.

    If no group has two samples, each sample's noise is measured between random halves of it, and a
    warning says that only the samples are compared.

    Args:
        batch: The samples, of counts or incidences; or their fit from `fit_rare_species`.
        groups: The group of each sample, in order; or a dict or Series from the samples' names.
        q: The order of the Hill number, 0, 1 or 2; or a list of them.
        coverage: By default the largest that every sample reaches when at most doubled.
        errors: "none", "singletons" or "recurring", as for `fit_rare_species`.
        level: The probability that the intervals of all the pairs hold, for each order.
        progress: True to show the samples that are fitted, or a function of (done, total).

    Returns:
        The comparison. Its `summary()` has the differences, and `by_sample()` each sample's own.

    Raises:
        InputError: If a sample is empty, has no group or cannot reach the coverage, or if there
            are fewer than two groups.

    Example:
        Simulated samples of one community, of which the last three are five times as deep:

        >>> import numpy as np
        >>> import cgpy
        >>> rng = np.random.default_rng(0)
        >>> rates = rng.gamma(1, 2, 300)
        >>> batch = cgpy.Spectrum.from_counts(rng.poisson(np.outer([1, 1, 1, 5, 5, 5], rates)))
        >>> result = cgpy.compare(batch, ["shallow"] * 3 + ["deep"] * 3)
        >>> print(result.summary()["differs"].item())
        False
    """
    source = source_of(batch, errors)
    labels = _labels(source.sample, groups)
    names = source.sample.names or tuple(map(str, range(len(labels))))
    orders = checked_orders(q).ravel()
    _, upper_tail = tail_probabilities(level)
    given = None if coverage is None else checked_coverages(coverage)
    if not orders.size or (given is not None and given.ndim):
        raise InputError("compare needs at least one order q, and at most one coverage")
    target = None if given is None else float(given)
    _refuse_any(source.sample.n == 0, names, "is empty: leave it out")

    with progress_callback(progress, "samples") as callback:
        chunks = list(source.surveys(callback))
    if target is None:
        doubled = np.concatenate([chunk.coverages(2 * chunk.own_sizes) for chunk in chunks])
        _refuse_any(np.isnan(doubled), names, "has no species to fit: leave it out")
        target = min(float(doubled.min()), _LARGEST_DEFAULT_COVERAGE)
    sizes, estimates = _at_coverage(chunks, orders, np.full(len(names), target), level)
    _refuse_any(~np.isfinite(sizes), names, f"cannot reach a coverage of {target:g}")

    _, lower, upper = estimates
    variances = ((upper - lower) / (2 * ndtri(upper_tail))) ** 2
    if len(set(labels)) == len(labels):
        warn(_NO_REPLICATES)
        variances += estimates[0] ** 2 * _relative_noise(source, names, orders, sizes)
    return GroupComparison(
        names=names,
        groups=labels,
        q=tuple(orders.astype(int).tolist()),
        coverage=target,
        errors=source.options.errors,
        level=level,
        sizes=sizes,
        estimates=estimates,
        variances=variances,
    )


def _labels(batch: Spectrum, groups: Iterable[object] | Mapping[str, object]) -> tuple[str, ...]:
    """The group of each sample, as text."""
    if not batch.batch_shape:
        raise InputError("compare needs a batch of samples: see Spectrum.stack")
    if isinstance(groups, str | bytes | set) or not isinstance(groups, Iterable):
        raise InputError(f"groups must be a list or a dict, not {type(groups).__name__}")
    names = batch.names or tuple(map(str, range(len(batch))))
    # A Series is matched by its index, unless that only numbers its rows.
    is_numbered = type(getattr(groups, "index", None)).__name__ == "RangeIndex"
    if hasattr(groups, "items") and not is_numbered:
        by_name = {str(name): group for name, group in groups.items()}
        labels = [by_name.get(name) for name in names]
    else:
        labels = list(groups)
    if len(labels) != len(batch):
        raise InputError(f"there are {len(labels)} groups for {len(batch)} samples: give one each")
    _refuse_any(np.array([is_missing(label) for label in labels]), names, "has no group")
    texts = tuple(map(str, labels))
    if len(set(texts)) < 2:
        raise InputError("compare needs at least two groups")
    return texts


def _refuse_any(is_bad: np.ndarray, names: tuple[str, ...], fault: str) -> None:
    if is_bad.any():
        raise InputError(f"sample {names[np.argmax(is_bad)]!r} {fault}")


def _at_coverage(
    chunks: Iterable[Surveys], orders: np.ndarray, coverages: PerSample, level: float = 0.9
) -> tuple[PerSample, Float[np.ndarray, "3 samples orders"]]:
    """The size at which each sample reaches its coverage, and its Hill numbers there."""
    sizes, estimates = [], []
    for chunk in chunks:
        sizes.append(chunk.sizes_for(coverages[chunk.members]))
        estimates.append(chunk.hill_numbers(orders[None], sizes[-1][:, None], level))
    return np.concatenate(sizes), np.concatenate(estimates, axis=1)


def _relative_noise(
    source: Source, names: tuple[str, ...], orders: np.ndarray, sizes: PerSample
) -> Float[np.ndarray, "samples orders"]:
    """The variance of each sample's log diversity, if its survey were repeated.

    Two random halves of a sample are independent surveys of half its size. They are taken to the
    coverage that they have on average at half the sample's `sizes`, and the variance of their
    difference is then about four times the one wanted.
    """
    sample = source.sample
    effort = sample.n if sample.units is None else sample.units
    _refuse_any(effort < 2, names, "is too small to compare without replicates")
    stream = np.random.default_rng(0)
    halves = [half for one in sample for half in _halves(one, stream)]
    with silenced(DataWarning, ConvergenceWarning):
        chunks = list(Source(Spectrum.stack(halves), source.options).surveys())
    half_sizes = np.repeat(np.ceil(sizes / 2), 2 * HALVINGS)
    coverages = np.concatenate([chunk.coverages(half_sizes[chunk.members]) for chunk in chunks])
    targets = np.minimum(coverages.reshape(len(sample), -1).mean(1), _LARGEST_DEFAULT_COVERAGE)
    _, (means, _, _) = _at_coverage(chunks, orders, np.repeat(targets, 2 * HALVINGS))
    logs = np.log(means).reshape(len(sample), HALVINGS, 2, len(orders))
    variances = (np.diff(logs, axis=2) ** 2).mean((1, 2)) / 4
    # A half that cannot reach the coverage shows that the whole says too little about it.
    return np.where(np.isnan(variances), np.inf, variances)


def _halves(sample: Spectrum, stream: np.random.Generator) -> Iterable[Spectrum]:
    """Both halves of each of HALVINGS random splits, each as a batch of one, which may be empty."""
    if sample.units is None:
        splitter = Splitter(sample, int(sample.n) // 2)
        for train, test, species in (splitter(stream) for _ in range(HALVINGS)):
            for counts in (train, test):
                yield Spectrum.from_frequencies(counts, [species * (counts > 0)])
        return
    units = int(sample.units)
    frequencies = np.repeat(sample.frequency, sample.species)
    for _ in range(HALVINGS):
        first = stream.hypergeometric(frequencies, units - frequencies, units // 2)
        yield Spectrum.stack([Spectrum.from_incidence(first, units // 2)])
        yield Spectrum.stack([Spectrum.from_incidence(frequencies - first, units - units // 2)])
