"""The paper's Algorithm 1: a Gibbs sampler on the parameters, beta and j.

Each iteration takes three steps.

1. A random-walk Metropolis step for each entry of z, given j. During the warm-up each step size
   moves towards an acceptance rate of 0.44.
2. beta ~ Beta(a + n - j, b + j), if its hyperprior is Beta(a, b). Otherwise it is part of z.
3. j given the rest, with P(j) proportional to C(m1, j) beta^(n-j) (1 - beta)^j V(n - j, k - j).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from cgpy.inference.hyperprior import Unconstrained
from cgpy.inference.nuts import ChainLength
from cgpy.numerics.variates import beta_variates
from cgpy.priors.formulas.singletons import StructuralSingletons
from cgpy.runtime.types import Scalar
from cgpy.runtime.xla.guarded_fusion import fused_if_possible
from cgpy.species.gibbs.model import Model, Statistics

_TARGET_ACCEPTANCE = 0.44


class _State(NamedTuple):
    z: Unconstrained
    log_step_sizes: Float[Array, " free"]
    j: Scalar


class _Randomness(NamedTuple):
    """The number of an iteration, and its random numbers."""

    iteration: Int[Array, "*iterations"]
    normals: Float[Array, "*iterations free"]
    exponentials: Float[Array, "*iterations free"]
    key: PRNGKeyArray


def run_gibbs(
    key: PRNGKeyArray,
    sample: Statistics,
    model: Model,
    z: Unconstrained,
    step_sizes: Float[Array, " free"],
    length: ChainLength,
) -> Float[Array, "draws quantities"]:
    """One chain that starts at z, and at a j that is likely there."""

    def log_density_given_j(z: Unconstrained, j: Scalar) -> Scalar:
        prior, log_hyperprior = model.hyperprior.evaluate(z)
        log_term = model.singletons(prior, sample.sizes).log_term(j)
        return log_hyperprior + log_term + sample.spectrum_factor.log_value(prior.family.sigma)

    def iterate(state: _State, random: _Randomness) -> tuple[_State, Float[Array, " quantities"]]:
        def metropolis(i: Array, state: _State) -> _State:
            proposal = state.z.at[i].add(jnp.exp(state.log_step_sizes[i]) * random.normals[i])
            # Both at once, so that the density is compiled only once.
            both = jnp.stack([state.z, proposal])
            here, there = jax.vmap(log_density_given_j, (0, None))(both, state.j)
            accept = there > here - random.exponentials[i]
            gain = (random.iteration < length.warmup) / jnp.sqrt(random.iteration + 1.0)
            log_step_sizes = state.log_step_sizes.at[i].add(gain * (accept - _TARGET_ACCEPTANCE))
            return _State(jnp.where(accept, proposal, state.z), log_step_sizes, state.j)

        if model.dimension:
            state = lax.fori_loop(0, model.dimension, metropolis, state)
        prior = model.hyperprior.constrain(state.z)
        beta_key, j_key = jax.random.split(random.key)
        if model.integrated_beta is not None:
            a, b = model.beta_shapes
            beta = beta_variates(beta_key, a + sample.sizes.n - state.j, b + state.j)
            prior = prior.with_beta(beta)
        j = StructuralSingletons.for_prior(prior, sample.sizes).draw(j_key, model.whole_range)
        return state._replace(j=j), model.quantities(prior, prior.beta, j)

    def run(start: _State, randomness: _Randomness) -> Float[Array, "iterations quantities"]:
        _, quantities = lax.scan(iterate, start, randomness)
        return quantities

    normal_key, start_key, exponential_key, chain_key = jax.random.split(key, 4)
    iterations = length.warmup + length.draws
    randomness = _Randomness(
        iteration=jnp.arange(iterations),
        normals=jax.random.normal(normal_key, (iterations, model.dimension)),
        exponentials=jax.random.exponential(exponential_key, (iterations, model.dimension)),
        key=jax.random.split(chain_key, iterations),
    )
    singletons = model.singletons(model.hyperprior.constrain(z), sample.sizes)
    start = _State(z, jnp.log(step_sizes), singletons.draw(start_key, model.whole_range))
    return fused_if_possible(run)(start, randomness)[length.warmup :]
