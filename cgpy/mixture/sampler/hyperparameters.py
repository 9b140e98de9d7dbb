"""Steps (c) and (d) of the paper's Algorithm 2: the hyperparameters given the allocation.

With m points in k clusters of sizes n_j, and c = n - m contaminants, the likelihood is

    beta^m (1 - beta)^c V(m, k) prod_j (1 - sigma)_{n_j - 1}.

Step (c) moves the family's parameters together, by one transition of NumPyro's Hamiltonian Monte
Carlo (HMC) on their unconstrained scale z. Step (d) draws beta from Beta(a + m, b + c) if its
hyperprior is Beta(a, b); under any other hyperprior, HMC moves it with the rest.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import xlog1py, xlogy
from jaxtyping import Array, Bool, Float
from numpyro.infer.hmc import hmc

from cgpy.inference.hyperprior import Hyperprior
from cgpy.mixture.components.kernel import Count, host_array
from cgpy.mixture.sampler.allocation import Allocation, Data, sum_over_clusters
from cgpy.mixture.sampler.randomness import (
    Stream,
    log_gamma_variates,
    normal_at,
    substream,
    uniform_at,
)
from cgpy.numerics.special import log_rising
from cgpy.priors import Prior
from cgpy.runtime.seeds import jax_key
from cgpy.runtime.types import Scalar
from cgpy.runtime.xla.guarded_fusion import fused_if_possible
from cgpy.runtime.xla.in_place import take

LEAPFROG_STEPS = 3
TARGET_ACCEPTANCE = 0.8
FIRST_STEP_SIZE = 0.3

# The substreams of an update.
BETA, MOMENTUM, JITTER, ACCEPTANCE = range(4)

Position = Float[Array, " coordinates"]
"""z: the parameters that HMC moves, each mapped to the real line."""


class HyperparameterModel(NamedTuple):
    """The prior, divided between the two steps."""

    hyperprior: Hyperprior
    """That of the parameters which HMC moves. It holds the fixed ones too."""
    beta_shapes: Float[Array, "2"] | None
    """(a, b) if beta is conjugate; None if it is fixed, or HMC moves it."""

    @classmethod
    def from_prior(cls, prior: Prior) -> Self:
        hyperprior = Hyperprior.of(prior)
        if hyperprior.conjugate_beta is None:
            return cls(hyperprior, None)
        beta_shapes = np.array(hyperprior.conjugate_beta, float)
        return cls(hyperprior.without_beta(), host_array(beta_shapes))

    @property
    def has_no_contaminants(self) -> bool:
        """Whether beta is fixed at 1, so that no point is a contaminant."""
        beta_is_fitted = self.beta_shapes is not None or "beta" in self.hyperprior.names
        return not beta_is_fitted and bool(self.hyperprior.prior.beta == 1)

    def prior_at(self, values: "Hyperparameters") -> Prior:
        """The prior with a value for every parameter."""
        prior = self.hyperprior.constrain(values.z)
        if self.beta_shapes is None:
            return prior
        return prior.with_beta(values.beta)


class Tuning(NamedTuple):
    """What NumPyro's adaptation keeps between transitions."""

    transition: Count
    """Their number, counted so that the last of the warm-up is 0."""
    step_size: Scalar
    averages: tuple[Scalar, Scalar, Scalar, Count, Scalar]
    """The state of its `dual_averaging`."""


class Hyperparameters(NamedTuple):
    """The state of the two steps. `beta` is read only if it is conjugate."""

    z: Position
    beta: Scalar
    tuning: Tuning
    diverging: Bool[Array, ""]
    """Whether the latest transition diverged."""


def initial_values(model: HyperparameterModel, seed: Stream, warmup: int) -> Hyperparameters:
    """A start that differs between chains, for a warm-up of so many transitions."""
    centre = model.hyperprior.initial()
    uniforms = uniform_at(seed, np.arange(len(centre) + 1))
    # Among contaminants alone clusters form slowly, so the start has few of them.
    beta = 0.9 + 0.09 * uniforms[0]
    z = centre + 2 * uniforms[1:] - 1
    zero = host_array(0.0)
    averages = (zero, zero, zero, host_array(0), host_array(np.log(FIRST_STEP_SIZE)))
    tuning = Tuning(host_array(1 - warmup), host_array(FIRST_STEP_SIZE), averages)
    return Hyperparameters(z, beta, tuning, host_array(False))


