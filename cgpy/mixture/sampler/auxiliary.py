"""Neal's Algorithm 8 for step (a), and the paper's step (b), for a kernel that is not conjugate.

Each integral over Q0 or P0 in the sweep becomes a mean over a few auxiliary parameters drawn from
that measure. One of them is the point's own if it is now alone, or a contaminant, which keeps the
posterior exact. Neither draw depends on the other points, so all are made before the sweep.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import logsumexp
from jaxtyping import Array, Bool, Float, Int

from cgpy.mixture.components import custom
from cgpy.mixture.components.custom import Atom, Measure, Parameters, Uncollapsed
from cgpy.mixture.components.kernel import Count
from cgpy.mixture.sampler.allocation import CONTAMINANT, Allocation, Data, Solo
from cgpy.mixture.sampler.randomness import Seed, uniform
from cgpy.mixture.sampler.sweep import sweep
from cgpy.priors import Prior
from cgpy.runtime.xla.guarded_fusion import fused_if_possible

AUXILIARIES = 8
SLICE_WIDTH = 4
"""A slice's first interval, in interquartile ranges of the base over the root of the size."""
SLICE_ROUNDS = 64

PerRow = Float[Array, " rows"]
PerSlot = Float[Array, " slots"]
Frees = Float[Array, "slots free"]


class Estimates(NamedTuple):
    """Each point's log mean density over its auxiliary parameters."""

    log_base: Float[Array, "*rows"]
    log_rest: Float[Array, "*rows"]
    """The part of `log_base` that is left when the first makes way for the point's own."""
    log_contaminant: Float[Array, "*rows"]

    @property
    def own_share(self) -> float:
        return 1 / AUXILIARIES

    def given(self, alone: Bool[Array, "*rows"]) -> Solo:
        return Solo.of(jnp.where(alone, self.log_rest, self.log_base), self.log_contaminant, jnp)


def step(
    data: Data,
    prior: Prior,
    state: Allocation,
    outlier_sums: PerRow,
    log_strays: PerRow,
    uniforms: PerRow,
    seed: Seed,
    first: Bool[Array, ""],
) -> tuple[Allocation, PerRow, PerRow]:
    """Sweep the points, then update the clusters; `log_strays` is as in `Chain`."""
    kernel, rows = cast(Uncollapsed, data.kernel), jnp.arange(len(data.points))
    keys = jax.random.split(jax.random.key(seed, impl="threefry2x32"))

    draws, logs = _auxiliaries(data, kernel.base, keys[0])
    choice = _chosen(logs, uniform(seed, 2 * rows))
    opened = jax.tree.map(lambda leaf: leaf[rows, choice], draws)
    opened = jax.vmap(partial(custom.unconstrained, kernel.base))(opened)
    solo = Estimates(_log_share(logs), _log_share(logs[:, 1:]), data.log_contaminant)
    if kernel.contaminant is not None:
        _, logs = _auxiliaries(data, kernel.contaminant, keys[1])
        logs = logs.at[:, 0].set(jnp.where(state.labels == CONTAMINANT, log_strays, logs[:, 0]))
        log_strays = logs[rows, _chosen(logs, uniform(seed, 2 * rows + 1))]
        solo = solo._replace(log_contaminant=_log_share(logs))

    offered = data._replace(points=jnp.hstack([data.points, opened]), solo=solo)
    state, sums = fused_if_possible(sweep)(offered, prior, state, outlier_sums, uniforms, first)
    strays = jnp.where((state.labels == CONTAMINANT) & (rows < data.n), log_strays, 0).sum()
    clusters = _refreshed(data, state, seed)
    return state._replace(clusters=clusters, log_contaminants=strays), sums, log_strays


def parameters(data: Data, state: Allocation) -> Parameters:
    """Each slot's parameters by name; NaN where it holds no cluster."""

    def of_slot(free: Float[Array, " free"], used: Bool[Array, ""]) -> Parameters:
        named, _ = cast(Uncollapsed, data.kernel).constrained(free)
        return jax.tree.map(lambda value: jnp.where(used, value, jnp.nan), named)

    return jax.vmap(of_slot)(state.clusters.free, _in_use(state))


