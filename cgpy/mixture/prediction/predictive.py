"""The density of the next point, as a finite mixture for each of some posterior draws.

Given an allocation of m points to k clusters, with the other points contaminants, it is

    beta (sum_j w_j p(y | cluster j) + w_0 p(y | Q0)) + (1 - beta) p(y | P0),

where w_0 = V(m + 1, k + 1) / V(m, k), and the w_j share the rest in proportion to n_j - sigma.
This is Proposition 2 of the paper, passed through the kernel as in Section 4. Its mean over the
draws is the posterior mean density.

The clusters of all the draws form one stack of measures, so that no step loops over them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import DTypeLike

from cgpy.mixture.components.measure import AnyPoints, ParameterMeasure, Points
from cgpy.mixture.components.observed import Observed
from cgpy.runtime.checks import tail_probabilities

LOWEST_LOG_DENSITY = -1e29
"""Log densities below this are those of an impossible point."""
NUMBERS_PER_CHUNK = 2**20
"""The size of a temporary array, such as that of the clusters by the points by the columns."""
FEWEST_POINTS_PER_CHUNK = 32


@dataclass(frozen=True, eq=False)
class Density:
    """A posterior mean density on a grid, with its pointwise band and the two parts that sum to it.

    Each field has the shape of the grid without its last axis, after that of the batch. As an
    array, a `Density` is its `mean`.

    Attributes:
        mean: The posterior mean of the density.
        lower: The lower end of a central credible interval for the density at each point.
        upper: The upper end of that interval.
        clusters: The part of `mean` that comes from the clusters, seen or not yet seen.
        contaminants: The part of `mean` that comes from P0.

    Example:
        >>> import numpy as np
        >>> import cgpy
        >>> simulated = np.random.default_rng(0).normal(size=(101, 2))
        >>> simulated += np.repeat([[-6, 0], [6, 0], [0, 25]], [60, 40, 1], axis=0)
        >>> density = cgpy.fit_mixture(simulated, seed=0).density([-6, 0, 6], columns=0)
        >>> print(density.mean > 0.05)
        [ True False  True]
        >>> print(np.allclose(density.clusters + density.contaminants, density))
        True
    """

    mean: Float[np.ndarray, "..."]
    lower: Float[np.ndarray, "..."]
    upper: Float[np.ndarray, "..."]
    clusters: Float[np.ndarray, "..."]
    contaminants: Float[np.ndarray, "..."]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.mean, dtype, copy=copy)


class Clusters(NamedTuple):
    """The clusters of all the draws, draw after draw.

    Attributes:
        laws: The stack of the laws of their parameters.
        weights: beta w_j.
        draw_of: The draw that each is from.
        sizes: n_j.
        cluster_of: The cluster of each fitted point in each draw, or -1 for a contaminant.
    """

    laws: ParameterMeasure
    weights: Float[np.ndarray, " clusters"]
    draw_of: Int[np.ndarray, " clusters"]
    sizes: Int[np.ndarray, " clusters"]
    cluster_of: Int[np.ndarray, "draws n"]

    def by_draw(
        self, values: np.ndarray, combine: np.ufunc = np.add, empty: float = 0.0
    ) -> Float[np.ndarray, "draws ..."]:
        """The sum, or another combination, of the rows of each draw's clusters."""
        combined = np.full((len(self.cluster_of), *values.shape[1:]), empty)
        draws, starts = np.unique(self.draw_of, return_index=True)
        ends = np.append(starts[1:], len(values))
        if values[:1].size < 256:
            combined[draws] = combine.reduceat(values, starts, axis=0)
            return combined
        # Along a first axis `reduceat` is many times slower than `reduce`, unless rows are short.
        for draw, start, end in zip(draws, starts, ends, strict=False):
            combine.reduce(values[start:end], axis=0, out=combined[draw])
        return combined

    def overlaps(self, classes: Int[np.ndarray, " n"]) -> Int[np.ndarray, "clusters classes"]:
        """How many points of each class, numbered from 0, each cluster holds."""
        count = classes.max() + 1
        joint = (self.cluster_of + 1) * count + classes
        table = np.bincount(joint.ravel(), minlength=(len(self.sizes) + 1) * count)
        return table.reshape(-1, count)[1:]


