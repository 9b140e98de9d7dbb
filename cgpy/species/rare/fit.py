"""`fit_rare_species` and `extrapolate`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cgpy.errors import DataWarning
from cgpy.inference.status import OK, warn_unless_ok
from cgpy.results.estimate import Estimate
from cgpy.runtime.batching import map_rows
from cgpy.species.checking import ALARM
from cgpy.species.rare.importance_sampling import weigh
from cgpy.species.rare.model import Counts
from cgpy.species.rare.result import RareSpeciesFit
from cgpy.species.samples import EMPTY, as_batch, as_prior, per_sample, weak_data_notes
from cgpy.spectrum import Spectrum

_FEWEST_POINTS = 200
_CHUNK = 128
_ROUGH = f"the posterior has under {_FEWEST_POINTS} effective points, so its figures are rough"
_MISFIT = (
    "the rare frequencies do not have the rare-species model's shape, as happens when rare "
    "species were filtered out, so its predictions may be poor: see fit_rare_species(...).check()"
)


def fit_rare_species(sample: Spectrum) -> RareSpeciesFit:
    """The posterior behind `extrapolate`, for one sample or a batch.

    The model is this project's extension of the paper's: the same contaminated Gibbs shape, fitted
    to the species seen at most 10 times and averaged over contaminated and clean. It has no
    settings and uses no random numbers.
    """
    (fit,) = announced_fits(sample, chunk=None)
    return fit if sample.batch_shape else fit[0]


def extrapolate(sample: Spectrum, m: Any, frequency: Any = None, *, level: float = 0.9) -> Estimate:
    """The new species in m further observations, or those of them seen `frequency` times.

    This is the recommended prediction, `fit_rare_species(sample).predict(m, frequency)`.
    The result has the batch's shape followed by that of m and `frequency`.
    """
    parts = [fit.predict(m, frequency, level=level) for fit in announced_fits(sample)]
    table = np.concatenate(parts, 1)
    return Estimate(*(table if sample.batch_shape else table[:, 0]))


def fits(batch: Spectrum, chunk: int = _CHUNK) -> Iterator[RareSpeciesFit]:
    """The fits of a batch, a few samples at a time, so that memory does not grow with it."""
    return (_fit(batch[start : start + chunk]) for start in range(0, len(batch), chunk))


def announced_fits(sample: Spectrum, chunk: int | None = _CHUNK) -> Iterator[RareSpeciesFit]:
    """The same, then one warning for each kind of trouble; alone, an empty sample is an error."""
    batch, status, p_values = as_batch(sample), [], []
    for fit in fits(batch, chunk or len(batch)):
        status += list(fit.status)
        p_values += [fit._p_value((i,)) for i in range(len(fit))]
        yield fit
    notes = weak_data_notes(batch, as_prior(None))
    notes[np.array(p_values) < ALARM / len(batch)] = _MISFIT
    warn_unless_ok(per_sample(sample, np.array(status, object)), sample.names)
    warn_unless_ok(per_sample(sample, notes), sample.names, DataWarning)


def _fit(batch: Spectrum) -> RareSpeciesFit:
    parameters, weights, effective = map_rows(weigh, Counts.of(batch))
    status = np.full(len(batch), OK, dtype=object)
    status[~(effective >= _FEWEST_POINTS)] = _ROUGH
    status[batch.n == 0] = EMPTY
    weights = np.where(batch.n[:, None] > 0, weights, np.nan)
    return RareSpeciesFit(sample=batch, points=parameters._asdict(), weights=weights, status=status)
