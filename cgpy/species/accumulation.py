"""One curve of species against effort: exact rarefaction below the sample, extrapolation above."""

from collections.abc import Callable, Iterable
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import ndtri

from cgpy.errors import InputError, warn
from cgpy.numerics.quantiles import skewed_quantile
from cgpy.numerics.special import rising_slope
from cgpy.runtime.checks import LARGEST_EXACT_FLOAT, tail_probabilities, whole_numbers
from cgpy.runtime.padding import padded_size
from cgpy.runtime.precision import double_precision
from cgpy.runtime.progress import Progress, progress_callback
from cgpy.runtime.types import Numbers
from cgpy.species.rare.fit import fit_in_chunks_and_warn
from cgpy.species.rare.result import RareSpeciesFit
from cgpy.species.samples import as_batch
from cgpy.spectrum import Spectrum

if TYPE_CHECKING:
    import pandas as pd

# By default the curve takes this many steps up to the sample's size, and as many beyond it.
_DEFAULT_STEPS = 20


class CurvePoint(NamedTuple):
    """One row of the table that `accumulation_curve` returns."""

    size: float
    species: float
    lower: float
    upper: float
    coverage: float
    kind: str


def accumulation_curve(
    sample: Spectrum,
    sizes: Numbers | None = None,
    *,
    coverage: Numbers | None = None,
    level: float = 0.9,
    progress: Progress = False,
) -> "pd.DataFrame":
    """Tabulate the species and coverage expected at other sample sizes, or at given coverages.

    Samples of unequal effort can then be compared at one size, or at one coverage. Below the
    sample's size n the curve is Hurlbert's rarefaction: a random subsample of size s misses a
    species that was seen r times with chance C(n - r, s) / C(n, s). Above n it is `extrapolate`.

    Args:
        sample: One sample, or a batch.
        sizes: Numbers of observations in all. By default about 40, from 1 to twice each sample's.
        coverage: Instead of sizes, shares of the population. Each sample is taken to the least
            size at which its expected coverage reaches each of them.
        level: The probability of each central interval. It is for the species of a random
            subsample, or of this sample once it has grown, so it closes at the sample's own size.
        progress: True to show the samples that are done, or a function of (done, total).

    Returns:
        A row for each sample and point, with the columns `size`, `species`, `lower`, `upper`,
        `coverage` and `kind`. The kind is "rarefied", "observed" or "extrapolated"; or, with NaN,
        "unreachable" or "empty". A batch has a first column `sample`.

    Raises:
        InputError: If both `sizes` and `coverage` are given, or either is out of range.

    Example:
        >>> import cgpy
        >>> sample = cgpy.Spectrum.from_frequencies([1, 2, 3, 4, 9, 40], [30, 12, 7, 4, 2, 1])
        >>> curve = cgpy.accumulation_curve(sample, [50, 149, 200])
        >>> print(curve[["size", "species", "kind"]].round())
            size  species          kind
        0   50.0     28.0      rarefied
        1  149.0     56.0      observed
        2  200.0     66.0  extrapolated
    """
    import pandas as pd

    batch = as_batch(sample)
    tail_probabilities(level)
    if sizes is not None and coverage is not None:
        raise InputError("give sizes or coverage, not both")
    given_sizes = None if sizes is None else whole_numbers("sizes", sizes).ravel()
    targets = None if coverage is None else _checked_coverages(coverage)

    def sizes_for(fit: RareSpeciesFit) -> Iterable[float]:
        if targets is not None:
            return [_size_for_coverage(fit, target) for target in targets]
        if given_sizes is not None:
            return given_sizes
        steps = np.linspace(0, 2 * fit.sample.n, 2 * _DEFAULT_STEPS + 1)
        return np.unique(np.maximum(steps.round(), 1))

    curves = []
    with progress_callback(progress, "samples") as callback:
        for fit in chain.from_iterable(fit_in_chunks_and_warn(sample)):
            curves.append([_curve_point(fit, size, level) for size in sizes_for(fit)])
            callback(len(curves), len(batch))

    table = pd.DataFrame(list(chain.from_iterable(curves)), columns=CurvePoint._fields)
    if (table["kind"] == "unreachable").any():
        warn("no sample size reaches some of these coverages: contaminants are always new")
    if sample.batch_shape:
        labels = batch.names or range(len(batch))
        table.insert(0, "sample", np.repeat(labels, [len(curve) for curve in curves]))
    return table


def _checked_coverages(coverage: Numbers) -> Float[np.ndarray, " targets"]:
    targets = np.ravel(coverage)
    if targets.dtype.kind not in "fiu" or not np.all((targets > 0) & (targets < 1)):
        raise InputError(f"coverage must lie strictly between 0 and 1; got {coverage!r}")
    return targets


