"""The formulas for whole arrays of parameters, samples and counts.

The kernels in `formulas/` take scalars. `elementwise` compiles each one, broadcasts its arguments
against each other, and computes in float64 unless they are traced.
"""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cgpy.priors.checks import require_values
from cgpy.priors.formulas import eppf, measure, transition
from cgpy.priors.formulas.singletons import Sizes
from cgpy.priors.protocols import PriorLike
from cgpy.runtime.precision import elementwise
from cgpy.runtime.types import Numbers, Numeric, Scalar
from cgpy.runtime.xla.tracing import is_traced
from cgpy.spectrum import Spectrum

Batch = Float[np.ndarray | Array, "*batch"]
"""A value for each entry of the broadcast arguments: from NumPy, or from JAX if any is traced."""

Family = TypeVar("Family", bound=PriorLike)
Result = TypeVar("Result")

measure_mean = elementwise(measure.mean)
measure_covariance = elementwise(measure.covariance)
structural_log_pmf = elementwise(eppf.structural_log_pmf)
structural_mean = elementwise(eppf.structural_mean)
predictive = elementwise(eppf.predictive)
predictive_given = elementwise(eppf.predictive_given)
new_species = elementwise(eppf.new_species)
new_species_given = elementwise(eppf.new_species_given)
species_log_pmf = elementwise(transition.species_log_pmf)
_log_sum_over_j = elementwise(eppf.log_sum_over_j)


@elementwise
def _log_block_factors(prior: PriorLike, frequency: Scalar, species: Scalar) -> Scalar:
    return eppf.log_block_factors(prior.family.sigma, frequency, species)


def log_eppf(prior: PriorLike, sample: Spectrum, sizes: Sizes) -> Batch:
    """The log EPPF: the part that depends on n, k and m1, plus a term for each row of a sample."""
    log_sum_over_j = _log_sum_over_j(prior, sizes)
    prior_by_row = jax.tree.map(lambda leaf: _as_array(leaf)[..., None], prior)
    by_row = _log_block_factors(prior_by_row, sample.frequency, sample.species)
    return log_sum_over_j + by_row.sum(-1)


def over_n_and_k(
    formula: Callable[[Family, Numeric, Numeric], Result],
) -> Callable[[Family, Numeric, Numeric], Result]:
    """Give a family's `log_v` or `step_weights` the precision and broadcasting of other methods."""
    broadcast_formula = elementwise(formula)

    @wraps(formula)
    def call(self: Family, n: Numeric, k: Numeric) -> Result:
        has_scalar_parameters = all(np.ndim(leaf) == 0 for leaf in jax.tree.leaves(self))
        if has_scalar_parameters and is_traced(self, n, k):
            # This is how kernels call it. The formula takes arrays of n and k as it is.
            n, k = jnp.broadcast_arrays(jnp.asarray(n, float), jnp.asarray(k, float))
            return formula(self, n, k)
        require_values(self, n, k)
        return broadcast_formula(self, _as_array(n), _as_array(k))

    return call


def _as_array(value: Numbers) -> np.ndarray | Array:
    return jnp.asarray(value) if is_traced(value) else np.asarray(value, dtype=float)
