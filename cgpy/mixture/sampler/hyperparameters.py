"""Steps (c) and (d) of the paper's mixture algorithm: the hyperparameters given the allocation.

With m points in k clusters of sizes n_j, and c contaminants, the likelihood is

    beta^m (1 - beta)^c V(m, k) prod_j (1 - sigma)_{n_j - 1}.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import xlog1py, xlogy
from jaxtyping import Array, Bool, Float
from numpyro.infer.hmc_util import IntegratorState, dual_averaging, velocity_verlet

from cgpy.inference.hyperprior import Hyperprior
from cgpy.mixture.components.kernel import Count
from cgpy.mixture.sampler.allocation import Allocation, sum_over_clusters
from cgpy.numerics.special import log_rising
from cgpy.priors import Prior
from cgpy.runtime.types import Scalar
from cgpy.runtime.xla.in_place import take

LEAPFROG_STEPS = 3
TARGET_ACCEPTANCE = 0.8
FIRST_STEP_SIZE = 0.3
GAMMA_ATTEMPTS = 3

# What one update consumes, besides a normal for each coordinate's momentum.
NORMALS = 2 * GAMMA_ATTEMPTS
UNIFORMS = 2 + 2 * (GAMMA_ATTEMPTS + 1)


class Model(NamedTuple):
    """The hyperprior of what HMC moves, and beta's (a, b) when beta is conjugate instead."""

    hyperprior: Hyperprior
    beta_shapes: Float[Array, "2"] | None

    @classmethod
    def of(cls, prior: Prior) -> "Model":
        hyperprior = Hyperprior.of(prior)
        if hyperprior.conjugate_beta is None:
            return cls(hyperprior, None)
        return cls(hyperprior.without_beta(), np.array(hyperprior.conjugate_beta, float))  # type: ignore[arg-type]

    @property
    def is_plain(self) -> bool:
        """Whether beta is fixed at 1, so that no point is a contaminant."""
        free = self.beta_shapes is not None or "beta" in self.hyperprior.names
        return not free and bool(self.hyperprior.prior.beta == 1)

    def prior(self, z: Float[Array, " free"], beta: Scalar) -> Prior:
        prior = self.hyperprior.constrain(z)
        return prior if self.beta_shapes is None else prior.with_beta(beta)


class Hyperparameters(NamedTuple):
    """HMC's unconstrained position, the conjugate beta, and the step size's dual averaging."""

    z: Float[Array, " free"]
    beta: Scalar
    tuning: tuple[Array, ...]


def initial(model: Model, generator: np.random.Generator) -> Hyperparameters:
    """A start that differs between chains, as NumPy arrays."""
    z = np.asarray(model.hyperprior.initial(), float)
    log_step = np.log(FIRST_STEP_SIZE)
    tuning = (log_step, log_step, np.float64(0), np.int64(0), log_step)
    # Among contaminants alone clusters form slowly, so the start has few of them.
    beta = np.float64(generator.uniform(0.9, 0.99))
    return Hyperparameters._make((z + generator.uniform(-1, 1, z.shape), beta, tuning))


def updated(
    model: Model,
    current: Hyperparameters,
    state: Allocation,
    n: Count,
    normals: Float[Array, " normals"],
    uniforms: Float[Array, " uniforms"],
    adapt: Bool[Array, ""],
) -> Hyperparameters:
    """One HMC transition and one conjugate draw, of whichever parameters are free."""
    z, beta, tuning = current
    c = state.contaminants.astype(float)
    if model.beta_shapes is not None:
        shapes = model.beta_shapes + jnp.stack([n - c, c])
        beta = beta_variate(shapes, normals[:NORMALS], uniforms[2:], beta)
    if z.size:
        # A random step size avoids resonance, and suits conditionals whose width varies with k.
        step = jnp.exp(jnp.where(adapt, tuning[0], tuning[1])) * (0.5 + uniforms[0])
        proposal, acceptance = _trajectory(
            lambda z: -_log_density(model, z, state, n - c, c), z, normals[NORMALS:], step
        )
        z = jnp.where(uniforms[1] < acceptance, proposal, z)
        tuned = dual_averaging()[1](TARGET_ACCEPTANCE - acceptance, tuning)
        tuning = jax.tree.map(lambda new, old: jnp.where(adapt, new, old), tuned, tuning)
    return Hyperparameters(z, beta, tuning)


