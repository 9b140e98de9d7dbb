"""Steps (c) and (d) of the paper's Algorithm 2: the hyperparameters given the allocation.

With m points in k clusters of sizes n_j, and c = n - m contaminants, the likelihood is

    beta^m (1 - beta)^c V(m, k) prod_j (1 - sigma)_{n_j - 1}.

Step (c) moves the family's parameters together, by one transition of Hamiltonian Monte Carlo (HMC)
on their unconstrained scale z. Step (d) draws beta from Beta(a + m, b + c) if its hyperprior is
Beta(a, b); under any other hyperprior, HMC moves it with the rest.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import xlog1py, xlogy
from jaxtyping import Array, Bool, Float
from numpyro.infer.hmc_util import IntegratorState, dual_averaging, velocity_verlet

from cgpy.inference.hyperprior import Hyperprior
from cgpy.mixture.components.kernel import Count, host_array
from cgpy.mixture.sampler.allocation import Allocation, sum_over_clusters
from cgpy.numerics.special import log_rising
from cgpy.priors import Prior
from cgpy.runtime.types import Scalar
from cgpy.runtime.xla.in_place import take

LEAPFROG_STEPS = 3
TARGET_ACCEPTANCE = 0.8
FIRST_STEP_SIZE = 0.3
LARGEST_ENERGY_ERROR = 1000.0
"""A trajectory whose energy rises by more has diverged. This is NumPyro's threshold."""
GAMMA_ATTEMPTS = 3

# The random numbers of one update. Its normals are beta's and then HMC's momentum; its uniforms
# are HMC's (for the step size and the acceptance) and then beta's.
BETA_NORMALS = 2 * GAMMA_ATTEMPTS
BETA_UNIFORMS = 2 * (GAMMA_ATTEMPTS + 1)
HMC_UNIFORMS = 2

Position = Float[Array, " coordinates"]
"""z: the parameters that HMC moves, each mapped to the real line."""

SampleStats = dict[str, Bool[Array, "..."]]
"""What HMC reports, by ArviZ's names. It is empty if HMC has nothing to move."""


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


class StepSizeTuning(NamedTuple):
    """The state of NumPyro's `dual_averaging`, in its order."""

    log_step_size: Scalar
    """Used during the warm-up."""
    average_log_step_size: Scalar
    """Used after it."""
    average_shortfall: Scalar
    """That of the acceptance probability from its target."""
    iteration: Count
    shrinkage_target: Scalar


class Hyperparameters(NamedTuple):
    """The state of the two steps. `beta` is read only if it is conjugate."""

    z: Position
    beta: Scalar
    tuning: StepSizeTuning


def initial_values(model: HyperparameterModel, generator: np.random.Generator) -> Hyperparameters:
    """A start that differs between chains, as NumPy arrays."""
    # Among contaminants alone clusters form slowly, so the start has few of them.
    beta = generator.uniform(0.9, 0.99)
    centre = np.asarray(model.hyperprior.initial(), float)
    z = centre + generator.uniform(-1, 1, centre.shape)
    log_step_size = host_array(np.log(FIRST_STEP_SIZE))
    tuning = StepSizeTuning(
        log_step_size=log_step_size,
        average_log_step_size=log_step_size,
        average_shortfall=host_array(0.0),
        iteration=host_array(np.int64(0)),
        shrinkage_target=log_step_size,
    )
    return Hyperparameters(host_array(z), host_array(beta), tuning)


def blank_sample_stats(current: Hyperparameters) -> SampleStats:
    """The names and types of what `update` reports."""
    return {"diverging": host_array(False)} if current.z.size else {}


def update(
    model: HyperparameterModel,
    current: Hyperparameters,
    allocation: Allocation,
    n: Count,
    normals: Float[Array, " normals"],
    uniforms: Float[Array, " uniforms"],
    is_warmup: Bool[Array, ""],
) -> tuple[Hyperparameters, SampleStats]:
    """One conjugate draw and one HMC transition, of whichever parameters are not fixed."""
    z, beta, tuning = current
    c = allocation.contaminants.astype(float)
    if model.beta_shapes is not None:
        shapes = model.beta_shapes + jnp.stack([n - c, c])
        beta = beta_variate(shapes, normals[:BETA_NORMALS], uniforms[HMC_UNIFORMS:], beta)
    if not z.size:
        return Hyperparameters(z, beta, tuning), {}

    def potential(z: Position) -> Scalar:
        return -_log_density(model, z, allocation, n - c, c)

    log_step_size = jnp.where(is_warmup, tuning.log_step_size, tuning.average_log_step_size)
    # A random step size avoids resonance, and suits conditionals whose width varies with k.
    step_size = jnp.exp(log_step_size) * (0.5 + uniforms[0])
    proposal, log_ratio = _leapfrog(potential, z, normals[BETA_NORMALS:], step_size)
    acceptance = jnp.where(jnp.isnan(log_ratio), 0, jnp.exp(jnp.minimum(log_ratio, 0)))
    z = jnp.where(uniforms[1] < acceptance, proposal, z)

    _, tune = dual_averaging()
    tuned = StepSizeTuning(*tune(TARGET_ACCEPTANCE - acceptance, tuning))
    tuning = jax.tree.map(lambda new, old: jnp.where(is_warmup, new, old), tuned, tuning)
    return Hyperparameters(z, beta, tuning), {"diverging": has_diverged(-log_ratio)}


