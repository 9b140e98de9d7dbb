"""One segment of a chain as one compiled loop of `mixture_step`, which records each iteration."""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int, Shaped

from cgpy.mixture.components.custom import Parameters, UncollapsedKernel
from cgpy.mixture.components.gaussian import LANES
from cgpy.mixture.components.kernel import Count, GaussianBlocks
from cgpy.mixture.sampler import auxiliary
from cgpy.mixture.sampler.allocation import Data, PerRow
from cgpy.mixture.sampler.randomness import Stream, stream_of
from cgpy.mixture.sampler.step import MixtureInfo, MixtureState, mixture_step, report
from cgpy.runtime.xla.fusion import fused
from cgpy.runtime.xla.guarded_fusion import can_rewrite
from cgpy.runtime.xla.in_place import put

UNFUSABLE_SIZE = 4096
"""XLA hands sums over arrays this large to a library, which a fused loop cannot call."""


class Chain(NamedTuple):
    """A chain between two segments, or a stack of chains. Iteration t has stream t of `seed`."""

    seed: Stream
    state: MixtureState


class Trace(NamedTuple):
    """What is recorded of an iteration, or of a segment with a row for each iteration.

    The fields become those of the same names in a `MixtureFit`.
    """

    labels: Int[Array, "*length rows"]
    draws: dict[str, Shaped[Array, "*length"]]
    sample_stats: dict[str, Bool[Array, "*length"]]
    cluster_parameters: Parameters
    measure_parameters: dict[str, Array]


class Segment(NamedTuple):
    """The state after a segment, its trace, and the sums of its outlier probabilities."""

    state: MixtureState
    trace: Trace
    outlier_sums: PerRow


def run_segment(chain: Chain, iterations: Count, length: Shaped[Array, "length 0"]) -> Segment:
    """Run so many iterations. The empty array `length` gives the trace its number of rows.

    On a CPU it ends early if the clusters fill the slots.
    """
    data = chain.state.data

    def is_unfinished(current: tuple[Count, Segment]) -> Bool[Array, ""]:
        row, segment = current
        if data.loops.fixed:
            return row < iterations
        return (row < iterations) & segment.state.allocation.has_enough_slots

    def iterate(current: tuple[Count, Segment]) -> tuple[Count, Segment]:
        row, (state, trace, outlier_sums) = current
        state, info = mixture_step(stream_of(chain.seed, state.sweeps), state)
        trace = put(trace, row, _record(state, info))
        return row + 1, Segment(state, trace, outlier_sums + info.outlier_probability)

    def loop(start: Segment) -> Segment:
        _, end = lax.while_loop(is_unfinished, iterate, (jnp.int32(0), start))
        return end

    outlier_sums = jnp.zeros(len(data.points))
    row = jax.eval_shape(lambda state: _record(state, report(state, outlier_sums)), chain.state)
    trace = jax.tree.map(lambda leaf: jnp.zeros((len(length), *leaf.shape), leaf.dtype), row)
    start = Segment(chain.state, trace, outlier_sums)
    return fused(loop)(start) if _can_be_fused(data) else loop(start)


def _record(state: MixtureState, info: MixtureInfo) -> Trace:
    """One iteration's row of the trace."""
    draws = {
        "clusters": info.clusters,
        "contaminants": info.contaminants,
        **info.parameters,
        "log_likelihood": info.log_likelihood,
    }
    sample_stats = {"diverging": info.diverging} if state.hyperparameters.z.size else {}
    of_clusters: Parameters = {}
    if isinstance(state.data.kernel, UncollapsedKernel):
        of_clusters = auxiliary.cluster_parameters(state.data, state.allocation)
    if state.data.noise is not None:
        # The true points are not kept, so the labels alone no longer give the clusters' posteriors.
        blocks = jax.vmap(cast(GaussianBlocks, state.data.kernel).blocks)
        offsets, roots, _ = blocks(state.allocation.statistics)
        of_clusters = {"offset": offsets, "root": roots}

    of_measures = {}
    base, box_share = state.measures
    if base is not None:
        assert state.data.base_hyperprior is not None
        nu = state.data.base_hyperprior.smallest_nu + base.extra_nu
        of_measures = {"kappa": base.kappa, "nu": nu, "scale": base.scale}
    if box_share is not None:
        of_measures["box_share"] = box_share
    return Trace(state.labels, draws, sample_stats, of_clusters, of_measures)


def _can_be_fused(data: Data) -> bool:
    """A user's kernel may hold what cannot be fused, and NumPyro's HMC must first be rewritten."""
    if data.loops.fixed or isinstance(data.kernel, UncollapsedKernel) or not can_rewrite():
        return False
    # A split or merge takes its two clusters at once, and points with errors come in lanes.
    at_once = 2 if data.noise is None else LANES
    return all(at_once * leaf.size < UNFUSABLE_SIZE for leaf in jax.tree.leaves(data.kernel.empty))
