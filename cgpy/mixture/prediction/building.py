"""From the stored draws of one data set to its `Predictive`.

In a draw with m points in k clusters, and so n - m contaminants, the next point that is not a
contaminant joins cluster j, or opens a new cluster, with probabilities in the ratio

    n_j - sigma  :  V(m + 1, k + 1) / V(m + 1, k).

This is Proposition 2 of the paper, the predictive given which points are contaminants.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jax.tree_util import Partial
from jaxtyping import Int, Integer, Shaped

from cgpy.mixture.components.background import Background
from cgpy.mixture.components.empirical import EmpiricalMeasure, PointMasses, as_measure
from cgpy.mixture.components.learnt import Learnt
from cgpy.mixture.components.measure import Conjugate, ParameterMeasure, Points
from cgpy.mixture.inputs.options import ContaminantMeasure, KernelChoice
from cgpy.mixture.prediction.predictive import NUMBERS_PER_CHUNK, Clusters, Part, Predictive
from cgpy.priors import Prior


class StoredDraws(NamedTuple):
    """Some draws of one data set. The fields are those of `MixtureFit`, with one axis of draws."""

    labels: Integer[np.ndarray, "draws n"]
    quantities: Mapping[str, Shaped[np.ndarray, " draws"]]
    cluster_parameters: Mapping[str, Shaped[np.ndarray, "draws labels ..."]]
    measure_parameters: Mapping[str, Shaped[np.ndarray, "draws ..."]]


def build_predictive(
    points: Points,
    stored: StoredDraws,
    prior: Prior,
    kernel: KernelChoice,
    base: ContaminantMeasure,
    contaminant: ContaminantMeasure,
) -> Predictive:
    """The finite mixture that each of the stored draws gives for the next point."""
    n, d = points.shape
    draw_of, label_of, cluster_of, sizes = _number_clusters(stored.labels)
    base_law = base._at(stored.measure_parameters) if isinstance(base, Learnt) else None
    drawn = {name: x[draw_of, label_of] for name, x in stored.cluster_parameters.items()}
    laws: ParameterMeasure
    if isinstance(base, Conjugate) and drawn:
        priors = base if base_law is None else base_law._take(draw_of)
        laws = priors._from_statistics(sizes, **drawn)
    elif isinstance(base, Conjugate):
        base_of = None if base_law is None else draw_of
        laws = _posteriors(base_law or base, base_of, points, cluster_of, sizes)
    else:
        laws = PointMasses(EmpiricalMeasure(Partial(kernel), drawn, d))

    quantities = stored.quantities
    k = quantities["clusters"]
    drawn_prior = prior._replace(**{name: quantities[name] for name in prior.parameters()})
    # V(m + 1, k + 1) / V(m, k) and V(m + 1, k) / V(m, k), for all the draws at once.
    new, existing = drawn_prior.family.step_weights(n - quantities["contaminants"], k)
    # Where every point is a contaminant, a new cluster has all the weight.
    of_new = np.divide(new, existing, out=np.ones(len(k)), where=k > 0)
    of_clusters = sizes - quantities["sigma"][draw_of]
    scale = quantities["beta"] / (of_new + np.bincount(draw_of, of_clusters, len(k)))

    outlying = 1 - quantities["beta"]
    if isinstance(contaminant, Background):
        share = stored.measure_parameters["box_share"]
        of_p0 = [Part(contaminant._box, outlying * share)]
        of_p0.append(Part(contaminant.wide, outlying * (1 - share)))
    else:
        of_p0 = [Part(as_measure(contaminant, kernel, d), outlying)]
    return Predictive(
        clusters=Clusters(laws, of_clusters * scale[draw_of], draw_of, sizes, cluster_of),
        base=Part(base_law or as_measure(base, kernel, d), of_new * scale),
        contaminant=of_p0,
        concentration=1 / scale,
    )


def _number_clusters(labels: Integer[np.ndarray, "draws n"]) -> tuple[np.ndarray, ...]:
    """The clusters of all the draws in one sequence: each one's draw, label, points and size."""
    label_count = int(labels.max()) + 1
    joint = labels + label_count * np.arange(len(labels))[:, None]
    sizes = np.bincount(joint.ravel(), minlength=label_count * len(labels))
    sizes[::label_count] = 0
    used = np.flatnonzero(sizes)
    numbers = np.full(len(sizes), -1)
    numbers[used] = np.arange(len(used))
    return *np.divmod(used, label_count), numbers[joint], sizes[used]


def _posteriors(
    base: Conjugate,
    base_of: Int[np.ndarray, " clusters"] | None,
    points: Points,
    cluster_of: Int[np.ndarray, "draws n"],
    sizes: Int[np.ndarray, " clusters"],
) -> Conjugate:
    """The stack of the clusters' posteriors. If `base` is a stack, `base_of` indexes it."""
    n, d = points.shape
    by_cluster = np.argsort(cluster_of, axis=None, kind="stable") % n
    starts = len(by_cluster) - sizes[::-1].cumsum()[::-1]
    # Clusters of similar sizes are padded to one size, and are computed together.
    padded_sizes = 2 ** np.ceil(np.log2(sizes)).astype(int)
    chunks = [np.zeros(0, int)]
    for size in np.unique(padded_sizes):
        similar = np.flatnonzero(padded_sizes == size)
        count = -(-len(similar) * (size + d) * d // NUMBERS_PER_CHUNK)
        chunks += np.array_split(similar, min(count, len(similar)))

    def of_chunk(clusters: Int[np.ndarray, " some"]) -> Conjugate:
        ranks = np.arange(sizes[clusters].max(initial=1))
        is_member = ranks < sizes[clusters, None]
        members = by_cluster[starts[clusters, None] + ranks * is_member]
        priors = base if base_of is None else base._take(base_of[clusters])
        return priors._posterior(points[members], is_member)

    stacked = Conjugate._concatenate([of_chunk(clusters) for clusters in chunks])
    return stacked._take(np.argsort(np.concatenate(chunks)))
