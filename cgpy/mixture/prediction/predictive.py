"""The density of the next point, as a finite mixture for each of some posterior draws.

Given an allocation of m points to k clusters, with the other points contaminants, it is

    beta (sum_j w_j p(y | cluster j) + w_0 p(y | Q0)) + (1 - beta) p(y | P0),

where w_0 = V(m + 1, k + 1) / V(m, k), and the w_j share the rest in proportion to n_j - sigma.
This is Proposition 2 of the paper, passed through the kernel as in Section 4. Its mean over the
draws is the posterior mean density.

The k + 2 components of a draw are always in this order: the clusters, Q0, P0.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import DTypeLike

from cgpy.mixture.components.measure import ParameterMeasure, Points
from cgpy.runtime.checks import tail_probabilities

Members = Int[np.ndarray, " members"]
"""The positions of one cluster's points."""

LOWEST_LOG_DENSITY = -1e29
"""Log densities below this are those of an impossible point."""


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


class Draw(NamedTuple):
    """The clusters of one posterior draw.

    Attributes:
        beta: The probability that a point is not a contaminant.
        concentrations: The parameters of the Dirichlet law of (w_1, ..., w_k, w_0).
        posteriors: The law of each cluster's parameters.
        members: The points of each cluster.
    """

    beta: float
    concentrations: Float[np.ndarray, " k+1"]
    posteriors: Sequence[ParameterMeasure]
    members: Sequence[Members]

    @property
    def weights(self) -> Float[np.ndarray, " k+2"]:
        """The weights of the components: beta w_1, ..., beta w_k, beta w_0 and 1 - beta."""
        uncontaminated = self.beta * self.concentrations / self.concentrations.sum()
        return np.append(uncontaminated, 1 - self.beta)


