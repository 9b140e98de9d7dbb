"""Point estimates by optax: the posterior mode, and empirical Bayes."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import lax
from jaxtyping import Array, Float

from cgpy.errors import DataWarning
from cgpy.inference.evaluation import Points
from cgpy.inference.hyperprior import Hyperprior
from cgpy.inference.status import OK, warn_unless_ok
from cgpy.inference.whitening import Whitening, laplace
from cgpy.priors import Prior
from cgpy.priors.parameters import is_fixed
from cgpy.runtime.batching import map_rows, thread_map
from cgpy.runtime.precision import double_precision
from cgpy.runtime.types import Scalar
from cgpy.species.gibbs.chunks import Block, split
from cgpy.species.gibbs.model import Data, Free, Model
from cgpy.species.samples import as_batch, as_prior, caution, failures, per_sample
from cgpy.spectrum import Spectrum

_MOST_STEPS = 200
# In log density for each posterior sd: the search aims for the first slope, and needs the second.
_SLOPE_SOUGHT, _SLOPE_ACCEPTED = 1e-5, 1e-2
_START_SD = 10.0


@dataclass(frozen=True, eq=False)
class PointFit:
    """The prior at its best parameters, which have the batch's shape, and the log EPPF there."""

    prior: Prior
    log_likelihood: Any
    status: Any


def posterior_mode(sample: Spectrum, prior: Prior | None = None) -> PointFit:
    """The free parameters' joint mode on their own scale, with j summed out.

    It is often at the end of a range, such as beta = 1, which the search approaches to within
    1e-4 posterior sds.
    """
    return _maximize(sample, as_prior(prior))


def empirical_bayes(sample: Spectrum, prior: Prior | None = None) -> PointFit:
    """The parameters that maximise the EPPF over their whole ranges; hyperpriors are ignored."""
    prior = as_prior(prior)
    flat = dist.ImproperUniform(dist.constraints.real, (), (), validate_args=False)
    free = [name for name, value in prior.parameters().items() if not is_fixed(value)]
    return _maximize(sample, prior._replace(**dict.fromkeys(free, flat)))


def climb(row: tuple[Data, Whitening], model: Model) -> Float[Array, " 2+quantities"]:
    """L-BFGS in whitened coordinates: the last slope, the log EPPF, then the model's quantities."""
    # Importing optax would slow the start of every command, and few need it.
    import optax

    data, whitening = row

    def loss(u: Free) -> Scalar:
        z = whitening.forward(u[None], jnp)[0][0]
        prior, log_hyperprior = model.hyperprior.evaluate(z, jacobian=False)
        value = -(log_hyperprior + model.weigh(prior, data)[0])
        return jnp.where(jnp.isfinite(value), value, jnp.inf)

    search = optax.scale_by_zoom_linesearch(20, max_learning_rate=2.0, initial_guess_strategy="one")
    solver, value_and_grad = optax.lbfgs(linesearch=search), optax.value_and_grad_from_state(loss)

    def step(carry: tuple[Array, Free, Any]) -> tuple[Array, Free, Any]:
        count, u, state = carry
        value, grad = value_and_grad(u, state=state)
        change, state = solver.update(grad, state, u, value=value, grad=grad, value_fn=loss)
        return count + 1, u + change, state

    def slope(state: Any) -> Scalar:
        return jnp.linalg.norm(optax.tree.get(state, "grad"))

    def unfinished(carry: tuple[Array, Free, Any]) -> Array:
        count, _, state = carry
        return (count == 0) | ((count < _MOST_STEPS) & (slope(state) > _SLOPE_SOUGHT))

    u = jnp.zeros(model.free)
    state = solver.init(u)
    if model.free:
        _, u, state = lax.while_loop(unfinished, step, (jnp.array(0), u, state))
    prior = model.hyperprior.constrain(whitening.forward(u[None], jnp)[0][0])
    found = model.quantities(prior, prior.beta, 0.0)
    return jnp.hstack([slope(state), model.weigh(prior, data)[0], found])


def _climb_block(block: Block) -> tuple[np.ndarray, np.ndarray]:
    def proper(z: Points, samples: np.ndarray) -> np.ndarray:
        # A wide normal factor gives a start even where a flat hyperprior leaves no mode.
        return block.target(z, samples)[..., :1] - (z**2).sum(-1, keepdims=True) / (
            2 * _START_SD**2
        )

    whitening, possible = laplace(proper, len(block.indices), block.model.free)
    return block.indices[possible], map_rows(climb, (block.data, whitening), block.model)[possible]


@double_precision
def _maximize(sample: Spectrum, prior: Prior) -> PointFit:
    batch, model = as_batch(sample), Model(Hyperprior.of(prior), None)
    table, status = np.full((len(batch), 2 + len(model.names)), np.nan), failures(batch)
    for indices, rows in thread_map(_climb_block, split(batch, model)):
        table[indices] = rows
        status[indices] = np.where(
            rows[:, 0] < _SLOPE_ACCEPTED, OK, "the search found no maximum: there may be none"
        )
    warn_unless_ok(per_sample(sample, caution(batch, model)), sample.names, DataWarning)
    warn_unless_ok(status := per_sample(sample, status), sample.names)
    _, log_likelihood, *columns = table.T if sample.batch_shape else table[0].tolist()
    found = dict(zip(model.names, columns, strict=True))
    best = prior._replace(**{name: found[name] for name in model.hyperprior.names})
    return PointFit(best, log_likelihood, status)