def has_diverged(energy_error: Scalar) -> Bool[Array, ""]:
    return jnp.isnan(energy_error) | (energy_error > LARGEST_ENERGY_ERROR)


def beta_variate(
    shapes: Float[Array, "2"],
    normals: Float[Array, " normals"],
    uniforms: Float[Array, " uniforms"],
    fallback: Scalar,
) -> Scalar:
    """A draw from Beta(a, b), as G_a / (G_a + G_b) for two Gamma variates.

    Marsaglia and Tsang's method draws Gamma(a + 1) as d v, where d = a + 1 - 1/3 and
    v = (1 + x / sqrt(9 d))^3 for a normal x. It accepts if log u < x^2 / 2 + d (1 - v + log v).
    Then Gamma(a) = Gamma(a + 1) u^(1 / a), which also serves shapes below 1.

    It takes a fixed stock of random numbers and returns `fallback` if every attempt fails. That
    does not depend on the current beta, so keeping it then leaves the conditional law invariant.
    """
    # A column for each of the two variates. The first row of log_u is for the last step.
    x = normals.reshape(-1, 2)
    log_u = jnp.log1p(-uniforms.reshape(-1, 2))
    d = (shapes + (1 - 1 / 3))[None, :]
    log_v = 3 * jnp.log1p(x / jnp.sqrt(9 * d))
    accepted = log_u[1:] < x**2 / 2 + d * (log_v - jnp.expm1(log_v))
    accepted_log_v = jnp.full(2, jnp.nan)
    for attempt in range(GAMMA_ATTEMPTS):
        accepted_log_v = jnp.where(accepted[attempt], log_v[attempt], accepted_log_v)
    log_gammas = jnp.log(d[0]) + accepted_log_v + log_u[0] / shapes
    log_odds = log_gammas[0] - log_gammas[1]
    beta = jnp.maximum(jax.nn.sigmoid(log_odds), 1e-300)
    return jnp.where(jnp.isnan(accepted_log_v).any(), fallback, beta)


def _log_density(
    model: HyperparameterModel, z: Position, allocation: Allocation, m: Scalar, c: Scalar
) -> Scalar:
    """HMC's target: the hyperprior of z, and the factors of the likelihood that depend on z."""
    prior, log_density = model.hyperprior.evaluate(z)
    log_density += prior.family.log_v(m, allocation.k.astype(float))
    if model.hyperprior.moves_sigma:
        log_density += _log_size_factors(prior.family.sigma, allocation)
    if "beta" in model.hyperprior.names:
        log_density += xlogy(m, prior.beta) + xlog1py(c, -prior.beta)
    return log_density


def _log_size_factors(sigma: Scalar, allocation: Allocation) -> Scalar:
    """The sum over the clusters of log (1 - sigma)_{n_j - 1}."""
    # JAX cannot differentiate in reverse through a loop of k steps. So the loop also sums the
    # slopes, and the result is the tangent line at sigma: the same value and the same gradient.
    fixed_sigma = lax.stop_gradient(sigma)
    zero = jnp.zeros(())

    def value_and_slope(slot: Count) -> tuple[Scalar, Scalar]:
        factors = take(allocation.sizes, slot) - 1.0
        return jax.jvp(lambda sigma: log_rising(1 - sigma, factors), (fixed_sigma,), (zero + 1,))

    value, slope = sum_over_clusters(allocation, value_and_slope, (zero, zero))
    return value + slope * (sigma - fixed_sigma)


class _Trajectory(NamedTuple):
    end: IntegratorState
    first_potential: Scalar


def _leapfrog(
    potential: Callable[[Position], Scalar], z: Position, momentum: Position, step_size: Scalar
) -> tuple[Position, Scalar]:
    """The end of a trajectory, and its log Metropolis ratio, which is the fall in energy."""

    def kinetic(inverse_mass: None, momentum: Position) -> Scalar:
        return jnp.square(momentum).sum() / 2

    _, leapfrog_step = velocity_verlet(potential, kinetic)

    def extend(step: Count, trajectory: _Trajectory) -> _Trajectory:
        # Step 0 has length 0: it finds the first gradient without compiling a second copy of it.
        end = leapfrog_step(jnp.where(step == 0, 0, step_size), None, trajectory.end)
        first_potential = jnp.where(step == 0, end.potential_energy, trajectory.first_potential)
        return _Trajectory(end, first_potential)

    zero = jnp.zeros(())
    start = IntegratorState(z, momentum, zero, jnp.zeros_like(z))
    end, first_potential = lax.fori_loop(0, LEAPFROG_STEPS + 1, extend, _Trajectory(start, zero))
    first_energy = first_potential + kinetic(None, momentum)
    return end.z, first_energy - end.potential_energy - kinetic(None, end.r)
