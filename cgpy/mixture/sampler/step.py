"""One iteration of a chain: step (ii) of the paper's Algorithm 2, and the state that it changes.

An iteration sweeps the points (a), updates the clusters' parameters if they are not integrated
out (b), and updates the hyperparameters (c, d). The costlier steps that the paper does not have
come once in a cycle of several iterations: it opens with the parameters of Q0 and P0, and closes
with splits and merges. If the points have errors or gaps, every iteration has that opening, which
then also draws their true values.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from cgpy.mixture.components.custom import UncollapsedKernel
from cgpy.mixture.components.kernel import Count, Kernel, host_array
from cgpy.mixture.sampler import auxiliary, hyperparameters
from cgpy.mixture.sampler.allocation import (
    Allocation,
    Data,
    MeasureDensities,
    PerRow,
    all_contaminants,
    log_likelihood,
    recompute_statistics,
)
from cgpy.mixture.sampler.hyperparameters import HyperparameterModel, Hyperparameters
from cgpy.mixture.sampler.loops import select
from cgpy.mixture.sampler.parameters import measures, true_points
from cgpy.mixture.sampler.parameters.measures import MeasureParameters
from cgpy.mixture.sampler.randomness import Stream, stream_of, substream, uniform_at
from cgpy.mixture.sampler.split_merge import split_or_merge
from cgpy.mixture.sampler.sweep import sweep
from cgpy.runtime.precision import standard_promotion
from cgpy.runtime.types import Scalar
from cgpy.runtime.xla.in_place import when

LEARNING_CYCLE = 4
"""The iterations of a cycle if a measure is learnt. The hyperparameters then move once in it."""
FIXED_CYCLE = 64
"""The same otherwise. A cycle then computes the statistics afresh, lest rounding add up."""
MOVES_PER_FIXED_CYCLE = 8
FEWEST_MOVES_PER_LEARNING_CYCLE = 3

# The substreams of an iteration.
SWEEP, AUXILIARIES, HYPERPARAMETERS, MEASURES, MOVES, CLUSTERS, TRUE_POINTS = range(7)


class MixtureState(NamedTuple):
    """One chain of a mixture, with its points and its model: a pytree of fixed shapes.

    `mixture_init` makes it, and `mixture_step` advances it. Read its `labels` and `sweeps`; the
    other fields are the sampler's own.

    Attributes:
        data, model: The points with their kernel, and the hyperpriors.
        allocation, hyperparameters, measures: Where the chain is.
        contaminant_log_kernel: Under Algorithm 8, each contaminant's log density given its
            parameters; otherwise None.
        sweeps: The number of iterations so far.
        warmup: The number of iterations in which the sampler tunes itself.
        moves: The number of splits and merges in a cycle, or None if there are none.

    Example:
        >>> import jax
        >>> import cgpy
        >>> from cgpy import functional as F
        >>> base = cgpy.NormalInverseWishart([0], kappa=0.1, nu=3, scale=1)
        >>> state = F.mixture_init(jax.random.key(0), [[0.1], [0.2], [9.0]], cgpy.Dirichlet(), base)
        >>> print(state.sweeps, state.labels.shape)
        0 (3,)
    """

    data: Data
    model: HyperparameterModel
    allocation: Allocation
    hyperparameters: Hyperparameters
    measures: MeasureParameters
    contaminant_log_kernel: PerRow | None
    sweeps: Count
    warmup: Count
    moves: Count | None

    @property
    def labels(self) -> Int[Array, "*batch rows"]:
        """0 for each contaminant. Equal labels above 0 share a cluster."""
        return self.allocation.labels


class MixtureInfo(NamedTuple):
    """What one iteration reports.

    Attributes:
        clusters: The number of clusters, without the contaminants.
        contaminants: The number of contaminants.
        outlier_probability: Each point's probability of being a contaminant, given the other
            points at its turn. The mean over the iterations is the posterior probability.
        parameters: sigma, beta and the family's other parameters, by name.
        log_likelihood: log p(points | allocation).
        diverging: Whether the latest HMC transition diverged.
        overflow: Whether the clusters have ever filled the slots. The chain is then no longer
            exact, and should be run again with more.

    Example:
        >>> import jax
        >>> import cgpy
        >>> from cgpy import functional as F
        >>> base = cgpy.NormalInverseWishart([0], kappa=0.1, nu=3, scale=1)
        >>> state = F.mixture_init(jax.random.key(0), [[0.1], [0.2], [9.0]], cgpy.Dirichlet(), base)
        >>> state, info = F.mixture_step(jax.random.key(1), state)
        >>> print(info.contaminants, info.overflow)
        0 False
    """

    clusters: Count
    contaminants: Count
    outlier_probability: Float[Array, " rows"]
    parameters: dict[str, Scalar]
    log_likelihood: Scalar
    diverging: Bool[Array, ""]
    overflow: Bool[Array, ""]


def initial_state(
    seed: Stream, data: Data, model: HyperparameterModel, slots: int, warmup: int, split_merge: bool
) -> MixtureState:
    """Step (i). Every point starts as a contaminant, and the first sweep forms the clusters.

    Given NumPy arrays it computes in NumPy, and so compiles nothing.
    """
    base = None if data.base_hyperprior is None else data.base_hyperprior.centre()
    box_share = None if data.background is None else host_array(0.5)
    is_uncollapsed = isinstance(data.kernel, UncollapsedKernel)
    transitions = len(range(0, warmup, _hyperparameter_period(data)))
    return MixtureState(
        data=data,
        model=model,
        allocation=all_contaminants(data, slots),
        hyperparameters=hyperparameters.initial_values(model, seed, transitions),
        measures=MeasureParameters(base, box_share),
        contaminant_log_kernel=data.log_contaminant if is_uncollapsed else None,
        sweeps=host_array(np.int32(0)),
        warmup=host_array(np.int32(warmup)),
        moves=host_array(np.int32(MOVES_PER_FIXED_CYCLE)) if split_merge else None,
    )


@standard_promotion
def mixture_step(key: PRNGKeyArray, state: MixtureState) -> tuple[MixtureState, MixtureInfo]:
    """Advance a mixture's chain by one sweep of the points, and update the hyperparameters.

    The sweep is a `lax.scan` with one step for each point, which weighs every slot under a mask.
    Then beta is drawn if it is conjugate, and NumPyro's HMC moves the prior's other free
    parameters. Under a base measure or a background that is learnt, those and the hyperparameters
    move at every fourth step.

    Args:
        key: A JAX key, which must be a new one at each step.
        state: That of `mixture_init`, or of the step before.

    Returns:
        The next state, and what the step reports. The clusters' `labels` are in the state.

    Example:
        >>> import jax
        >>> import numpy as np
        >>> import cgpy
        >>> from cgpy import functional as F
        >>> simulated = np.random.default_rng(0).normal(size=(41, 2))
        >>> simulated += np.repeat([[-6, 0], [6, 0], [0, 40]], [20, 20, 1], axis=0)
        >>> prior = cgpy.Contaminated(cgpy.PitmanYor(0.1, 0.2), 0.95)
        >>> base = cgpy.NormalInverseWishart([0, 0], 0.05, 8, 5)
        >>> wide = cgpy.NormalInverseWishart([0, 0], 0.002, 8, 5)
        >>> state = F.mixture_init(jax.random.key(0), simulated, prior, base, wide, slots=16)
        >>> keys = jax.random.split(jax.random.key(1), 200)
        >>> state, info = jax.lax.scan(lambda state, key: F.mixture_step(key, state), state, keys)
        >>> print(np.flatnonzero(info.outlier_probability.mean(axis=0) > 0.5), info.overflow.any())
        [40] False
    """
    seed = stream_of(key)
    cycle = LEARNING_CYCLE if state.data.learns_measures else FIXED_CYCLE
    phase = state.sweeps % cycle
    if not isinstance(state.data.kernel, UncollapsedKernel):
        state = _open_cycle(state, seed, (phase == 0) | (state.data.noise is not None))
    state, outlier_probability = _update_allocation(state, seed)
    state = _split_and_merge(state, substream(seed, MOVES), phase == cycle - 1)
    state = _update_hyperparameters(state, substream(seed, HYPERPARAMETERS))
    state = state._replace(sweeps=state.sweeps + 1)
    return state, report(state, outlier_probability)


class _Renewed(NamedTuple):
    """What the opening of a cycle changes."""

    parameters: MeasureParameters
    points: Float[Array, "rows width"] | None
    """None if they are exact."""
    kernel: Kernel
    densities: MeasureDensities | None
    log_contaminant: PerRow
    allocation: Allocation


def _open_cycle(state: MixtureState, seed: Stream, is_due: Bool[Array, ""]) -> MixtureState:
    """Draw what is learnt of the measures, and compute afresh all that depends on it."""

    def data_of(current: _Renewed) -> Data:
        return state.data._replace(
            points=state.data.points if current.points is None else current.points,
            kernel=current.kernel,
            densities=current.densities,
            log_contaminant=current.log_contaminant,
        )

    def renew(current: _Renewed) -> _Renewed:
        data, allocation = data_of(current), current.allocation
        of_clusters = substream(seed, CLUSTERS)
        drawn = measures.update(
            data, allocation, current.parameters, of_clusters, substream(seed, MEASURES)
        )
        # A chain may start from labels alone, and its clusters then have no statistics yet.
        has_statistics = state.sweeps > 0
        parameters = select(has_statistics, drawn, current.parameters)
        points = None
        if data.noise is not None:
            prior = state.model.prior_at(state.hyperparameters)
            of_points = substream(seed, TRUE_POINTS)
            true = true_points.update(
                data, prior, allocation, parameters.box_share, of_clusters, of_points
            )
            points, labels = select(
                has_statistics, (true.points, true.labels), (data.points, allocation.labels)
            )
            data, allocation = data._replace(points=points), allocation._replace(labels=labels)
        data = measures.under_measures(data, parameters)
        allocation = recompute_statistics(data, allocation)
        densities = data.densities, data.log_contaminant
        return _Renewed(parameters, points, data.kernel, *densities, allocation)

    data = state.data
    points = None if data.noise is None else data.points
    densities = data.densities, data.log_contaminant
    start = _Renewed(state.measures, points, data.kernel, *densities, state.allocation)
    end = when(is_due, renew, start)
    return state._replace(data=data_of(end), allocation=end.allocation, measures=end.parameters)


def _update_allocation(state: MixtureState, seed: Stream) -> tuple[MixtureState, PerRow]:
    """Steps (a) and (b), and each point's probability of being a contaminant."""
    data = state.data
    prior = state.model.prior_at(state.hyperparameters)
    uniforms = uniform_at(substream(seed, SWEEP), jnp.arange(len(data.points), dtype=jnp.uint32))
    is_first_sweep = state.sweeps == 0
    if state.contaminant_log_kernel is None:
        allocation, probability = sweep(data, prior, state.allocation, uniforms, is_first_sweep)
        return state._replace(allocation=allocation), probability

    allocation, probability, log_kernel = auxiliary.sweep_and_update_clusters(
        data,
        prior,
        state.allocation,
        state.contaminant_log_kernel,
        uniforms,
        substream(seed, AUXILIARIES),
        is_first_sweep,
    )
    return state._replace(allocation=allocation, contaminant_log_kernel=log_kernel), probability


