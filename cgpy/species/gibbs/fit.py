"""`fit_species`: its checks, the choice of method, and the assembly of its result."""

from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Float, UInt32

from cgpy.errors import InputError
from cgpy.inference.nuts import ChainLength
from cgpy.priors import Prior
from cgpy.results.arrays import LazyArrays
from cgpy.runtime.checks import whole_number
from cgpy.runtime.placement import Placement, place_job
from cgpy.runtime.precision import double_precision
from cgpy.runtime.progress import Progress, progress_callback
from cgpy.runtime.seeds import Seed, resolve_seed
from cgpy.species.gibbs.methods.chains import ChainDraws, sample_by_chains
from cgpy.species.gibbs.methods.quadrature import QuadraturePosterior
from cgpy.species.gibbs.model import Model
from cgpy.species.gibbs.predictive.points import WEIGHT
from cgpy.species.gibbs.result import SpeciesFit
from cgpy.species.samples import as_batch, as_prior, per_sample, warn_of_trouble
from cgpy.spectrum import Spectrum

_DEFAULT_WARMUP = {"nuts": 150, "gibbs": 1000, "quadrature": 0}


@double_precision
def fit_species(
    sample: Spectrum,
    prior: Prior | None = None,
    *,
    method: str = "nuts",
    chains: int = 4,
    warmup: int | None = None,
    draws: int = 1000,
    seed: Seed = None,
    progress: Progress = False,
    device: Placement = None,
) -> SpeciesFit:
    """Find the posterior of a prior's parameters, and of the number of structural singletons.

    A sample has n observations of k species with frequencies n_i, and m1 of the species are
    singletons. An unknown number j of those are contaminants: the structural singletons. With j
    summed out, the likelihood is the EPPF of the paper's Theorem 1:

        prod_i (1 - sigma)_{n_i - 1}  sum_j C(m1, j) beta^(n - j) (1 - beta)^j V(n - j, k - j)

    Args:
        sample: One sample, or a batch in which each is fitted by itself.
        prior: `Contaminated(PitmanYor())` by default. A parameter is a number (fixed), a NumPyro
            distribution, or left out (its default hyperprior).
        method: "nuts", on the likelihood above; "gibbs", the paper's Algorithm 1; or "quadrature",
            the fastest, which integrates to 0.003 posterior sds over up to three free parameters
            besides a Beta-distributed beta.
        chains: The number of chains for each sample. Quadrature's draws are independent, and only
            take their shape from this.
        warmup: The iterations that a chain discards: by default 150 for NUTS and 1,000 for Gibbs.
        draws: The draws that each chain keeps.
        seed: A number or a JAX key, or one for each sample of a batch. None draws a fresh number,
            which the result records.
        progress: True to show progress, or a function to call with the chains or samples done
            and their total.
        device: "cpu", "gpu", or one or more of `jax.devices()`. By default that of
            `jax.default_device`; without one, the CPU for a small job and JAX's backend otherwise.

    Returns:
        The posterior. Its `status` is "ok" or says what went wrong, which is also a warning. In a
        batch, a sample that is empty or that the prior rules out gets NaN and a status.

    Raises:
        InputError: If an argument is invalid, or a single sample is empty or ruled out.

    Example:
        A simulated sample in which a tenth of the observations are contaminants:

        >>> import cgpy
        >>> truth = cgpy.Contaminated(cgpy.PitmanYor(sigma=0.2, theta=50), beta=0.9)
        >>> sample = truth.simulate(10_000, seed=0)
        >>> fit = cgpy.fit_species(sample, method="quadrature")
        >>> print(fit.status, f"beta = {fit.mean('beta'):.1f}")
        ok beta = 0.9
    """
    if not isinstance(method, str) or method not in _DEFAULT_WARMUP:
        known = ", ".join(map(repr, _DEFAULT_WARMUP))
        raise InputError(f"method must be one of {known}; got {method!r}")
    batch = as_batch(sample)
    prior = as_prior(prior)
    model = Model.of(prior)
    chains = whole_number("chains", chains, 1)
    warmup = _DEFAULT_WARMUP[method] if warmup is None else whole_number("warmup", warmup)
    length = ChainLength(warmup, whole_number("draws", draws, 1))
    recorded_seed, keys = resolve_seed(seed, len(batch))

    parallel = len(batch) * (1 if method == "quadrature" else chains)
    unit = "samples" if method == "quadrature" else "chains"
    with place_job(device, parallel), progress_callback(progress, unit) as callback:
        if method == "quadrature":
            posterior = QuadraturePosterior(batch, model, callback)
            fields = _quadrature_fields(sample, model, posterior, keys, (chains, length.draws))
        else:
            drawn = sample_by_chains(batch, model, keys, method, chains, length, callback)
            fields = _chain_fields(sample, model, drawn)
    warn_of_trouble(sample, prior, fields["status"])
    return SpeciesFit(
        sample=sample, prior=prior, method=method, seed=recorded_seed, names=sample.names, **fields
    )


def _chain_fields(sample: Spectrum, model: Model, drawn: ChainDraws) -> dict[str, Any]:
    values = _in_batch_shape(sample, drawn.values)
    return {
        "status": per_sample(sample, drawn.status),
        "draws": dict(zip(model.names, np.moveaxis(values, -1, 0), strict=True)),
        "sample_stats": {
            name: _in_batch_shape(sample, stats) for name, stats in drawn.sample_stats.items()
        },
    }


def _quadrature_fields(
    sample: Spectrum,
    model: Model,
    posterior: QuadraturePosterior,
    keys: UInt32[np.ndarray, "samples 2"],
    draws_shape: tuple[int, int],
) -> dict[str, Any]:
    integrals = posterior.integrals
    moments = _in_batch_shape(sample, np.stack([integrals.mean, integrals.sd], axis=-1))
    positions = np.arange(len(keys)).reshape(sample.batch_shape)
    return {
        "status": per_sample(sample, posterior.status),
        "draws": LazyArrays(model.names, partial(posterior.draws, keys, draws_shape), positions),
        "lattice": LazyArrays(model.names, posterior.equally_likely_points, positions),
        "points": LazyArrays((*model.names, WEIGHT), posterior.points, positions),
        "moments": dict(zip(model.names, np.moveaxis(moments, -2, 0), strict=True)),
        "log_marginal_likelihood": _in_batch_shape(sample, integrals.log_mass),
        "error": _in_batch_shape(sample, integrals.error),
    }


def _in_batch_shape(
    sample: Spectrum, values: Float[np.ndarray, "samples ..."]
) -> Float[np.ndarray, "..."]:
    """A single sample was fitted as a batch of one, whose axis is dropped again here."""
    return values if sample.batch_shape else values[0]