def _curve_point(fit: RareSpeciesFit, size: float, level: float) -> CurvePoint:
    """One sample's curve at `size`, which is infinite for a coverage that no size reaches."""
    n = float(fit.sample.n)
    if n == 0:
        return CurvePoint(size, np.nan, np.nan, np.nan, np.nan, "empty")
    if np.isinf(size):
        return CurvePoint(size, np.nan, np.nan, np.nan, np.nan, "unreachable")
    if size < n:
        return _rarefied(fit.sample, size, level)

    new_species = fit.predict(size - n, level=level)
    species, lower, upper = (float(fit.sample.k + new) for new in new_species)
    # The model smooths the singletons, which must not make the coverage dip where the curves join.
    good_turing = float(1 - fit.sample.m1 / n)
    coverage = max(float(fit.coverage(size - n).mean), good_turing)
    kind = "extrapolated" if size > n else "observed"
    return CurvePoint(size, species, lower, upper, coverage, kind)


def _rarefied(sample: Spectrum, size: float, level: float = 0.9) -> CurvePoint:
    """The species in a random subsample of s = `size` of the n observations.

    With q = C(n - r, s) / C(n, s) for a species seen r times, and sums over the species,

        mean = sum (1 - q)
        P(the next observation is new) = sum r q / (n - s) = 1 - coverage
        variance = sum q (1 - q) - s (1 - s / n) P(new)^2

    The first two are exact. The variance is that of independent species, less its regression on
    the subsample's size, which is fixed.
    """
    n = float(sample.n)
    r = sample.frequency.astype(float)
    species = sample.species.astype(float)
    log_missed = _log_chance_missed(n, r, size)
    missed = np.exp(log_missed)
    found = -np.expm1(log_missed)

    mean = species @ found
    chance_of_new = species @ (r * missed) / (n - size)
    independent_variance = species @ (missed * found)
    variance = max(independent_variance - size * (1 - size / n) * chance_of_new**2, 0)

    # The skew is the third cumulant over the second.
    if chance_of_new > 0.5:
        # Most observations are new, so the count is s less a few repeats, and skewed as a binomial.
        skew = 1 - 2 * chance_of_new
    else:
        third_cumulant = species @ (missed * found * (missed - found))
        skew = third_cumulant / max(independent_variance, 1e-300)
    normal_scores = ndtri(np.array(tail_probabilities(level)))
    ends = np.round(skewed_quantile(mean, variance, skew, normal_scores))
    lower, upper = np.clip(ends, min(size, 1), min(size, species.sum()))
    return CurvePoint(size, mean, lower, upper, max(1 - chance_of_new, 0), "rarefied")


@double_precision
def _log_chance_missed(
    n: float, r: Float[np.ndarray, " rows"], size: float
) -> Float[np.ndarray, " rows"]:
    """log C(n - r, s) - log C(n, s), which is log (n - r + 1 - s)_r - log (n - r + 1)_r.

    `rising_slope` gives that difference over -s, and keeps its accuracy when n is huge.
    """
    can_be_missed = r <= n - size
    # Padding lets samples with different numbers of rows share compiled code.
    padding = padded_size(len(r), 256, 16) - len(r)
    padded_r = np.pad(np.where(can_be_missed, r, 0), (0, padding))
    slope = np.asarray(rising_slope(n - padded_r + 1, np.float64(-size), padded_r))
    return np.where(can_be_missed, -size * slope[: len(r)], -np.inf)


def _size_for_coverage(fit: RareSpeciesFit, target: float) -> float:
    """The least size at which one sample's expected coverage reaches `target`; it may be inf."""
    n = float(fit.sample.n)
    if n == 0:
        return np.nan
    if 1 - fit.sample.m1 / n >= target:
        return _least_size(lambda size: _rarefied(fit.sample, size).coverage >= target, n - 1)

    def reaches_target(m: float) -> bool:
        return bool(fit.coverage(m).mean >= target)

    largest_m = LARGEST_EXACT_FLOAT - n
    if not reaches_target(largest_m):
        return np.inf
    return n + _least_size(reaches_target, largest_m)


def _least_size(is_enough: Callable[[float], bool], largest: float) -> float:
    """By bisection, the least whole number that is enough, given that `largest` is."""
    too_small = -1
    enough = int(largest)
    while enough - too_small > 1:
        middle = (too_small + enough) // 2
        if is_enough(float(middle)):
            enough = middle
        else:
            too_small = middle
    return float(enough)
