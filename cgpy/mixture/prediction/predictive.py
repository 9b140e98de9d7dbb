"""The posterior of the density, as a finite mixture for each of some draws.

Given an allocation of m points to k clusters, the next point's density is

    beta (sum_j w_j p(y | cluster j) + w_0 p(y | Q0)) + (1 - beta) p(y | P0),

where w_0 = V(m + 1, k + 1) / V(m, k), and the w_j share the rest in proportion to n_j - sigma.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int, Integer

from cgpy.mixture.components.law import Law
from cgpy.mixture.inputs.points import Points
from cgpy.runtime.checks import tail_probabilities

Members = Int[np.ndarray, " members"]
LOWEST = -1e29
"""Log densities below this are those of an impossible point."""


@dataclass(frozen=True, eq=False)
class Density:
    """A posterior mean density, the ends of its pointwise band, and the two parts that sum to it.

    As an array it is `mean`.
    """

    mean: Any
    lower: Any
    upper: Any
    clusters: Any
    contaminants: Any

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.mean, dtype, copy=copy)


class Draw(NamedTuple):
    """One allocation's clusters. The shapes of the weights' Dirichlet law end with that of w_0."""

    beta: float
    shapes: Float[np.ndarray, " k+1"]
    laws: Sequence[Law]
    members: Sequence[Members]

    @property
    def weights(self) -> Float[np.ndarray, " k+2"]:
        """Those of the clusters, of Q0 and of P0."""
        return np.append(self.beta * self.shapes / self.shapes.sum(), 1 - self.beta)


def members_by_label(labels: Integer[np.ndarray, " n"]) -> dict[int, Members]:
    """The points of each cluster; the contaminants, labelled 0, are left out."""
    groups = np.split(np.argsort(labels, kind="stable"), np.bincount(labels).cumsum()[:-1])
    return {label: members for label, members in enumerate(groups) if label and len(members)}


class Predictive(NamedTuple):
    draws: Sequence[Draw]
    base: Law
    contaminant: Law

    def marginal(self, columns: Sequence[int]) -> Self:
        draws = [x._replace(laws=[law._marginal(columns) for law in x.laws]) for x in self.draws]
        return type(self)(draws, self.base._marginal(columns), self.contaminant._marginal(columns))

    def density(self, points: Points, level: float) -> Float[np.ndarray, "5 n"]:
        """The fields of `Density`.

        The band draws the weights and each cluster's parameters, and leaves the unseen clusters at
        their mean. The Dirichlet law is exact for Pitman-Yor; for other families its mean is.
        """
        base, contaminant = np.exp(self._log_measures(points))
        generator, clusters = np.random.default_rng(0), np.zeros(len(points))
        curves = np.empty((len(self.draws), len(points)))
        for curve, draw in zip(curves, self.draws, strict=True):
            expected = [np.exp(law.log_predictive(points)) for law in draw.laws]
            clusters += draw.weights[:-1] @ np.array([*expected, base]) / len(curves)
            drawn = [np.exp(law._log_drawn(points, generator)) for law in draw.laws]
            curve[:] = draw.beta * generator.dirichlet(draw.shapes) @ np.array([*drawn, base])
            curve += (1 - draw.beta) * contaminant
        strays = np.mean([1 - draw.beta for draw in self.draws]) * contaminant
        lower, upper = np.quantile(curves, tail_probabilities(level), axis=0)
        return np.array([clusters + strays, lower, upper, clusters, strays])

    def log_density(self, points: Points) -> Float[np.ndarray, " n"]:
        """The log of the posterior mean density, also where that would underflow."""
        total = np.full(len(points), -np.inf)
        for _, logs in self._log_terms(points, self._log_measures(points)):
            total = np.logaddexp(total, np.logaddexp.reduce(logs))
        return total - np.log(len(self.draws))

    def contaminant_probability(self, points: Points) -> Float[np.ndarray, " n"]:
        """P(contaminant | the point and the data): a ratio of two posterior means."""

        def sources(draw: Draw) -> Float[np.ndarray, "components 2"]:
            return np.eye(2)[[0] * len(draw.shapes) + [1]]

        return self._shares(points, sources)[1]

    def likeliest_block(
        self, points: Points, blocks: Int[np.ndarray, " fitted"]
    ) -> Int[np.ndarray, " n"]:
        """Of `blocks`, in which -1 marks outliers, that of a random companion of each point.

        A new cluster and a contaminant have no companion, and count for -1.
        """
        count = blocks.max() + 2

        def companions(draw: Draw) -> Float[np.ndarray, "components classes"]:
            rows = [np.bincount(blocks[x] + 1, minlength=count) / len(x) for x in draw.members]
            return np.array(rows + 2 * [np.arange(count) == 0], float)

        return self._shares(points, companions).argmax(axis=0) - 1

    def simulate(self, size: int, generator: np.random.Generator) -> Float[np.ndarray, "size d"]:
        """Independent points from the posterior mean density."""
        laws = [law for draw in self.draws for law in draw.laws] + [self.base, self.contaminant]
        shared = np.sum([draw.weights[-2:] for draw in self.draws], axis=0)
        weights = np.concatenate([*(draw.weights[:-2] for draw in self.draws), shared])
        counts = generator.multinomial(size, weights / weights.sum())
        parts = [laws[j]._simulate(counts[j], generator) for j in np.flatnonzero(counts)]
        return generator.permutation(np.concatenate(parts))

    def _log_measures(self, points: Points) -> Float[np.ndarray, "2 n"]:
        return np.array([self.base.log_predictive(points), self.contaminant.log_predictive(points)])

    def _log_terms(
        self, points: Points, measures: Float[np.ndarray, "2 n"]
    ) -> Iterator[tuple[Draw, Float[np.ndarray, "terms n"]]]:
        """Each draw, and the log of each of its weights times that component's density."""
        for draw in self.draws:
            logs = np.array([*(law.log_predictive(points) for law in draw.laws), *measures])
            logs[~(logs > LOWEST)] = -np.inf
            with np.errstate(divide="ignore"):
                logs += np.log(draw.weights)[:, None]
            yield draw, logs

    def _shares(
        self, points: Points, classes: Callable[[Draw], np.ndarray]
    ) -> Float[np.ndarray, "classes n"]:
        """Each class's part of the density, where `classes` divides each component among them."""
        measures = self._log_measures(points)
        # So that a point which nothing could give counts as a contaminant.
        measures[1] = np.fmax(measures[1], LOWEST / 2)
        log_unit, totals = np.full(len(points), LOWEST), 0.0
        for draw, logs in self._log_terms(points, measures):
            before, log_unit = log_unit, np.maximum(log_unit, logs.max(axis=0))
            totals = totals * np.exp(before - log_unit) + classes(draw).T @ np.exp(logs - log_unit)
        return totals / np.maximum(np.sum(totals, axis=0), np.finfo(float).tiny)