class Part(NamedTuple):
    """Q0 or a part of P0, with its weight in each draw. A learnt Q0 is a stack of one for each."""

    law: ParameterMeasure
    weights: Float[np.ndarray, " draws"]

    def log_terms(self, points: AnyPoints) -> Float[np.ndarray, "draws n"]:
        return _log_terms(self.weights, self.law._log_observed(points))


class Predictive(NamedTuple):
    """The mixtures of some draws.

    A draw's weights of the clusters and of Q0, times its `concentration`, are the parameters of
    their Dirichlet law.
    """

    clusters: Clusters
    base: Part
    contaminant: Sequence[Part]
    concentration: Float[np.ndarray, " draws"]

    def marginal(self, columns: Sequence[int]) -> Self:
        """The same mixtures for some of the columns."""
        base, *contaminant = (
            Part(law._marginal(columns), weights) for law, weights in (self.base, *self.contaminant)
        )
        clusters = self.clusters._replace(laws=self.clusters.laws._marginal(columns))
        return self._replace(clusters=clusters, base=base, contaminant=contaminant)

    def chunks(self, points: AnyPoints) -> list[slice]:
        """Slices of so few points that their values under every law make a small array."""
        laws = len(self.clusters.sizes) + len(self.concentration)
        size = max(NUMBERS_PER_CHUNK // (laws * points.shape[1]), FEWEST_POINTS_PER_CHUNK)
        if isinstance(points, Observed):
            # Such a point has a matrix for each law.
            numbers = np.prod(self.base.law._student().shape.shape[-3:])
            size = max(NUMBERS_PER_CHUNK // (laws * int(numbers)), 1)
        return [slice(start, start + size) for start in range(0, len(points), size)]

    def in_chunks(self, evaluate: Callable[..., np.ndarray], points: AnyPoints) -> np.ndarray:
        """`evaluate(points)`, a chunk of them at a time. Its last axis must be the points'."""
        # The squared distance of a very far point overflows, and it then counts as impossible.
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            return np.concatenate([evaluate(points[rows]) for rows in self.chunks(points)], axis=-1)

    def density(self, points: Points, level: float) -> Float[np.ndarray, "5 n"]:
        """A row for each field of `Density`.

        For the band, each draw gives one random density. It draws the weights and each cluster's
        parameters, and leaves the unseen clusters at their mean. The Dirichlet law of the weights
        is exact for Pitman-Yor; for other families only its mean is.
        """
        clusters = self.clusters
        of_clusters, of_base, of_contaminant = map(np.exp, self.log_terms(points))
        cluster_part = (of_clusters.sum(axis=0) + of_base.sum(axis=0)) / len(of_base)
        contaminant_part = of_contaminant.mean(axis=0)

        # A fixed seed makes the band repeatable, and the same for every chunk of a grid.
        generator = np.random.default_rng(0)
        gammas = generator.gamma(clusters.weights * self.concentration[clusters.draw_of])
        new_gammas = generator.gamma(self.base.weights * self.concentration)
        drawn = gammas[:, None] * np.exp(clusters.laws._log_drawn(points, generator))
        unseen = new_gammas[:, None] * np.exp(self.base.law.log_predictive(points))
        beta = clusters.by_draw(clusters.weights) + self.base.weights
        totals = clusters.by_draw(gammas) + new_gammas
        random_densities = (beta / totals)[:, None] * (clusters.by_draw(drawn) + unseen)
        lower, upper = np.quantile(
            random_densities + of_contaminant, tail_probabilities(level), axis=0
        )
        mean = cluster_part + contaminant_part
        return np.array([mean, lower, upper, cluster_part, contaminant_part])

    def log_density(self, points: AnyPoints) -> Float[np.ndarray, " n"]:
        """The log of the posterior mean density, also where that density would underflow."""
        logs = np.concatenate(self.log_terms(points))
        largest = np.maximum(logs.max(axis=0), LOWEST_LOG_DENSITY)
        return largest + np.log(np.exp(logs - largest).sum(axis=0) / len(self.concentration))

    def contaminant_probability(self, points: AnyPoints) -> Float[np.ndarray, " n"]:
        """P(contaminant | y, the data) = E[(1 - beta) p(y | P0)] / E[the density at y]."""
        *_, of_contaminant = self._shares(points)
        return of_contaminant.sum(axis=0)

    def likeliest_block(
        self, points: AnyPoints, overlaps: Int[np.ndarray, "clusters classes"]
    ) -> Int[np.ndarray, " n"]:
        """The likeliest block of each new point, or -1. Class 0 is that, and class j + 1 block j.

        A draw's clusters need not be the blocks. So a point that joins a cluster takes the block
        of a random member of it. One that opens a cluster, or is a contaminant, takes -1.
        """
        of_clusters, of_base, of_contaminant = self._shares(points)
        probabilities = (overlaps / self.clusters.sizes[:, None]).T @ of_clusters
        probabilities[0] += of_base.sum(axis=0) + of_contaminant.sum(axis=0)
        return probabilities.argmax(axis=0) - 1

    def simulate(self, size: int, generator: np.random.Generator) -> Float[np.ndarray, "size d"]:
        """Independent points from the posterior mean density."""
        # That density is one mixture: of every cluster of every draw, of Q0 and of P0.
        parts = [Part(self.clusters.laws, self.clusters.weights), self.base, *self.contaminant]
        totals = np.array([weights.sum() for _, weights in parts])
        counts = generator.multinomial(size, totals / totals.sum())
        groups = []
        for (law, weights), count in zip(parts, counts, strict=True):
            if count:
                chosen = generator.choice(len(weights), count, p=weights / weights.sum())
                groups.append(law._simulate(chosen, generator))
        return generator.permutation(np.concatenate(groups))

    def log_terms(self, points: AnyPoints) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The logs of weight times density: of each cluster, and of each draw's Q0 and P0."""
        clusters = self.clusters
        of_clusters = _log_terms(clusters.weights, clusters.laws._log_observed(points))
        of_contaminant = np.logaddexp.reduce([part.log_terms(points) for part in self.contaminant])
        return of_clusters, self.base.log_terms(points), of_contaminant

    def _shares(self, points: AnyPoints) -> list[np.ndarray]:
        """Each of the `log_terms` as its share of the posterior mean density at each point."""
        of_clusters, of_base, of_contaminant = self.log_terms(points)
        # With this floor, a point that no component could give counts as a contaminant.
        can_be_contaminant = np.any([part.weights for part in self.contaminant], axis=0)[:, None]
        floor = np.where(can_be_contaminant, LOWEST_LOG_DENSITY / 2, -np.inf)
        logs = of_clusters, of_base, np.maximum(of_contaminant, floor)
        largest = np.max([x.max(axis=0, initial=LOWEST_LOG_DENSITY) for x in logs], axis=0)
        terms = [np.exp(x - largest) for x in logs]
        total = np.maximum(sum(x.sum(axis=0) for x in terms), np.finfo(float).tiny)
        return [x / total for x in terms]


def _log_terms(
    weights: Float[np.ndarray, " laws"], log_densities: Float[np.ndarray, "*stack n"]
) -> Float[np.ndarray, "laws n"]:
    # Written so that NaN, from a point whose distance overflows, is impossible too.
    is_possible = log_densities > LOWEST_LOG_DENSITY
    with np.errstate(divide="ignore"):
        return np.where(is_possible, log_densities, -np.inf) + np.log(weights)[:, None]
