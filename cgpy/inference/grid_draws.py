"""Independent draws of z from a posterior that quadrature has integrated, by a fine grid."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from cgpy.inference import grids
from cgpy.inference.evaluation import POINTS_AT_ONCE, at_points
from cgpy.inference.hyperprior import Unconstrained
from cgpy.inference.quadrature import Integrals
from cgpy.runtime.padding import ceiling_division
from cgpy.runtime.types import Scalar
from cgpy.runtime.xla.guarded_fusion import fused_if_possible

_LONGEST_STEP = 0.2
_FEWEST_PASSES = 3


def draw_from_grid(
    key: PRNGKeyArray,
    log_density: Callable[[Unconstrained], Scalar],
    integrals: Integrals,
    count: int,
) -> Float[Array, "count free"]:
    """Each draw takes a cell with the probability of its centre, and then a place within it."""
    free = len(integrals.whitening.center)
    longest_step = _LONGEST_STEP if free <= 2 else 2 * _LONGEST_STEP
    nodes, reaches = map(np.array, zip(*grids.passes(free), strict=True))
    nodes = np.maximum(nodes, (2 * reaches / longest_step).astype(int) + 1)
    # The grid reaches as far as the one that converged, and is at least as fine.
    chosen = jnp.maximum(integrals.passes, _FEWEST_PASSES) - 1
    grid = grids.Grid(jnp.asarray(nodes)[chosen], jnp.asarray(reaches)[chosen])
    strides = grid.nodes ** jnp.arange(free)

    def place(cell: Int[Array, ""], offset: Array | float = 0.0) -> tuple[Unconstrained, Scalar]:
        """z and log |dz / dt|, at an offset from the cell's centre that is measured in steps."""
        t = (cell // strides % grid.nodes + offset) * grid.step - grid.reach
        u, log_stretch = grids.stretch(t, jnp)
        z, log_jacobian = integrals.whitening.forward(u)
        return z, log_jacobian + log_stretch

    def log_mass(cell: Int[Array, ""]) -> Scalar:
        z, log_jacobian = place(cell)
        return log_density(z) + log_jacobian

    cells = jnp.arange(POINTS_AT_ONCE * ceiling_division(int(nodes[-1]) ** free, POINTS_AT_ONCE))
    used = grid.nodes**free
    log_masses = fused_if_possible(lambda used: at_points(log_mass, cells, used))(used)
    is_usable = (cells < used) & jnp.isfinite(log_masses)
    masses = jax.nn.softmax(jnp.where(is_usable, log_masses, -jnp.inf))
    # Spreading a node over its cell adds step^2 / 12 to the variance; this takes as much away.
    for stride in strides:
        masses -= (jnp.roll(masses, stride) - 2 * masses + jnp.roll(masses, -stride)) / 24
    cumulative = jnp.cumsum(jnp.maximum(masses, 0))

    uniforms = jax.random.uniform(key, (count, 1 + free))
    drawn = jnp.searchsorted(cumulative, uniforms[:, 0] * cumulative[-1], side="right")
    z, _ = jax.vmap(place)(drawn, uniforms[:, 1:] - 0.5)
    return z
