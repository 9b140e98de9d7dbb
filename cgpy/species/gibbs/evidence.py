"""Is there any contamination? A spike at beta = 1 against a slab below it."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import betaln, expit, logit

from cgpy.errors import ConvergenceWarning, DataWarning, InputError, silenced
from cgpy.inference.status import OK, Status
from cgpy.priors import Contaminated, Prior
from cgpy.results.display import tuple_repr
from cgpy.runtime.placement import place_job
from cgpy.runtime.precision import double_precision
from cgpy.runtime.progress import Progress, progress_callback
from cgpy.species.filtering import looks_filtered
from cgpy.species.gibbs.fit import fit_species
from cgpy.species.gibbs.methods.quadrature import QuadraturePosterior
from cgpy.species.gibbs.model import Model
from cgpy.species.samples import (
    IMPOSSIBLE,
    Sentences,
    as_batch,
    as_prior,
    per_sample,
    warn_of_trouble,
)
from cgpy.spectrum import Spectrum


class Evidence(NamedTuple):
    """What `contamination_evidence` returns. Each field has the batch's shape.

    Attributes:
        probability: The posterior probability that beta < 1.
        log_bayes_factor: The log of the marginal likelihood under beta < 1 over that at beta = 1.
        status: "ok", or what went wrong in either integral.

    Example:
        >>> import cgpy
        >>> sample = cgpy.Spectrum.from_counts([40, 25, 12, 9, 7, 4, 2])
        >>> probability, log_bayes_factor, status = cgpy.contamination_evidence(sample)
        >>> print(f"{probability:.2f} {log_bayes_factor:.1f} {status}")
        0.01 -4.6 ok
    """

    probability: Float[Any, "*batch"]
    log_bayes_factor: Float[Any, "*batch"]
    status: Status

    def __repr__(self) -> str:
        return tuple_repr(self)


@double_precision
def contamination_evidence(
    sample: Spectrum,
    prior: Prior | None = None,
    *,
    prior_probability: float = 0.5,
    progress: Progress = False,
) -> Evidence:
    """Weigh a contaminated prior against its own family without contamination.

    This is the test that the paper proposes in Section 6. Both marginal likelihoods are found by
    quadrature, and

        posterior odds of beta < 1  =  prior odds  p(sample | beta < 1) / p(sample | beta = 1).

    Below 1, beta has its hyperprior, Uniform(0, 1) by default. A large sample pins beta down, so
    a hyperprior that wide costs a factor near n. To ask about slight contamination, give beta a
    hyperprior near 1.

    Args:
        sample: One sample, or a batch.
        prior: As for `fit_species`. A family alone is given the default contamination.
        prior_probability: The probability of beta < 1 before the data are seen.
        progress: True to show progress, or a function to call with the models done and the models
            in all.

    Returns:
        The `probability` of contamination, the `log_bayes_factor` in its favour, and a `status`.
        They come with a warning if the contaminated model misses the rare frequencies, and are NaN
        if the singletons were filtered out.

    Example:
        >>> import cgpy
        >>> truth = cgpy.Contaminated(cgpy.PitmanYor(sigma=0.2, theta=50), beta=0.9)
        >>> simulated = truth.simulate(10_000, seed=0)
        >>> print(f"{cgpy.contamination_evidence(simulated).probability:.2f}")
        1.00
    """
    if not isinstance(prior_probability, float | np.floating) or not 0 < prior_probability < 1:
        raise InputError(f"prior_probability must lie in (0, 1); got {prior_probability!r}")
    batch = as_batch(sample)
    prior = as_prior(prior)
    if prior._is_plain:
        prior = Contaminated(prior.family)
    with place_job(None, len(batch)), progress_callback(progress, "models") as callback:
        model = Model.of(prior)
        with silenced(DataWarning, ConvergenceWarning):
            slab = fit_species(sample, prior, method="quadrature", seed=0)
        callback(1, 2)
        spike_status, log_spike = _without_contamination(batch, model)
        callback(2, 2)

    # A bounded family can rule the plain model out, which is an answer and no failure.
    ruled_out = spike_status == IMPOSSIBLE
    log_spike = np.where(ruled_out, -np.inf, log_spike)
    log_slab = np.ravel(np.asarray(slab.log_marginal_likelihood))
    log_bayes_factor = slab._unless_filtered((log_slab - log_spike).reshape(sample.batch_shape))
    slab_status = np.ravel(np.asarray(slab.status, object))
    only_slab_matters = (slab_status != OK) | ruled_out
    status = per_sample(sample, np.where(only_slab_matters, slab_status, spike_status))
    warn_of_trouble(sample, prior, status)
    if not looks_filtered(sample).any():
        slab._warn_of_misfit()
    return Evidence(expit(log_bayes_factor + logit(prior_probability)), log_bayes_factor, status)


def _without_contamination(
    batch: Spectrum, model: Model
) -> tuple[Sentences, Float[np.ndarray, " samples"]]:
    """The status and the log marginal likelihood of each sample at beta = 1."""
    if model.integrated_beta is None:
        plain = QuadraturePosterior(batch, Model.of(model.hyperprior.prior.family))
        return plain.status, plain.integrals.log_mass
    # The contaminated model's term at j = 0 is the plain model's likelihood times E beta^n, so its
    # compiled code serves for both.
    first_term = QuadraturePosterior(batch, model, only_j_zero=True)
    a, b = model.beta_shapes
    return first_term.status, first_term.integrals.log_mass - betaln(a + batch.n, b) + betaln(a, b)
