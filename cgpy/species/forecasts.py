"""The posterior means of the new species, singletons and doubletons, for many samples at once.

Under a prior they are integrated by the quadrature itself. Given the parameters they are smooth in
j and in L, the further draws from the discrete part, so a two-point Gauss rule serves for each.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Shaped

from cgpy.errors import InputError
from cgpy.inference import quadrature
from cgpy.inference.diagnostics import OK
from cgpy.inference.points import evaluator
from cgpy.inference.transport import laplace
from cgpy.numerics.batching import thread_map
from cgpy.numerics.peaked import Scalar
from cgpy.numerics.precision import double_precision
from cgpy.priors import Prior, expectations
from cgpy.species.blocks import Block, split
from cgpy.species.model import Data, Free, Model
from cgpy.species.rare.fit import fits
from cgpy.species.samples import failures
from cgpy.spectrum import Spectrum

FREQUENCIES = {"new_species": None, "new_singletons": 1, "new_doubletons": 2}

Forecasts = tuple[Float[np.ndarray, "samples 3"], Shaped[np.ndarray, " samples"]]
Pair = Float[Array, "2"]


def by_rare_species(batch: Spectrum, m: int) -> Forecasts:
    """The three means that `extrapolate` gives, and each sample's status."""
    means, status = [], []
    for chunk in fits(batch):
        for i, weights in enumerate(chunk.weights):
            unseen = chunk._unseen((i,))
            found = unseen.found(m), unseen.found_with(m, 1), unseen.found_with(m, 2)
            means.append([weights @ values for values in found])
        status.append(chunk.status)
    return np.array(means), np.concatenate(status)


@double_precision
def by_prior(batch: Spectrum, m: int, prior: Prior) -> Forecasts:
    """The three means that `fit_species(batch, prior).predict` gives, and each sample's status."""
    model = Model.of(prior)
    if model.free > quadrature.MOST_PARAMETERS:
        raise InputError(
            f"{prior!r} has too many free parameters for quadrature: "
            "pass a function (sample, m, frequency) that fits it by NUTS and predicts"
        )
    means, status = np.full((len(batch), len(FREQUENCIES)), np.nan), failures(batch)

    def solve(block: Block) -> None:
        target = evaluator(_conditional_means, block.data, (block.model, np.float64(m)))
        transport, possible = laplace(target, len(block.indices), model.free)
        if len(samples := np.flatnonzero(possible)):
            integrals, _ = quadrature.integrate(target, transport.take(samples), samples)
            means[block.indices[samples]] = integrals.mean
            status[block.indices[samples]] = np.where(
                integrals.error <= quadrature.TOLERANCE, OK, "quadrature did not converge"
            )

    thread_map(solve, split(batch, model))
    return means, status


def _gauss_rule(mean: Scalar, variance: Scalar, third: Scalar) -> tuple[Pair, Pair]:
    """Two nodes within a law's range, and weights, that match its first three central moments."""
    lean = third / (2 * jnp.maximum(variance, 1e-12))
    reach = jnp.sqrt(jnp.maximum(variance, 0) + lean**2) + 1e-150
    signs = np.array([-1.0, 1.0])
    return mean + lean + signs * reach, (1 - signs * lean / reach) / 2


def _discrete_draws(
    prior: Prior, model: Model, n: Scalar, j: Scalar, m: Scalar
) -> tuple[Pair, Pair]:
    """The rule for L: binomial, or beta-binomial where beta is integrated out."""
    beta, spread = prior.beta, 0.0
    if model.share is not None:
        a, b = model.beta_shapes
        beta, spread = (a + n - j) / (a + b + n), 1 / (a + b + n)
    variance = m * beta * (1 - beta) * (1 + m * spread) / (1 + spread)
    third = variance * (1 - 2 * beta) * (1 + 2 * m * spread) / (1 + 2 * spread)
    return _gauss_rule(m * beta, variance, third)


def _conditional_means(z: Free, data: Data, shared: tuple[Model, Any]) -> Float[Array, "7"]:
    """The log posterior at z, the three means given z, and for their variances the means again.

    The quadrature judges its error against the sd, and a count's is about the root of its mean.
    """
    (model, m), (n, k, m1) = shared, data.sizes
    prior, log_hyperprior = model.hyperprior.evaluate(z)
    log_eppf, j, weights = model.weigh(prior, data)
    steps = m[None]
    if prior.family is not prior:
        mean = jnp.sum(weights * j)
        j, weights = _gauss_rule(mean, *(jnp.sum(weights * (j - mean) ** i) for i in (2, 3)))
        steps, shares = jax.vmap(lambda j: _discrete_draws(prior, model, n, j, m))(j)
        j, steps = jnp.repeat(jnp.clip(j, 0, m1), 2), jnp.clip(steps.ravel(), 0, m)
        weights = (weights[:, None] * shares).ravel()

    def given(j: Scalar, steps: Scalar) -> Float[Array, "3"]:
        sizes = prior.family, n - j, k - j, steps
        species = expectations.new_species(*sizes)[0]
        once, twice = (expectations.new_with_frequency(*sizes, r) for r in (1.0, 2.0))
        return jnp.stack([species + m - steps, once + m - steps, twice])

    means = (weights[:, None] * jax.vmap(given)(j, steps)).sum(0)
    return jnp.hstack([log_hyperprior + log_eppf, means, means])