def beta_variate(
    shapes: Float[Array, "2"],
    normals: Float[Array, " normals"],
    uniforms: Float[Array, " uniforms"],
    fallback: Scalar,
) -> Scalar:
    """A Beta draw from two Gamma draws by Marsaglia and Tsang's rejection method.

    It takes a fixed stock of random numbers and returns `fallback` if every attempt fails. That
    does not depend on the current beta, so keeping it then leaves the conditional law invariant.
    """
    x, u = normals.reshape(-1, 2), jnp.log1p(-uniforms.reshape(-1, 2))
    d = (shapes + (1 - 1 / 3))[None, :]
    log_v = 3 * jnp.log1p(x / jnp.sqrt(9 * d))
    accepted = u[1:] < x**2 / 2 + d * (log_v - jnp.expm1(log_v))
    chosen = jnp.full(2, jnp.nan)
    for attempt in range(GAMMA_ATTEMPTS):
        chosen = jnp.where(accepted[attempt], log_v[attempt], chosen)
    # Gamma(a) = Gamma(a + 1) U^(1 / a), which also serves shapes below 1.
    log_gammas = jnp.log(d[0]) + chosen + u[0] / shapes
    beta = jnp.maximum(jax.nn.sigmoid(log_gammas[0] - log_gammas[1]), 1e-300)
    return jnp.where(jnp.isnan(chosen).any(), fallback, beta)


def _log_density(
    model: Model, z: Float[Array, " free"], state: Allocation, m: Scalar, c: Scalar
) -> Scalar:
    prior, total = model.hyperprior.evaluate(z)
    total += prior.family.log_v(m, state.k.astype(float))
    if model.hyperprior.moves_sigma:
        total += _log_size_factors(prior.family.sigma, state)
    if "beta" in model.hyperprior.names:
        total += xlogy(m, prior.beta) + xlog1py(c, -prior.beta)
    return total


def _log_size_factors(sigma: Scalar, state: Allocation) -> Scalar:
    """The sum of log (1 - sigma)_{n_j - 1}."""
    # A loop of k turns has no reverse derivative, so it sums the slope too.
    fixed, zero = lax.stop_gradient(sigma), jnp.zeros(())

    def term(slot: Count) -> tuple[Scalar, Scalar]:
        repeats = take(state.sizes, slot) - 1.0
        return jax.jvp(lambda sigma: log_rising(1 - sigma, repeats), (fixed,), (zero + 1,))

    value, slope = sum_over_clusters(state, term, (zero, zero))
    return value + slope * (sigma - fixed)


def _trajectory(
    potential: Callable[[Array], Scalar],
    z: Float[Array, " free"],
    momentum: Float[Array, " free"],
    step: Scalar,
) -> tuple[Float[Array, " free"], Scalar]:
    """The end of a leapfrog trajectory, and the probability of accepting it."""

    def kinetic(_: None, r: Float[Array, " free"]) -> Scalar:
        return jnp.square(r).sum() / 2

    leapfrog = velocity_verlet(potential, kinetic)[1]

    def advance(turn: Count, carry: tuple[Any, Scalar]) -> tuple[Any, Scalar]:
        # Turn 0 has length 0: it finds the first gradient without compiling a second copy of it.
        point = leapfrog(jnp.where(turn == 0, 0, step), None, carry[0])
        return point, jnp.where(turn == 0, point.potential_energy, carry[1])

    zero = jnp.zeros(())
    start = IntegratorState(z, momentum, zero, jnp.zeros_like(z))
    end, before = lax.fori_loop(0, LEAPFROG_STEPS + 1, advance, (start, zero))
    gain = before + kinetic(None, momentum) - end.potential_energy - kinetic(None, end.r)
    return end.z, jnp.where(jnp.isnan(gain), 0, jnp.exp(jnp.minimum(gain, 0)))