def _auxiliaries(
    data: Data, measure: Measure, key: Array
) -> tuple[Parameters, Float[Array, "rows auxiliaries"]]:
    """Each point's draws from a measure, and its log density under each."""
    draws = custom.drawn(measure, key, (len(data.points), AUXILIARIES))
    log_kernel = partial(custom.log_kernel, cast(Uncollapsed, data.kernel).function)
    return draws, jax.vmap(jax.vmap(log_kernel, (0, None)))(draws, data.points)


def _log_share(logs: Float[Array, "rows some"]) -> PerRow:
    return logsumexp(logs, axis=1) - np.log(AUXILIARIES)


def _chosen(logs: Float[Array, "rows auxiliaries"], uniforms: PerRow) -> Int[Array, " rows"]:
    """One column of each row, in proportion to its density."""
    sums = jnp.cumsum(jnp.exp(logs - logs.max(axis=1, keepdims=True)), axis=1)
    return (sums[:, :-1] < uniforms[:, None] * sums[:, -1:]).sum(axis=1)


def _in_use(state: Allocation) -> Bool[Array, " slots"]:
    return (state.position > 0) & (state.position <= state.k)


def _refreshed(data: Data, state: Allocation, seed: Seed) -> Atom:
    """Step (b): a slice-sampling update of each parameter in turn, in all the clusters at once."""
    kernel, slots = cast(Uncollapsed, data.kernel), jnp.arange(len(state.sizes))
    real, root_sizes = (
        jnp.arange(len(data.points)) < data.n,
        jnp.sqrt(jnp.maximum(state.sizes, 1.0)),
    )

    def evaluate(free: Frees) -> tuple[Atom, PerSlot]:
        named, log_base = jax.vmap(kernel.constrained)(free)
        own = jax.tree.map(lambda leaf: leaf[state.labels], named)
        logs = jax.vmap(partial(custom.log_kernel, kernel.function))(own, data.points)
        log_likelihood = jax.ops.segment_sum(jnp.where(real, logs, 0), state.labels, len(free))
        return Atom(free, log_likelihood), log_base + log_likelihood

    def update(axis: Count, current: tuple[Atom, PerSlot]) -> tuple[Atom, PerSlot]:
        def uniforms(turn: Count | int) -> PerSlot:
            # The low positions chose the auxiliary parameters.
            return uniform(seed, (1 + axis * (SLICE_ROUNDS + 2) + turn) * 2**32 + slots)

        direction = jnp.where(jnp.arange(len(kernel.spreads)) == axis, kernel.spreads, 0)
        width = SLICE_WIDTH * direction[None, :] / root_sizes[:, None]
        return _slice(evaluate, current, width, uniforms, _in_use(state))

    return lax.fori_loop(0, len(kernel.spreads), update, evaluate(state.clusters.free))[0]


def _slice(
    evaluate: Callable[[Frees], tuple[Atom, PerSlot]],
    current: tuple[Atom, PerSlot],
    width: Frees,
    uniforms: Callable[[Count | int], PerSlot],
    pending: Bool[Array, " slots"],
) -> tuple[Atom, PerSlot]:
    """Neal's shrinkage procedure along `width`, from a random interval of that length."""
    origin, level, low = current[0].free, current[1] + jnp.log(uniforms(0)), -uniforms(1)

    def shrink(carry: tuple) -> tuple:
        turn, low, high, pending, best = carry
        offset = low + (high - low) * uniforms(turn + 2)
        trial = evaluate(origin + offset[:, None] * width)
        inside = pending & (trial[1] >= level)
        best = jax.tree.map(jax.vmap(jnp.where), jax.tree.map(lambda _: inside, best), trial, best)
        low, high = jnp.where(offset < 0, offset, low), jnp.where(offset < 0, high, offset)
        return turn + 1, low, high, pending & ~inside, best

    start = 0, low, low + 1, pending, current
    return lax.while_loop(lambda c: c[3].any() & (c[0] < SLICE_ROUNDS), shrink, start)[-1]
