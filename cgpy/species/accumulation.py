"""One curve of species against effort: exact rarefaction below the sample, extrapolation above."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import ndtri

from cgpy.errors import InputError, warn
from cgpy.numerics.quantiles import skewed_quantile
from cgpy.numerics.special import rising_slope
from cgpy.runtime.checks import LARGEST_COUNT, tail_probabilities, whole_numbers
from cgpy.runtime.padding import padded_size
from cgpy.runtime.precision import double_precision
from cgpy.species.rare.fit import announced_fits
from cgpy.species.rare.result import RareSpeciesFit
from cgpy.species.samples import as_batch
from cgpy.spectrum import Spectrum

if TYPE_CHECKING:
    import pandas as pd

_DEFAULT_SIZES = 20


class Row(NamedTuple):
    size: float
    species: float
    lower: float
    upper: float
    coverage: float
    kind: str


def accumulation_curve(
    sample: Spectrum, sizes: Any = None, *, coverage: Any = None, level: float = 0.9
) -> "pd.DataFrame":
    """The species and coverage expected at other sample sizes, or at given coverages.

    Args:
        sample: one sample, or a batch, which adds a first column `sample`.
        sizes: numbers of observations in all; by default about 40, from 1 to twice each sample's.
        coverage: instead of sizes, shares of the population; each sample is taken to the least
            size at which its expected coverage reaches each.

    Returns:
        A row for each sample and point: `size`, `species`, `lower`, `upper`, `coverage` and `kind`,
        which is "rarefied", "observed" or "extrapolated"; or "unreachable" or "empty", with NaN.
        The interval is for the species of a random subsample, or of the sample once it has grown.
    """
    import pandas as pd

    batch, _ = as_batch(sample), tail_probabilities(level)
    if sizes is not None and coverage is not None:
        raise InputError("give sizes or coverage, not both")
    sizes = None if sizes is None else whole_numbers("sizes", sizes).ravel()
    targets = None if coverage is None else _shares(coverage)

    def points(fit: RareSpeciesFit) -> Any:
        if targets is not None:
            return [_size_for(fit, target) for target in targets]
        own = np.linspace(0, 2 * fit.sample.n, 2 * _DEFAULT_SIZES + 1)
        return np.unique(np.maximum(own.round(), 1)) if sizes is None else sizes

    fits = (chunk[i] for chunk in announced_fits(sample) for i in range(len(chunk)))
    curves = [[_row(fit, size, level) for size in points(fit)] for fit in fits]
    table = pd.DataFrame([row for rows in curves for row in rows], columns=Row._fields)
    if (table["kind"] == "unreachable").any():
        warn("no sample size reaches some of these coverages: contaminants are always new")
    if sample.batch_shape:
        lengths = [len(rows) for rows in curves]
        table.insert(0, "sample", np.repeat(batch.names or range(len(batch)), lengths))
    return table


def _shares(coverage: Any) -> Float[np.ndarray, " targets"]:
    targets = np.ravel(coverage)
    if targets.dtype.kind not in "fiu" or not np.all((targets > 0) & (targets < 1)):
        raise InputError(f"coverage must lie strictly between 0 and 1; got {coverage!r}")
    return targets


def _row(fit: RareSpeciesFit, size: float, level: float) -> Row:
    n, k = float(fit.sample.n), float(fit.sample.k)
    if not n or np.isinf(size):
        return Row(size, np.nan, np.nan, np.nan, np.nan, "unreachable" if n else "empty")
    if size < n:
        return _rarefied(fit.sample, size, level)
    mean, lower, upper = fit.predict(size - n, level=level)
    kind = "extrapolated" if size > n else "observed"
    # The model smooths the singletons, which must not make the coverage dip where the curves join.
    coverage = max(fit.coverage(size - n).mean, 1 - fit.sample.m1 / n)
    return Row(size, k + mean, k + lower, k + upper, coverage, kind)


@double_precision
def _log_missed(n: float, r: Float[np.ndarray, " rows"], size: float) -> Float[np.ndarray, " rows"]:
    """log C(n - r, size) - log C(n, size): a subsample misses a species seen r times."""
    possible = r <= n - size
    padded = np.pad(np.where(possible, r, 0), (0, padded_size(len(r), 256, 16) - len(r)))
    slope = np.asarray(rising_slope(n - padded + 1, np.float64(-size), padded))[: len(r)]
    return np.where(possible, -size * slope, -np.inf)


def _rarefied(sample: Spectrum, size: float, level: float = 0.9) -> Row:
    """Hurlbert's mean, and as the coverage one less the chance that the next observation is new.

    The variance is that of independent species, less its regression on the subsample's size.
    """
    n, r, count = float(sample.n), sample.frequency.astype(float), sample.species.astype(float)
    log_missed = _log_missed(n, r, size)
    missed, found = np.exp(log_missed), -np.expm1(log_missed)
    mean, new = count @ found, count @ (r * missed) / (n - size)
    variance = max(count @ (missed * found) - size * (1 - size / n) * new**2, 0)
    third = count @ (missed * found * (missed - found)) / max(count @ (missed * found), 1e-300)
    scores = ndtri(np.array(tail_probabilities(level)))
    if new > 0.5:
        # The repeats are then the rare events, and they subtract.
        third = 1 - 2 * new
    ends = np.round(skewed_quantile(mean, variance, third, scores))
    lower, upper = np.clip(ends, min(size, 1), min(size, count.sum()))
    return Row(size, mean, lower, upper, max(1 - new, 0), "rarefied")


def _size_for(fit: RareSpeciesFit, target: float) -> float:
    n = float(fit.sample.n)
    if not n:
        return np.nan
    if 1 - fit.sample.m1 / n >= target:
        return _first(lambda size: _rarefied(fit.sample, size).coverage >= target, n - 1)
    unseen = fit._unseen(())

    def enough(m: float) -> bool:
        return 1 - fit.weights @ unseen.slope(m) >= target

    return n + _first(enough, LARGEST_COUNT - n) if enough(LARGEST_COUNT - n) else np.inf


def _first(holds: Callable[[float], bool], last: float) -> float:
    """The least whole number up to `last` from which on a condition holds."""
    low, high = -1, int(last)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if holds(float(middle)) else (middle, high)
    return float(high)