def update(
    data: Data,
    model: HyperparameterModel,
    current: Hyperparameters,
    allocation: Allocation,
    seed: Stream,
) -> Hyperparameters:
    """One conjugate draw and one HMC transition, of whichever parameters are not fixed."""
    c = allocation.contaminants.astype(float)
    if model.beta_shapes is not None:
        shapes = model.beta_shapes + jnp.stack([data.n - c, c])
        log_gammas = log_gamma_variates(substream(seed, BETA), shapes)
        beta = jax.nn.sigmoid(log_gammas[0] - log_gammas[1])
        current = current._replace(beta=jnp.maximum(beta, jnp.finfo(beta.dtype).tiny))
    if not current.z.size:
        return current

    def potential(z: Position) -> Scalar:
        return -_log_density(data, model, z, allocation, data.n - c, c)

    def transition(current: Hyperparameters) -> Hyperparameters:
        return _transition(jax.jit(potential), current, seed)

    return transition(current) if data.loops.fixed else fused_if_possible(transition)(current)


def _transition(
    potential: Callable[[Position], Scalar], current: Hyperparameters, seed: Stream
) -> Hyperparameters:
    """One transition of NumPyro's kernel. The target has changed since the last, so it starts anew.

    To NumPyro the warm-up is the transitions before number 1. So its length is no part of the code.
    """
    init_kernel, sample_kernel = hmc(potential, algo="HMC")
    state = init_kernel(
        current.z,
        num_warmup=1,
        adapt_mass_matrix=False,
        target_accept_prob=TARGET_ACCEPTANCE,
        num_steps=LEAPFROG_STEPS,
        trajectory_length=None,
        rng_key=jax_key(substream(seed, ACCEPTANCE)),
    )
    tuning = current.tuning
    # A random step size avoids resonance, and suits conditionals whose width varies with k.
    step_size = tuning.step_size * (0.5 + uniform_at(substream(seed, JITTER), 0))
    adaptation = state.adapt_state._replace(
        step_size=step_size, ss_state=tuning.averages, rng_key=None
    )
    momentum = normal_at(substream(seed, MOMENTUM), np.arange(current.z.size))
    state = sample_kernel(state._replace(i=tuning.transition, r=momentum, adapt_state=adaptation))

    step_size = jnp.where(tuning.transition < 1, state.adapt_state.step_size, tuning.step_size)
    tuning = Tuning(jnp.minimum(state.i, 1), step_size, state.adapt_state.ss_state)
    return Hyperparameters(state.z, current.beta, tuning, state.diverging)


def _log_density(
    data: Data,
    model: HyperparameterModel,
    z: Position,
    allocation: Allocation,
    m: Scalar,
    c: Scalar,
) -> Scalar:
    """HMC's target: the hyperprior of z, and the factors of the likelihood that depend on z."""
    prior, log_density = model.hyperprior.evaluate(z)
    log_density += prior.family.log_v(m, allocation.k.astype(float))
    if model.hyperprior.moves_sigma:
        log_density += _log_size_factors(data, prior.family.sigma, allocation)
    if "beta" in model.hyperprior.names:
        log_density += xlogy(m, prior.beta) + xlog1py(c, -prior.beta)
    return log_density


def _log_size_factors(data: Data, sigma: Scalar, allocation: Allocation) -> Scalar:
    """The sum over the clusters of log (1 - sigma)_{n_j - 1}."""
    # JAX cannot differentiate in reverse through a loop of k steps. So the loop also sums the
    # slopes, and the result is the tangent line at sigma: the same value and the same gradient.
    fixed_sigma = lax.stop_gradient(sigma)
    zero = jnp.zeros(())

    def value_and_slope(slot: Count) -> tuple[Scalar, Scalar]:
        factors = take(allocation.sizes, slot) - 1.0
        return jax.jvp(lambda sigma: log_rising(1 - sigma, factors), (fixed_sigma,), (zero + 1,))

    value, slope = sum_over_clusters(data, allocation, value_and_slope, (zero, zero))
    return value + slope * (sigma - fixed_sigma)
