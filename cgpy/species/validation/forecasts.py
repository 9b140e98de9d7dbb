"""The posterior means of the new species, singletons and doubletons, for many samples at once.

Under a prior they come from quadrature alone. Given the parameters they are smooth in j and in L,
the further draws from the discrete part, so a two-point Gauss rule serves for each.
"""

from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Shaped
from scipy.special import softmax

from cgpy.errors import InputError
from cgpy.inference.evaluation import Target, evaluator
from cgpy.inference.quadrature import MOST_PARAMETERS, TOLERANCE
from cgpy.inference.status import OK
from cgpy.inference.whitening import Whitening, laplace, refit
from cgpy.priors import Prior
from cgpy.priors.formulas import expectations
from cgpy.runtime.batching import thread_map
from cgpy.runtime.precision import double_precision
from cgpy.runtime.types import Scalar
from cgpy.species.gibbs.chunks import Block, split
from cgpy.species.gibbs.model import Data, Free, Model
from cgpy.species.rare.fit import fits
from cgpy.species.samples import failures
from cgpy.spectrum import Spectrum

FREQUENCIES = {"new_species": None, "new_singletons": 1, "new_doubletons": 2}
_NODES = 7, 13, 19, 29, 43
_STRETCH = 1.2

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
    if model.free > MOST_PARAMETERS:
        raise InputError(
            f"{prior!r} has too many free parameters for quadrature: "
            "pass a function (sample, m, frequency) that fits it by NUTS and predicts"
        )
    means, status = np.full((len(batch), len(FREQUENCIES)), np.nan), failures(batch)

    def solve(block: Block) -> None:
        target = evaluator(_conditional_means, block.data, (block.model, np.float64(m)))
        whitening, possible = laplace(target, len(block.indices), model.free)
        found, settled = _integrate(target, whitening, np.flatnonzero(possible))
        means[block.indices] = found
        status[block.indices[possible]] = "quadrature did not converge"
        status[block.indices[settled]] = OK

    thread_map(solve, split(batch, model))
    return means, status


@cache
def _hermite(free: int, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """A product Gauss-Hermite rule, stretched for heavy tails, and its log weights."""
    u, weights = np.polynomial.hermite_e.hermegauss(nodes)
    cells = np.indices((nodes,) * free).reshape(free, nodes**free).T
    return _STRETCH * u[cells], (np.log(weights) + u**2 / 2)[cells].sum(1)


def _integrate(
    target: Target, whitening: Whitening, active: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Finer rules until no mean moves against its root, which is about its count's own sd.

    A fit's quadrature must also settle the sds and the evidence, which takes far more points.
    """
    count, free = whitening.center.shape
    means, settled = np.full((count, len(FREQUENCIES)), np.nan), np.zeros(count, bool)
    whitening = whitening.take(active)
    for u, log_weights in (_hermite(free, nodes) for nodes in _NODES):
        if not len(active):
            break
        z, log_slope = whitening.forward(np.broadcast_to(u, (len(active), *u.shape)))
        values = target(z, active)
        usable = np.isfinite(values).all(-1, keepdims=True)
        values = np.where(usable, values, [-np.inf, 0, 0, 0])
        weights = softmax(values[..., 0] + log_slope + log_weights, 1)
        new = (weights[..., None] * values[..., 1:]).sum(1)
        still = (np.abs(new - means[active]) <= TOLERANCE * np.sqrt(np.abs(new) + 1e-9)).all(1)
        means[active], settled[active] = new, still
        whitening, active = refit(whitening, z, weights).take(~still), active[~still]
    return means, settled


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


def _conditional_means(z: Free, data: Data, shared: tuple[Model, Any]) -> Float[Array, "4"]:
    """The log posterior at z, and the three means given z."""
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
        sizes = prior.family, n - j, k - j
        species = expectations.new_species(*sizes, steps)[0]
        # Each is C(L, r) times a smooth factor, and the rule needs that form below L = r too.
        one, two = jnp.maximum(steps, 1), jnp.maximum(steps, 2)
        once = expectations.new_with_frequency(*sizes, one, jnp.array(1.0)) * steps / one
        twice = expectations.new_with_frequency(*sizes, two, jnp.array(2.0))
        twice *= steps * (steps - 1) / (two * (two - 1))
        return jnp.stack([species + m - steps, once + m - steps, twice])

    means = (weights[:, None] * jax.vmap(given)(j, steps)).sum(0)
    return jnp.hstack([log_hyperprior + log_eppf, means])
