"""Is there any contamination? A spike at beta = 1 against a slab below it."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from cgpy.errors import DataWarning, InputError
from cgpy.inference.status import OK, warn_unless_ok
from cgpy.priors import Contaminated, Prior
from cgpy.results.display import tuple_repr
from cgpy.runtime.precision import double_precision
from cgpy.species.gibbs.model import Model
from cgpy.species.gibbs.quadrature import ExactPosterior
from cgpy.species.samples import IMPOSSIBLE, as_batch, as_prior, caution, per_sample
from cgpy.spectrum import Spectrum


class Evidence(NamedTuple):
    """The posterior probability of beta < 1, and the log Bayes factor of it over beta = 1."""

    probability: Any
    log_bayes_factor: Any
    status: Any

    def __repr__(self) -> str:
        return tuple_repr(self)


@double_precision
def contamination_evidence(
    sample: Spectrum, prior: Prior | None = None, *, prior_probability: float = 0.5
) -> Evidence:
    """Weigh a contaminated prior against its own family, plain, by quadrature.

    The slab is beta's hyperprior, Uniform(0, 1) by default, and has `prior_probability`. A large
    sample pins beta down, so a slab that wide must be outweighed by a factor near n: give beta a
    hyperprior near 1 to ask about slight contamination.
    """
    if not isinstance(prior_probability, float | np.floating) or not 0 < prior_probability < 1:
        raise InputError(f"prior_probability must lie in (0, 1); got {prior_probability!r}")
    batch, prior = as_batch(sample), as_prior(prior)
    model = Model.of(Contaminated(prior.family) if prior.family is prior else prior)
    slab, spike = ExactPosterior(batch, model), ExactPosterior(batch, Model.of(prior.family))

    # A bounded family can rule the plain model out, which is an answer and no failure.
    ruled_out = spike.status == IMPOSSIBLE
    factor = slab.integrals.log_mass - np.where(ruled_out, -np.inf, spike.integrals.log_mass)
    status = per_sample(
        sample, np.where((slab.status == OK) & ~ruled_out, spike.status, slab.status)
    )
    warn_unless_ok(per_sample(sample, caution(batch, model)), sample.names, DataWarning)
    warn_unless_ok(status, sample.names)
    factor = factor.reshape(sample.batch_shape)[()]
    return Evidence(expit(factor + logit(prior_probability)), factor, status)
