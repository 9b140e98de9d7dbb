"""From the clusters of several draws to one hierarchy, and each point's share in its groups.

Each of a dozen draws gets a hierarchy, by the valleys of the posterior mean density between its
clusters. The one whose groups are most like those of the others is kept.

A point's membership of a group is the mean, over the draws, of its probability of coming from one
of the group's clusters.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from cgpy.mixture.components.measure import AnyPoints, Points
from cgpy.mixture.groups.contact import touching
from cgpy.mixture.groups.hierarchy import (
    OUTLIER,
    GroupOf,
    Hierarchy,
    likeliest,
    rand_index,
    shares,
)
from cgpy.mixture.groups.ridges import VALLEY, Hills, Ridges
from cgpy.mixture.prediction.predictive import LOWEST_LOG_DENSITY, Predictive

MERGES = ("modes", "connected", "none")
CANDIDATES = 12
MOST_POINTS = 2048
"""Up to so many evenly spaced points judge how alike two sets of groups are."""


class Candidates(NamedTuple):
    """The groups of some draws, which are evenly spaced, at some of the points.

    Attributes:
        draws: Which draws they are.
        hierarchies: That of each.
        labels: The points' groups by each.
        likeness: The adjusted Rand index of each two.
        log_densities: At those points, of every draw.
    """

    draws: Int[np.ndarray, " candidates"]
    hierarchies: list[Hierarchy]
    labels: list[Int[np.ndarray, " m"]]
    likeness: Float[np.ndarray, "candidates candidates"]
    log_densities: Float[np.ndarray, "draws m"]

    @property
    def best(self) -> int:
        return int(self.likeness.sum(axis=1).argmax())


@dataclass(frozen=True, eq=False)
class Landscape:
    """The mixtures of some draws; the `fitted` points; and their values, or a guess at them."""

    predictive: Predictive
    fitted: AnyPoints
    values: Points

    @property
    def draws(self) -> int:
        return len(self.predictive.concentration)

    @cached_property
    def candidates(self) -> Candidates:
        count = min(CANDIDATES, self.draws)
        draws = ((np.arange(count) + 0.5) * self.draws / count).astype(int)
        ridges = [self._ridges(draw) for draw in draws]
        points = np.vstack([of_draw.points for of_draw in ridges])
        on_ridges = self._log_mean_density(points)
        ends = np.cumsum([len(of_draw.points) for of_draw in ridges])
        logs = np.split(on_ridges, ends)[:-1]
        first_tries = [
            Hierarchy(of_draw.closeness(x, self._members(draw)), self._overlaps(draw))
            for draw, of_draw, x in zip(draws, ridges, logs, strict=True)
        ]
        # One draw's count of points is noisy, so all the draws vote on the valleys in doubt.
        votes = np.array([hierarchy.above(VALLEY) for hierarchy in first_tries])
        hierarchies = []
        for draw, of_draw, x, first_try in zip(draws, ridges, logs, first_tries, strict=True):
            groups = votes[:, self._pieces(draw)]
            are_one = ((groups[:, :, None] == groups[:, None]) & (groups[:, None] >= 0)).mean(0)
            closeness = of_draw.closeness(x, [], are_one > 0.5)
            hierarchies.append(first_try._replace(closeness=closeness))

        some = self.fitted[:: -(-len(self.fitted) // MOST_POINTS)]
        both = self.predictive.in_chunks(lambda x: np.vstack(self._responsibilities(x)), some)
        responsibilities, log_densities = np.split(both, [-self.draws])
        cuts = (hierarchy.above(VALLEY) for hierarchy in hierarchies)
        labels = [likeliest(shares(responsibilities, cut, self.draws)) for cut in cuts]
        likeness = np.eye(count)
        for i, j in combinations(range(count), 2):
            are_equal = np.array_equal(labels[i], labels[j])
            likeness[i, j] = likeness[j, i] = 1 if are_equal else rand_index(labels[i], labels[j])
        return Candidates(draws, hierarchies, labels, likeness, log_densities)

    @property
    def hierarchy(self) -> Hierarchy:
        return self.candidates.hierarchies[self.candidates.best]

    def groups(self, merge: str) -> GroupOf:
        if merge == "none":
            return self.hierarchy.cut([])
        group_of = self.hierarchy.above(VALLEY)
        if merge == "modes":
            return group_of
        return touching(self.values, self.membership(group_of, self.fitted))[group_of]

    def membership(self, group_of: GroupOf, points: AnyPoints) -> Float[np.ndarray, "classes m"]:
        """A row for each group and a last one for being in none, a chunk of points at a time."""

        def of_chunk(points: AnyPoints) -> Float[np.ndarray, "classes m"]:
            responsibilities, _ = self._responsibilities(points)
            return shares(responsibilities, group_of, self.draws)

        return self.predictive.in_chunks(of_chunk, points)

    def by_size(self, group_of: GroupOf) -> tuple[GroupOf, Float[np.ndarray, "classes n"]]:
        """The groups renumbered from the largest, and the membership of the fitted points.

        A group that is the likeliest of fewer than two points is dissolved among the outliers.
        """
        table = self.membership(group_of, self.fitted)
        while True:
            labels = likeliest(table)
            sizes = np.bincount(labels[labels >= 0], minlength=len(table) - 1)
            kept = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > 1)]
            if np.array_equal(kept, np.arange(len(sizes))):
                return group_of, table
            numbers = np.full(len(table), OUTLIER)
            numbers[kept] = np.arange(len(kept))
            group_of = numbers[group_of]
            table = np.vstack([table[kept], np.maximum(1 - table[kept].sum(axis=0), 0)])

    def _responsibilities(
        self, points: AnyPoints
    ) -> tuple[Float[np.ndarray, "clusters m"], Float[np.ndarray, "draws m"]]:
        """Each point's probability of coming from each cluster, and its log density, by draw."""
        clusters = self.predictive.clusters
        of_clusters, of_base, of_contaminant = self.predictive.log_terms(points)
        # A cluster of one would claim its own point. The term of a new cluster stands for it.
        of_clusters[clusters.sizes < 2] = -np.inf
        # With this floor, a point that nothing could give is in no cluster.
        of_neither = np.maximum(np.logaddexp(of_base, of_contaminant), LOWEST_LOG_DENSITY)
        largest = np.maximum(clusters.by_draw(of_clusters, np.maximum, -np.inf), of_neither)
        terms = np.exp(of_clusters - largest[clusters.draw_of])
        totals = clusters.by_draw(terms) + np.exp(of_neither - largest)
        return terms / totals[clusters.draw_of], largest + np.log(totals)

    def _log_mean_density(self, points: Points) -> Float[np.ndarray, " m"]:
        """Another kernel may have no density between its points, so Gaussians stand in."""
        if not len(points):
            return np.zeros(0)
        if self.predictive.clusters.laws._gaussians() is None:
            return self.predictive.in_chunks(self._hills.log_density, points)
        return self.predictive.in_chunks(self.predictive.log_density, points)

    def _pieces(self, draw: int) -> Int[np.ndarray, " k"]:
        clusters = self.predictive.clusters
        return np.flatnonzero((clusters.sizes > 1) & (clusters.draw_of == draw))

    def _members(self, draw: int) -> list[Points]:
        cluster_of = self.predictive.clusters.cluster_of[draw]
        return [self.values[cluster_of == piece] for piece in self._pieces(draw)]

    def _ridges(self, draw: int) -> Ridges:
        pieces = self._pieces(draw)
        return Ridges.of(Hills(*(field[pieces] for field in self._hills)))

    def _overlaps(self, draw: int) -> Int[np.ndarray, "clusters pieces+1"]:
        """The points that each cluster of every draw shares with each piece of this one."""
        clusters = self.predictive.clusters
        pieces = self._pieces(draw)
        # Class 0 is for the points that are in no piece. The last entry serves the index -1.
        class_of_cluster = np.zeros(len(clusters.sizes) + 1, int)
        class_of_cluster[pieces] = 1 + np.arange(len(pieces))
        overlaps = clusters.overlaps(class_of_cluster[clusters.cluster_of[draw]])
        overlaps[clusters.sizes < 2] = 0
        return overlaps

    @cached_property
    def _hills(self) -> Hills:
        clusters = self.predictive.clusters
        moments = clusters.laws._gaussians() or _sample_moments(self.predictive, self.values)
        return Hills(*moments, clusters.weights, clusters.sizes)


def _sample_moments(predictive: Predictive, points: Points) -> tuple[np.ndarray, np.ndarray]:
    """For a kernel that is not Gaussian: each cluster's means and variances, column by column.

    The variances gain the weight of one point from those within all the clusters.
    """
    clusters = predictive.clusters
    draws, rows = np.nonzero(clusters.cluster_of >= 0)
    own = clusters.cluster_of[draws, rows]

    def totals(values: Points) -> np.ndarray:
        return np.column_stack([np.bincount(own, x, len(clusters.sizes)) for x in values.T])

    sizes = clusters.sizes[:, None]
    means = totals(points[rows]) / sizes
    squares = totals(np.square(points[rows] - means[own]))
    within = squares.sum(axis=0) / max(len(rows), 1)
    variances = (squares + np.where(within > 0, within, 1 / 12)) / sizes
    return means, variances[:, :, None] * np.eye(points.shape[1])