class Predictive(NamedTuple):
    """The mixtures of some draws, which share Q0 (`base`) and P0 (`contaminant`)."""

    draws: Sequence[Draw]
    base: ParameterMeasure
    contaminant: ParameterMeasure

    def marginal(self, columns: Sequence[int]) -> Self:
        """The same mixtures for some of the columns."""
        draws = []
        for draw in self.draws:
            posteriors = [law._marginal(columns) for law in draw.posteriors]
            draws.append(draw._replace(posteriors=posteriors))
        return type(self)(draws, self.base._marginal(columns), self.contaminant._marginal(columns))

    def density(self, points: Points, level: float) -> Float[np.ndarray, "5 n"]:
        """A row for each field of `Density`.

        For the band, each draw gives one random density. It draws the weights and each cluster's
        parameters, and leaves the unseen clusters at their mean. The Dirichlet law of the weights
        is exact for Pitman-Yor; for other families only its mean is.
        """
        base = np.exp(self.base.log_predictive(points))
        contaminant = np.exp(self.contaminant.log_predictive(points))
        # A fixed seed makes the band repeatable, and the same for every chunk of a grid.
        generator = np.random.default_rng(0)
        cluster_part = np.zeros(len(points))
        random_densities = np.empty((len(self.draws), len(points)))
        for i, draw in enumerate(self.draws):
            expected = [np.exp(law.log_predictive(points)) for law in draw.posteriors]
            cluster_part += draw.weights[:-1] @ np.array([*expected, base]) / len(self.draws)

            drawn = [np.exp(law._log_drawn(points, generator)) for law in draw.posteriors]
            drawn_weights = draw.beta * generator.dirichlet(draw.concentrations)
            random_densities[i] = drawn_weights @ np.array([*drawn, base])
            random_densities[i] += (1 - draw.beta) * contaminant

        contaminant_part = np.mean([1 - draw.beta for draw in self.draws]) * contaminant
        mean = cluster_part + contaminant_part
        lower, upper = np.quantile(random_densities, tail_probabilities(level), axis=0)
        return np.array([mean, lower, upper, cluster_part, contaminant_part])

    def log_density(self, points: Points) -> Float[np.ndarray, " n"]:
        """The log of the posterior mean density, also where that density would underflow."""
        log_base = self.base.log_predictive(points)
        log_contaminant = self.contaminant.log_predictive(points)
        log_total = np.full(len(points), -np.inf)
        for _, log_terms in self._log_terms(points, log_base, log_contaminant):
            log_total = np.logaddexp(log_total, np.logaddexp.reduce(log_terms))
        return log_total - np.log(len(self.draws))

    def contaminant_probability(self, points: Points) -> Float[np.ndarray, " n"]:
        """P(contaminant | y, the data) = E[(1 - beta) p(y | P0)] / E[the density at y]."""

        def class_shares(draw: Draw) -> Float[np.ndarray, "components 2"]:
            clusters_and_base = [[1.0, 0.0]] * len(draw.concentrations)
            return np.array([*clusters_and_base, [0.0, 1.0]])

        _, of_contaminant = self._class_probabilities(points, class_shares)
        return of_contaminant

    def likeliest_block(
        self, points: Points, blocks: Int[np.ndarray, " fitted"]
    ) -> Int[np.ndarray, " n"]:
        """The likeliest block of each new point, of the fitted points' `blocks` (-1 for outliers).

        A draw's clusters need not be those blocks. So a point that joins a cluster takes the block
        of a random member of it. One that opens a cluster, or is a contaminant, takes -1.
        """
        # Class 0 is that of the outliers, and class j + 1 is block j.
        classes = blocks + 1
        class_count = classes.max() + 1
        outlier_shares = np.arange(class_count) == 0

        def class_shares(draw: Draw) -> Float[np.ndarray, "components classes"]:
            of_clusters = [
                np.bincount(classes[members], minlength=class_count) / len(members)
                for members in draw.members
            ]
            return np.array([*of_clusters, outlier_shares, outlier_shares], float)

        return self._class_probabilities(points, class_shares).argmax(axis=0) - 1

    def simulate(self, size: int, generator: np.random.Generator) -> Float[np.ndarray, "size d"]:
        """Independent points from the posterior mean density."""
        # That density is one mixture: of every cluster of every draw, of Q0 and of P0.
        cluster_laws = [law for draw in self.draws for law in draw.posteriors]
        posteriors = [*cluster_laws, self.base, self.contaminant]
        cluster_weights = [draw.weights[:-2] for draw in self.draws]
        measure_weights = np.sum([draw.weights[-2:] for draw in self.draws], axis=0)
        weights = np.concatenate([*cluster_weights, measure_weights])

        counts = generator.multinomial(size, weights / weights.sum())
        groups = [posteriors[j]._simulate(counts[j], generator) for j in np.flatnonzero(counts)]
        return generator.permutation(np.concatenate(groups))

    def _log_terms(
        self,
        points: Points,
        log_base: Float[np.ndarray, " n"],
        log_contaminant: Float[np.ndarray, " n"],
    ) -> Iterator[tuple[Draw, Float[np.ndarray, "components n"]]]:
        """Each draw, and the log of each of its components' weight times density."""
        for draw in self.draws:
            log_clusters = [law.log_predictive(points) for law in draw.posteriors]
            log_terms = np.array([*log_clusters, log_base, log_contaminant])
            # Written so that NaN, from a point whose distance overflows, is impossible too.
            is_possible = log_terms > LOWEST_LOG_DENSITY
            log_terms[~is_possible] = -np.inf
            with np.errstate(divide="ignore"):
                log_terms += np.log(draw.weights)[:, None]
            yield draw, log_terms

    def _class_probabilities(
        self, points: Points, class_shares: Callable[[Draw], np.ndarray]
    ) -> Float[np.ndarray, "classes n"]:
        """Each class's part of the posterior mean density at each point.

        `class_shares` divides each component of a draw among the classes, a row a component.
        """
        log_base = self.base.log_predictive(points)
        # With this floor, a point that no component could give counts as a contaminant.
        log_contaminant = np.fmax(self.contaminant.log_predictive(points), LOWEST_LOG_DENSITY / 2)

        # The totals are in units of each point's largest term so far, so that they never underflow.
        log_unit = np.full(len(points), LOWEST_LOG_DENSITY)
        totals = np.zeros((1, len(points)))
        for draw, log_terms in self._log_terms(points, log_base, log_contaminant):
            new_log_unit = np.maximum(log_unit, log_terms.max(axis=0))
            earlier_draws = totals * np.exp(log_unit - new_log_unit)
            this_draw = class_shares(draw).T @ np.exp(log_terms - new_log_unit)
            totals = earlier_draws + this_draw
            log_unit = new_log_unit
        return totals / np.maximum(totals.sum(axis=0), np.finfo(float).tiny)
