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
from jaxtyping import Float, Integer, Shaped

from cgpy.mixture.components.empirical import EmpiricalMeasure, as_measure
from cgpy.mixture.components.measure import Conjugate, ParameterMeasure, Points
from cgpy.mixture.inputs.options import ContaminantMeasure, KernelChoice
from cgpy.mixture.prediction.predictive import Draw, Members, Predictive
from cgpy.priors import Prior


class StoredDraws(NamedTuple):
    """Some draws of one data set. The fields are those of `MixtureFit`, with one axis of draws."""

    labels: Integer[np.ndarray, "draws n"]
    quantities: Mapping[str, Shaped[np.ndarray, " draws"]]
    cluster_parameters: Mapping[str, Shaped[np.ndarray, "draws labels ..."]]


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
    beta = stored.quantities["beta"]
    sigma = stored.quantities["sigma"]
    m = n - stored.quantities["contaminants"]
    k = stored.quantities["clusters"]
    drawn_prior = prior._replace(**{name: stored.quantities[name] for name in prior.parameters()})
    # V(m + 1, k + 1) / V(m, k) and V(m + 1, k) / V(m, k), for all the draws at once.
    new_weight, old_weight = drawn_prior.family.step_weights(m, k)
    base_measure = as_measure(base, kernel, d)
    contaminant_measure = as_measure(contaminant, kernel, d)

    def cluster_posterior(draw: int, label: int, members: Members) -> ParameterMeasure:
        """A conjugate posterior; or for a user's kernel, a point mass at the drawn parameters."""
        if isinstance(base, Conjugate):
            return base._posterior(points[members])
        parameters = {name: x[draw, label][None] for name, x in stored.cluster_parameters.items()}
        return EmpiricalMeasure(Partial(kernel), parameters, d)

    def concentrations(draw: int, clusters: list[Members]) -> Float[np.ndarray, " weights"]:
        if not clusters:
            # Every point is a contaminant, so a new cluster has all the weight.
            return np.array([1.0])
        of_clusters = [len(members) - sigma[draw] for members in clusters]
        return np.array([*of_clusters, new_weight[draw] / old_weight[draw]])

    draws = []
    for draw, labels in enumerate(stored.labels):
        by_label = _members_by_label(labels)
        posteriors = [
            cluster_posterior(draw, label, members) for label, members in by_label.items()
        ]
        clusters = list(by_label.values())
        draws.append(Draw(beta[draw], concentrations(draw, clusters), posteriors, clusters))
    return Predictive(draws, base_measure, contaminant_measure)


def _members_by_label(labels: Integer[np.ndarray, " n"]) -> dict[int, Members]:
    """The points of each cluster; the contaminants, labelled 0, are left out."""
    ends = np.bincount(labels).cumsum()
    groups = np.split(np.argsort(labels, kind="stable"), ends[:-1])
    return {label: members for label, members in enumerate(groups) if label and len(members)}
