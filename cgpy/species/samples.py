"""One sample or a batch on the way into a fit, and what to say of those that cannot give much."""

from typing import Any

import numpy as np
from jaxtyping import Shaped

from cgpy.errors import InputError
from cgpy.inference.status import OK
from cgpy.priors import Contaminated, PitmanYor, Prior
from cgpy.priors.prior import require_prior
from cgpy.species.gibbs.model import Model
from cgpy.spectrum import Spectrum, require_spectrum

EMPTY = "the sample is empty"
IMPOSSIBLE = "the sample has probability 0 under this prior"
MOST_DRAWS = 2**28
_FEW_OBSERVATIONS = 10
_FEW_REPEATED = 5

Sentences = Shaped[np.ndarray, " samples"]


def as_batch(sample: Any) -> Spectrum:
    """The samples as a batch, of one if need be."""
    require_spectrum(sample)
    return (
        Spectrum.stack([sample])
        if not sample.batch_shape or sample.frequency.dtype != np.int64
        else sample
    )


def as_prior(prior: Any) -> Prior:
    """The prior, which is the paper's by default."""
    if prior is None:
        return Contaminated(PitmanYor())
    require_prior(prior)
    return prior


def check_room(samples: int, each: int) -> None:
    """Refuse, before any work, more draws than would fit in some 8 GB."""
    if samples * each > MOST_DRAWS:
        raise InputError(
            f"{samples:,} sample(s) with {each:,} draws each are over the limit of "
            f"{MOST_DRAWS:,} draws in all: ask for fewer, or fit the batch in parts"
        )


def per_sample(sample: Spectrum, status: Sentences) -> Any:
    """A batch's statuses, or a single sample's own; alone, a sample that has no fit is an error."""
    if sample.batch_shape:
        return status
    if status[0] in (EMPTY, IMPOSSIBLE):
        raise InputError(status[0])
    return status[0]


def failures(batch: Spectrum) -> Sentences:
    """Each sample's status should it get no result."""
    return np.where(batch.n > 0, IMPOSSIBLE, EMPTY).astype(object)


def caution(batch: Spectrum, model: Model) -> Sentences:
    """ "ok", or why a sample's posterior owes much to the hyperprior."""
    n, k, m1, names = batch.n, batch.k, batch.m1, model.hyperprior.names
    notes = np.full(len(batch), OK, dtype=object)
    if "sigma" in names and ("beta" in names or model.share is not None):
        notes[(k - m1 < _FEW_REPEATED) & (m1 > 0.9 * n)] = (
            "nearly every observation is a singleton, so sigma and beta cannot be told apart"
        )
    for cause, which in {
        f"fewer than {_FEW_OBSERVATIONS} observations": n < _FEW_OBSERVATIONS,
        "only one species": k == 1,
        "nothing but singletons": (m1 == n) & (n > 1),
    }.items():
        notes[which & (n > 0)] = f"with {cause} the data say little: the fit rests on the prior"
    return notes
