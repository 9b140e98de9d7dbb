"""`fit_rare_species` and `extrapolate`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Shaped

from cgpy.errors import DataWarning
from cgpy.inference.diagnostics import OK, report
from cgpy.inference.posterior import Estimate
from cgpy.numerics.batching import map_rows
from cgpy.numerics.precision import double_precision
from cgpy.species.model import Model
from cgpy.species.rare.model import Counts
from cgpy.species.rare.result import RareSpeciesFit
from cgpy.species.rare.weighing import weigh
from cgpy.species.samples import EMPTY, as_batch, as_prior, caution, per_sample
from cgpy.spectrum import Spectrum

_FEWEST_POINTS = 200
_CHUNK = 128


def fit_rare_species(sample: Spectrum) -> RareSpeciesFit:
    """The posterior behind `extrapolate`, for one sample or a batch.

    The model is this project's extension of the paper's: the same contaminated Gibbs shape, fitted
    to the species seen at most 10 times and averaged over contaminated and clean. It has no
    settings and uses no random numbers.
    """
    fit = _fit(as_batch(sample))
    announce(sample, fit.status)
    return fit if sample.batch_shape else fit[0]


def extrapolate(sample: Spectrum, m: Any, frequency: Any = None, level: float = 0.9) -> Estimate:
    """The new species in m further observations, or those of them seen `frequency` times.

    This is the recommended prediction, `fit_rare_species(sample).predict(m, frequency, level)`.
    The result has the batch's shape followed by that of m and `frequency`.
    """
    parts = [(fit.predict(m, frequency, level), fit.status) for fit in in_chunks(as_batch(sample))]
    announce(sample, np.concatenate([status for _, status in parts]))
    table = np.concatenate([estimate for estimate, _ in parts], 1)
    return Estimate(*(table if sample.batch_shape else table[:, 0]))


def in_chunks(batch: Spectrum) -> Iterator[RareSpeciesFit]:
    """The fits of a batch, a few samples at a time, so that memory does not grow with it."""
    return (_fit(batch[start : start + _CHUNK]) for start in range(0, len(batch), _CHUNK))


@double_precision
def announce(sample: Spectrum, status: Shaped[np.ndarray, " samples"]) -> None:
    """Warn of samples that say little or have no fit; alone, an empty sample is an error."""
    notes = caution(as_batch(sample), Model.of(as_prior(None)))
    report(per_sample(sample, status), sample.names)
    report(per_sample(sample, notes), sample.names, DataWarning)


def _fit(batch: Spectrum) -> RareSpeciesFit:
    parameters, weights, effective = map_rows(weigh, Counts.of(batch))
    status = np.full(len(batch), OK, dtype=object)
    status[~(effective >= _FEWEST_POINTS)] = "the posterior's shape defeated the integration"
    status[batch.n == 0] = EMPTY
    weights = np.where(batch.n[:, None] > 0, weights, np.nan)
    return RareSpeciesFit(sample=batch, points=parameters._asdict(), weights=weights, status=status)
