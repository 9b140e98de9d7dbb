"""Each chain's first state.

Under a fixed base measure every point starts as a contaminant, and the first sweep seats them.
A learnt base would then take the scale of whatever large clusters formed first. So its chains
start from too many clusters, since merges are easier to find than splits:

- k-means from random centres, which differ between the chains, cuts the points into small cells.
- Each neighbourhood that is far denser than its cell becomes a cluster too.
- The expected covariance W starts as that of the densest of those, or else as that of the cells.

The more points there are, the more sweeps the cells take to merge. So those of a large set merge
in a pilot run on a random part of it, and the first sweep of the whole seats the other points.
"""

import jax
import numpy as np
from jaxtyping import Float, Int
from scipy.spatial import KDTree

from cgpy.mixture.components.custom import UncollapsedKernel
from cgpy.mixture.components.kernel import host_array
from cgpy.mixture.components.measure import Points
from cgpy.mixture.inputs.columns import within_fences
from cgpy.mixture.run.running import run_chains
from cgpy.mixture.run.schedule import Schedule
from cgpy.mixture.run.segments import Chain
from cgpy.mixture.sampler.allocation import CONTAMINANT, Data
from cgpy.mixture.sampler.hyperparameters import HyperparameterModel
from cgpy.mixture.sampler.step import MixtureState, initial_state
from cgpy.runtime.batching import thread_map
from cgpy.runtime.padding import padded_size
from cgpy.runtime.seeds import substream
from cgpy.runtime.types import KeyData

# On a CPU an empty slot costs no time, so only memory limits the slots with which a chain starts.
MOST_FIRST_SLOTS = 512
FEWEST_FIRST_SLOTS = 8
FIRST_TABLE_SIZE = 2**20
FIRST_SLOTS_IF_ALL_COST = 32
"""The scan weighs every slot, and Algorithm 8 updates and records the parameters of each."""
FIRST_SLOTS_IF_LEARNT = 128
"""A learnt base renews every slot in each cycle."""

MOST_CELLS = 48
POINTS_PER_CELL_AND_COLUMN = 5
LLOYD_STEPS = 3
MOST_POINTS_FOR_CENTRES = 4096
NEIGHBOURS = 10
MOST_DENSE_CLUSTERS = 4
DENSE = 0.2
"""A neighbourhood is dense if its radius is under this share of the typical one around it."""
FEWEST_POINTS_FOR_A_PILOT = 2**15
PILOT_POINTS = 2**13
PILOT_SWEEPS = 128


def start_chains(
    data: Data, model: HyperparameterModel, key: KeyData, count: int, warmup: int, split_merge: bool
) -> list[Chain]:
    """The chains of one data set. Each depends on `key` and on its index alone."""
    has_pilot = data.n >= FEWEST_POINTS_FOR_A_PILOT and data.noise is None

    def start(index: int) -> Chain:
        generator = substream(key, index)
        of_start, of_steps = generator.integers(2**32, size=(2, 2), dtype=np.uint32)
        state = initial_state(of_start, data, model, _first_slots(data), warmup, split_merge)
        if data.base_hyperprior is not None:
            state = (_from_a_pilot if has_pilot else _from_small_clusters)(state, generator)
        return Chain(of_steps, state)

    return thread_map(start, range(count)) if has_pilot else list(map(start, range(count)))