def _split_and_merge(state: MixtureState, seed: Stream, is_due: Bool[Array, ""]) -> MixtureState:
    moves = state.moves
    if moves is None:
        return state
    if state.data.learns_measures:
        # More clusters need more moves. To follow the state after the warm-up would bias the chain.
        suited = FEWEST_MOVES_PER_LEARNING_CYCLE + state.allocation.k // 2
        moves = jnp.where(state.sweeps < state.warmup, suited, moves)
    prior = state.model.prior_at(state.hyperparameters)

    def try_move(move: Count, allocation: Allocation) -> Allocation:
        return split_or_merge(state.data, prior, allocation, substream(seed, move))

    allocation = lax.fori_loop(0, jnp.where(is_due, moves, 0), try_move, state.allocation)
    return state._replace(allocation=allocation, moves=moves)


def _update_hyperparameters(state: MixtureState, seed: Stream) -> MixtureState:
    def update(current: Hyperparameters) -> Hyperparameters:
        return hyperparameters.update(state.data, state.model, current, state.allocation, seed)

    period = _hyperparameter_period(state.data)
    if period == 1:
        return state._replace(hyperparameters=update(state.hyperparameters))
    is_due = state.sweeps % period == 0
    return state._replace(hyperparameters=when(is_due, update, state.hyperparameters))


def _hyperparameter_period(data: Data) -> int:
    return LEARNING_CYCLE if data.learns_measures else 1


def report(state: MixtureState, outlier_probability: PerRow) -> MixtureInfo:
    prior = state.model.prior_at(state.hyperparameters)
    parameters = {"sigma": prior.family.sigma, **prior.parameters(), "beta": prior.beta}
    return MixtureInfo(
        clusters=state.allocation.k,
        contaminants=state.allocation.contaminants,
        outlier_probability=outlier_probability,
        parameters={name: jnp.asarray(value, float) for name, value in parameters.items()},
        log_likelihood=log_likelihood(state.data, state.allocation),
        diverging=state.hyperparameters.diverging,
        overflow=~state.allocation.has_enough_slots,
    )
