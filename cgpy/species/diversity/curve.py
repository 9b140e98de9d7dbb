"""A curve of diversity against effort: exact rarefaction below the sample, extrapolation above."""

from typing import TYPE_CHECKING

import numpy as np

from cgpy.errors import InputError, warn
from cgpy.runtime.checks import tail_probabilities, whole_numbers
from cgpy.runtime.progress import Progress, progress_callback
from cgpy.runtime.types import Numbers
from cgpy.species.diversity.estimates import (
    UNREACHABLE,
    PerSample,
    Surveys,
    checked_coverages,
    checked_orders,
    source_of,
)
from cgpy.species.rare.result import RareSpeciesFit
from cgpy.spectrum import Spectrum

if TYPE_CHECKING:
    import pandas as pd

# By default the curve takes 20 steps up to the sample's size, and as many beyond it.
_DEFAULT_MULTIPLES = np.arange(41) / 20


def accumulation_curve(
    sample: Spectrum | RareSpeciesFit,
    sizes: Numbers | None = None,
    *,
    coverage: Numbers | None = None,
    q: Numbers = 0,
    errors: str | None = None,
    level: float = 0.9,
    progress: Progress = False,
) -> "pd.DataFrame":
    """Tabulate the species and coverage expected at other sample sizes, or at given coverages.

    Samples of unequal effort can then be compared at one size, or at one coverage. Below the
    sample's size n the curve is Hurlbert's rarefaction: a random subsample of size s misses a
    species that was seen r times with chance C(n - r, s) / C(n, s). Above n it is `extrapolate`.

    Args:
        sample: One sample or a batch, of counts or incidences. Or a fit from `fit_rare_species`,
            for the curve of its genuine species.
        sizes: Numbers of observations in all, or of sampling units. By default about 40, from 1 to
            twice each sample's.
        coverage: Instead of sizes, shares of the population. Each sample is taken to the least
            size at which its expected coverage reaches each of them.
        q: The order of the Hill number in the column `species`: 0, 1 or 2, or a list of them.
        errors: By default every species counts, and so would the contaminants that more sampling
            finds. With "none", "singletons" or "recurring" the curve is that of `diversity`.
        level: The probability of each central interval. It is for the species of a random
            subsample, or of this sample once it has grown, so it closes at the sample's own size.
        progress: True to show the samples that are done, or a function of (done, total).

    Returns:
        A row for each sample and point, with the columns `size`, `species`, `lower`, `upper`,
        `coverage` and `kind`. The kind is "rarefied", "observed" or "extrapolated"; or, with NaN,
        "unreachable" or "empty". Before them a batch has `sample`, and a list of orders `q`.

    Raises:
        InputError: If both `sizes` and `coverage` are given, or an argument is out of range.

    Example:
        >>> import cgpy
        >>> sample = cgpy.Spectrum.from_frequencies([1, 2, 3, 4, 9, 40], [30, 12, 7, 4, 2, 1])
        >>> curve = cgpy.accumulation_curve(sample, [50, 149, 200])
        >>> print(curve[["size", "species", "kind"]].round())
            size  species          kind
        0   50.0     28.0      rarefied
        1  149.0     56.0      observed
        2  200.0     65.0  extrapolated
    """
    import pandas as pd

    if errors is None and isinstance(sample, Spectrum):
        source = source_of(sample, "singletons")._replace(count_all=True)
    else:
        source = source_of(sample, "none" if errors is None else errors)
    tail_probabilities(level)
    if sizes is not None and coverage is not None:
        raise InputError("give sizes or coverage, not both")
    orders = checked_orders(q).ravel()
    given_sizes = None if sizes is None else whole_numbers("sizes", sizes).ravel()
    targets = None if coverage is None else checked_coverages(coverage).ravel()

    def sizes_for(surveys: Surveys) -> PerSample:
        samples = len(surveys.own_sizes)
        if targets is not None:
            return surveys.sizes_for(np.tile(targets, (samples, 1)))
        if given_sizes is not None:
            return np.tile(given_sizes, (samples, 1))
        return np.maximum(np.outer(surveys.own_sizes, _DEFAULT_MULTIPLES).round(), 1)

    with progress_callback(progress, "samples") as callback:
        parts = [_rows(part, orders, sizes_for(part), level) for part in source.surveys(callback)]
    table = pd.concat(map(pd.DataFrame, parts), ignore_index=True)
    if sizes is None and coverage is None:
        table = table.drop_duplicates(["sample", "q", "size"], ignore_index=True)
    if (table["kind"] == "unreachable").any():
        warn(UNREACHABLE + (": contaminants are always new" if source.count_all else ""))
    if source.sample.names:
        table["sample"] = np.array(source.sample.names)[table["sample"]]
    is_needed = {"sample": source.sample.batch_shape, "q": np.ndim(q)}
    return table.drop(columns=[name for name, needed in is_needed.items() if not needed])


def _rows(
    surveys: Surveys, orders: np.ndarray, sizes: PerSample, level: float
) -> dict[str, np.ndarray]:
    """The table's columns for some samples: by sample, then by order, then by size."""
    coverage = np.where(np.isfinite(sizes), surveys.coverages(sizes), np.nan)
    own = surveys.own_sizes[:, None]
    cases = {
        "empty": np.isnan(surveys.arrays.weights[:, :1]),
        "unreachable": np.isinf(sizes),
        "rarefied": sizes < own,
        "observed": sizes == own,
    }
    kind = np.select(list(cases.values()), list(cases), "extrapolated")
    species, lower, upper = surveys.hill_numbers(orders[None, :, None], sizes[:, None], level)
    columns = {
        "sample": np.arange(surveys.members.start, surveys.members.stop)[:, None, None],
        "q": orders.astype(int)[:, None],
        "size": sizes[:, None],
        "species": species,
        "lower": lower,
        "upper": upper,
        "coverage": coverage[:, None],
        "kind": kind[:, None],
    }
    return {
        name: np.broadcast_to(values, species.shape).ravel() for name, values in columns.items()
    }
