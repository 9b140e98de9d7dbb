"""The posterior of a mixture, for one data set or a batch."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from jax.tree_util import Partial
from jaxtyping import Float, Int, UInt

from cgpy.errors import InputError
from cgpy.mixture.components.atoms import Atoms, as_law
from cgpy.mixture.components.law import Conjugate, Law
from cgpy.mixture.inputs.points import (
    Points,
    by_name,
    check_counts,
    column_indices,
    flattened,
    new_points,
)
from cgpy.mixture.partitions.methods import PartitionMethods
from cgpy.mixture.prediction import scoring
from cgpy.mixture.prediction.predictive import Density, Draw, Members, Predictive, members_by_label
from cgpy.priors import Prior
from cgpy.results.arrays import select_arrays
from cgpy.results.export import Variables
from cgpy.results.posterior import Posterior
from cgpy.runtime.checks import tail_probabilities, whole_number
from cgpy.runtime.seeds import Seed, resolve_seed, substream
from cgpy.runtime.selection import Positions

FEWEST_DRAWS, MOST_DRAWS, DRAWN_LABELS = 64, 400, 2**22
"""Predictions use as many draws as hold so many labels, within these bounds."""
POINTS_AT_ONCE = 2**14


class Clusters(NamedTuple):
    """The size, sample mean and sample covariance of each cluster of a partition."""

    sizes: Int[np.ndarray, " k"]
    means: Float[np.ndarray, "k d"]
    covariances: Float[np.ndarray, "k d d"]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MixtureFit(PartitionMethods, Posterior):
    """What `fit_mixture` returns.

    In a batch, arrays are as long as the largest set; `fit[i]` is set i alone, at its own length.
    A method that takes new points applies every set's fit to the same ones.

    Attributes:
        draws: `clusters` (without contaminants), `contaminants`, the prior's parameters, and
            `log_likelihood`, which is log p(points | allocation).
        n: The number of points; 0 for a set that could not be fitted.
        points: The data.
        rows: Each point's position among the rows that were given, before any were dropped.
        columns: The names of the columns used, if the points were a table.
        outlier_probability: Each point's posterior probability of being a contaminant.
        labels: Sampled allocations: 0 is a contaminant, and within one draw equal labels above 0
            share a cluster. They are those of every `stride`-th draw, which is 1 in a small fit.
        cluster_parameters: For a user's kernel, each parameter by stored draw and then by label.
        prior, kernel, base, contaminant: The model; in a batch, a measure is a tuple of one a set.
    """

    n: Int[np.ndarray, "*batch"] | int
    points: Float[np.ndarray, "*batch n d"]
    rows: Int[np.ndarray, "*batch n"]
    columns: tuple[str, ...] | None
    outlier_probability: Float[np.ndarray, "*batch n"]
    labels: UInt[np.ndarray, "*batch chains stored n"]
    stride: int
    cluster_parameters: Mapping[str, np.ndarray]
    prior: Prior
    kernel: Any
    base: Any
    contaminant: Any

    def _select(self, chosen: Positions) -> Self:
        """The arrays are cut to the length of the largest data set that is chosen."""
        n = np.asarray(self.n)[chosen]
        longest = int(n.max(initial=0))

        def measures(of_each_set: tuple[object, ...]) -> object:
            if chosen.ndim:
                return tuple(of_each_set[position] for position in chosen)
            return of_each_set[int(chosen)]

        index = chosen if chosen.ndim else int(chosen)
        return replace(
            super()._select(chosen),
            n=n if chosen.ndim else longest,
            points=self.points[index, :longest],
            rows=self.rows[index, :longest],
            outlier_probability=self.outlier_probability[index, :longest],
            labels=self.labels[index, ..., :longest],
            cluster_parameters=select_arrays(self.cluster_parameters, chosen),
            base=measures(self.base),
            contaminant=measures(self.contaminant),
        )

    def _heading(self) -> dict[str, object]:
        n, d = self.points.shape[-2:]
        size = f"{n:,} in {d} {'column' if d == 1 else 'columns'}"
        points = f"up to {size}" if self.batch_shape else size
        return {"points": points, "prior": self.prior} | super()._heading()

    def _observed(self) -> Variables:
        return {"points": (("point", "column"), self.points)}

    @cached_property
    def outlier_score(self) -> Float[np.ndarray, "*batch n"]:
        """`predict_outlier_score` of the fitted points."""
        if not self.batch_shape:
            references = self._references
            return self._at(self.points, lambda _, x: scoring.score(references, x))
        scores = {(i,): fit.outlier_score for i, fit in enumerate(self._sets) if fit.n}
        return self._per_point(scores, np.nan)

    def predict_outlier_score(self, points: Any) -> Float[np.ndarray, "*batch m"]:
        """How far each point is from every large cluster; higher is more outlying.

        It ranks points, and is high in a small clump of anomalies too. It is not a probability.
        """
        return self._at(self._new(points), lambda fit, x: scoring.score(fit._references, x))

    def predict_outlier_probability(self, points: Any) -> Float[np.ndarray, "*batch m"]:
        """The probability that each point, as the next observation, is a contaminant."""
        return self._at(
            self._new(points), lambda fit, x: fit._predictive.contaminant_probability(x)
        )

    def assign(self, points: Any) -> Int[np.ndarray, "*batch m"]:
        """Each point's likeliest cluster of `partition()`, or -1 if it is likelier to be alone.

        A point that was fitted keeps its place in `partition()`.
        """
        values = self._new(points)
        return self._for_each_fit(lambda _, fit: fit._assigned(values), -1)

    def density(self, grid: Any, *, columns: Any = None, level: float = 0.9) -> Density:
        """The posterior mean density at each point of `grid`, with its band and its two parts.

        Args:
            grid: Shape (..., d); in one dimension the last axis may be left out.
            columns: The index or name of a column, or several, for their marginal density.
            level: The posterior probability of the band at each point.
        """
        tail_probabilities(level)
        every = list(range(self.points.shape[-1]))
        kept = every if columns is None else column_indices(columns, len(every), self.columns)
        points, shape = flattened(by_name(grid, self._names_of(kept)), len(kept))

        def curves(fit: MixtureFit, points: Points) -> np.ndarray:
            predictive = fit._predictive if kept == every else fit._predictive.marginal(kept)
            return predictive.density(points, level)

        parts = np.moveaxis(self._at(self._new(points, kept), curves), -2, 0)
        return Density(*parts.reshape(len(parts), *self.batch_shape, *shape))

    def clusters(self) -> Clusters | Any:
        """`Clusters` of `partition()`, without its singletons; in a batch, one or None a set."""
        if self.batch_shape:
            return tuple(fit.clusters() if fit.n else None for fit in self._sets)
        blocks, d = self._blocks, self.points.shape[1]
        groups = [self.points[blocks == j] for j in range(blocks.max() + 1)]
        return Clusters(
            np.array([len(group) for group in groups], int),
            np.reshape([group.mean(axis=0) for group in groups], (-1, d)),
            np.reshape([np.cov(group.T) for group in groups], (-1, d, d)),
        )

    def simulate(self, n: int, seed: Seed = None) -> Float[np.ndarray, "*batch m d"]:
        """n independent new points from the posterior mean density, contaminants included."""
        size, (_, keys) = whole_number("n", n, 1), resolve_seed(seed, np.size(self.n))
        return self._for_each_fit(lambda i, fit: fit._predictive.simulate(size, substream(keys[i])))

    @cached_property
    def _sets(self) -> list["MixtureFit"]:
        return [self[i] for i in range(len(self))]

    def _for_each_fit(self, answer: Callable[[int, "MixtureFit"], Any], fill: Any = np.nan) -> Any:
        if not self.batch_shape:
            return answer(0, self)
        found = {i: answer(i, fit) for i, fit in enumerate(self._sets) if fit.n}
        missing = np.full_like(next(iter(found.values())), fill)
        return np.array([found.get(i, missing) for i in range(len(self._sets))])

    def _at(self, points: Points, answer: Callable[["MixtureFit", Points], np.ndarray]) -> Any:
        """Each set's answer at the points, which lie along its last axis."""
        parts = np.array_split(points, -(-len(points) // POINTS_AT_ONCE))
        with np.errstate(over="ignore", invalid="ignore"):
            return self._for_each_fit(
                lambda _, fit: np.concatenate([answer(fit, part) for part in parts], axis=-1)
            )

    def _new(self, points: Any, kept: Sequence[int] | None = None) -> Points:
        """Points for this fit, in all its columns or those `kept`."""
        kept = range(self.points.shape[-1]) if kept is None else kept
        table = new_points(points, len(kept), self._names_of(kept))
        if self.kernel == "poisson":
            check_counts(table)
        return table.values

    def _names_of(self, kept: Sequence[int]) -> tuple[str, ...] | None:
        return self.columns and tuple(self.columns[i] for i in kept)

    def _log_density(self, points: Any) -> Float[np.ndarray, "*batch m"]:
        return self._at(self._new(points), lambda fit, x: fit._predictive.log_density(x))

    def _assigned(self, points: Points) -> Int[np.ndarray, " m"]:
        # Equal points can lie in different blocks, and only their order then tells them apart.
        if np.array_equal(points, self.points):
            return self._blocks.copy()
        fitted = dict(zip(map(bytes, self.points + 0.0), self._blocks, strict=True))
        blocks = self._at(points, lambda _, x: self._predictive.likeliest_block(x, self._blocks))
        return np.array(
            [fitted.get(bytes(y), j) for y, j in zip(points + 0.0, blocks, strict=True)]
        )

    @cached_property
    def _blocks(self) -> Int[np.ndarray, " n"]:
        return np.where(self.outliers(), -1, self.partition())

    @cached_property
    def _references(self) -> list[list[scoring.Reference]]:
        return scoring.references(self._predictive, self.points)

    @cached_property
    def _predictive(self) -> Predictive:
        if not self.n:
            raise InputError(f"this data set could not be fitted: {self.status}")
        (chains, stored, n), d = self.labels.shape, self.points.shape[1]
        count = min(chains * stored, np.clip(DRAWN_LABELS // n, FEWEST_DRAWS, MOST_DRAWS))
        chain, row = np.divmod(np.linspace(0, chains * stored - 1, count).astype(int), stored)
        values = {name: x[chain, row * self.stride] for name, x in self.draws.items()}
        family = self.prior._replace(
            **{name: values[name] for name in self.prior.parameters()}
        ).family
        new, old = family.step_weights(n - values["contaminants"], values["clusters"])
        base, contaminant = (as_law(x, self.kernel, d) for x in (self.base, self.contaminant))

        def draw(i: int) -> Draw:
            groups = members_by_label(self.labels[chain[i], row[i]])
            laws = [self._cluster_law((chain[i], row[i], j), x) for j, x in groups.items()]
            shapes = [len(members) - values["sigma"][i] for members in groups.values()]
            shapes.append(new[i] / old[i] if groups else 1.0)
            return Draw(values["beta"][i], np.array(shapes), laws, list(groups.values()))

        return Predictive([draw(i) for i in range(count)], base, contaminant)

    def _cluster_law(self, place: tuple[int, int, int], members: Members) -> Law:
        """The law of the parameters of the cluster of a chain, stored draw and label."""
        if isinstance(self.base, Conjugate):
            return self.base._posterior(self.points[members])
        parameters = {name: x[place][None] for name, x in self.cluster_parameters.items()}
        return Atoms(Partial(self.kernel), parameters, self.points.shape[1])
