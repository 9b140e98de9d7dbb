"""One sample or a batch on the way into a fit, and what to say of those that cannot give much."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Shaped

from cgpy.errors import DataWarning, InputError
from cgpy.inference.status import OK, Status, warn_unless_ok
from cgpy.priors import Contaminated, PitmanYor, Prior
from cgpy.priors.parameters import is_fixed
from cgpy.priors.prior import require_prior
from cgpy.species.filtering import FILTERED, looks_filtered
from cgpy.spectrum import Spectrum, require_spectrum

EMPTY = "the sample is empty"
IMPOSSIBLE = "the sample has probability 0 under this prior"
MOST_DRAWS = 2**28
_FEW_OBSERVATIONS = 10
_FEW_REPEATED = 5
_FEW_UNITS = 5

Sentences = Shaped[np.ndarray, " samples"]
"""For each sample of a batch, "ok" or a sentence."""


def as_batch(sample: Spectrum, *, allow_incidence: bool = False) -> Spectrum:
    """The samples as a batch of integers; one sample becomes a batch of one."""
    require_spectrum(sample, allow_incidence=allow_incidence)
    if sample.batch_shape and sample.frequency.dtype == np.int64:
        return sample
    return Spectrum.stack([sample])


def as_traced_sample(sample: Spectrum, *, allow_incidence: bool = False) -> Spectrum:
    """One sample in JAX's floats, for the functions of `cgpy.functional`."""
    require_spectrum(sample, allow_incidence=allow_incidence)
    if sample.batch_shape:
        raise InputError("this function takes one sample: map it over a batch with jax.vmap")
    units = None if sample.units is None else jnp.asarray(sample.units, float)
    frequency, species = jnp.asarray(sample.frequency, float), jnp.asarray(sample.species, float)
    return Spectrum(frequency, species, units=units)


def as_prior(prior: Prior | None) -> Prior:
    """The prior, which is the paper's by default."""
    if prior is None:
        return Contaminated(PitmanYor())
    require_prior(prior)
    return prior


def check_room(samples: int, draws_each: int) -> None:
    """Refuse, before any work, more draws than would fit in some 8 GB."""
    if samples * draws_each > MOST_DRAWS:
        raise InputError(
            f"{samples:,} sample(s) with {draws_each:,} draws each are over the limit of "
            f"{MOST_DRAWS:,} draws in all: ask for fewer, or fit the batch in parts"
        )


def status_without_fit(n: np.ndarray) -> Sentences:
    """The status that each sample, of n observations, keeps if it gets no result."""
    return np.where(n > 0, IMPOSSIBLE, EMPTY).astype(object)


def per_sample(sample: Spectrum, status: Sentences) -> Status:
    """A batch's statuses, or a single sample's own. Alone, a sample that has no fit is an error."""
    if sample.batch_shape:
        return status
    if status[0] in (EMPTY, IMPOSSIBLE):
        raise InputError(status[0])
    return status[0]


def weak_data_notes(batch: Spectrum, prior: Prior) -> Sentences:
    """For each sample, why its posterior owes much to the hyperprior, if it does."""
    notes = np.full(len(batch), OK, dtype=object)
    free = {name for name, value in prior.parameters().items() if not is_fixed(value)}
    if {"sigma", "beta"} <= free:
        few_repeated = batch.k - batch.m1 < _FEW_REPEATED
        notes[few_repeated & (batch.m1 > 0.9 * batch.n)] = (
            "nearly every observation is a singleton, so sigma and beta cannot be told apart"
        )
    causes = {
        f"fewer than {_FEW_OBSERVATIONS} observations": batch.n < _FEW_OBSERVATIONS,
        "only one species": batch.k == 1,
        "nothing but singletons": (batch.m1 == batch.n) & (batch.n > 1),
    }
    if batch.units is not None:
        causes[f"fewer than {_FEW_UNITS} sampling units"] = batch.units < _FEW_UNITS
    for cause, applies in causes.items():
        notes[applies & (batch.n > 0)] = (
            f"with {cause} the data say little: the fit rests on the prior"
        )
    notes[looks_filtered(batch)] = FILTERED
    return notes


def warn_of_trouble(sample: Spectrum, prior: Prior, status: Status) -> None:
    """Warn once of the samples that say little, and once of those whose fit is not "ok"."""
    notes = per_sample(sample, weak_data_notes(as_batch(sample), prior))
    warn_unless_ok(notes, sample.names, DataWarning)
    warn_unless_ok(status, sample.names)
