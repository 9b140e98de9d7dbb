"""The integrals of `model.py`'s density: of one sample as a kernel, and of a batch."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from cgpy.errors import InputError
from cgpy.inference.grids import MOST_PARAMETERS
from cgpy.inference.hyperprior import Hyperprior
from cgpy.inference.quadrature import PASSES_FOR_A_KINK, Integrals, Plan, integrate
from cgpy.runtime.progress import ProgressCallback, no_progress
from cgpy.species.gibbs.methods.mapping import map_samples
from cgpy.species.gibbs.model import Model, Statistics, conditional_moments

# One sample takes a third of a millisecond.
SAMPLES_PER_CALL = 32


def posterior_integrals(row: tuple[Statistics, Plan], model: Model) -> Integrals:
    """The posterior's mass, and the mean and sd of each quantity. An empty sample has none."""
    sample, plan = row
    log_indicator = jnp.where(sample.sizes.n > 0, 0, -jnp.inf)

    def target(z: Array) -> Array:
        return conditional_moments(z, sample, model).at[0].add(log_indicator)

    return integrate(target, plan)


def integrate_batch(
    statistics: Statistics, plans: Plan, model: Model, progress: ProgressCallback = no_progress
) -> Integrals:
    """`posterior_integrals` of each sample, by one plan for all or by a row of plans for each."""
    count = len(statistics.sizes.n)
    if plans.starts.ndim == 2:
        plans = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (count, *np.shape(leaf))), plans)
    rows = statistics, plans
    return map_samples(
        posterior_integrals, rows, model, progress=progress, rows_per_call=SAMPLES_PER_CALL
    )


def full_plan(model: Model) -> Plan:
    """The plan that integrates to the tolerance."""
    if model.dimension > MOST_PARAMETERS:
        raise InputError(
            f"quadrature integrates at most {MOST_PARAMETERS} parameters besides a beta with "
            f"a Beta or Uniform(0, 1) hyperprior, and this prior has {model.dimension}: "
            'use NUTS, with method="nuts"'
        )
    plan = Plan.of(model.dimension)
    # Where one parameter's bound follows another, a restricted density has a kink.
    has_kink = model.hyperprior.is_restricted()
    return plan._replace(fewest_passes=np.int64(2) + has_kink * (PASSES_FOR_A_KINK - 2))


def hyperprior_integrals(plan: Plan, hyperprior: Hyperprior) -> Integrals:
    """The mass that the hyperpriors have on the values that the family allows together."""
    return integrate(lambda z: hyperprior.log_density(z)[None], plan)


def normalised(integrals: Integrals, of_hyperprior: Integrals) -> Integrals:
    """The integrals under the restricted hyperprior, scaled to have a mass of 1."""
    error = integrals.error + (of_hyperprior.error - integrals.error).clip(0)
    return integrals._replace(log_mass=integrals.log_mass - of_hyperprior.log_mass, error=error)