def _first_slots(data: Data) -> int:
    if data.base_hyperprior is not None:
        needed = _cell_count(int(data.n), data.points.shape[1]) + 2 * MOST_DENSE_CLUSTERS
        return padded_size(needed, 32) if data.loops.fixed else FIRST_SLOTS_IF_LEARNT
    if data.loops.fixed or isinstance(data.kernel, UncollapsedKernel):
        return FIRST_SLOTS_IF_ALL_COST
    numbers_per_slot = sum(leaf.size for leaf in jax.tree.leaves(data.kernel.empty))
    return min(MOST_FIRST_SLOTS, max(FEWEST_FIRST_SLOTS, FIRST_TABLE_SIZE // numbers_per_slot))


def _cell_count(n: int, p: int) -> int:
    return int(np.clip(min(np.sqrt(n), n / (POINTS_PER_CELL_AND_COLUMN * p)), 1, MOST_CELLS))


def _from_a_pilot(state: MixtureState, generator: np.random.Generator) -> MixtureState:
    """The state with a pilot's last clusters and measures. The other points are contaminants."""
    data = state.data
    # The pilot's points go first and the rest are its padding, so it needs no code of its own.
    order = np.arange(len(data.points))
    generator.shuffle(order[: int(data.n)])
    by_row = ("points", "densities", "log_contaminant", "background")
    shuffled = jax.tree.map(lambda x: x[order], {name: getattr(data, name) for name in by_row})
    part = data._replace(n=host_array(np.int32(PILOT_POINTS)), **shuffled)
    start = _from_small_clusters(state._replace(data=part), generator)
    pilot = Chain(host_array(generator.integers(2**32, size=2, dtype=np.uint32)), start)
    schedule = Schedule(chains=1, warmup=PILOT_SWEEPS - 1, draws=1, thin=1, draw_size=1)
    (run,) = run_chains([pilot], schedule, report_sweeps=lambda _: None)
    end = run.chain.state

    slots = np.asarray(end.labels)[:PILOT_POINTS]
    is_seated = slots != CONTAMINANT
    _, clusters = np.unique(slots[is_seated], return_inverse=True)
    if not 0 < len(np.unique(clusters)) < len(state.allocation.sizes) - 1:
        return _from_small_clusters(state, generator)
    seated = _with_clusters(state, order[:PILOT_POINTS][is_seated], clusters)
    return seated._replace(measures=jax.tree.map(np.asarray, end.measures))


def _with_clusters(
    state: MixtureState, rows: Int[np.ndarray, " m"], clusters: Int[np.ndarray, " m"]
) -> MixtureState:
    """The state with those rows in those clusters, which count from 0, and no others."""
    labels = np.full(len(state.labels), CONTAMINANT, np.int32)
    labels[rows] = 1 + clusters
    sizes = np.bincount(labels[: int(state.data.n)], minlength=len(state.allocation.sizes))
    k = host_array(np.int32(clusters.max() + 1))
    allocation = state.allocation._replace(
        labels=host_array(labels), sizes=host_array(sizes.astype(np.int32)), k=k, largest_k=k
    )
    return state._replace(allocation=allocation)


def _from_small_clusters(state: MixtureState, generator: np.random.Generator) -> MixtureState:
    """The state with those labels and that W. The first iteration computes their statistics."""
    data = state.data
    base = state.measures.base
    assert base is not None
    assert data.base_hyperprior is not None
    blocks, p, _ = base.scale.shape
    points = np.asarray(data.points[: int(data.n)])
    (rows,) = np.nonzero(within_fences(points))
    if not len(rows):
        return state
    scaled = points[rows] / np.asarray(data.units)

    cells = _k_means(scaled, _cell_count(len(rows), p), generator)
    with_dense = _with_dense_clusters(scaled, cells, generator)
    _, clusters = np.unique(with_dense, return_inverse=True)

    residuals = (points[rows] - _means(points[rows], clusters)[clusters]).reshape(-1, blocks, p)
    of_prior = np.asarray(data.base_hyperprior.mean)

    def covariance(some: np.ndarray, means: int, prior_weight: float) -> np.ndarray:
        """A little of the prior's mean keeps it positive definite."""
        squares = np.einsum("nbi,nbj->bij", some, some) + prior_weight * of_prior
        return squares / (len(some) - means + prior_weight)

    w = covariance(residuals, int(clusters.max() + 1), 1)
    densest = residuals[with_dense == cells.max() + 1]
    # Under a W of the cells' size it would be too wide to last. Too few points would flatten W.
    if len(densest) >= POINTS_PER_CELL_AND_COLUMN * p:
        w = covariance(densest, 1, 1e-4)
    base = base._replace(scale=(data.base_hyperprior.smallest_nu - p - 1) * w)
    return _with_clusters(state, rows, clusters)._replace(
        measures=state.measures._replace(base=base)
    )


def _k_means(points: Points, count: int, generator: np.random.Generator) -> Int[np.ndarray, " n"]:
    """Each point's cell, after Arthur and Vassilvitskii's seeding and a few of Lloyd's steps."""
    some = generator.permutation(points)[:MOST_POINTS_FOR_CENTRES]
    chosen = [0]
    distances = np.full(len(some), np.inf)
    for uniform in generator.random(count - 1):
        distances = np.minimum(distances, np.square(some - some[chosen[-1]]).sum(axis=1))
        cumulative = distances.cumsum()
        chosen.append(int(cumulative.searchsorted(uniform * cumulative[-1])))
    centres = some[chosen]
    for _ in range(LLOYD_STEPS):
        _, cells = np.unique(_nearest(some, centres), return_inverse=True)
        centres = _means(some, cells)
    return _nearest(points, centres)


def _with_dense_clusters(
    points: Points, cells: Int[np.ndarray, " n"], generator: np.random.Generator
) -> Int[np.ndarray, " n"]:
    """The labels, with a new one for each of the neighbourhoods that stand out the most."""
    around = 8 * NEIGHBOURS
    if len(points) < 2 * around:
        return cells
    candidates = generator.permutation(len(points))[: MOST_POINTS_FOR_CENTRES // 8]
    radii, _ = KDTree(points).query(points[candidates], [NEIGHBOURS, around])
    # Among evenly spread points the radius grows as the d-th root of their number.
    expected = radii[:, 1] * (NEIGHBOURS / around) ** (1 / points.shape[1])
    is_dense = (radii[:, 0] > 0) & (radii[:, 0] < DENSE * expected)
    labels = cells.copy()
    first_new = cells.max() + 1
    for i in np.flatnonzero(is_dense)[np.argsort(radii[is_dense, 0] / expected[is_dense])]:
        if labels[candidates[i]] < first_new and labels.max() < first_new + MOST_DENSE_CLUSTERS:
            distances = np.linalg.norm(points - points[candidates[i]], axis=1)
            labels[(distances < 3 * radii[i, 0]) & (labels < first_new)] = labels.max() + 1
    return labels


def _nearest(points: Points, centres: Float[np.ndarray, "k d"]) -> Int[np.ndarray, " n"]:
    return (np.square(centres).sum(axis=1) - 2 * points @ centres.T).argmin(axis=1)


def _means(points: Points, labels: Int[np.ndarray, " n"]) -> Float[np.ndarray, "k d"]:
    """The mean of the points of each label, of which none is unused."""
    totals = np.column_stack([np.bincount(labels, column) for column in points.T])
    return totals / np.bincount(labels)[:, None]
