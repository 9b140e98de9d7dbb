"""Posterior integrals over a few parameters, by the trapezoid rule in whitened coordinates.

With z = whitening(u), and the grids of `grids.py`,

    integral of f(z) dz  =  sum over the nodes u  of  f(z) |dz / du| (the node's volume).

The first whitening is Laplace's approximation. Each pass refits it to the last grid, and lays a
finer and wider one. The rule converges geometrically, so the change from one pass to the next
overstates the error of the later.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from cgpy.inference import grids
from cgpy.inference.evaluation import Target, at_points
from cgpy.inference.laplace import find_mode, spread_starts
from cgpy.inference.whitening import Whitening, refit
from cgpy.runtime.precision import as_constant
from cgpy.runtime.types import Numeric, Scalar
from cgpy.runtime.xla.fusion import computed_once
from cgpy.runtime.xla.guarded_fusion import fused_if_possible
from cgpy.runtime.xla.vector_math import exp

TOLERANCE = 3e-3
# At a kink the rule converges slowly, and two coarse grids can agree by chance.
PASSES_FOR_A_KINK = 5


class Plan(NamedTuple):
    """Where to look for the mode, and when to stop refining. All of it may be traced.

    Attributes:
        starts: The search climbs from the highest of these values of z.
        fewest_passes, most_passes: The bounds on the number of grids.
        tolerance: The change in a mean, in sds, at which two passes agree.
        spread_tolerance: The same for the change in an sd, and in the log of the mass.
    """

    starts: Float[Any, "*rows starts free"]
    fewest_passes: Numeric = 2
    most_passes: Numeric = 99
    tolerance: Numeric = TOLERANCE
    spread_tolerance: Numeric = TOLERANCE

    @staticmethod
    def of(free: int) -> "Plan":
        return Plan(spread_starts(free))


class Integrals(NamedTuple):
    """What quadrature finds for one sample or, with a leading axis, for each of several.

    Attributes:
        log_mass: The log of the integral of the density.
        mean, sd: Those of each quantity.
        error: The largest change in the last pass: of `log_mass`, or of a mean or sd in sds.
        passes: The number of grids. It is 0, and the figures are NaN, if no start had any density.
        whitening: The coordinates of the last grid.
        is_tame: For the nodes of that grid's last slab, whether the density has fallen at most
            twice as far as a normal one. Chains start at such nodes.
    """

    log_mass: Float[Any, "*samples"]
    mean: Float[Any, "*samples quantities"]
    sd: Float[Any, "*samples quantities"]
    error: Float[Any, "*samples"]
    passes: Int[Any, "*samples"]
    whitening: Whitening
    is_tame: Bool[Any, "*samples nodes"]


class _Sums(NamedTuple):
    """A pass's running sums, in units of exp(log_scale), and its latest slab.

    Attributes:
        mass: The sum of the terms.
        first, second: The sums of each term times a quantity's distance from `origin`, and times
            its expected square. The origin is the value at the heaviest node of the first slab, so
            that a constant has exactly its value and no spread.
        z, log_density, terms: The slab's nodes, the log density of u there, and their terms.
    """

    log_scale: Scalar
    mass: Scalar
    origin: Float[Array, " quantities"]
    first: Float[Array, " quantities"]
    second: Float[Array, " quantities"]
    z: Float[Array, "nodes free"]
    log_density: Float[Array, " nodes"]
    terms: Float[Array, " nodes"]


class _Refinement(NamedTuple):
    integrals: Integrals
    last_sums: _Sums
    is_finished: Bool[Array, ""]


def integrate(target: Target, plan: Plan) -> Integrals:
    """Find the mode, and refine the grid around it until two passes agree.

    After the log density, `target` gives each quantity's mean given z, then each one's variance.
    """
    # Copies, since JAX remembers the precision in which it first saw an array.
    slabs = jax.tree.map(as_constant, grids.slabs(plan.starts.shape[-1]))
    # Jitted, so that it is traced once.
    target = jax.jit(target)
    return fused_if_possible(lambda plan: _integrate(target, slabs, plan))(plan)


def _integrate(target: Target, slabs: grids.Slabs, plan: Plan) -> Integrals:
    mode = find_mode(lambda z: target(z)[0], plan.starts)
    most_passes = jnp.minimum(plan.most_passes, len(slabs.first) - 1)
    quantities = len(jax.eval_shape(target, mode.whitening.center)) // 2
    _, nodes, free = slabs.u.shape
    zeros = jnp.zeros(quantities)
    lowest = jnp.full((), jnp.finfo(zeros.dtype).min)
    empty = _Sums(
        lowest, 0 * lowest, zeros, zeros, zeros, jnp.zeros((nodes, free)), *jnp.zeros((2, nodes))
    )

    def next_pass(state: _Refinement) -> _Refinement:
        previous, last_sums, _ = state
        number = previous.passes
        # A loop of one step or none. Only a pass that fitted in one slab has all its nodes at hand.
        can_refit = (number > 0) & (slabs.first[number] == number)
        weights = last_sums.terms / last_sums.mass
        whitening = lax.fori_loop(
            0,
            can_refit.astype(int),
            lambda _, old: refit(old, last_sums.z, weights),
            previous.whitening,
        )

        def add_slab(slab: Int[Array, ""], sums: _Sums) -> _Sums:
            return _add_slab(sums, target, whitening, jax.tree.map(lambda x: x[slab], slabs[:3]))

        sums = lax.fori_loop(slabs.first[number], slabs.first[number + 1], add_slab, empty)
        log_mass = jnp.where(sums.mass > 0, sums.log_scale + jnp.log(sums.mass), jnp.nan)
        shift = sums.first / sums.mass
        mean = sums.origin + shift
        sd = jnp.sqrt(jnp.maximum(sums.second / sums.mass - shift**2, 0))

        unit = jnp.maximum(sd, 4096 * jnp.finfo(sd.dtype).eps * (jnp.abs(mean) + 1))
        of_means = jnp.max(jnp.abs(mean - previous.mean) / unit, initial=0)
        of_sds = jnp.max(jnp.abs(sd - previous.sd) / unit, initial=0)
        of_spread = jnp.maximum(of_sds, jnp.abs(log_mass - previous.log_mass))
        error = jnp.maximum(of_means, of_spread * plan.tolerance / plan.spread_tolerance)
        # Written so that a NaN error does not count as agreement.
        has_converged = (error <= plan.tolerance) & (number + 1 >= plan.fewest_passes)

        u = slabs.u[slabs.first[number + 1] - 1]
        is_tame = sums.log_density[0] - sums.log_density <= 1 + jnp.sum(u**2, axis=1)
        integrals = Integrals(log_mass, mean, sd, error, number + 1, whitening, is_tame)
        return _Refinement(integrals, sums, has_converged | (number + 1 >= most_passes))

    unknown = Integrals(
        log_mass=jnp.nan * lowest,
        mean=jnp.nan * zeros,
        sd=jnp.nan * zeros,
        error=jnp.nan * lowest,
        passes=jnp.zeros((), int),
        whitening=mode.whitening,
        is_tame=jnp.zeros(nodes, bool),
    )
    start = _Refinement(unknown, empty, is_finished=mode.log_density == -np.inf)
    return lax.while_loop(lambda state: ~state.is_finished, next_pass, start).integrals


def _add_slab(
    sums: _Sums, target: Target, whitening: Whitening, slab: tuple[Array, Array, Array]
) -> _Sums:
    u, log_volume, used = slab

    def at_node(u: Float[Array, " free"]) -> tuple[Array, Array, Array]:
        z, log_jacobian = whitening.forward(u)
        values = target(computed_once(z))
        # Far out, a parameter rounds to its range's end, where a density of 0 comes out as NaN.
        usable = jnp.all(jnp.isfinite(values))
        log_density = jnp.where(usable, values[0] + log_jacobian, -jnp.inf)
        return z, log_density, jnp.where(usable, values[1:], 0)

    z, log_density, values = at_points(at_node, u, used)
    log_density = jnp.where(log_volume > -jnp.inf, log_density, -jnp.inf)
    log_terms = log_density + log_volume
    log_scale = jnp.maximum(sums.log_scale, jnp.max(log_terms))
    terms = computed_once(exp(log_terms - log_scale))
    rescaling = jnp.exp(sums.log_scale - log_scale)

    means, variances = jnp.split(values, 2, axis=1)
    origin = jnp.where(sums.mass > 0, sums.origin, means[jnp.argmax(log_terms)])

    def add_up(quantity: tuple[Array, Array, Array]) -> tuple[Scalar, Scalar]:
        means, variances, origin = quantity
        distances = means - origin
        return jnp.sum(terms * distances), jnp.sum(terms * (distances**2 + variances))

    # One quantity at a time, since a fused kernel cannot hold a long sum.
    first, second = lax.map(add_up, (means.T, variances.T, origin))
    return _Sums(
        log_scale=log_scale,
        mass=rescaling * sums.mass + jnp.sum(terms),
        origin=origin,
        first=rescaling * sums.first + first,
        second=rescaling * sums.second + second,
        z=z,
        log_density=log_density,
        terms=terms,
    )
