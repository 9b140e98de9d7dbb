"""A posterior that quadrature has integrated, as weighted points that depend on no seed.

Each point of a lattice in the unit cube is mapped to (z, j, beta), one part after another, and
weighed by the exact posterior density over that of the map:

    z       whitening(s logit u), which is a little wider than the posterior
    j       uniform within a cell of Gauss's rule for the sum over j, chosen by the cell's term
    beta    if it is integrated out, logit beta = log(A / B) + scale logit u, for Beta(A, B)

Nearly all the cost is that of the terms at each z, so each z serves several values of j.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cgpy.inference.evaluation import at_points
from cgpy.inference.quadrature import Integrals
from cgpy.numerics.quantiles import quasi_uniforms
from cgpy.numerics.special import log_gamma
from cgpy.runtime.xla.fusion import computed_once
from cgpy.runtime.xla.guarded_fusion import fused_if_possible
from cgpy.runtime.xla.vector_math import exp, log
from cgpy.species.gibbs.model import Model, Statistics

POINTS = 2048
_VALUES_OF_J = 4
# For each number of points, the generators of a rank-1 lattice. They were chosen one by one for the
# least P2 error.
_GENERATORS = {512: (1, 189, 147, 125), 2048: (1, 791, 213, 957)}
# A logistic law of this scale has sd 1.15.
_LOGISTIC_SCALE = 0.634
# A posterior that took more grids than this is far from normal, so each point gets its own z.
_MOST_PASSES_TO_SHARE_Z = 3

PerPoint = Float[Array, " points"]


def weighted_points(
    row: tuple[Statistics, Integrals], model: Model
) -> Float[Array, "quantities+1 points"]:
    """A row for each of the model's quantities, and a last one for the weights."""
    sample, integrals = row
    free = model.dimension
    shares_z = (integrals.passes <= _MOST_PASSES_TO_SHARE_Z) & (free <= 2)
    distinct = jnp.where(shares_z, POINTS // _VALUES_OF_J, POINTS)
    lattice = jnp.where(shares_z, _lattice(POINTS // _VALUES_OF_J, free), _lattice(POINTS, free))

    def at_point(point: Float[Array, " free+2"]) -> Float[Array, "values quantities+1"]:
        z, log_jacobian = integrals.whitening.forward(point[:free])
        u_for_j, log_volume = point[free:]
        prior, log_hyperprior = model.hyperprior.evaluate(computed_once(z))
        strata = (u_for_j + np.arange(_VALUES_OF_J)) / _VALUES_OF_J
        singletons = model.singletons(prior, sample.sizes)
        j, log_sums = singletons.weighted_values(strata, model.whole_range)
        log_factor = sample.spectrum_factor.log_value(prior.family.sigma)
        log_weights = log_sums + (log_factor + log_hyperprior + log_jacobian + log_volume)
        quantities = jax.vmap(lambda j: model.quantities(prior, prior.beta, j))(j)
        return jnp.hstack([quantities, log_weights[:, None]])

    table = fused_if_possible(lambda *given: at_points(at_point, *given))(lattice, distinct)
    # Each stratum of j goes with every z in turn, or with every fourth where no z is shared.
    index = np.arange(POINTS)
    stratum = jnp.where(
        shares_z, index // distinct, (quasi_uniforms(POINTS, 2) * _VALUES_OF_J).astype(int)
    )
    *parameters, beta, j, log_weights = table[index % distinct, stratum].T

    if model.integrated_beta is not None:
        a, b = model.beta_shapes
        beta, log_correction = _weighted_betas(a + sample.sizes.n - j, b + j)
        log_weights += log_correction
    values = jnp.stack([*parameters, beta, j])
    # Far out, a parameter rounds to the end of its range, where a density of 0 comes out as NaN.
    usable = jnp.isfinite(log_weights) & jnp.all(jnp.isfinite(values), axis=0)
    weights = jax.nn.softmax(jnp.where(usable, log_weights, -jnp.inf))
    values = jnp.where(usable[None], values, values[:, jnp.argmax(weights), None])
    return jnp.where(integrals.passes > 0, jnp.vstack([values, weights[None]]), jnp.nan)


def _lattice(count: int, free: int) -> Float[np.ndarray, "points free+2"]:
    """Each point's whitened coordinates, its uniform for j, and the log of its volume."""
    u = (np.outer(np.arange(POINTS), _GENERATORS[count][: free + 1]) % count + 0.5) / count
    for_z = u[:, :free]
    log_volume = -np.log(for_z * (1 - for_z)).sum(1)
    return np.column_stack([_LOGISTIC_SCALE * np.log(for_z / (1 - for_z)), u[:, free], log_volume])


def _weighted_betas(a: PerPoint, b: PerPoint) -> tuple[PerPoint, PerPoint]:
    """Values of beta, and the log of Beta(a, b)'s density over that of the map, up to a constant.

    With v = logit beta - log(a / b), p = b / (a + b) and h(x) = x log x - x - log Gamma(x), the log
    density of v is

        h(a) + h(b) - h(a + b) - b v - (a + b) log(1 + p (exp(-v) - 1)).
    """
    u = quasi_uniforms(POINTS, 1)
    # The tails of v fall as exp(a v) and exp(-b v), and the map's must be no lighter.
    scale = computed_once(
        jnp.maximum(_LOGISTIC_SCALE * jnp.sqrt(1 / a + 1 / b), 1 / jnp.minimum(a, b))
    )
    v = scale * np.log(u / (1 - u))

    def h(x: Array) -> Array:
        return x * log(x) - x - log_gamma(x)

    odds_against = computed_once(exp(-v) * b / a)
    # Every point has the same a + b, so its term is left out.
    log_density = h(jnp.stack([a, b])).sum(0)
    log_density -= b * v + (a + b) * jnp.log1p((odds_against * a - b) / (a + b))
    return 1 / (1 + odds_against), log_density + log(scale) - np.log(u * (1 - u))
