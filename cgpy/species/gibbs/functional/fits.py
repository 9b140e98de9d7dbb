"""`species_posterior` and `species_nuts`: the steps of `fit_species`, for one traced sample."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from cgpy.inference.nuts import STEP_TUNINGS, ChainLength, StepTuning
from cgpy.inference.quadrature import TOLERANCE, Plan
from cgpy.inference.starts import search_plans
from cgpy.inference.status import Code, first_code
from cgpy.priors import Prior
from cgpy.priors.formulas.singletons import Sizes
from cgpy.runtime.checks import repetitions
from cgpy.runtime.precision import standard_promotion
from cgpy.runtime.xla.tracing import is_traced
from cgpy.species.gibbs.functional.results import IntegratedPosterior, SampledPosterior
from cgpy.species.gibbs.methods.chains import Chain, completed, nuts_chain
from cgpy.species.gibbs.methods.integrals import (
    full_plan,
    hyperprior_integrals,
    normalised,
    posterior_integrals,
)
from cgpy.species.gibbs.methods.mapping import with_its_sum
from cgpy.species.gibbs.model import Model, Statistics
from cgpy.species.samples import as_prior, as_traced_sample
from cgpy.spectrum import Spectrum
from cgpy.spectrum_arrays import LARGEST_FLOAT32_SAMPLE

_posterior_integrals = jax.jit(posterior_integrals)
_hyperprior_integrals = jax.jit(hyperprior_integrals)


@standard_promotion
def species_posterior(sample: Spectrum, prior: Prior | None = None) -> IntegratedPosterior:
    """Integrate one sample's posterior by quadrature, as part of your own JAX program.

    It is `fit_species(sample, prior, method="quadrature")`, which has the model, in your precision.

    Args:
        sample: One sample, which may be traced. For a batch, use `jax.vmap`.
        prior: As for `fit_species`. Its fixed values and those of its hyperpriors may be traced.

    Returns:
        A pytree with `mean`, `sd`, `interval`, `expected_new_species`, `predict`,
        `log_marginal_likelihood` and `status`.

    Raises:
        InputError: If the prior cannot be fitted by quadrature. The counts never cause an error.

    Example:
        A hundred simulated samples, each fitted, in one compiled call:

        >>> import jax
        >>> import cgpy
        >>> from cgpy import functional as F
        >>> def estimate(key):
        ...     sample = F.simulate(key, cgpy.Dirichlet(theta=50), 5000)
        ...     return F.species_posterior(sample, cgpy.Dirichlet()).mean("theta")
        >>> thetas = jax.jit(jax.vmap(estimate))(jax.random.split(jax.random.key(0), 100))
        >>> print(thetas.shape, f"{thetas.mean():.0e}")
        (100,) 5e+01
    """
    model, statistics, whole_range = _prepared(sample, prior)
    plan = _within_precision(full_plan(model), statistics.sizes)
    integrals = with_its_sum(_posterior_integrals, (statistics, plan), model, whole_range)

    is_restricted = model.hyperprior.is_restricted()
    if model.hyperprior.is_proper() and (is_traced(is_restricted) or is_restricted):
        rescaled = normalised(integrals, _hyperprior_integrals(plan, model.hyperprior))
        integrals = jax.tree.map(partial(jnp.where, is_restricted), rescaled, integrals)

    faults = _faults_of_the_sample(statistics.sizes, has_density=integrals.passes > 0)
    faults[Code.NOT_FINITE] = jnp.isnan(integrals.error)
    faults[Code.IMPRECISE] = integrals.error > plan.tolerance
    return IntegratedPosterior(first_code(faults), model, statistics, integrals, whole_range)


@standard_promotion
def species_nuts(
    key: PRNGKeyArray,
    sample: Spectrum,
    prior: Prior | None = None,
    warmup: int = 150,
    draws: int = 1000,
) -> SampledPosterior:
    """Draw one chain from one sample's posterior by NumPyro's NUTS, in your own JAX program.

    It is a chain of `fit_species(sample, prior)`, which has the model, in your precision. It starts
    some three sds from a mode that the key chooses. For several chains, use `jax.vmap` over keys.

    Args:
        key: A JAX key.
        sample: One sample, which may be traced.
        prior: As for `fit_species`. Its fixed values and those of its hyperpriors may be traced.
        warmup: The iterations that are discarded. It cannot be traced.
        draws: The draws that are kept. It cannot be traced.

    Returns:
        A pytree with `draws`, `diverging`, `mean`, `sd`, `interval`, `expected_new_species`,
        `predict` and `status`.

    Raises:
        InputError: If the prior cannot be fitted. The counts never cause an error.

    Example:
        >>> import jax
        >>> import cgpy
        >>> from cgpy import functional as F
        >>> sample = cgpy.Spectrum.from_frequencies([1, 2, 3, 4, 9, 40], [30, 12, 7, 4, 2, 1])
        >>> posterior = F.species_nuts(jax.random.key(0), sample, cgpy.Dirichlet())
        >>> print(posterior.status, 30 < posterior.mean("theta") < 40)
        0 True
    """
    length = ChainLength(repetitions("warmup", warmup), repetitions("draws", draws, 1))
    model, statistics, whole_range = _prepared(sample, prior)
    chain_of = partial(_one_chain, key, length)
    values, diverging, has_density = with_its_sum(chain_of, statistics, model, whole_range)

    faults = _faults_of_the_sample(statistics.sizes, has_density)
    faults[Code.NOT_FINITE] = ~jnp.all(jnp.isfinite(values))
    faults[Code.DIVERGED] = jnp.any(diverging)
    values = jnp.where(has_density, values, jnp.nan)
    return SampledPosterior(first_code(faults), model, diverging, values, statistics.sizes)


def _prepared(sample: Spectrum, prior: Prior | None) -> tuple[Model, Statistics, Bool[Any, ""]]:
    """The model, what it needs of the sample, and whether the sum over j takes the whole range."""
    model = Model.of(as_prior(prior))
    statistics = model.statistics(as_traced_sample(sample))
    # For a sample on the host the choice is known now, and only one of the sums is compiled.
    return model, statistics, model.needs_whole_range(Sizes(sample.n, sample.k, sample.m1))


def _within_precision(plan: Plan, sizes: Sizes) -> Plan:
    """The log posterior sums terms near n log n, and two grids cannot agree beyond its rounding."""
    if sizes.n.dtype == jnp.float64:
        return plan
    tolerance = jnp.maximum(TOLERANCE, 4 * np.finfo(np.float32).eps * sizes.n * jnp.log1p(sizes.n))
    return plan._replace(tolerance=tolerance, spread_tolerance=tolerance)


def _faults_of_the_sample(sizes: Sizes, has_density: Bool[Array, ""]) -> dict[Code, Array]:
    return {
        Code.EMPTY: sizes.n == 0,
        Code.NEEDS_FLOAT64: (sizes.n.dtype != jnp.float64) & (sizes.n > LARGEST_FLOAT32_SAMPLE),
        Code.IMPOSSIBLE: ~has_density,
    }


class _Attempt(NamedTuple):
    count_so_far: Int[Array, ""]
    z: Float[Array, "draws free"]
    diverging: Bool[Array, " draws"]


@jax.jit
def _one_chain(
    key: PRNGKeyArray, length: ChainLength, sample: Statistics, model: Model
) -> tuple[Float[Array, "draws quantities"], Bool[Array, " draws"], Bool[Array, ""]]:
    """The draws, which of them diverged, and whether the sample has any density."""

    def search(plan: Plan) -> Any:
        return posterior_integrals((sample, _within_precision(plan, sample.sizes)), model)

    searches = lax.map(search, search_plans(model.dimension))
    has_density = jnp.any(jnp.isfinite(searches.log_mass))
    words = jax.random.bits(key, (4, 2), jnp.uint32)
    number = (words[3, 0] >> 1).astype(jnp.int32)
    chain = Chain(sample, searches, number, keys=words[:2])
    tunings = jnp.array(STEP_TUNINGS)

    def run(previous: _Attempt) -> _Attempt:
        tuning = StepTuning(*tunings[previous.count_so_far])
        z, stats = nuts_chain(chain, model, length, tuning)
        return _Attempt(previous.count_so_far + 1, z, stats.diverging)

    def needs_a_run(attempt: _Attempt) -> Bool[Array, ""]:
        """A chain that diverges is run again with shorter steps."""
        is_wanting = (attempt.count_so_far == 0) | jnp.any(attempt.diverging)
        return has_density & is_wanting & (attempt.count_so_far < len(tunings))

    z = jnp.zeros((length.draws, model.dimension))
    found = _Attempt(jnp.int32(0), z, jnp.zeros(length.draws, bool))
    if model.dimension:
        found = lax.while_loop(needs_a_run, run, found)
    return completed((sample, found.z, words[2]), model), found.diverging, has_density
